/* SPDX-License-Identifier: GPL-2.0 */
/* These functions set the bits of PR_SET_FPR_AUTO for a running process, through /proc. */
#ifndef FPR_RUNNING_H
#define FPR_RUNNING_H

#include <stdbool.h>
#include <sys/types.h>

/* Return false, after a warning, if /proc is not fit for change_process(). */
bool can_change_processes(void);

/*
 * Return 1 if the process has @bits now, 0 if it had them already, or else a negative error
 * number. That is -ESRCH if the process is gone, or has no address space.
 */
int change_process(pid_t pid, int bits);

/* Explain the error of change_process(). */
void warn_of_process(pid_t pid, int error);

#endif
