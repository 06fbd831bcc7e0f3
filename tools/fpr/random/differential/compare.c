// SPDX-License-Identifier: GPL-2.0
/* This file starts the two runs of a sequence, and compares their logs. */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "differential.h"

/* Give back the frame that a run has poisoned, so that a long test does not use up memory. */
static void unpoison(void)
{
	if (setup.tally->poisoned_pfn)
		dprintf(setup.unpoison_fd, "%lu\n", setup.tally->poisoned_pfn);
	setup.tally->poisoned_pfn = 0;
}

/* Run @sequence, and return its log. The last line of the log says how the run ended. */
static FILE *log_of(const struct sequence *sequence, bool fpr)
{
	int status, fd = memfd_create("log", 0);
	FILE *log = fd < 0 ? NULL : fdopen(fd, "r");
	pid_t pid;

	if (!log)
		err(2, "cannot create a log");
	fflush(stdout);
	pid = fork();
	if (!pid)
		run(sequence, fpr, fd);
	if (pid < 0 || waitpid(pid, &status, 0) != pid)
		err(2, "cannot start a run");
	unpoison();

	if (status && !fpr)
		errx(2, "a run without FPR ended with status %#x", status);
	dprintf(fd, "%u end of the run: status %#x\n", sequence->nr, status);
	rewind(log);
	return log;
}

/* Read the next line of @log without its step, and return that step, or 0 at the end. */
static unsigned int next_line(FILE *log, char *fact, size_t size)
{
	char line[256], *rest;
	unsigned int step;

	step = strtoul(fgets(line, sizeof(line), log) ?: "0 nothing", &rest, 10);
	snprintf(fact, size, "%.*s", (int)strcspn(rest + 1, "\n"), rest + 1);
	return step;
}

/* Run @sequence without FPR, and again with FPR if @fpr is set. Return true if the logs differ. */
bool runs_differ(const struct sequence *sequence, bool fpr, struct difference *difference)
{
	unsigned int steps[2];
	FILE *logs[2];
	bool differ;

	logs[0] = log_of(sequence, false);
	logs[1] = log_of(sequence, fpr);
	do {
		for (int i = 0; i < 2; i++)
			steps[i] = next_line(logs[i], difference->lines[i],
					     sizeof(difference->lines[i]));
		differ = steps[0] != steps[1] || strcmp(difference->lines[0], difference->lines[1]);
		if (setup.verbose && steps[0] && !differ)
			printf("# step %u: %s\n", steps[0], difference->lines[0]);
	} while (steps[0] && !differ);

	difference->step = least(steps[0], steps[1]);
	fclose(logs[0]);
	fclose(logs[1]);
	return differ;
}
