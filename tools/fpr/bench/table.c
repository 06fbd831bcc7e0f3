// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <err.h>
#include <iconv.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common.h"
#include "table.h"

#define BYTE_ORDER_MARK	"\xef\xbb\xbf"
#define SEPARATORS	",;\t|"
#define DIGITS		"0123456789"

struct reader {
	const char *at;
	char separator;
	int line;	/* that of @at */
};

struct record {
	int line;
	size_t nr;
	char **cells;
};

/* Return the length of the part of @text that is valid UTF-8. */
static size_t utf8_length(char *text)
{
	size_t left = strlen(text), room = left;
	char *copy = grow(NULL, room + 1, 1), *from = text, *to = copy;
	iconv_t converter = iconv_open("UTF-8", "UTF-8");

	if (converter == (iconv_t)-1)
		err(1, "cannot read UTF-8");
	iconv(converter, &from, &left, &to, &room);
	iconv_close(converter);
	free(copy);
	return from - text;
}

/* A line may end in LF, CR or both. */
static bool take_line_end(struct reader *reader)
{
	if (*reader->at != '\r' && *reader->at != '\n')
		return false;
	reader->at += 1 + !strncmp(reader->at, "\r\n", 2);
	reader->line++;
	return true;
}

static int line_of(const char *text, size_t offset)
{
	struct reader reader = { .at = text, .line = 1 };

	while (reader.at < text + offset)
		if (!take_line_end(&reader))
			reader.at++;
	return reader.line;
}

static const char *read_text(FILE *file, const char *path)
{
	size_t len = 0, got, valid;
	char *text = NULL;

	do {
		text = grow(text, len + BUFSIZ + 1, 1);
		got = fread(text + len, 1, BUFSIZ, file);
		len += got;
	} while (got);
	if (ferror(file))
		err(1, "cannot read %s", path);
	fclose(file);
	text[len] = '\0';

	valid = utf8_length(text);
	if (valid < len)
		errx(1, "%s, line %d: the byte 0x%02x is not UTF-8 text; save the file as %s", path,
		     line_of(text, valid), (unsigned char)text[valid], "CSV in UTF-8");
	return text;
}

static void take_quoted(struct reader *reader, FILE *cell)
{
	for (reader->at++; *reader->at;) {
		/* Two quotes stand for one. */
		if (*reader->at == '"' && *++reader->at != '"')
			return;
		fputc(take_line_end(reader) ? ' ' : *reader->at++, cell);
	}
}

/* Read one cell, and return it without the quotes and the spaces around it. */
static char *take_cell(struct reader *reader)
{
	char *text, *start;
	size_t len;
	FILE *cell = open_memstream(&text, &len);

	if (!cell)
		err(1, "cannot allocate memory");
	reader->at += strspn(reader->at, " ");
	if (*reader->at == '"')
		take_quoted(reader, cell);
	while (*reader->at != reader->separator && !strchr("\r\n", *reader->at))
		fputc(*reader->at++, cell);
	close_output(cell);

	while (len && isspace((unsigned char)text[len - 1]))
		text[--len] = '\0';
	start = text + strspn(text, " \t");
	/* If files were concatenated, there may be a byte order mark in front of each header. */
	if (!strncmp(start, BYTE_ORDER_MARK, 3))
		return take_cell(&(struct reader){ start + 3, '\n', 0 });
	return start;
}

static struct record take_record(struct reader *reader)
{
	struct record record = { .line = reader->line };

	do {
		record.cells = grow(record.cells, record.nr + 1, sizeof(*record.cells));
		record.cells[record.nr++] = take_cell(reader);
	} while (*reader->at == reader->separator && reader->at++);
	take_line_end(reader);
	return record;
}

static bool is_empty(const struct record *record)
{
	for (size_t i = 0; i < record->nr; i++)
		if (*record->cells[i])
			return false;
	return true;
}

/* If @record has all of @names, store their positions in @places and return true. */
static bool is_header(const char *path, const struct record *record, const struct record *names,
		      size_t *places)
{
	const char *twice = NULL;
	size_t found[names->nr];

	for (size_t name = 0; name < names->nr; name++) {
		int times = 0;

		for (size_t i = 0; i < record->nr; i++)
			if (!strcasecmp(record->cells[i], names->cells[name]) && !times++)
				found[name] = i;
		if (!times)
			return false;
		twice = times > 1 ? names->cells[name] : twice;
	}
	if (twice)
		errx(1, "%s, line %d: two columns are called '%s'", path, record->line, twice);
	memcpy(places, found, sizeof(found));
	return true;
}

