/* SPDX-License-Identifier: GPL-2.0 */
/* These functions turn the TLB row of /proc/interrupts into counts that can be subtracted. */
#ifndef FPR_SHOOTDOWNS_H
#define FPR_SHOOTDOWNS_H

#include <stdio.h>

/* This is the largest CONFIG_NR_CPUS of x86. */
#define MAX_CPUS	8192

/* This says how many shootdowns each CPU has received. */
struct shootdowns {
	int nr_cpus;
	unsigned long cpu[MAX_CPUS];
};

/*
 * Read @interrupts, and return the counts since boot, or NULL if it has none.
 * No count is ever lower than at an earlier call, although the kernel's counts
 * wrap at 32 bits, and vanish while their CPU is offline.
 */
const struct shootdowns *read_shootdowns(FILE *interrupts);

unsigned long on_all_cpus(const struct shootdowns *shootdowns);
unsigned long on_busiest_cpu(const struct shootdowns *shootdowns);

#endif
