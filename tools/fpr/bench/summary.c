// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "archive.h"
#include "suite.h"
#include "summary.h"
#include "table.h"

int same(const struct series *a, const struct series *b, unsigned int columns)
{
	for (int i = 0; i < NR_COLUMNS; i++)
		if ((columns & COLUMN(i)) && strcmp(a->label[i], b->label[i]))
			return false;
	return true;
}

static struct series *find(const struct summary *summary, const struct series *like,
			   unsigned int columns)
{
	for (size_t i = 0; i < summary->nr; i++)
		if (same(&summary->series[i], like, columns))
			return &summary->series[i];
	return NULL;
}

const struct series *step(struct walk *walk)
{
	const struct summary *summary = walk->summary;
	const struct series *it = walk->at ? walk->at + 1 : summary->series;

	for (; it < summary->series + summary->nr; it++)
		if (same(it, walk->like, walk->within) &&
		    find(summary, it, walk->within | walk->columns) == it)
			break;
	walk->at = it < summary->series + summary->nr ? it : NULL;
	return walk->at;
}

static struct series *find_variant(const struct summary *summary, const struct series *row,
				   const char *variant)
{
	struct series wanted = *row;

	wanted.label[VARIANT] = (char *)variant;
	return find(summary, &wanted, TABLE | COLUMN(CASE) | COLUMN(VARIANT));
}

const struct series *find_cell(const struct summary *summary, const struct series *row,
			       const struct series *column)
{
	return find_variant(summary, row, column->label[VARIANT]);
}

const struct series *find_figure(const struct summary *summary, const struct series *row,
				 const char *variant, const char *metric)
{
	struct series wanted = *row;

	wanted.label[METRIC] = (char *)metric;
	return find_variant(summary, &wanted, variant);
}

char *name_machine(const struct series *series)
{
	return format("Linux %s; %s x %s; %s", series->label[KERNEL], series->label[CPUS],
		      series->label[CPU], series->label[ACCELERATOR]);
}

/* Parse one row into @sample. Return a text that says what is wrong with the row, or NULL. */
static const char *parse_sample(char **cells, char mark, struct sample *sample)
{
	const char *problem;
	double round;

	if (!*cells[WORKLOAD] || !*cells[CASE] || !*cells[VARIANT] || !*cells[ROUND] ||
	    !*cells[METRIC])
		return "it is no sample, as a name or the round is missing; delete a row of totals";

	if (parse_decimal(cells[ROUND], strchr(cells[ROUND], ',') ? ',' : '.', &round) ||
	    round != floor(round) || fabs(round) > INT_MAX)
		return format("its round '%s' is not a number of a round", cells[ROUND]);
	sample->round = round;

	problem = parse_decimal(cells[VALUE], mark, &sample->value);
	return problem ? format("its value '%s' %s", cells[VALUE], problem) : NULL;
}

/* Add one row to its series. Return a text that says what is wrong with the row, or NULL. */
static const char *add_sample(struct summary *summary, char **cells, char mark)
{
	struct series new = {}, *series;
	struct sample sample;
	const char *problem = parse_sample(cells, mark, &sample);

	if (problem)
		return problem;
	memcpy(new.label, cells, sizeof(new.label));
	/* A spreadsheet may have added decimals to every number, even to the number of CPUs. */
	new.label[CPUS][strcspn(new.label[CPUS], ".,")] = '\0';

	series = find_variant(summary, &new, new.label[VARIANT]);
	if (!series) {
		summary->series = grow(summary->series, summary->nr + 1, sizeof(new));
		series = &summary->series[summary->nr++];
		*series = new;
	}
	if (!same(series, &new, MACHINE))
		return "an earlier line has this case from another machine";
	for (int i = 0; i < series->nr; i++)
		if (series->samples[i].round == sample.round)
			return "an earlier line has this round of this case";

	series->samples = grow(series->samples, series->nr + 1, sizeof(sample));
	series->samples[series->nr++] = sample;
	return NULL;
}

static void read_samples(struct summary *summary, const char *path)
{
	struct table table = read_table(open_samples_in(path), path, SAMPLES_HEADER);
	char mark = find_decimal_mark(&table, VALUE);

	for (struct row *row = table.rows; row < table.rows + table.nr_rows; row++) {
		const char *problem = add_sample(summary, row->cells, mark);

		if (problem)
			errx(1, "%s, line %d: %s", path, row->line, problem);
	}
}

static int compare_doubles(const void *a, const void *b)
{
	const double *left = a, *right = b;

	return (*left > *right) - (*left < *right);
}

double median(double *values, int nr)
{
	qsort(values, nr, sizeof(*values), compare_doubles);
	return (values[(nr - 1) / 2] + values[nr / 2]) / 2;
}

static void find_figures(const struct summary *summary, struct series *series)
{
	static const char * const baselines[] = { LIMIT, STOCK_KERNEL, WITHOUT, OWN_FLAG, IDLE };
	double *values = grow(NULL, series->nr, sizeof(*values));
	const struct series *base = NULL;

	for (int i = 0; i < series->nr; i++)
		values[i] = series->samples[i].value;
	series->median = median(values, series->nr);

	for (size_t i = 0; !base && i < ARRAY_SIZE(baselines); i++)
		base = find_variant(summary, series, baselines[i]);
	series->baseline = base;

	for (int i = 0; base && i < series->nr; i++)
		for (int j = 0; j < base->nr; j++)
			if (base->samples[j].round == series->samples[i].round &&
			    base->samples[j].value)
				values[series->nr_ratios++] =
					series->samples[i].value / base->samples[j].value;
	if (series->nr_ratios) {
		series->ratio = median(values, series->nr_ratios);
		series->least = values[0];
		series->most = values[series->nr_ratios - 1];
	}
	free(values);
}

struct summary summarize(char *const files[], int nr)
{
	struct summary summary = {};

	for (int i = 0; i < nr; i++)
		read_samples(&summary, files[i]);
	if (!summary.nr)
		errx(1, "there are no samples to report on");

	for (size_t i = 0; i < summary.nr; i++)
		find_figures(&summary, &summary.series[i]);
	return summary;
}
