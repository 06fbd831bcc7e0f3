/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A short comparison runs one case of a workload, and prints a table instead of writing
 * files. It records its samples as the suite does, so its figures are those of the suite.
 */
#ifndef FPR_COMPARE_H
#define FPR_COMPARE_H

struct heading {
	const char *title;
	const char *metric;
	enum { MEDIAN, RATIO, RATIO_WITH_RANGE } shows;
};

/* Keep the samples from now on in memory. */
void begin_comparison(void);

/*
 * Print a row for each of @variants, and a column for each of @headings. Both lists end with
 * a null entry. The first column must be the shootdowns.
 */
void print_comparison(const char * const variants[], const struct heading headings[]);

#endif
