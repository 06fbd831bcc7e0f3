/* SPDX-License-Identifier: GPL-2.0 */
/* These functions turn the tallies of the selected processes into a verdict, and print it. */
#ifndef FPR_VERDICT_H
#define FPR_VERDICT_H

#include "calibrate.h"
#include "counters.h"
#include "tasks.h"

/* These are about one process, or about all that are selected. */
struct figures {
	const struct process *process;
	unsigned long shootdowns;
	double removed;			/* by FPR, less those of its own flushes */
	double cpu, lost, saved;	/* in seconds */
};

struct row {
	const struct process *process;
	enum cause cause;
	unsigned long shootdowns;
	double removed;
};

struct verdict {
	enum { NOTHING_TO_GAIN, WOULD_NOT_HELP, WORTH_TRYING, HELPING, UNKNOWN } answer;
	double seconds;
	unsigned long received, traced;	/* on the whole machine */
	bool calibrated;
	struct costs costs;

	struct figures total;
	double removed[NR_CAUSES];	/* these add up to @total.removed */
	double staying[NR_FATES];	/* and these to the rest of @total.shootdowns */

	/* Both lists have only what has shootdowns, with the largest first. */
	struct figures *processes;
	struct row *rows;
	size_t nr_processes, nr_rows;

	/* If FPR already acts for a selected process, it has done this on the whole machine. */
	bool has_fpr_acted;
	unsigned long spared, evicted;
	double spared_share, spared_seconds;
};

/* @change has the counters of the trace, and @file_share is how much of reclaim was of files. */
void find_verdict(struct verdict *verdict, const struct counters *change, double file_share);

/* Return true if FPR would save enough of these @figures to be worth trying. */
bool is_worth_it(const struct verdict *verdict, const struct figures *figures);

/* Return @part in percent of @whole, or 0 if that is 0. */
double percent(double part, double whole);

/* report.c */
void print_report(FILE *out, const struct verdict *verdict);
void print_json_report(FILE *out, const struct verdict *verdict);

#endif
