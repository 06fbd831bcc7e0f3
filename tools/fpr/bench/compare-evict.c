// SPDX-License-Identifier: GPL-2.0
/*
 * This is "fpr-bench --evict", which is also called fpr-evict-bench. Two threads read at
 * random from a mapping that is ten times the size of memory, without and with MAP_FPR, to
 * show what the shootdowns of reclaim cost them. As a control, they also use pread(), for
 * which reclaim has nothing to unmap.
 *
 * Unlike the workload in evict.c, this makes a fixed number of reads and times every one.
 * It needs no privilege and sets no memory limit, so the caller chooses who reclaims.
 */
#include <fcntl.h>
#include <stdatomic.h>
#include <unistd.h>

#include "latencies.h"
#include "suite.h"

/* The cases take turns, so that a noisy host disturbs all alike. */
#define ROUNDS		3

/* Each turn fills the page cache, and then measures this many reads. */
#define READS		40000

struct bench_case {
	const char *name;
	bool mapped;
	int flags;
	long ns;
	long evicted;
	long shootdowns;
	long by_kswapd;
	struct timings timings;
};

struct reader {
	int cpu;
	unsigned short seed[3];
};

static int fd;
static const char *file;	/* or NULL for pread() */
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
		char byte;

		if (file)
			__atomic_load_n(file + page * PAGE, __ATOMIC_RELAXED);
		else if (pread(fd, &byte, 1, page * PAGE) != 1)
			err(1, "cannot read the file");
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

static long read_some(void *unused)
{
	(void)unused;
	read_on_both_cpus(READS / 10);
	return READS / 10;
}

/* Add the counters to those of @c, or subtract them. */
static void count(struct bench_case *c, int sign)
{
	c->evicted += sign * (sum_counters("pgsteal_file") + sum_counters("pgsteal_anon"));
	c->by_kswapd += sign * sum_counters("pgsteal_kswapd");
	c->shootdowns += sign * shootdowns();
}

static void run_turn(struct bench_case *c)
{
	file = c->mapped ? map_for_random_reads(fd, size, c->flags) : NULL;
	warm_up_reclaim(size, read_some, NULL);

	count(c, -1);
	c->ns -= now_ns();
	read_on_both_cpus(READS);
	c->ns += now_ns();
	count(c, 1);
	add_timings(&c->timings, durations, READS, READS);

	if (file)
		munmap((void *)file, size);
	drop_from_cache(fd);
}

static void print_table(struct bench_case *cases, int nr)
{
	struct latencies first = {};

	printf("%-16s %9s %11s %7s %10s %6s %6s %8s\n", "", "evicted", "shootdowns",
	       "direct", "throughput", "p99", "p99.9", "slowest");

	for (struct bench_case *c = cases; c < cases + nr; c++) {
		struct latencies found = find_latencies(&c->timings);

		if (c == cases)
			first = found;
		printf("%-16s %9ld %11ld %6.1f%% %10.2f %6.2f %6.2f %8.2f\n",
		       c->name, c->evicted, c->shootdowns,
		       100.0 * (c->evicted - c->by_kswapd) / c->evicted, (double)cases->ns / c->ns,
		       (double)found.p99_ns / first.p99_ns, (double)found.p999_ns / first.p999_ns,
		       (double)found.slowest_ns / first.slowest_ns);
	}
}

void compare_on_eviction(const char *path)
{
	struct bench_case cases[] = {
		{ .name = "without MAP_FPR", .mapped = true },
		{ .name = "with MAP_FPR", .mapped = true, .flags = MAP_FPR },
		{ .name = "pread()" },
	};
	struct bench_case first = cases[1];
	const int nr = ARRAY_SIZE(cases);
	size_t available;

	size = TIMES_MEMORY * total_memory() / PAGE * PAGE;
	fd = open_input(path, size, &available);
	set_up();
	check_eviction();
	bind_to(cpus[0]);
	durations = grow(NULL, READS, sizeof(*durations));
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);

	/* The first turn has to push out whatever else was cached, so it does not count. */
	run_turn(&first);
	find_latencies(&first.timings);
	for (int round = 0; round < ROUNDS; round++)
		for (int i = 0; i < nr; i++)
			run_turn(&cases[(i + round) % nr]);
	print_table(cases, nr);
}
