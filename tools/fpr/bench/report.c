// SPDX-License-Identifier: GPL-2.0
/* Write summary.csv, and results.md with a table and a plot for each metric. */
#include <ctype.h>
#include <string.h>

#include "archive.h"
#include "program.h"
#include "suite.h"
#include "summary.h"

/* A label that was edited in a spreadsheet may have any character. */
static void write_label(FILE *out, const char *label)
{
	if (!strchr(label, ',') && *label != '"') {
		fprintf(out, "%s,", label);
		return;
	}

	fputc('"', out);
	for (; *label; label++)
		fprintf(out, *label == '"' ? "%c\"" : "%c", *label);
	fputs("\",", out);
}

static void write_csv(FILE *out, const struct summary *summary)
{
	fputs("kernel,cpu,cpus,accelerator,workload,case,variant,metric,rounds,median,", out);
	fputs("baseline,ratio,ratio_min,ratio_max\n", out);

	for (const struct series *it = summary->series; it < summary->series + summary->nr; it++) {
		for (int i = 0; i < VALUE; i++)
			if (i != ROUND)
				write_label(out, it->label[i]);
		fprintf(out, "%d,%.7g,", it->nr, it->median);
		if (it->nr_ratios)
			fprintf(out, "%s,%.5g,%.5g,%.5g\n", it->baseline->label[VARIANT],
				it->ratio, it->least, it->most);
		else
			fputs(",,,\n", out);
	}
}

static void write_cell(FILE *out, const struct series *cell)
{
	int digits;

	if (!cell)
		return;
	fprintf(out, "%.*f", cell->median >= 100 ? 0 : 2, cell->median);
	if (!cell->nr_ratios || cell == cell->baseline)
		return;

	/*
	 * Print enough digits to show an overhead of 0.5%, or that 0.1% of the shootdowns
	 * are left.
	 */
	digits = cell->ratio < 0.1 || cell->most - cell->least < 0.02 ? 4 : 2;
	fprintf(out, " = **%.*f**", digits, cell->ratio);
	if (cell->nr_ratios > 1)
		fprintf(out, " (%.*f to %.*f)", digits, cell->least, digits, cell->most);
}

static void write_table(FILE *out, const struct summary *summary, const struct series *table)
{
	struct walk rows = { summary, table, TABLE, COLUMN(CASE), NULL };
	struct walk columns = { summary, table, TABLE, COLUMN(VARIANT), NULL };

	fprintf(out, "| %s |", table->label[METRIC]);
	while (step(&columns))
		fprintf(out, " %s%s |", columns.at->label[VARIANT],
			columns.at == columns.at->baseline ? " = 1" : "");
	fputs("\n|---|", out);
	while (step(&columns))
		fputs("---|", out);

	while (step(&rows)) {
		fprintf(out, "\n| %s |", rows.at->label[CASE]);
		while (step(&columns)) {
			fputc(' ', out);
			write_cell(out, find_cell(summary, rows.at, columns.at));
			fputs(" |", out);
		}
	}
	fputs("\n\n", out);
}

static char *plot_name(const struct series *table)
{
	char *words = format("%s %s", table->label[WORKLOAD], table->label[METRIC]), *end = words;

	for (const char *at = words; *at; at++) {
		if (isalnum((unsigned char)*at))
			*end++ = tolower(*at);
		else if (end > words && end[-1] != '-')
			*end++ = '-';
	}
	return format("%.*s.svg", (int)(end - words) - (end > words && end[-1] == '-'), words);
}

static void write_workload(FILE *out, const struct summary *summary, const struct series *workload,
			   const char *dir, const char *gnuplot)
{
	struct walk machines = { summary, workload, COLUMN(WORKLOAD), MACHINE, NULL };
	struct walk tables = { summary, workload, COLUMN(WORKLOAD), COLUMN(METRIC), NULL };
	const struct series *table;

	fprintf(out, "## %s\n\n", workload->label[WORKLOAD]);
	while (step(&machines))
		fprintf(out, "- %s\n", name_machine(machines.at));
	fputc('\n', out);

	if (!strcmp(workload->label[WORKLOAD], HARM))
		write_targets(out, summary, workload);
	if (!strncmp(workload->label[WORKLOAD], APPLICATIONS, strlen(APPLICATIONS)))
		write_application_targets(out, summary, workload);

	while ((table = step(&tables))) {
		bool by_threads = goes_by_threads(summary, table);
		typeof(plot) *draw = by_threads ? plot_by_threads : plot;

		/* The budget is no measurement, and the table of the targets has it. */
		if (!strcmp(table->label[METRIC], BUDGET))
			continue;
		if (by_threads)
			write_shares(out, summary, table);
		write_table(out, summary, table);
		if (gnuplot) {
			draw(gnuplot, format("%s/%s", dir, plot_name(table)), summary, table);
			fprintf(out, "![%s](%s)\n\n", table->label[METRIC], plot_name(table));
		}
	}
}

void report(const char *dir, char *const files[], int nr)
{
	struct summary summary = summarize(files, nr);
	struct walk workloads = { .summary = &summary, .columns = COLUMN(WORKLOAD) };
	const char *gnuplot = find_program("gnuplot");
	FILE *out = create_output(format("%s/summary.csv", dir));

	write_csv(out, &summary);
	close_output(out);

	out = create_output(format("%s/results.md", dir));
	fputs("# fpr-bench\n\n"
	      "Each cell has the median of the rounds. After it comes the median of their\n"
	      "ratios to the same round of the baseline, and the range of those ratios.\n\n", out);
	for (int i = 0; i < nr; i++)
		write_verdict(out, files[i]);
	while (step(&workloads))
		write_workload(out, &summary, workloads.at, dir, gnuplot);
	close_output(out);

	printf("The results are in %s/results.md%s.\n", dir,
	       gnuplot ? "" : ", without plots, as gnuplot is missing");
}
