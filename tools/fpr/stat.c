// SPDX-License-Identifier: GPL-2.0
/* fpr-stat shows whether fast page recycling is helping, and if it is not, why. */
#include <dirent.h>
#include <err.h>
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "counters.h"
#include "processes.h"
#include "state.h"
#include "util.h"
#include "version.h"
#include "why/json.h"
#include "why/why.h"

/* --why watches for this long if it gets no interval. */
#define WHY_SECONDS	5

static const char help[] =
	"Usage: fpr-stat [OPTION]... [INTERVAL [COUNT]]\n"
	"       fpr-stat --why [OPTION]... [INTERVAL]\n"
	"       fpr-stat --why [OPTION]... -- COMMAND...\n"
	"Show the rate of TLB shootdowns, and what fast page recycling does about them.\n"
	"For each process that uses FPR, show whether FPR is acting, and if not, why.\n"
	"\n"
	"The first line has the averages since boot. With an INTERVAL in seconds, one\n"
	"line for each interval follows, up to COUNT lines in all or until interrupted.\n"
	"\n"
	"  --why          say who sends shootdowns, how much CPU time they take, and how\n"
	"                 much of that FPR would save; watch the machine for INTERVAL or\n"
	"                 5 seconds, or else COMMAND, and then report to standard error;\n"
	"                 works on any kernel, and needs root\n"
	"  --pid PID      with --why, report on this process and its descendants\n"
	"  --cgroup PATH  with --why, report on this cgroup and those below it\n"
	"  --json         print each report as one line of JSON\n"
	"  --proc DIR     read this proc filesystem instead of /proc\n"
	"  -h, --help     show this text\n"
	"  --version      show the version\n"
	"\n"
	"All columns are per second, for the whole system:\n"
	"  shootdowns  TLB flush interrupts that CPUs received\n"
	"  deferred    unmaps that sent none\n"
	"  recycled    page frames reused without a flush\n"
	"  evicted     pages of flagged files that reclaim freed\n"
	"  flushes     flushes that deferred unmaps needed after all\n"
	"  fallbacks   flagged unmaps that flushed at once\n"
	"  discards    calls of MADV_DONTNEED or MADV_FREE that cleared pages in place\n"
	"  writes      writes to new pages that were read first, and sent no shootdown\n"
	"\n"
	"Here, flagged means made with MAP_FPR, or covered by PR_SET_FPR_AUTO.\n";

static const struct {
	const char *title;
	const char *prefix;
} columns[] = {
	{ "deferred", "fpr_unmap_deferred" },
	{ "recycled", "fpr_frames_recycled" },
	{ "evicted", "fpr_evict_pages" },
	{ "flushes", FLUSHES },
	{ "fallbacks", FALLBACKS },
	{ "discards", DISCARDS },
	{ "writes", WRITES },
}, causes[] = {
	{ "flush", FLUSHES },
	{ "fallback", FALLBACKS },
	{ "sweep", SWEEPS },
	{ "discard", DISCARD_FALLBACKS },
};

/* A kernel without FPR has only the shootdowns to show. */
static size_t nr_columns;

static void print_header(void)
{
	printf("%12s", "shootdowns/s");
	for (size_t i = 0; i < nr_columns; i++)
		printf(" %9s/s", columns[i].title);
	puts(nr_columns ? "  causes" : "");
}

/* The clock of /proc/uptime ticks in hundredths. */
static double seconds_of(const struct counters *counters)
{
	return counters->seconds > 0.01 ? counters->seconds : 0.01;
}

static void print_row(const struct counters *counters)
{
	double seconds = seconds_of(counters);
	double rate = on_all_cpus(&counters->shootdowns) / seconds;

	printf("%12.*f", decimals_for(rate), rate);
	for (size_t i = 0; i < nr_columns; i++) {
		rate = sum_of(counters, columns[i].prefix) / seconds;
		printf(" %11.*f", decimals_for(rate), rate);
	}

	for (size_t i = 0; i < sizeof(causes) / sizeof(*causes); i++) {
		if (!sum_of(counters, causes[i].prefix))
			continue;
		printf("  %s: ", causes[i].title);
		print_causes(stdout, counters, causes[i].prefix, seconds);
	}
	putchar('\n');
	if (fflush(stdout))
		err(1, "cannot write");
}

static void add_processes(struct json *json)
{
	struct dirent **entries;
	int nr = kernel_has_fpr() ? scandir(proc, &entries, NULL, versionsort) : -1;

	json_open(json, "processes", '[');
	for (int i = 0; i < nr; i++) {
		pid_t pid = atoi(entries[i]->d_name);
		struct status status;

		free(entries[i]);
		if (pid <= 0 || !read_task_status(pid, &status) || !*status.scope)
			continue;
		make_printable(status.name);
		json_open(json, NULL, '{');
		json_integer(json, "pid", pid);
		json_string(json, "command", status.name);
		json_string(json, "scope", status.scope);
		json_integer(json, "context", status.context);
		json_integer(json, "deferred", status.deferred);
		json_integer(json, "auto", status.bits);
		json_string(json, "state", status.state);
		json_close(json, '}');
	}
	json_close(json, ']');
	if (nr >= 0)
		free(entries);
}

