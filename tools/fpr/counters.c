// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "counters.h"
#include "util.h"

/* A CPU that gets fewer shootdowns a second than this spends well under 1% on them. */
#define FEW_SHOOTDOWNS	500

/* This is a kind of call whose shootdown FPR can save, with the counters that tell if it did. */
struct call {
	const char *name;
	const char *spared;
	const char *flushes;	/* the flushes that the spared calls needed later */
	const char *fallbacks;
	const char *local;	/* the one fallback that costs no shootdown */
};

static const struct call unmaps = {
	"flagged unmaps", "fpr_unmap_deferred", FLUSHES, FALLBACKS, FALLBACKS "local",
}, discards = {
	"discards", DISCARDS, SWEEPS, DISCARD_FALLBACKS, DISCARD_FALLBACKS "local",
};

const char *proc = "/proc";

FILE *open_proc(const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", proc, name);
	return fopen(path, "re");
}

long read_sysctl(const char *name)
{
	char path[64];
	long value;
	FILE *file;

	snprintf(path, sizeof(path), "sys/vm/%s", name);
	file = open_proc(path);
	if (!file)
		return -1;
	if (fscanf(file, "%ld", &value) != 1)
		value = -1;
	fclose(file);
	return value;
}

bool kernel_has_fpr(void)
{
	return read_sysctl("fpr_enabled") >= 0;
}

bool kernel_lacks_eviction(void)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/sys/vm/fpr_evict_watermark", proc);
	return kernel_has_fpr() && access(path, F_OK);
}

static FILE *must_open(const char *name)
{
	FILE *file = open_proc(name);

	if (!file)
		err(1, "cannot open %s/%s", proc, name);
	return file;
}

const struct shootdowns *count_shootdowns(void)
{
	FILE *file = must_open("interrupts");
	const struct shootdowns *shootdowns = read_shootdowns(file);

	if (!shootdowns)
		errx(1, "%s/interrupts has no TLB row; only x86 counts shootdowns", proc);
	fclose(file);
	return shootdowns;
}

void read_counters(struct counters *counters)
{
	struct counter counter;
	FILE *file;

	file = must_open("uptime");
	if (fscanf(file, "%lf", &counters->seconds) != 1)
		errx(1, "cannot make sense of %s/uptime", proc);
	fclose(file);

	counters->shootdowns = *count_shootdowns();

	file = must_open("vmstat");
	counters->nr = 0;
	while (fscanf(file, "%47s %lu", counter.name, &counter.value) == 2)
		if (!strncmp(counter.name, "fpr_", 4) && counters->nr < MAX_COUNTERS)
			counters->fpr[counters->nr++] = counter;
	fclose(file);
}

struct counters counters_since(struct counters *last)
{
	struct counters before = *last, change;

	read_counters(last);
	change = *last;
	change.seconds -= before.seconds;
	for (int i = 0; i < change.nr && i < before.nr; i++)
		change.fpr[i].value -= before.fpr[i].value;
	for (int cpu = 0; cpu < before.shootdowns.nr_cpus; cpu++)
		change.shootdowns.cpu[cpu] -= before.shootdowns.cpu[cpu];
	return change;
}

static bool starts_with(const struct counter *counter, const char *prefix)
{
	return !strncmp(counter->name, prefix, strlen(prefix));
}

unsigned long sum_of(const struct counters *counters, const char *prefix)
{
	unsigned long sum = 0;

	for (int i = 0; i < counters->nr; i++)
		if (starts_with(&counters->fpr[i], prefix))
			sum += counters->fpr[i].value;
	return sum;
}

static int largest_first(const void *a, const void *b)
{
	const struct counter *left = a, *right = b;

	if (left->value == right->value)
		return strcmp(left->name, right->name);
	return left->value < right->value ? 1 : -1;
}

static struct counters sorted(const struct counters *counters)
{
	struct counters copy = *counters;

	qsort(copy.fpr, copy.nr, sizeof(copy.fpr[0]), largest_first);
	return copy;
}

int decimals_for(double rate)
{
	return rate <= 0 || rate >= 9.95 ? 0 : rate >= 0.095 ? 1 : 3;
}

void print_causes(FILE *out, const struct counters *counters, const char *prefix, double unit)
{
	struct counters list = sorted(counters);
	const char *comma = "";

	for (int i = 0; i < list.nr && list.fpr[i].value; i++) {
		double rate = list.fpr[i].value / unit;

		if (!starts_with(&list.fpr[i], prefix))
			continue;
		fprintf(out, "%s%s %.*f", comma, list.fpr[i].name + strlen(prefix),
			unit == 1 ? 0 : decimals_for(rate), rate);
		comma = ", ";
	}
}

