// SPDX-License-Identifier: GPL-2.0
/*
 * fpr-evict-bench: two threads read at random from a mapping ten times the
 * size of memory, without and with MAP_FPR. What do the shootdowns of reclaim
 * cost them?
 */
#include <err.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "common.h"

/* The cases take turns, so that a noisy host disturbs them all alike. */
#define ROUNDS		3

/* Each turn fills the page cache, and then measures this many reads. */
#define READS		40000

struct bench_case {
	int flags;
	long ns;
	long evicted;
	long shootdowns;
	long stalls;
	size_t nr_reads;
	long latency[ROUNDS * READS];
};

struct reader {
	int cpu;
	long *latency;	/* or NULL */
	unsigned short seed[3];
};

static const char *file;
static size_t size;
static atomic_long next_read;
static long nr_reads;

static void *read_pages(void *arg)
{
	struct reader *reader = arg;
	long nr;

	bind_to(reader->cpu);
	while ((nr = next_read++) < nr_reads) {
		size_t page = random_below(reader->seed, size / PAGE);
		long start = now_ns();

		__atomic_load_n(file + page * PAGE, __ATOMIC_RELAXED);
		if (reader->latency)
			reader->latency[nr] = now_ns() - start;
	}
	return NULL;
}

static void read_on_both_cpus(long nr, long *latency)
{
	static struct reader readers[2] = { { .seed = { 1 } }, { .seed = { 2 } } };
	pthread_t thread;

	next_read = 0;
	nr_reads = nr;
	for (int i = 0; i < 2; i++) {
		readers[i].cpu = cpus[i];
		readers[i].latency = latency;
	}
	start_thread(&thread, read_pages, &readers[1]);
	read_pages(&readers[0]);
	pthread_join(thread, NULL);
}

static void run_turn(struct bench_case *c, int fd)
{
	file = map_and_fill_memory(fd, size, c->flags, READS / 4);
	/* Let reclaim settle. */
	read_on_both_cpus(READS / 2, NULL);

	c->evicted -= sum_counters("pgsteal_file");
	c->stalls -= sum_counters("allocstall");
	c->shootdowns -= shootdowns();
	c->ns -= now_ns();
	read_on_both_cpus(READS, c->latency + c->nr_reads);
	c->ns += now_ns();
	c->shootdowns += shootdowns();
	c->stalls += sum_counters("allocstall");
	c->evicted += sum_counters("pgsteal_file");
	c->nr_reads += READS;

	munmap((void *)file, size);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}

static double percentile(const struct bench_case *c, double fraction)
{
	return fraction < 1 ? quantile(c->latency, c->nr_reads, fraction) :
			      c->latency[c->nr_reads - 1];
}

static void report(struct bench_case cases[2])
{
	printf("%-16s %9s %11s %7s %10s %6s %6s %8s\n", "", "evicted", "shootdowns",
	       "stalls", "throughput", "p99", "p99.9", "slowest");

	for (int i = 0; i < 2; i++) {
		struct bench_case *c = &cases[i];

		sort_longs(c->latency, c->nr_reads);
		printf("%-16s %9ld %11ld %7ld %10.2f %6.2f %6.2f %8.2f\n",
		       c->flags ? "with MAP_FPR" : "without MAP_FPR",
		       c->evicted, c->shootdowns, c->stalls, (double)cases->ns / c->ns,
		       percentile(c, 0.99) / percentile(cases, 0.99),
		       percentile(c, 0.999) / percentile(cases, 0.999),
		       percentile(c, 1) / percentile(cases, 1));
	}
}

int main(int argc, char **argv)
{
	static struct bench_case cases[2];
	struct sysinfo info;
	size_t available;
	int fd;

	if (argc != 2 || argv[1][0] == '-')
		errx(2, "usage: fpr-evict-bench FILE-OR-BLOCK-DEVICE (it is only read)");
	sysinfo(&info);
	size = 10 * info.totalram * info.mem_unit / PAGE * PAGE;
	fd = open_input(argv[1], size, &available);
	set_up();
	require_fpr();
	bind_to(cpus[0]);

	cases[1].flags = MAP_FPR;
	for (int round = 0; round < ROUNDS; round++)
		for (int i = 0; i < 2; i++)
			run_turn(&cases[(i + round) % 2], fd);
	report(cases);
	return 0;
}