static void print_json(const struct counters *counters, bool since_boot)
{
	double seconds = seconds_of(counters);
	struct json json = { .out = stdout };

	json_open(&json, NULL, '{');
	json_number(&json, "seconds", seconds);
	json_bool(&json, "since_boot", since_boot);
	json_bool(&json, "kernel_has_fpr", kernel_has_fpr());

	json_open(&json, "per_second", '{');
	json_number(&json, "shootdowns", on_all_cpus(&counters->shootdowns) / seconds);
	for (size_t i = 0; i < nr_columns; i++)
		json_number(&json, columns[i].title, sum_of(counters, columns[i].prefix) / seconds);
	json_close(&json, '}');

	json_open(&json, "counters", '{');
	for (int i = 0; i < counters->nr; i++)
		json_integer(&json, counters->fpr[i].name, counters->fpr[i].value);
	json_close(&json, '}');

	add_processes(&json);
	json_close(&json, '}');
	if (fflush(stdout))
		err(1, "cannot write");
}

/* As in vmstat, the header comes again before it scrolls away. */
static long rows_per_header(void)
{
	struct winsize size;

	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) || size.ws_row < 3)
		return LONG_MAX;
	return size.ws_row - 2;
}

/* Sleep for @seconds. Return false if SIGINT or SIGTERM ends the sleep. */
static bool wait_for(double seconds)
{
	struct timespec time = { seconds, (seconds - (time_t)seconds) * 1e9 };
	sigset_t stop;

	sigemptyset(&stop);
	sigaddset(&stop, SIGINT);
	sigaddset(&stop, SIGTERM);
	sigprocmask(SIG_BLOCK, &stop, NULL);
	return sigtimedwait(&stop, NULL, &time) < 0;
}

static void watch_as_json(double interval, long count)
{
	struct counters last, change;

	read_counters(&last);
	print_json(&last, true);
	while (--count && wait_for(interval)) {
		change = counters_since(&last);
		print_json(&change, false);
	}
}

static void watch(double interval, long count)
{
	struct counters first, last, change;
	long row;

	read_counters(&first);
	if (kernel_has_fpr()) {
		list_processes();
		putchar('\n');
	}
	print_header();
	print_row(&first);

	last = first;
	for (row = 1; row < count && wait_for(interval); row++) {
		if (row % rows_per_header() == 0)
			print_header();
		change = counters_since(&last);
		print_row(&change);
	}

	change = row > 1 ? counters_since(&first) : first;
	if (row > 1)
		printf("\nIn these %.1f seconds:\n", change.seconds);
	else
		printf("\nSince boot:\n");
	print_verdict(stdout, &change);
}

static double parse_interval(const char *text)
{
	char *end;
	double interval = strtod(text, &end);

	if (*end || !(interval >= 0.1 && interval <= INT_MAX))
		errx(2, "INTERVAL must be 0.1 or more seconds, not '%s'", text);
	return interval;
}

static long parse_count(const char *text)
{
	char *end;
	long count = strtol(text, &end, 10);

	if (*end || count < 1)
		errx(2, "COUNT must be a whole number, 1 or more, not '%s'", text);
	return count;
}

static pid_t parse_pid(const char *text)
{
	char *end;
	long pid = strtol(text, &end, 10);

	if (*end || pid < 1 || pid > INT_MAX)
		errx(2, "PID must be the number of a process, not '%s'", text);
	return pid;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "why", no_argument, NULL, 'w' },
		{ "pid", required_argument, NULL, 'P' },
		{ "cgroup", required_argument, NULL, 'c' },
		{ "json", no_argument, NULL, 'j' },
		{ "proc", required_argument, NULL, 'p' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{}
	};
	int option, status = 0, after_dashes = -1;
	bool why = false, json = false;
	pid_t *pids = grow(NULL, argc, sizeof(*pids));
	const char **cgroups = grow(NULL, argc, sizeof(*cgroups));
	int nr_pids = 0, nr_cgroups = 0;

	/*
	 * Count the words of the command first, because getopt moves other arguments behind
	 * "--".
	 */
	for (int i = argc - 1; i > 0; i--)
		if (!strcmp(argv[i], "--"))
			after_dashes = argc - i - 1;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		if (option == 'h')
			return fputs(help, stdout) < 0;
		if (option == 'V')
			return print_version("fpr-stat");
		if (option == 'w')
			why = true;
		else if (option == 'P')
			pids[nr_pids++] = parse_pid(optarg);
		else if (option == 'c')
			cgroups[nr_cgroups++] = optarg;
		else if (option == 'j')
			json = true;
		else if (option == 'p')
			proc = optarg;
		else
			errx(2, "try 'fpr-stat --help'");
	}
	argv += optind;
	argc -= optind;

	if (!why && (nr_pids || nr_cgroups))
		errx(2, "--pid and --cgroup need --why, as the counters are those of the machine");
	while (nr_pids)
		select_process(pids[--nr_pids]);
	while (nr_cgroups)
		select_cgroup(cgroups[--nr_cgroups]);
	free(pids);
	free(cgroups);

	if (why && after_dashes >= 0) {
		if (!argc || argc != after_dashes)
			errx(2, "--why takes either an INTERVAL or '-- COMMAND'");
		status = show_senders(0, argv, json);
	} else if (argc > (why ? 1 : 2)) {
		errx(2, "too many arguments; try 'fpr-stat --help'");
	} else if (why) {
		show_senders(argc ? parse_interval(argv[0]) : WHY_SECONDS, NULL, json);
	} else {
		double interval = argc ? parse_interval(argv[0]) : 0;
		long count = argc > 1 ? parse_count(argv[1]) : argc ? LONG_MAX : 1;

		nr_columns = kernel_has_fpr() ? ARRAY_SIZE(columns) : 0;
		if (json)
			watch_as_json(interval, count);
		else
			watch(interval, count);
	}

	if (fflush(stdout))
		err(1, "cannot write");
	return status;
}
