// SPDX-License-Identifier: GPL-2.0
/*
 * This file shows the shootdowns of the workload "scale" by loop and by number of threads.
 * The cases of that workload are called "LOOP; N threads".
 */
#include <stdlib.h>
#include <string.h>

#include "suite.h"
#include "summary.h"

#define PANELS_PER_ROW	3

struct grid {
	const struct summary *summary;
	const struct series *table;
	int nr_loops, nr_counts;
	char **loops;
	int *counts;	/* of threads, in rising order */
};

static void add_loop(struct grid *grid, char *name)
{
	for (int i = 0; i < grid->nr_loops; i++)
		if (!strcmp(grid->loops[i], name))
			return;
	grid->loops = grow(grid->loops, grid->nr_loops + 1, sizeof(*grid->loops));
	grid->loops[grid->nr_loops++] = name;
}

static void add_count(struct grid *grid, int threads)
{
	int at;

	for (at = 0; at < grid->nr_counts; at++)
		if (grid->counts[at] == threads)
			return;
	grid->counts = grow(grid->counts, ++grid->nr_counts, sizeof(*grid->counts));
	for (; at && grid->counts[at - 1] > threads; at--)
		grid->counts[at] = grid->counts[at - 1];
	grid->counts[at] = threads;
}

/* Return the number of threads that ends the name of a case, or 0 if there is none. */
static int threads_of(const char *name)
{
	const char *mark = strrchr(name, ';');
	long threads = mark ? strtol(mark + 1, NULL, 10) : 0;

	if (threads < 1 || threads > MAX_CPUS || strcmp(mark, format("; %ld threads", threads)))
		return 0;
	return threads;
}

static struct grid make_grid(const struct summary *summary, const struct series *table)
{
	struct walk cases = { summary, table, TABLE, COLUMN(CASE), NULL };
	struct grid grid = { .summary = summary, .table = table };

	while (step(&cases)) {
		const char *name = cases.at->label[CASE];

		add_loop(&grid, format("%.*s", (int)(strrchr(name, ';') - name), name));
		add_count(&grid, threads_of(name));
	}
	return grid;
}

static const struct series *find_point(const struct grid *grid, int loop, int count,
				       const char *variant)
{
	struct series row = *grid->table;

	row.label[CASE] = format("%s; %d threads", grid->loops[loop], grid->counts[count]);
	return find_figure(grid->summary, &row, variant, SHOOTDOWNS_PER_OP);
}

bool goes_by_threads(const struct summary *summary, const struct series *table)
{
	struct walk cases = { summary, table, TABLE, COLUMN(CASE), NULL };

	if (strncmp(table->label[WORKLOAD], SCALE, strlen(SCALE)) ||
	    strcmp(table->label[METRIC], SHOOTDOWNS_PER_OP))
		return false;
	while (step(&cases))
		if (!threads_of(cases.at->label[CASE]))
			return false;
	return true;
}

void write_shares(FILE *out, const struct summary *summary, const struct series *table)
{
	struct grid grid = make_grid(summary, table);

	fputs("These are the shares of shootdowns that FPR removes. The target is at least 90%\n"
	      "from 8 threads on. A negative share means that FPR adds shootdowns.\n\n"
	      "| loop |", out);
	for (int count = 0; count < grid.nr_counts; count++)
		fprintf(out, " %d threads |", grid.counts[count]);
	fputs("\n|---|", out);
	for (int count = 0; count < grid.nr_counts; count++)
		fputs("---|", out);

	for (int loop = 0; loop < grid.nr_loops; loop++) {
		fprintf(out, "\n| %s |", grid.loops[loop]);
		for (int count = 0; count < grid.nr_counts; count++) {
			const struct series *cell = find_point(&grid, loop, count, WITH);

			if (cell && cell->nr_ratios)
				fprintf(out, " %.1f%%", 100 * (1 - cell->ratio));
			fputs(" |", out);
		}
	}
	fputs("\n\n", out);
}

static void put_panel(FILE *script, const struct grid *grid, int loop)
{
	static const char * const variants[] = { WITHOUT, WITH };
	double most = 0;

	for (size_t i = 0; i < ARRAY_SIZE(variants); i++) {
		fprintf(script, "$%s << END\n", variants[i]);
		for (int count = 0; count < grid->nr_counts; count++) {
			const struct series *cell = find_point(grid, loop, count, variants[i]);

			if (!cell)
				continue;
			fprintf(script, "%d %g\n", grid->counts[count], cell->median);
			most = cell->median > most ? cell->median : most;
		}
		fputs("END\n", script);
	}

	/* The room at the top is for the key. */
	fprintf(script, "set yrange [0:%g]\nset title ", most ? 1.25 * most : 1);
	put_text(script, grid->loops[loop]);
	fprintf(script, "\nplot $%1$s title '%1$s', $%2$s title '%2$s'\n", WITHOUT, WITH);
}

void plot_by_threads(const char *gnuplot, const char *path, const struct summary *summary,
		     const struct series *table)
{
	struct grid grid = make_grid(summary, table);
	int rows = (grid.nr_loops + PANELS_PER_ROW - 1) / PANELS_PER_ROW;
	FILE *script = begin_plot();

	put_terminal(script, 80 + 260 * rows);
	fprintf(script, "set multiplot layout %d,%d title ", rows, PANELS_PER_ROW);
	put_title(script, summary, table);
	fprintf(script, "\nset logscale x\nset xrange [%g:%g]\nset xtics (", grid.counts[0] / 1.2,
		grid.counts[grid.nr_counts - 1] * 1.2);
	for (int count = 0; count < grid.nr_counts; count++)
		fprintf(script, "%s%d", count ? ", " : "", grid.counts[count]);
	fputs(")\nset xlabel 'threads'\nset grid\nset key top center horizontal samplen 1\n"
	      "set style data linespoints\nset linetype 1 pointtype 5\n"
	      "set linetype 2 pointtype 7\nset pointsize 0.7\n", script);

	for (int loop = 0; loop < grid.nr_loops; loop++)
		put_panel(script, &grid, loop);
	fputs("unset multiplot\n", script);
	end_plot(script, gnuplot, path);
}
