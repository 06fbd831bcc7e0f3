/* SPDX-License-Identifier: GPL-2.0 */
/* These functions read FPR's lines of /proc/PID/status, and put FprState into words. */
#ifndef FPR_STATE_H
#define FPR_STATE_H

#include <stdbool.h>
#include <sys/types.h>

/* FPR steps in once a process has sent this many shootdowns within vm.fpr_max_stale_ms. */
#define SHOOTDOWNS_TO_ACT	8

struct state {
	const char *word;	/* of the kernel */
	const char *brief;	/* the answer to "is FPR acting?" */
	const char *reason;	/* lines that start with two spaces, or NULL if FPR is acting */
};

#define NR_STATES	6
extern const struct state states[NR_STATES];

/* Return the state that the kernel calls @word, or NULL if there is none. */
const struct state *find_state(const char *word);

struct status {
	char name[64];
	pid_t process;		/* that the task belongs to */
	pid_t parent;
	char scope[16];		/* empty if the process has never used FPR */
	char state[32];
	unsigned long context, deferred, bits;
};

/* Return false if the task @pid is gone. */
bool read_task_status(pid_t pid, struct status *status);

#endif