/* Return a reader that is at the header, and has the separator with which it was found. */
static struct reader find_header(const char *path, const char *text, const struct record *names)
{
	size_t places[names->nr];

	for (const char *separator = SEPARATORS; *separator; separator++) {
		struct reader reader = { text, *separator, 1 };

		while (*reader.at) {
			struct reader start = reader;
			struct record record = take_record(&reader);

			if (is_header(path, &record, names, places))
				return start;
		}
	}
	return (struct reader){};
}

static void add_row(struct table *table, const struct record *record, const size_t *places,
		    size_t nr_columns)
{
	struct row row = { record->line, grow(NULL, nr_columns, sizeof(*row.cells)) };

	for (size_t i = 0; i < nr_columns; i++)
		row.cells[i] = places[i] < record->nr ? record->cells[places[i]] : "";
	table->rows = grow(table->rows, table->nr_rows + 1, sizeof(row));
	table->rows[table->nr_rows++] = row;
}

struct table read_table(FILE *file, const char *path, const char *header)
{
	struct record names = take_record(&(struct reader){ header, ',', 0 });
	struct reader reader = find_header(path, read_text(file, path), &names);
	struct table table = { .path = path };
	size_t places[names.nr], width = 0;

	if (!reader.at)
		errx(1, "%s, line 1: this is not a samples.csv; no line names the columns %s", path,
		     header);

	while (*reader.at) {
		struct record record = take_record(&reader);

		if (is_header(path, &record, &names, places)) {
			width = record.nr;
			continue;
		}
		if (is_empty(&record))
			continue;
		/* The cells after a stray separator would be in the wrong columns. */
		if (record.nr > width &&
		    !is_empty(&(struct record){ 0, record.nr - width, record.cells + width }))
			errx(1, "%s, line %d: it has more fields than the header", path,
			     record.line);
		add_row(&table, &record, places, names.nr);
	}
	return table;
}

/* Return true if the only mark in @text, which is at @mark, could separate thousands. */
static bool may_group(const char *text, const char *mark)
{
	text += strspn(text, "+-");
	return *text != '0' && mark > text && mark - text <= 3 &&
	       strspn(mark + 1, DIGITS) == 3 && !mark[4];
}

static char decimal_mark_of(const char *text)
{
	const char *first = strpbrk(text, ".,"), *last = first;

	if (!first)
		return 0;
	while (strpbrk(last + 1, ".,"))
		last = strpbrk(last + 1, ".,");

	if (first == last)
		return may_group(text, first) ? 0 : *first;
	return *first == '.' ? ',' : '.';
}

char find_decimal_mark(const struct table *table, int column)
{
	for (size_t i = 0; i < table->nr_rows; i++)
		if (decimal_mark_of(table->rows[i].cells[column]))
			return decimal_mark_of(table->rows[i].cells[column]);
	return 0;
}

/* Return the length of the thousands separator at @at, or 0 if there is none. */
static size_t grouping_at(const char *at, char mark)
{
	static const char * const marks[] = {
		".", ",", "'", " ", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x99",
	};

	for (size_t i = 0; *at != mark && i < ARRAY_SIZE(marks); i++) {
		size_t len = strlen(marks[i]);

		if (!strncmp(at, marks[i], len) && strspn(at + len, DIGITS) == 3)
			return len;
	}
	return 0;
}

const char *parse_decimal(const char *text, char mark, double *value)
{
	char plain[strlen(text) + 1], *to = plain, *end;
	char own = decimal_mark_of(text);

	if (own && mark && own != mark)
		return "has another decimal mark than an earlier line";
	/* fpr-bench writes a point, and nothing between thousands. */
	if (!mark && strchr(text, ','))
		return "may have a decimal comma or thousands; save it with a decimal point";
	mark = mark ?: '.';

	for (const char *at = text; *at; at++) {
		if (at > text && isdigit((unsigned char)at[-1]))
			at += grouping_at(at, mark);
		*to++ = *at == mark ? '.' : *at;
	}
	*to = '\0';
	*value = strtod(plain, &end);
	return *end || end == plain || !isfinite(*value) ? "is not a number" : NULL;
}
