// SPDX-License-Identifier: GPL-2.0
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "supervise.h"

/* The terminal signals the child by itself, except when it hangs up on us. */
static bool is_only_for_us(const siginfo_t *info, pid_t child)
{
	if (info->si_code <= 0)
		return info->si_pid != child;
	if (info->si_signo == SIGHUP)
		return getsid(0) == getpid();
	/* A timer that was set before we started. */
	return info->si_signo == SIGALRM;
}

/* All signals are blocked. Returns the child's wait status. */
static int relay_signals(pid_t child, const sigset_t *all)
{
	siginfo_t info;
	int status;

	for (;;) {
		if (waitpid(child, &status, WNOHANG | WUNTRACED) == child) {
			if (!WIFSTOPPED(status))
				return status;
			/* Only job control is sure to continue us too. */
			if (WSTOPSIG(status) != SIGSTOP || isatty(STDIN_FILENO))
				raise(SIGSTOP);
		}
		if (sigwaitinfo(all, &info) > 0 && is_only_for_us(&info, child))
			kill(child, info.si_signo);
	}
}

static void end_like(int status)
{
	sigset_t fatal;

	if (WIFEXITED(status))
		exit(WEXITSTATUS(status));

	/* Our core would overwrite the child's. */
	prctl(PR_SET_DUMPABLE, 0L);
	signal(WTERMSIG(status), SIG_DFL);
	sigemptyset(&fatal);
	sigaddset(&fatal, WTERMSIG(status));
	raise(WTERMSIG(status));
	sigprocmask(SIG_UNBLOCK, &fatal, NULL);
	exit(128 + WTERMSIG(status));
}

int supervise(void (*at_end)(void))
{
	/* With SIGCHLD ignored, there would be no status to wait for. */
	sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
	pid_t parent = getpid(), child;
	sigset_t all, mask;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);
	child = fork();
	if (child > 0) {
		int status = relay_signals(child, &all);

		at_end();
		end_like(status);
	}

	/* The one signal that cannot be passed on. */
	if (!child && !prctl(PR_SET_PDEATHSIG, (long)SIGKILL) && getppid() != parent)
		raise(SIGKILL);
	signal(SIGCHLD, on_child);
	sigprocmask(SIG_SETMASK, &mask, NULL);
	return child;
}
