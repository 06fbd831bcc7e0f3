/* SPDX-License-Identifier: GPL-2.0 */
/*
 * fpr-stat --why finds out who sends shootdowns, what they cost, and what FPR would save.
 * Any failure ends the program with a message.
 *
 *	events.c -> trace.c -> watch.c -> tasks.c ------------> verdict.c -> report.c
 *	              |           |                                ^
 *	           causes.c    model.c -> account.c, memory.c   calibrate.c
 */
#ifndef FPR_WHY_H
#define FPR_WHY_H

#include <stdbool.h>
#include <sys/types.h>

/* Each of these limits the report to some processes and their descendants. They add up. */
void select_process(pid_t pid);
void select_cgroup(const char *path);

/*
 * Watch for @seconds, or else while @command runs. Standard output belongs to a command, so
 * the report then goes to standard error. Returns the exit status.
 */
int show_senders(double seconds, char **command, bool json);

#endif
