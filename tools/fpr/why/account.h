/* SPDX-License-Identifier: GPL-2.0 */
/*
 * These functions follow the rules by which mm/fpr/account.c has FPR step in and aside for a
 * process. The balance counts IPIs, and may have fractions because the model works with means.
 */
#ifndef FPR_ACCOUNT_H
#define FPR_ACCOUNT_H

#include <stdbool.h>
#include <stdint.h>

/* Interrupting one CPU costs as much as clearing this many pages. */
#define PRICE		32

struct account {
	bool acting;
	double balance;
	long pages;		/* the saved faults, less the pages that were cleared in vain */
	int strikes;
	int count;		/* of the shootdowns after @since */
	uint64_t since;
};

/* Read the settings of FPR, or take their defaults on a kernel without it. */
void read_settings(void);

/* This is vm.fpr_max_stale_ms in nanoseconds. */
extern uint64_t period;

/* Return how many pages a process may hold back if @cpus other CPUs run it. */
unsigned long budget(unsigned int cpus);

bool is_acting(struct account *account);

/* A call at @time sends a shootdown without FPR, which would have @saved this many IPIs. */
void account_shootdown(struct account *account, uint64_t time, unsigned int saved);

/* FPR would send a flush that costs this many @ipis, perhaps @by_timer. */
void account_flush(struct account *account, double ipis, bool by_timer);

/* Of the pages that FPR would have cleared, these numbers were @used or cleared in @vain. */
void account_pages(struct account *account, unsigned long used, unsigned long vain,
		   unsigned int cpus);

#endif
