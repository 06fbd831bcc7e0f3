// SPDX-License-Identifier: GPL-2.0
/* Print the verdict of fpr-stat --why, for people or as JSON. */
#include <math.h>

#include "json.h"
#include "processes.h"
#include "verdict.h"

#define MAX_ROWS	20
#define MAX_PROCESSES	10

/* Each of these options of fpr-run removes the shootdowns of a cause. */
static const char * const options[NR_CAUSES] = {
	[MUNMAP] = "--auto file,anon", [BRK] = "--auto anon", [DISCARD] = "--auto discard",
	[LAZY_FREE] = "--auto discard", [ZERO_PAGE] = "--auto discard", [RECLAIM] = "--auto file",
};

static const struct {
	const char *key, *text;
} reasons[NR_FATES] = {
	[REMOVED] = { "own_flushes", "FPR needs flushes of its own" },
	[NOT_COVERED] = { "cause", "FPR leaves their cause alone" },
	[UNFIT] = { "memory", "the memory is of a kind that FPR leaves alone" },
	[TOO_LARGE] = { "large", "the calls free too much at a time" },
	[TOO_RARE] = { "rare", "they are too rare for FPR to step in, or come before it has" },
	[DOES_NOT_PAY] = { "aside", "FPR steps aside, as it would cost more than it saves" },
	[NOT_TRUSTED] = { "untrusted", "FPR does not expect these writes to the zero page" },
	[HAS_FPR] = { "has_fpr", "the process has FPR for them already" },
};

static void print_counts(FILE *out, const struct verdict *verdict)
{
	unsigned long shootdowns = verdict->total.shootdowns;
	bool misses = verdict->received > verdict->traced;

	fprintf(out,
		"In %.1f seconds, the CPUs received %lu TLB shootdowns, and %lu were traced.\n",
		verdict->seconds, verdict->received, verdict->traced);
	if (lost_events())
		fprintf(out, "%lu samples were lost, as they came too fast.\n", lost_events());
	else if (misses && !has_source(QUEUED))
		fputs("The others reached an idle CPU, or one that had flushed already.\n"
		      "Kernels before Linux 6.5 do not trace those.\n", out);
	else if (misses)
		fputs("The trace has no send for the others.\n", out);
	if (has_selection())
		fprintf(out, "This report is about the %lu of the chosen processes.\n", shootdowns);
	if (!has_source(FAULTED) && shootdowns)
		fputs("Before Linux 5.11, the trace shows neither the zero page nor which pages\n"
		      "are resident, so the prediction is rough.\n", out);
}

static void print_rows(FILE *out, const struct verdict *verdict)
{
	unsigned long rest = 0, total = verdict->total.shootdowns;

	fprintf(out, "\n%12s %6s  %-14s %8s  %s\n", "shootdowns", "share", "cause", "pid",
		"command");
	for (size_t i = 0; i < verdict->nr_rows; i++) {
		const struct row *row = &verdict->rows[i];

		if (i >= MAX_ROWS)
			rest += row->shootdowns;
		else
			fprintf(out, "%12lu %5.1f%%  %-14s %8d  %s\n", row->shootdowns,
				percent(row->shootdowns, total), cause_names[row->cause],
				row->process->pid, row->process->name);
	}
	if (rest)
		fprintf(out, "%12lu %5.1f%%  in all other rows\n", rest, percent(rest, total));
}

static void print_processes(FILE *out, const struct verdict *verdict)
{
	fprintf(out, "\n%12s %6s %14s  %8s  %s\n", "CPU seconds", "lost", "FPR would save", "pid",
		"command");
	for (size_t i = 0; i < verdict->nr_processes && i < MAX_PROCESSES; i++) {
		const struct figures *it = &verdict->processes[i];

		fprintf(out, "%12.3f %5.1f%% %13.1f%%  %8d  %s\n", it->cpu,
			percent(it->lost, it->cpu), percent(it->saved, it->cpu), it->process->pid,
			it->process->name);
	}
}

static void print_prediction(FILE *out, const struct verdict *verdict)
{
	unsigned long total = verdict->total.shootdowns;

	fprintf(out, "\nfpr-run --all would remove %.1f%% of these shootdowns:\n",
		percent(verdict->total.removed, total));
	for (enum cause cause = 0; cause < NR_CAUSES; cause++)
		if (percent(verdict->removed[cause], total) >= 0.05)
			fprintf(out, "  %5.1f%% from %s go with %s\n",
				percent(verdict->removed[cause], total), cause_names[cause],
				options[cause]);
	for (enum fate fate = 0; fate < NR_FATES; fate++)
		if (percent(verdict->staying[fate], total) >= 0.05)
			fprintf(out, "  %5.1f%% stay: %s\n", percent(verdict->staying[fate], total),
				reasons[fate].text);
	if (verdict->removed[RECLAIM] && kernel_lacks_eviction())
		fputs("The share from reclaim needs CONFIG_FPR_EVICT, which this kernel lacks.\n",
		      out);
}

static void print_times(FILE *out, const struct verdict *verdict)
{
	const struct figures *total = &verdict->total;

	fprintf(out, "Here a shootdown costs its sender %.1f us, and its target %.1f us.\n",
		verdict->costs.send * 1e6, verdict->costs.receipt * 1e6);
	fprintf(out, "Of %.2f CPU seconds, %.2f%% went to shootdowns, and FPR would save %.2f%%.\n",
		total->cpu, percent(total->lost, total->cpu), percent(total->saved, total->cpu));
}

