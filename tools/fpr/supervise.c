// SPDX-License-Identifier: GPL-2.0
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "supervise.h"

/*
 * Return true if the child has not had this signal too, so that it must be passed on. The
 * terminal signals the child directly, except that a hangup goes only to the session
 * leader.
 */
static bool is_only_for_us(const siginfo_t *info, pid_t child)
{
	if (info->si_code <= 0)
		return info->si_pid != child;
	if (info->si_signo == SIGHUP)
		return getsid(0) == getpid();
	/* An alarm comes from a timer that was set before this program started. */
	return info->si_signo == SIGALRM;
}

/* The caller has blocked all signals. Return the child's wait status once it has ended. */
static int relay_signals(pid_t child, const sigset_t *all)
{
	siginfo_t info;
	int status;

	for (;;) {
		if (waitpid(child, &status, WNOHANG | WUNTRACED) == child) {
			if (!WIFSTOPPED(status))
				return status;
			/*
			 * Stop along with the child, but only if job control stopped it,
			 * because nothing else is sure to continue this process too.
			 */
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

	/* Do not dump core, because that would overwrite the core file of the child. */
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

	/* SIGKILL cannot be passed on, so have the kernel send it when the parent dies. */
	if (!child && !prctl(PR_SET_PDEATHSIG, (long)SIGKILL) && getppid() != parent)
		raise(SIGKILL);
	signal(SIGCHLD, on_child);
	sigprocmask(SIG_SETMASK, &mask, NULL);
	return child;
}
