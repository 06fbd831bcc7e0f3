// SPDX-License-Identifier: GPL-2.0
#include <math.h>

#include "json.h"

/* Return the length of the UTF-8 character at @at, or 0 if it is invalid. */
static int length_of_character(const unsigned char *at)
{
	static const unsigned int least[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	int len = *at < 0xc0 || *at >= 0xf8 ? 0 : *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : 4;
	unsigned int code = *at & 0x7f >> len;

	if (!len)
		return *at < 0x80;
	for (int i = 1; i < len; i++) {
		if ((at[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (at[i] & 0x3f);
	}
	return code < least[len] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000) ? 0 : len;
}

static void quote(FILE *out, const char *text)
{
	const unsigned char *at = (const unsigned char *)text;

	fputc('"', out);
	for (int len; *at; at += len ?: 1) {
		len = length_of_character(at);
		if (!len || *at < ' ' || *at == 0x7f)
			fprintf(out, "\\u%04x", len ? *at : 0xfffd);
		else
			fprintf(out, "%s%.*s", *at == '"' || *at == '\\' ? "\\" : "", len, at);
	}
	fputc('"', out);
}

static FILE *begin_value(struct json *json, const char *key)
{
	if (json->needs_comma)
		fputc(',', json->out);
	json->needs_comma = true;
	if (key) {
		quote(json->out, key);
		fputc(':', json->out);
	}
	return json->out;
}

void json_open(struct json *json, const char *key, char bracket)
{
	fputc(bracket, begin_value(json, key));
	json->needs_comma = false;
	json->depth++;
}

void json_close(struct json *json, char bracket)
{
	fputc(bracket, json->out);
	json->needs_comma = --json->depth;
	if (!json->depth)
		fputc('\n', json->out);
}

void json_integer(struct json *json, const char *key, long value)
{
	fprintf(begin_value(json, key), "%ld", value);
}

void json_bool(struct json *json, const char *key, bool value)
{
	fputs(value ? "true" : "false", begin_value(json, key));
}

void json_number(struct json *json, const char *key, double value)
{
	if (isfinite(value))
		fprintf(begin_value(json, key), "%.9g", value);
	else
		fputs("null", begin_value(json, key));
}

void json_string(struct json *json, const char *key, const char *text)
{
	if (text)
		quote(begin_value(json, key), text);
	else
		fputs("null", begin_value(json, key));
}