static const char *explain(const char *counter)
{
	static const char * const reasons[][2] = {
		{ FALLBACKS "aside", "FPR was not acting for the process" },
		{ FALLBACKS "unflagged", "munmap() also covered a mapping without the flag" },
		{ FALLBACKS "address", "the program is 32-bit, or unmaps right below a stack" },
		{ FALLBACKS "mapping", "the mapping is DAX, a device or under userfaultfd" },
		{ FALLBACKS "writable", "the mapping is shared, and was written" },
		{ FALLBACKS "executable", "the mapping is executable" },
		{ FALLBACKS "huge", "the mapping has huge pages of a file" },
		{ FALLBACKS "in_use", "a child, a pipe, a pin or swap still uses the pages" },
		{ FALLBACKS "large", "one unmap exceeds the budget of vm.fpr_max_held_kb" },
		{ FALLBACKS "nested", "page tables were being changed at the same time" },
		{ FALLBACKS "notifier", "the process uses KVM, RDMA or a GPU" },
		{ FALLBACKS "context", "there was no memory or ID for the process" },
		{ FALLBACKS "disabled", "vm.fpr_enabled was 0, or memory was being migrated" },
		{ FLUSHES "timer", "unmaps come further apart than vm.fpr_max_stale_ms" },
		{ FLUSHES "alloc", "the frames go to other uses right away" },
		{ FLUSHES "held", "the budget of vm.fpr_max_held_kb is used up" },
		{ FLUSHES "address", "a hint, MAP_FIXED, brk() or mremap() needs a stale address" },
		{ FLUSHES "wrap", "new mappings would otherwise leave too many holes" },
		{ FLUSHES "pressure", "memory is short" },
		{ FLUSHES "exit", "the processes are short-lived" },
		{ DISCARD_FALLBACKS "aside", "FPR was not acting for the process" },
		{ DISCARD_FALLBACKS "in_vain", "too many pages went unused after being cleared" },
		{ DISCARD_FALLBACKS "mapping",
		  "the memory is a file's, locked, watched or bound, or was only read" },
		{ DISCARD_FALLBACKS "huge", "the memory has huge pages that were only read" },
		{ DISCARD_FALLBACKS "in_use", "a child, a pipe, a pin, KSM or swap has the pages" },
		{ DISCARD_FALLBACKS "large",
		  "one call is over half the budget of vm.fpr_max_held_kb, or a long MADV_FREE" },
		{ DISCARD_FALLBACKS "full",
		  "no room could be made in the budget of vm.fpr_max_held_kb" },
		{ DISCARD_FALLBACKS "nested", "another thread was freeing pages of the range" },
		{ DISCARD_FALLBACKS "notifier", "the process uses KVM, RDMA or a GPU" },
		{ DISCARD_FALLBACKS "disabled", "vm.fpr_enabled was 0" },
		{ SWEEPS "timer", "the memory is not used again soon" },
		{ SWEEPS "full", "the budget of vm.fpr_max_held_kb is used up" },
		{ SWEEPS "pressure", "memory is short" },
		{ SWEEPS "mapping", "the process keeps forking, or moving its memory" },
	};

	for (size_t i = 0; i < sizeof(reasons) / sizeof(*reasons); i++)
		if (!strcmp(counter, reasons[i][0]))
			return reasons[i][1];
	return "see the kernel's admin-guide/mm/fpr.rst";
}

static void print_main_cause(FILE *out, const struct counters *counters, const struct call *call)
{
	struct counters list = sorted(counters);

	for (int i = 0; i < list.nr; i++) {
		const struct counter *counter = &list.fpr[i];

		if (starts_with(counter, call->flushes) ||
		    (starts_with(counter, call->fallbacks) && !starts_with(counter, call->local))) {
			fprintf(out, " Mostly %s: %s.", counter->name, explain(counter->name));
			return;
		}
	}
}

static void print_stock_verdict(FILE *out, const struct counters *counters)
{
	fprintf(out, "This kernel %s.", counters->nr ? "was booted with fpr=off" : "has no FPR");
	/*
	 * Judge by the busiest CPU. A sum would grow with the machine, and an average would
	 * hide one busy program.
	 */
	if (on_busiest_cpu(&counters->shootdowns) <= FEW_SHOOTDOWNS * counters->seconds)
		fputs(" With so few shootdowns, there is little to gain.\n", out);
	else
		fputs(" It is worth trying if munmap(), brk(), madvise() or reclaim sends these.\n"
		      "fpr-stat --why shows whether they do.\n", out);
}

