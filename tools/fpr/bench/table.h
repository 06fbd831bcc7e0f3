/* SPDX-License-Identifier: GPL-2.0 */
/*
 * These functions read a CSV file in UTF-8, as fpr-bench writes it or as a spreadsheet has
 * saved it again.
 */
#ifndef FPR_TABLE_H
#define FPR_TABLE_H

#include <stdbool.h>
#include <stdio.h>

struct row {
	int line;
	char **cells;	/* one for each wanted column, in their order */
};

struct table {
	const char *path;
	size_t nr_rows;
	struct row *rows;
};

/*
 * Read the columns that @header names, with commas. The file may have them in any order,
 * among others, and below a title. Rows that are empty or repeat the header are left out.
 * @file gets closed. Any failure ends the program with a message that names @path.
 */
struct table read_table(FILE *file, const char *path, const char *header);

/* Return the decimal mark that the numbers in @column use, or 0 if none of them shows it. */
char find_decimal_mark(const struct table *table, int column);

/* Parse a number with the decimal mark @mark. Return what is wrong with @text, or NULL. */
const char *parse_decimal(const char *text, char mark, double *value);

#endif
