// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "verdict.h"

/* FPR is worth trying if it saves this share of the CPU time. */
#define WORTH		0.01

/* A program that is mostly idle is judged as if it kept this much of one CPU busy. */
#define LEAST_LOAD	0.1

/* FPR is said to help if it has saved this share of the flushes. */
#define HELPS		0.1

double percent(double part, double whole)
{
	return whole > 0 ? 100 * part / whole : 0;
}

static double larger(double a, double b)
{
	return a > b ? a : b;
}

static void find_times(struct figures *figures, const struct tally *tally,
		       const struct costs *costs)
{
	double cpu = tally->ticks * (TICK_NS / 1e9);
	double tracing = tally->traced_sends * costs->traced_send +
			 tally->receipts * costs->traced_receipt +
			 tally->traced_faults * costs->traced_fault;

	figures->lost = tally->sends * costs->send + (tally->ipis - tally->sends) * costs->further +
			tally->receipts * costs->receipt;
	/* The ticks are samples and the costs are estimates, so keep the result within reason. */
	figures->cpu = larger(larger(cpu - tracing, cpu / 4), figures->lost);
	figures->saved = figures->lost * percent(figures->removed, figures->shootdowns) / 100;
}

static void add_row(struct verdict *verdict, struct row row)
{
	verdict->rows = grow(verdict->rows, verdict->nr_rows + 1, sizeof(row));
	verdict->rows[verdict->nr_rows++] = row;
	verdict->removed[row.cause] += row.removed;
}

static struct figures add_rows(struct verdict *verdict, const struct process *process,
			       double file_share)
{
	const struct tally *tally = &process->tally;
	double spared = tally->fates[REMOVED] - tally->removed[RECLAIM];
	double net = larger(spared - process->model.own_ipis, 0);
	struct figures figures = { .process = process };

	for (enum cause cause = 0; cause < NR_CAUSES; cause++) {
		double share = cause == RECLAIM ? file_share : percent(net, spared) / 100;
		struct row row = {
			process, cause, tally->shootdowns[cause], tally->removed[cause] * share,
		};

		if (row.shootdowns)
			add_row(verdict, row);
		figures.shootdowns += row.shootdowns;
		figures.removed += row.removed;
	}

	/* What stays of the shootdowns that the model has removed are FPR's own flushes. */
	for (enum fate fate = 0; fate < NR_FATES; fate++)
		verdict->staying[fate] += fate == REMOVED ? spared - net : tally->fates[fate];
	verdict->staying[UNFIT] += tally->removed[RECLAIM] * (1 - file_share);
	return figures;
}

static void add_process(struct verdict *verdict, struct figures figures)
{
	verdict->total.shootdowns += figures.shootdowns;
	verdict->total.removed += figures.removed;
	verdict->total.cpu += figures.cpu;
	verdict->total.lost += figures.lost;
	verdict->total.saved += figures.saved;
	if (!figures.shootdowns)
		return;
	verdict->processes = grow(verdict->processes, verdict->nr_processes + 1, sizeof(figures));
	verdict->processes[verdict->nr_processes++] = figures;
}

/* No counter tells one process from another, so this compares those of the whole machine. */
static void find_help(struct verdict *verdict, const struct counters *change)
{
	double left = 0, own = 0;

	for (const struct process *it = all_processes; it; it = it->next) {
		double ipis_per_send = larger(percent(it->tally.ipis, it->tally.sends) / 100, 1);

		if (!it->selected || !it->has_fpr_acted)
			continue;
		verdict->has_fpr_acted = true;
		for (enum cause cause = 0; cause < NR_CAUSES; cause++)
			left += it->tally.shootdowns[cause] / ipis_per_send;
		own += it->tally.shootdowns[FPR_ITSELF] / ipis_per_send;
	}
	if (!verdict->has_fpr_acted)
		return;
	verdict->spared = sum_of(change, "fpr_unmap_deferred") + sum_of(change, DISCARDS) +
			  sum_of(change, WRITES);
	verdict->evicted = sum_of(change, "fpr_evict_pages");
	verdict->spared_share = percent(larger(verdict->spared - own, 0),
					verdict->spared + left - own) / 100;
	verdict->spared_seconds = larger(verdict->spared - own, 0) *
				  (verdict->costs.send + verdict->costs.receipt);
}

static bool matters(const struct verdict *verdict, double seconds, double cpu)
{
	return seconds >= WORTH * larger(cpu, LEAST_LOAD * verdict->seconds) && seconds > 0;
}

bool is_worth_it(const struct verdict *verdict, const struct figures *figures)
{
	return matters(verdict, figures->saved, figures->cpu);
}

/* One process can decide the answer, as it would be lost among all others on a large machine. */
static void find_answer(struct verdict *verdict)
{
	bool loses = matters(verdict, verdict->total.lost, verdict->total.cpu);
	bool gains = is_worth_it(verdict, &verdict->total);

	for (size_t i = 0; i < verdict->nr_processes; i++) {
		loses |= matters(verdict, verdict->processes[i].lost, verdict->processes[i].cpu);
		gains |= is_worth_it(verdict, &verdict->processes[i]);
	}
	if (gains)
		verdict->answer = WORTH_TRYING;
	else if (verdict->spared_share >= HELPS || verdict->evicted)
		verdict->answer = HELPING;
	else if (verdict->total.shootdowns && !verdict->calibrated)
		verdict->answer = UNKNOWN;
	else
		verdict->answer = loses ? WOULD_NOT_HELP : NOTHING_TO_GAIN;
}

static int largest_row_first(const void *a, const void *b)
{
	const struct row *left = a, *right = b;

	return (left->shootdowns < right->shootdowns) - (left->shootdowns > right->shootdowns);
}

static int largest_loss_first(const void *a, const void *b)
{
	const struct figures *left = a, *right = b;

	return (left->lost < right->lost) - (left->lost > right->lost);
}

static bool needs_costs(void)
{
	for (const struct process *it = all_processes; it; it = it->next)
		if (it->selected && (it->tally.sends || it->tally.receipts || it->has_fpr_acted))
			return true;
	return false;
}

void find_verdict(struct verdict *verdict, const struct counters *change, double file_share)
{
	*verdict = (struct verdict){
		.seconds = change->seconds,
		.received = on_all_cpus(&change->shootdowns),
		.traced = traced_shootdowns(),
	};
	/* The trace starts a moment before the first reading, and ends after the second. */
	if (verdict->received < verdict->traced)
		verdict->received = verdict->traced;
	verdict->calibrated = needs_costs() && calibrate(&verdict->costs);

	for (const struct process *it = all_processes; it; it = it->next) {
		struct figures figures;

		if (!it->selected)
			continue;
		figures = add_rows(verdict, it, file_share);
		find_times(&figures, &it->tally, &verdict->costs);
		add_process(verdict, figures);
	}
	if (verdict->nr_rows) {
		qsort(verdict->rows, verdict->nr_rows, sizeof(struct row), largest_row_first);
		qsort(verdict->processes, verdict->nr_processes, sizeof(struct figures),
		      largest_loss_first);
	}
	find_help(verdict, change);
	find_answer(verdict);
}
