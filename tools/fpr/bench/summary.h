/* SPDX-License-Identifier: GPL-2.0 */
/* From the samples of one or more boots to medians and ratios. */
#ifndef FPR_SUMMARY_H
#define FPR_SUMMARY_H

#include <stddef.h>

/* The columns of SAMPLES_HEADER. */
enum column {
	KERNEL, CPU, CPUS, ACCELERATOR, WORKLOAD, CASE, VARIANT, ROUND, METRIC, VALUE, NR_COLUMNS
};

/* One metric of one variant of one case. */
struct series {
	char *label[NR_COLUMNS];
	int nr;
	struct sample {
		long round;
		double value;
	} *samples;
	double median;

	/* Each round is divided by the same round of the baseline. */
	const struct series *baseline;
	int nr_ratios;
	double ratio, least, most;
};

struct summary {
	size_t nr;
	struct series *series;
};

struct summary summarize(char *const files[], int nr);

/* Do they agree in the columns whose bits are set? */
#define COLUMN(name)	(1U << (name))
int same(const struct series *a, const struct series *b, unsigned int columns);

/* A walk through the first series of each distinct value of @columns. */
struct walk {
	const struct summary *summary;
	const struct series *like;	/* only those that agree with this one */
	unsigned int within;		/* ... in these columns */
	unsigned int columns;
	const struct series *at;
};

/* Returns NULL at the end, and then starts over. */
const struct series *step(struct walk *walk);

/* What one table or plot shows. */
#define TABLE		(COLUMN(WORKLOAD) | COLUMN(METRIC))
#define MACHINE		(COLUMN(CPU) | COLUMN(CPUS) | COLUMN(ACCELERATOR) | COLUMN(KERNEL))

/* The series in the row of @row and the column of @column, or NULL. */
const struct series *find_cell(const struct summary *summary, const struct series *row,
			       const struct series *column);

char *name_machine(const struct series *series);

/* plot.c: draw the table of @table into @path. */
void plot(const char *gnuplot, const char *path, const struct summary *summary,
	  const struct series *table);

#endif