/* Print how many of these calls FPR spared a flush. Return false if there was no such call. */
static bool print_share(FILE *out, const struct counters *counters, const struct call *call)
{
	unsigned long spared = sum_of(counters, call->spared);
	unsigned long local = sum_of(counters, call->local);
	unsigned long calls = spared + sum_of(counters, call->fallbacks) - local;
	unsigned long flushes = sum_of(counters, call->flushes);
	double saved = spared > flushes ? 100.0 * (spared - flushes) / calls : 0;

	if (calls) {
		fprintf(out, "FPR saved the flush of %.1f%% of %lu %s.", saved, calls, call->name);
		if (saved < 90)
			print_main_cause(out, counters, call);
		fputc('\n', out);
	}
	if (local)
		fprintf(out, "%lu%s %s had no other CPU to interrupt.\n", local,
			calls ? " more" : "", call->name);
	return calls || local;
}

/* Say how many of the calls that FPR spared a flush were of some special kinds. */
static void print_kinds(FILE *out, const struct counters *counters)
{
	static const char * const kinds[][2] = {
		{ "fpr_unmap_huge", "deferred unmaps had huge pages" },
		{ "fpr_discard_huge", "discards in place were in huge pages, of any size" },
		{ "fpr_discard_lazy", "discards in place were for MADV_FREE" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		unsigned long calls = sum_of(counters, kinds[i][0]);

		if (calls)
			fprintf(out, "%lu of the %s.\n", calls, kinds[i][1]);
	}
}

/* Print what became of the new pages that were read first. Return false if there was none. */
static bool print_writes(FILE *out, const struct counters *counters)
{
	unsigned long spared = sum_of(counters, WRITES);
	unsigned long writes = spared + sum_of(counters, "fpr_zero_flushed");
	unsigned long lent = sum_of(counters, "fpr_zero_lent");

	if (writes)
		fprintf(out, "FPR saved the flush of %.1f%% of %lu %s.\n", 100.0 * spared / writes,
			writes, "writes to pages that were read first");
	if (lent)
		fprintf(out, "FPR lent %lu page%s to reads, and took back %lu unwritten.\n", lent,
			lent == 1 ? "" : "s", sum_of(counters, "fpr_zero_returned"));
	return writes || lent;
}

static void print_steps(FILE *out, const struct counters *counters)
{
	unsigned long in = sum_of(counters, "fpr_stepped_in");
	unsigned long aside = sum_of(counters, "fpr_stepped_aside");
	unsigned long unused = sum_of(counters, "fpr_discard_pages_in_vain");
	unsigned long returned = sum_of(counters, "fpr_zero_returned");
	/* The kernel counts a lent page that comes back as cleared in vain too. */
	unsigned long in_vain = unused > returned ? unused - returned : 0;

	if (in || aside)
		fprintf(out, "FPR stepped in for a process %lu time%s, and aside %lu time%s.\n",
			in, in == 1 ? "" : "s", aside, aside == 1 ? "" : "s");
	if (in_vain)
		fprintf(out, "%lu page%s cleared in place and then not used.\n", in_vain,
			in_vain == 1 ? " was" : "s were");
}

void print_verdict(FILE *out, const struct counters *counters)
{
	unsigned long evicted = sum_of(counters, "fpr_evict_pages");
	bool busy = evicted;

	if (!kernel_has_fpr()) {
		print_stock_verdict(out, counters);
		return;
	}

	if (!read_sysctl("fpr_enabled"))
		fputs("FPR is turned off: vm.fpr_enabled is 0.\n", out);
	if (kernel_lacks_eviction())
		fputs("This kernel lacks CONFIG_FPR_EVICT, so reclaim flushes as usual.\n", out);
	if (evicted)
		fprintf(out, "FPR evicted %lu pages under %lu flushes.\n", evicted,
			sum_of(counters, "fpr_evict_batches"));
	busy |= print_share(out, counters, &unmaps);
	busy |= print_share(out, counters, &discards);
	print_kinds(out, counters);
	busy |= print_writes(out, counters);
	print_steps(out, counters);
	if (!busy)
		fputs("FPR had nothing to do: no flagged page was unmapped or evicted.\n", out);
}
