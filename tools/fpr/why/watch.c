// SPDX-License-Identifier: GPL-2.0
/*
 * Trace for a time or while a command runs, and then report. The CPU time of a process is
 * sampled, and the cost of the trace is taken off it. Of the shootdowns of reclaim, the
 * prediction removes the share that files have among the reclaimed pages of the whole machine.
 */
#include <err.h>
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "verdict.h"
#include "why.h"

/* These are the pages that reclaim has taken. */
struct reclaimed {
	unsigned long file, anon;
};

static sig_atomic_t interrupted;

static struct reclaimed read_reclaimed(void)
{
	FILE *file = open_proc("vmstat");
	struct reclaimed pages = {};
	unsigned long value;
	char name[64];

	while (file && fscanf(file, "%63s %lu", name, &value) == 2) {
		if (!strcmp(name, "pgsteal_file"))
			pages.file = value;
		if (!strcmp(name, "pgsteal_anon"))
			pages.anon = value;
	}
	if (file)
		fclose(file);
	return pages;
}

/* No call chain tells whether reclaim evicts a file or swaps, and FPR helps only the former. */
static double file_share_since(struct reclaimed before)
{
	struct reclaimed now = read_reclaimed();
	unsigned long file = now.file - before.file;

	return percent(file, file + now.anon - before.anon) / 100;
}

static void follow(void)
{
	scan_cgroups();
	read_trace(count_event);
}

static void note_interrupt(int sig)
{
	interrupted = sig;
}

static pid_t start_command(char **command)
{
	pid_t pid = fork();

	if (pid < 0)
		err(1, "cannot start a process");
	if (pid)
		return pid;
	execvp(*command, command);
	warn("cannot run %s", *command);
	_exit(errno == ENOENT ? 127 : 126);
}

/* Trace while @command runs, and return its exit status as a shell would report it. */
static int trace_command(char **command)
{
	pid_t pid;
	int status;

	signal(SIGCHLD, SIG_DFL);
	pid = start_command(command);
	if (!has_selection())
		select_child(pid);
	while (!waitpid(pid, &status, WNOHANG)) {
		follow();
		/* The terminal sends SIGINT to the command as well. */
		if (interrupted == SIGTERM)
			kill(pid, SIGTERM);
		interrupted = 0;
	}
	return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

int show_senders(double seconds, char **command, bool json)
{
	FILE *out = command ? stderr : stdout;
	struct reclaimed reclaimed;
	struct counters counters;
	struct verdict verdict;
	int status = 0;

	open_events();
	read_settings();
	signal(SIGINT, note_interrupt);
	signal(SIGTERM, note_interrupt);

	reclaimed = read_reclaimed();
	enable_events(true);
	read_counters(&counters);
	if (command)
		status = trace_command(command);
	else
		for (double end = now_ns() / 1e9 + seconds; !interrupted && now_ns() / 1e9 < end;)
			follow();
	counters = counters_since(&counters);
	enable_events(false);
	finish_trace(count_event);

	find_verdict(&verdict, &counters, file_share_since(reclaimed));
	if (json)
		print_json_report(out, &verdict);
	else
		print_report(out, &verdict);
	return status;
}
