// SPDX-License-Identifier: GPL-2.0
/*
 * fpr-elusive HOW is a process that is hard to catch. It creates the file "ready", goes on
 * until there is a file "stop", and then prints its bits of PR_SET_FPR_AUTO. HOW is one of:
 *
 *	fork		It lives on in a child, again and again.
 *	exec		It executes itself, again and again.
 *	headless	Its main thread has ended.
 *	unmap		It keeps sending shootdowns to a second thread.
 */
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fpr.h"

static void end_if_told(void)
{
	if (!access("stop", F_OK))
		exit(printf("%d\n", prctl(PR_GET_FPR_AUTO, 0L, 0L, 0L, 0L)) < 0);
}

static void say_ready(void)
{
	close(creat("ready", 0644));
}

static bool forks(void)
{
	pid_t child = fork();

	if (child < 0)
		err(1, "cannot fork");
	return child;
}

/* The first process stays, and ends after the last one. */
static void keep_forking(void)
{
	prctl(PR_SET_CHILD_SUBREAPER, 1L);
	if (forks()) {
		while (wait(NULL) > 0)
			;
		return;
	}
	say_ready();
	do {
		end_if_told();
	} while (!forks());
	_exit(0);
}

static void *outlive(void *main_thread)
{
	pthread_join((pthread_t)main_thread, NULL);
	for (say_ready();; usleep(10000))
		end_if_told();
	return NULL;
}

static void run_on(int cpu)
{
	cpu_set_t set = {};

	CPU_SET(cpu, &set);
	if (sched_setaffinity(0, sizeof(set), &set))
		err(1, "cannot run on CPU %d", cpu);
}

static void *keep_unmapping(void *unused)
{
	run_on(1);
	for (say_ready();; end_if_told())
		munmap(mmap(NULL, 1, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0), 1);
	return unused;
}

int main(int argc, char **argv)
{
	const char *how = argc == 2 ? argv[1] : "";
	pthread_t thread;

	if (!strcmp(how, "fork")) {
		keep_forking();
		return 0;
	}
	if (!strcmp(how, "exec")) {
		say_ready();
		end_if_told();
		execv(argv[0], argv);
		err(1, "cannot run %s", argv[0]);
	}
	if (!strcmp(how, "headless") &&
	    !pthread_create(&thread, NULL, outlive, (void *)pthread_self()))
		pthread_exit(NULL);
	if (!strcmp(how, "unmap") && !pthread_create(&thread, NULL, keep_unmapping, NULL))
		for (run_on(0);;)
			;
	errx(2, "usage: fpr-elusive fork|exec|headless|unmap");
}
