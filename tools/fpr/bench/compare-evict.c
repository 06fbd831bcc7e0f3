// SPDX-License-Identifier: GPL-2.0
/*
 * This is "fpr-bench --evict", which is also called fpr-evict-bench. Two threads read at
 * random from a mapping that is ten times the size of memory, without and with MAP_FPR, to
 * show what the shootdowns of reclaim cost them.
 *
 * Unlike the workload in evict.c, this makes a fixed number of reads and times every one.
 * It needs no privilege and sets no memory limit, so the caller chooses who reclaims.
 */
#include <stdatomic.h>

#include "latencies.h"
#include "suite.h"

/* The two cases take turns, so that a noisy host disturbs both alike. */
#define ROUNDS		3

/* Each turn fills the page cache, and then measures this many reads. */
#define READS		40000

struct bench_case {
	int flags;
	long ns;
	long evicted;
	long shootdowns;
	long stalls;
	struct timings timings;
};

struct reader {
	int cpu;
	unsigned short seed[3];
};

static const char *file;
static size_t size;
static atomic_long next_read;
static long nr_reads;
static long *durations;

static void *read_pages(void *arg)
{
	struct reader *reader = arg;
	long nr;

	bind_to(reader->cpu);
	while ((nr = next_read++) < nr_reads) {
		size_t page = random_below(reader->seed, size / PAGE);
		long start = now_ns();

		__atomic_load_n(file + page * PAGE, __ATOMIC_RELAXED);
		durations[nr] = now_ns() - start;
	}
	return NULL;
}

static void read_on_both_cpus(long nr)
{
	static struct reader readers[2] = { { .seed = { 1 } }, { .seed = { 2 } } };
	pthread_t thread;

	next_read = 0;
	nr_reads = nr;
	for (int i = 0; i < 2; i++)
		readers[i].cpu = cpus[i];
	start_thread(&thread, read_pages, &readers[1]);
	read_pages(&readers[0]);
	pthread_join(thread, NULL);
}

static void run_turn(struct bench_case *c, int fd)
{
	file = map_and_fill_memory(fd, size, c->flags, READS / 4);
	/* These reads only give reclaim the time to settle. */
	read_on_both_cpus(READS / 2);

	c->evicted -= sum_counters("pgsteal_file");
	c->stalls -= sum_counters("allocstall");
	c->shootdowns -= shootdowns();
	c->ns -= now_ns();
	read_on_both_cpus(READS);
	c->ns += now_ns();
	c->shootdowns += shootdowns();
	c->stalls += sum_counters("allocstall");
	c->evicted += sum_counters("pgsteal_file");
	add_timings(&c->timings, durations, READS, READS);

	munmap((void *)file, size);
	drop_from_cache(fd);
}

static void print_table(struct bench_case cases[2])
{
	struct latencies found[2];

	printf("%-16s %9s %11s %7s %10s %6s %6s %8s\n", "", "evicted", "shootdowns",
	       "stalls", "throughput", "p99", "p99.9", "slowest");

	for (int i = 0; i < 2; i++) {
		struct bench_case *c = &cases[i];

		found[i] = find_latencies(&c->timings);
		printf("%-16s %9ld %11ld %7ld %10.2f %6.2f %6.2f %8.2f\n",
		       c->flags ? "with MAP_FPR" : "without MAP_FPR",
		       c->evicted, c->shootdowns, c->stalls, (double)cases[0].ns / c->ns,
		       (double)found[i].p99_ns / found[0].p99_ns,
		       (double)found[i].p999_ns / found[0].p999_ns,
		       (double)found[i].slowest_ns / found[0].slowest_ns);
	}
}

void compare_on_eviction(const char *path)
{
	struct bench_case cases[2] = { { .flags = 0 }, { .flags = MAP_FPR } };
	size_t available;
	int fd;

	size = TIMES_MEMORY * total_memory() / PAGE * PAGE;
	fd = open_input(path, size, &available);
	set_up();
	check_eviction();
	bind_to(cpus[0]);
	durations = grow(NULL, READS, sizeof(*durations));

	for (int round = 0; round < ROUNDS; round++)
		for (int i = 0; i < 2; i++)
			run_turn(&cases[(i + round) % 2], fd);
	print_table(cases);
}
