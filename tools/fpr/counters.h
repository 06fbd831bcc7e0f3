/* SPDX-License-Identifier: GPL-2.0 */
/* The system's shootdowns and FPR events. Any failure ends the program. */
#ifndef FPR_COUNTERS_H
#define FPR_COUNTERS_H

#include <stdbool.h>
#include <stdio.h>

#include "shootdowns.h"

#define MAX_COUNTERS	96
#define FLUSHES		"fpr_flush_"
#define FALLBACKS	"fpr_fallback_"
#define DISCARDS	"fpr_discard_in_place"
#define SWEEPS		"fpr_sweep_"
#define DISCARD_FALLBACKS "fpr_discard_fallback_"

struct counter {
	char name[48];
	unsigned long value;
};

/* What happened in some time: since boot, or between two readings. */
struct counters {
	double seconds;
	struct shootdowns shootdowns;
	int nr;
	struct counter fpr[MAX_COUNTERS];
};

/* Where the proc filesystem is. */
extern const char *proc;

/* Like fopen(), for a file in there. */
FILE *open_proc(const char *name);

/* A number under vm., or -1 if the kernel has no such setting. */
long read_sysctl(const char *name);

/* Has the kernel the series, and was it booted without fpr=off? */
bool kernel_has_fpr(void);

/*
 * Return true if the kernel has FPR, but was built without CONFIG_FPR_EVICT. Such a kernel
 * has the fpr_evict_* counters, so only the missing vm.fpr_evict_watermark tells.
 */
bool kernel_lacks_eviction(void);

/* The counts of read_shootdowns(), from that filesystem. */
const struct shootdowns *count_shootdowns(void);

void read_counters(struct counters *counters);

/* Returns what happened since @last, and brings that up to date. */
struct counters counters_since(struct counters *last);

/* The sum of those whose names start with @prefix. */
unsigned long sum_of(const struct counters *counters, const char *prefix);

bool has_counter(const struct counters *counters, const char *name);

/* Print "cause N, cause N", largest first, with each N divided by @unit. */
void print_causes(FILE *out, const struct counters *counters, const char *prefix, double unit);

/* Whole numbers, but so that a rare event does not read as none. */
int decimals_for(double rate);

/* Print a line on whether FPR helped, and if not, why. */
void print_verdict(FILE *out, const struct counters *counters);

#endif
