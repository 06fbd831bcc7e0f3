/* SPDX-License-Identifier: GPL-2.0 */
/*
 * These functions write one JSON object on one line. The @key of a value is NULL in an array,
 * and for the outermost object.
 */
#ifndef FPR_JSON_H
#define FPR_JSON_H

#include <stdbool.h>
#include <stdio.h>

struct json {
	FILE *out;
	int depth;
	bool needs_comma;
};

/* @bracket is the one that opens or closes an object or an array. */
void json_open(struct json *json, const char *key, char bracket);
void json_close(struct json *json, char bracket);

void json_integer(struct json *json, const char *key, long value);
void json_bool(struct json *json, const char *key, bool value);

/* NAN and NULL become null. A byte that is not part of valid UTF-8 becomes U+FFFD. */
void json_number(struct json *json, const char *key, double value);
void json_string(struct json *json, const char *key, const char *text);

#endif
