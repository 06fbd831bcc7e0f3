/* SPDX-License-Identifier: GPL-2.0 */
/*
 * These functions read the system's counters of shootdowns and FPR events. Any failure ends
 * the program.
 */
#ifndef FPR_COUNTERS_H
#define FPR_COUNTERS_H

#include <stdbool.h>
#include <stdio.h>

#include "shootdowns.h"

#define MAX_COUNTERS	128
#define FLUSHES		"fpr_flush_"
#define FALLBACKS	"fpr_fallback_"
#define DISCARDS	"fpr_discard_in_place"
#define WRITES		"fpr_zero_spared"
#define SWEEPS		"fpr_sweep_"
#define DISCARD_FALLBACKS "fpr_discard_fallback_"

struct counter {
	char name[48];
	unsigned long value;
};

/* These are the events of some span of time, either since boot or between two readings. */
struct counters {
	double seconds;
	struct shootdowns shootdowns;
	int nr;
	struct counter fpr[MAX_COUNTERS];
};

/* This is the directory where the proc filesystem is mounted. */
extern const char *proc;

/* Open a file under that directory for reading, as fopen() does. */
FILE *open_proc(const char *name);

/* Return the value of the sysctl vm.@name, or -1 if the kernel has no such setting. */
long read_sysctl(const char *name);

/* Return true if the kernel was built with FPR and was not booted with fpr=off. */
bool kernel_has_fpr(void);

/*
 * Return true if the kernel has FPR, but was built without CONFIG_FPR_EVICT. Such a kernel
 * has the fpr_evict_* counters, so only the missing vm.fpr_evict_watermark tells.
 */
bool kernel_lacks_eviction(void);

/* Call read_shootdowns() on the file "interrupts" of the proc filesystem. */
const struct shootdowns *count_shootdowns(void);

void read_counters(struct counters *counters);

/* Return the events since the reading in @last, and replace @last with a new reading. */
struct counters counters_since(struct counters *last);

/* Return the sum of the counters whose names start with @prefix. */
unsigned long sum_of(const struct counters *counters, const char *prefix);

/* Print "cause N, cause N", largest first, with each N divided by @unit. */
void print_causes(FILE *out, const struct counters *counters, const char *prefix, double unit);

/* Return how many decimals to print: usually none, but enough to show a rare event. */
int decimals_for(double rate);

/* Print a line on whether FPR helped, and if not, why. */
void print_verdict(FILE *out, const struct counters *counters);

#endif