static void print_help(FILE *out, const struct verdict *verdict)
{
	if (verdict->spared)
		fprintf(out, "FPR has spared %lu calls their flush, about %.0f%% of all.\n",
			verdict->spared, 100 * verdict->spared_share);
	if (verdict->spared && verdict->calibrated)
		fprintf(out, "That has saved about %.3f CPU seconds.\n", verdict->spared_seconds);
	if (verdict->evicted)
		fprintf(out, "FPR has evicted %lu pages in batches.\n", verdict->evicted);
}

static void print_recommendation(FILE *out, const struct verdict *verdict)
{
	const struct figures *best = NULL;

	for (size_t i = 0; i < verdict->nr_processes; i++)
		if (is_worth_it(verdict, &verdict->processes[i]) &&
		    (!best || verdict->processes[i].saved > best->saved))
			best = &verdict->processes[i];
	if (best)
		fprintf(out, "FPR is worth trying: it would save %d (%s) %.1f%% of its CPU time.\n",
			best->process->pid, best->process->name, percent(best->saved, best->cpu));
	else
		fputs("FPR is worth trying.\n", out);
	if (!kernel_has_fpr())
		fputs("That needs a kernel with FPR, which this one is not.\n", out);
}

void print_report(FILE *out, const struct verdict *verdict)
{
	static const char * const answers[] = {
		[NOTHING_TO_GAIN] = "There is nothing to gain: shootdowns take too little time.",
		[WOULD_NOT_HELP] = "FPR would not help: it would save too little of that time.",
		[HELPING] = "FPR is helping.",
		[UNKNOWN] = "There is no verdict: timing a shootdown needs two free CPUs.",
	};

	print_counts(out, verdict);
	if (verdict->total.shootdowns) {
		print_rows(out, verdict);
		if (verdict->calibrated)
			print_processes(out, verdict);
		if (verdict->answer != HELPING)
			print_prediction(out, verdict);
	}

	fputc('\n', out);
	if (verdict->calibrated && verdict->answer != HELPING)
		print_times(out, verdict);
	print_help(out, verdict);
	if (verdict->answer == WORTH_TRYING)
		print_recommendation(out, verdict);
	else
		fprintf(out, "%s\n", answers[verdict->answer]);

	for (size_t i = 0; i < verdict->nr_processes && i < MAX_PROCESSES; i++)
		explain_process(out, verdict->processes[i].process->pid);
}

static void add_figures(struct json *json, const struct verdict *verdict,
			const struct figures *figures)
{
	bool known = verdict->calibrated || !figures->shootdowns;

	json_integer(json, "shootdowns", figures->shootdowns);
	json_number(json, "removed", figures->removed);
	json_number(json, "cpu_seconds", figures->cpu);
	json_number(json, "lost_seconds", known ? figures->lost : NAN);
	json_number(json, "saved_seconds", known ? figures->saved : NAN);
}

static void begin_item(struct json *json, const struct process *process)
{
	json_open(json, NULL, '{');
	json_integer(json, "pid", process->pid);
	json_string(json, "command", process->name);
}

static void add_lists(struct json *json, const struct verdict *verdict)
{
	json_open(json, "processes", '[');
	for (size_t i = 0; i < verdict->nr_processes; i++) {
		begin_item(json, verdict->processes[i].process);
		add_figures(json, verdict, &verdict->processes[i]);
		json_close(json, '}');
	}
	json_close(json, ']');

	json_open(json, "causes", '[');
	for (const struct row *row = verdict->rows; row < verdict->rows + verdict->nr_rows; row++) {
		begin_item(json, row->process);
		json_string(json, "cause", cause_names[row->cause]);
		json_integer(json, "shootdowns", row->shootdowns);
		json_number(json, "removed", row->removed);
		json_close(json, '}');
	}
	json_close(json, ']');
}

void print_json_report(FILE *out, const struct verdict *verdict)
{
	static const char * const answers[] = {
		[NOTHING_TO_GAIN] = "nothing_to_gain", [WOULD_NOT_HELP] = "would_not_help",
		[WORTH_TRYING] = "worth_trying", [HELPING] = "helping", [UNKNOWN] = "unknown",
	};
	struct json json = { .out = out };

	json_open(&json, NULL, '{');
	json_string(&json, "verdict", answers[verdict->answer]);
	json_number(&json, "seconds", verdict->seconds);
	json_bool(&json, "kernel_has_fpr", kernel_has_fpr());
	json_integer(&json, "received", verdict->received);
	json_integer(&json, "traced", verdict->traced);
	json_integer(&json, "lost_samples", lost_events());
	json_number(&json, "send_seconds", verdict->calibrated ? verdict->costs.send : NAN);
	json_number(&json, "receipt_seconds", verdict->calibrated ? verdict->costs.receipt : NAN);
	json_integer(&json, "spared_calls", verdict->spared);
	add_figures(&json, verdict, &verdict->total);

	json_open(&json, "staying", '{');
	for (enum fate fate = 0; fate < NR_FATES; fate++)
		json_number(&json, reasons[fate].key, verdict->staying[fate]);
	json_close(&json, '}');
	add_lists(&json, verdict);
	json_close(&json, '}');
}
