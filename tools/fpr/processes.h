/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_PROCESSES_H
#define FPR_PROCESSES_H

#include <stdio.h>
#include <sys/types.h>

/* Print a table of the processes that use MAP_FPR. */
void list_processes(void);

/*
 * Replace the control characters in @name. A process chooses its own name, and that name
 * may be printed on root's terminal.
 */
void make_printable(char *name);

/* If the process @pid is still there and FPR is not acting for it, say why. */
void explain_process(FILE *out, pid_t pid);

#endif
