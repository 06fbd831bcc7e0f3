/* SPDX-License-Identifier: GPL-2.0 */
/* These functions follow the processes of the machine, and add up the events of each. */
#ifndef FPR_TASKS_H
#define FPR_TASKS_H

#include "model.h"

/* A shootdown is one IPI, and a send may cause several. */
struct tally {
	unsigned long shootdowns[NR_CAUSES];
	unsigned long removed[NR_CAUSES];
	unsigned long fates[NR_FATES];
	unsigned long sends, ipis;	/* that it has waited for, whomever they count for */
	unsigned long receipts;		/* that have interrupted it */
	unsigned long ticks;
	unsigned long traced_sends, traced_faults;
};

/* A process that runs another program becomes a new one. */
struct process {
	pid_t pid;
	char name[NAME_SIZE];
	bool selected;
	bool has_fpr_acted;
	uint64_t status_time;		/* when its status was last read */
	int nr_threads, nr_cpus;	/* those CPUs have run no other process since */
	struct tally tally;
	struct model model;
	struct process *next;
};

extern struct process *all_processes;

/* Return true if the report is limited to some processes. */
bool has_selection(void);

/* Select the processes that have joined the chosen cgroups. */
void scan_cgroups(void);

/* Select a child of this process, which may be gone already. */
void select_child(pid_t pid);

void count_event(const struct event *event);

/* Return the number of shootdowns that were traced, also for processes that are not selected. */
unsigned long traced_shootdowns(void);

#endif
