// SPDX-License-Identifier: GPL-2.0
/* This file holds the figures of the workload "harm" against their targets. */
#include "suite.h"
#include "summary.h"

#define MAX_INSTRUCTIONS	1.3

static const char *verdict(const struct series *instructions, const struct series *shootdowns)
{
	bool slower = instructions && instructions->ratio > MAX_INSTRUCTIONS;
	bool more = shootdowns->median > shootdowns->baseline->median;

	if (slower)
		return more ? "**both missed**" : "**instructions missed**";
	if (more)
		return "**shootdowns missed**";
	return instructions ? "both met" : "shootdowns met";
}

void write_targets(FILE *out, const struct summary *summary, const struct series *workload)
{
	struct walk cases = { summary, workload, COLUMN(WORKLOAD), COLUMN(CASE), NULL };

	fprintf(out, "With FPR, a loop should need at most %g times the instructions, and no more\n"
		"shootdowns per operation. Only a run with --icount counts instructions.\n\n"
		"| loop | times the instructions | shootdowns without FPR | with FPR | targets |\n"
		"|---|---|---|---|---|\n", MAX_INSTRUCTIONS);

	while (step(&cases)) {
		const struct series *work, *sent;
		const char *times = "";

		work = find_figure(summary, cases.at, WITH, INSTRUCTIONS_PER_OP);
		sent = find_figure(summary, cases.at, WITH, SHOOTDOWNS_PER_OP);
		if (!sent || !sent->baseline)
			continue;
		if (work && work->nr_ratios)
			times = format("%.2f", work->ratio);
		else
			work = NULL;
		fprintf(out, "| %s | %s | %.4f | %.4f | %s |\n", cases.at->label[CASE], times,
			sent->baseline->median, sent->median, verdict(work, sent));
	}
	fputc('\n', out);
}
