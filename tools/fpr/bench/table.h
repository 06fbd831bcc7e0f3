/* SPDX-License-Identifier: GPL-2.0 */
/* A CSV file as fpr-bench writes it, or as a spreadsheet has saved it again. */
#ifndef FPR_TABLE_H
#define FPR_TABLE_H

#include <stdbool.h>
#include <stddef.h>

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
 * Any failure ends the program with a message.
 */
struct table read_table(const char *path, const char *header);

/* The decimal mark that the numbers in a column show, or 0 if none does. */
char find_decimal_mark(const struct table *table, int column);

/* Returns what is wrong with @text, or NULL. */
const char *parse_decimal(const char *text, char mark, double *value);

#endif
