// SPDX-License-Identifier: GPL-2.0
/* In this workload, an unmodified Apache serves small files to wrk, which checks every byte. */
#include <err.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "http.h"
#include "site.h"
#include "suite.h"

/*
 * On two CPUs these are Debian's settings for mpm_event, except that no idle process is ever
 * stopped. The numbers are the threads of one process, and those of all.
 */
#define SETTINGS			\
	"ErrorLog error.log\n"		\
	"MaxKeepAliveRequests 0\n"	\
	"EnableMMAP On\n"		\
	"EnableSendfile Off\n"		\
	"ThreadLimit %1$d\n"		\
	"ThreadsPerChild %1$d\n"	\
	"MaxRequestWorkers %2$d\n"	\
	"MinSpareThreads %1$d\n"	\
	"MaxSpareThreads %2$d\n"	\
	"StartServers %3$d\n"

#define MAX_SERVERS	6

/*
 * This is the script for wrk. Each file has a different length, which Apache takes from
 * stat(). So the length of a response tells what its bytes must be.
 */
static const char script[] =
	"jit.off()\n"
	"local threads, requests, contents, sent = {}, {}, {}, 0\n"
	"wrong = 0\n"
	"function setup(thread) table.insert(threads, thread) end\n"
	"function init(args)\n"
	"  for i = 1, args[1] do\n"
	"    local data = assert(io.open('www/' .. i)):read('*a')\n"
	"    contents[#data] = data\n"
	"    requests[i] = wrk.format(nil, '/' .. i)\n"
	"  end\n"
	"end\n"
	"function request() sent = sent + 1; return requests[sent % #requests + 1] end\n"
	"function response(status, headers, body)\n"
	"  if status ~= 200 or contents[#body] ~= body then wrong = wrong + 1 end\n"
	"end\n"
	"function done(summary)\n"
	"  for _, thread in ipairs(threads) do wrong = wrong + thread:get('wrong') end\n"
	"  local e = summary.errors\n"
	"  print(summary.requests, summary.duration, wrong,\n"
	"        e.connect + e.read + e.write, e.timeout)\n"
	"end\n";

/*
 * The address layout of a server is a matter of chance and affects its speed, so each
 * server is replaced after this many turns.
 */
#define TURNS_PER_SERVER	6

struct server {
	pid_t pid;
	int port;
	int turns;
};

static char *apache, *wrk;
static struct server servers[2];	/* without and with the flag */

static int connections(void)
{
	return nr_cpus < 50 ? 8 * nr_cpus : 400;
}

/*
 * A process whose threads are all busy closes its idle connections, and wrk cannot tell that
 * from a response that was cut off. So the threads grow with the connections.
 */
static void create_files(void)
{
	int threads = 25 * connections() / 16;
	FILE *file;

	enter_scratch_dir();
	create_site(format(SETTINGS, threads, MAX_SERVERS * threads,
			   nr_cpus < MAX_SERVERS ? nr_cpus : MAX_SERVERS));
	file = create_output("check.lua");
	fputs(script, file);
	close_output(file);
}

static void fail_with_log(void)
{
	FILE *log = fopen("error.log", "re");
	char line[256];

	while (log && fgets(line, sizeof(line), log))
		fputs(line, stderr);
	errx(1, "Apache did not start");
}

/* If there are CPUs to spare, wrk gets a quarter of them and Apache gets the rest. */
static int wrk_threads(void)
{
	return nr_cpus < 4 ? 1 : nr_cpus < 24 ? nr_cpus / 4 : 6;
}

static bool wrk_is_apart(void)
{
	return nr_cpus >= 4;
}

static void move_to_cpus(int first, int end)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	while (first < end)
		CPU_SET(cpus[first++], &set);
	if (wrk_is_apart() && sched_setaffinity(0, sizeof(set), &set))
		err(1, "cannot choose CPUs");
}

/* Returns the number of requests, and their rate in @rate. */
static long run_wrk(int port, int seconds, double *rate)
{
	const char * const argv[] = {
		wrk, "-s", "check.lua", "--timeout", "60",
		format("-t%d", wrk_threads()), format("-d%d", seconds),
		format("-c%d", connections()),
		format("http://127.0.0.1:%d/", port), "--", format("%d", SITE_FILES), NULL,
	};
	long requests, microseconds, wrong, broken, late;

	if (sscanf(run_command(NULL, argv).last_line, "%ld %ld %ld %ld %ld", &requests,
		   &microseconds, &wrong, &broken, &late) != 5)
		errx(1, "cannot make sense of wrk's output");
	if (wrong)
		errx(1, "%ld of %ld responses were wrong. May user 65534 enter %s?",
		     wrong, requests, options.dir);
	if (broken || late)
		errx(1, "beside %ld responses, %ld connections broke and %ld requests timed out",
		     requests, broken, late);
	*rate = requests * 1e6 / microseconds;
	return requests;
}

static struct server start_server(bool flagged)
{
	struct server server = { .port = free_port() };
	const char * const *argv = apache_command(apache, server.port);
	double rate;

	move_to_cpus(wrk_threads(), nr_cpus);
	server.pid = start_command(flagged ? "--path=www" : NULL, argv, STDERR_FILENO);
	if (!await_server(server.pid, server.port))
		fail_with_log();
	move_to_cpus(0, wrk_threads());
	run_wrk(server.port, 2, &rate);
	return server;
}

static void stop_server(struct server *server)
{
	if (!server->pid)
		return;
	kill(server->pid, SIGTERM);
	end_process(server->pid, "Apache");
}

/* The threads of wrk send each other thousands of shootdowns as they start. */
static long server_shootdowns(void)
{
	const struct shootdowns *counts = count_shootdowns();
	long sum = 0;

	for (int i = wrk_is_apart() ? wrk_threads() : 0; i < nr_cpus; i++)
		sum += counts->cpu[cpus[i]];
	return sum;
}

/* Returns the rate of requests. */
static double measure(struct server *server, const char *variant)
{
	long before = server_shootdowns();
	double rate;
	long requests = run_wrk(server->port, 2, &rate);

	if (!requests)
		errx(1, "Apache answered no request");
	record_count(variant, "shootdowns per 1000 requests",
		     1000.0 * (server_shootdowns() - before) / requests);
	return rate;
}

/* Both servers stay up, so that turns can be short. */
static void run_turn(int flagged, void *unused)
{
	const char *variant = flagged ? WITH : WITHOUT;
	struct server *server = &servers[flagged];

	(void)unused;
	if (server->turns % TURNS_PER_SERVER == 0) {
		stop_server(server);
		*server = start_server(flagged);
	}
	server->turns++;
	record_time(variant, "requests per second", measure(server, variant));
}

static void run_turn_without_timer(int variant, void *server)
{
	(void)variant;
	measure(server, "with; no timer");
}

static void check_apache(void)
{
	require_fpr();
	require_writable(STALE_MS, "count without the timer");
	apache = need_program("apache2", "apache2-bin");
	wrk = need_program("wrk", "wrk");
	need_program("fpr-run", "the FPR tools");
	check_disk_space(SITE_SIZE);
}

static void run_apache(void)
{
	create_files();
	begin_case("Apache", "mpm_event; 12 KiB files");
	take_turns(2, 6, 30, run_turn, NULL);

	set_timer(false);
	take_turns(1, 2, 5, run_turn_without_timer, &servers[true]);
	set_timer(true);

	stop_server(&servers[false]);
	stop_server(&servers[true]);
}

const struct workload apache_workload = {
	"apache", "Apache under wrk, over the loopback", check_apache, run_apache,
};
