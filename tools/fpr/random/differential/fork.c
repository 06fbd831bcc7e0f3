// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the steps that fork. The child stops at once, while its parent takes further
 * steps. When it is reaped, it logs what it has inherited, and overwrites its copy.
 */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "model.h"

static pid_t child;

static void change_used_pages(unsigned int set)
{
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++)
		for (unsigned int i = 0; i < slot->pages; i++)
			if (slot->flags[i] & USED)
				slot->flags[i] |= set;
}

static noreturn void run_child(void)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/* The registrations of the parent must end when the parent closes its userfaultfd. */
	if (state.has_userfaultfd)
		close(state.userfaultfd);
	raise(SIGSTOP);

	/* The parent may have caused reclaim meanwhile. */
	state.step = setup.tally->step;
	change_used_pages(ANY_FRAME);
	log_frames(NULL);
	read_everything(NULL);
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++) {
		struct action range = all_of(slot);

		range.constant = 1;
		if (slot->backing == ANON || slot->backing == PRIVATE_FILE)
			write_pages(&range);
	}
	flush_log();
	_exit(0);
}

static void wait_for_child(int options)
{
	int status;

	if (waitpid(child, &status, options) != child)
		fail("cannot wait for a child: %m");
	if (options ? !WIFSTOPPED(status) : status)
		fail("a child ended with status %#x", status);
}

static bool step_reap(struct action *unused)
{
	if (!child)
		return false;
	flush_log();
	setup.tally->step = state.step;
	kill(child, SIGCONT);
	wait_for_child(0);
	child = 0;
	return true;
}

static bool step_fork(struct action *unused)
{
	step_reap(NULL);
	child = fork();
	if (child < 0)
		fail("cannot fork: %m");
	if (!child)
		run_child();
	wait_for_child(WUNTRACED);

	/* A later write copies a page or reuses it, depending on references that come and go. */
	change_used_pages(SHARED | ANY_NODE);
	return true;
}

const struct kind fork_kinds[] = {
	{ "fork", step_fork, 0, ON_PROCESS, FORKS, ALTERS, 3 },
	{ "reap", step_reap, 0, ON_PROCESS, FORKS, CHECKS, 2 },
	{}
};
