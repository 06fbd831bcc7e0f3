// SPDX-License-Identifier: GPL-2.0
/*
 * This file draws one table as a plot, with a row for each case that shows the ratio and
 * the range of each variant.
 */
#include <err.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "suite.h"
#include "summary.h"

/* Labels come from a file, so put them in single quotes, where gnuplot executes nothing. */
void put_text(FILE *script, const char *text)
{
	fputc('\'', script);
	for (; *text; text++)
		fputc(*text == '\'' ? ' ' : *text, script);
	fputc('\'', script);
}

int put_title(FILE *script, const struct summary *summary, const struct series *table)
{
	struct walk origins = { summary, table, TABLE, MACHINE, NULL };
	int machines = 0;

	put_text(script, format("%s: %s", table->label[WORKLOAD], table->label[METRIC]));
	while (step(&origins)) {
		fputs(" . \"\\n\" . ", script);
		put_text(script, name_machine(origins.at));
		machines++;
	}
	return machines;
}

void put_terminal(FILE *script, int height)
{
	fprintf(script, "\nset terminal svg size 900,%d noenhanced background 'white'\n", height);
}

FILE *begin_plot(void)
{
	FILE *script = fdopen(memfd_create("plot", 0), "w");

	if (!script)
		err(1, "cannot start gnuplot");
	return script;
}

void end_plot(FILE *script, const char *gnuplot, const char *path)
{
	const char * const argv[] = { gnuplot, "-d", format("/dev/fd/%d", fileno(script)), NULL };
	FILE *out = create_output(path);

	fflush(script);
	end_process(start_command(NULL, argv, fileno(out)), "gnuplot");
	close_output(out);
	close_output(script);
}

/* A table without a baseline, or whose baseline is always 0, shows medians instead. */
static bool has_ratios(const struct summary *summary, const struct series *table)
{
	struct walk cells = { summary, table, TABLE, COLUMN(CASE) | COLUMN(VARIANT), NULL };

	while (step(&cells))
		if (cells.at->nr_ratios)
			return true;
	return false;
}

/* A scale of shootdowns ends at 2, unless that would hide a ratio. */
static double end_of_scale(const struct summary *summary, const struct series *table)
{
	struct walk cells = { summary, table, TABLE, COLUMN(CASE) | COLUMN(VARIANT), NULL };
	double end = 2;

	while (step(&cells))
		if (cells.at->most >= end)
			end = 1.2 * cells.at->most;
	return end;
}

static void put_frame(FILE *script, const struct summary *summary, const struct series *table)
{
	struct walk cases = { summary, table, TABLE, COLUMN(CASE), NULL };
	int rows = 0, machines;

	fputs("set ytics (", script);
	while (step(&cases)) {
		fputs(rows ? ", " : "", script);
		put_text(script, cases.at->label[CASE]);
		fprintf(script, " %d", rows++);
	}
	fputs(") scale 0\nset title ", script);
	machines = put_title(script, summary, table);

	fputs("\nset xlabel ", script);
	put_text(script, table->baseline && has_ratios(summary, table) ?
		 format("relative to \"%s\": median and range", table->baseline->label[VARIANT]) :
		 "median");
	put_terminal(script, 160 + 20 * machines + 36 * rows);
	fprintf(script, "set yrange [%g:-0.5]\n", rows - 0.5);
	fputs("set grid xtics\nset key below\nset offsets graph 0.03, graph 0.03\n", script);

	/*
	 * Ratios of shootdowns go from 1 down to 0, and need a logarithmic scale. Other
	 * ratios stay close to 1.
	 */
	if (strstr(table->label[METRIC], "shootdowns") && has_ratios(summary, table))
		fprintf(script, "set logscale x\nset xrange [0.00008:%g]\n"
			"set xtics add ('0.0001 or less' 0.0001)\n", end_of_scale(summary, table));
}

static void put_points(FILE *script, const struct summary *summary, const struct series *column,
		       int nr)
{
	struct walk cases = { summary, column, TABLE, COLUMN(CASE), NULL };
	int y = 0;

	while (step(&cases)) {
		const struct series *cell = find_cell(summary, cases.at, column);
		double at = y++ + 0.15 * nr - 0.2;

		if (cell && cell->nr_ratios)
			fprintf(script, "%g %g %g %g\n", at, cell->ratio, cell->least, cell->most);
		else if (cell && !(cell->baseline && has_ratios(summary, column)))
			fprintf(script, "%g %g %g %g\n", at, cell->median, cell->median,
				cell->median);
	}
	fputs("e\n", script);
}

void plot(const char *gnuplot, const char *path, const struct summary *summary,
	  const struct series *table)
{
	struct walk variants = { summary, table, TABLE, COLUMN(VARIANT), NULL };
	FILE *script = begin_plot();
	int nr = 0;

	put_frame(script, summary, table);

	fputs("shown(x) = x > 0.0001 ? x : 0.0001\nplot ", script);
	while (step(&variants)) {
		fputs("'-' using (shown($2)):1:(shown($3)):(shown($4)) ", script);
		fputs("with xerrorbars pointtype 7 pointsize 0.7 title ", script);
		put_text(script, variants.at->label[VARIANT]);
		fputs(", ", script);
	}
	fputc('\n', script);
	while (step(&variants))
		put_points(script, summary, variants.at, nr++);
	end_plot(script, gnuplot, path);
}
