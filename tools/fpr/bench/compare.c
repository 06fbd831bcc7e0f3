// SPDX-License-Identifier: GPL-2.0
/*
 * fpr-bench: one thread loops mmap(), read, munmap() beside one that computes.
 * How many shootdowns does that take, and how much do the two slow each other
 * down, without and with MAP_FPR?
 */
#include <err.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common.h"

/* The cases take turns, so that a noisy host disturbs them all alike. */
#define ROUNDS		10
#define SLICE_NS	150000000L

/* The I/O thread reads this much of the file, one page at a time. */
#define MAX_SPAN	(16 * MiB)

enum { IO_ALONE, COMPUTE_ALONE, STOCK, FPR, APART, NR_CASES };

struct bench_case {
	const char *name;
	bool io;
	bool compute;
	bool apart;	/* compute in another process, which no shootdown reaches */
	int flags;

	double seconds;
	long cycles;
	long steps;
	long shootdowns;
};

static int fd;
static size_t span;

static struct {
	atomic_bool stop;
	atomic_long steps;
} *shared;

static void *compute(void *unused)
{
	uint64_t state = 1;

	bind_to(cpus[1]);
	while (!shared->stop) {
		for (int i = 0; i < 10000; i++) {
			state ^= state << 13;
			state ^= state >> 7;
			state ^= state << 17;
		}
		/* Never 0, but the compiler has to work that out the hard way. */
		shared->steps += !!state;
	}
	return unused;
}

static void start_process(void)
{
	pid_t pid = fork();

	if (pid < 0)
		err(1, "cannot start a process");
	if (!pid) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		compute(NULL);
		_exit(0);
	}
}

static long read_pages(int flags, long nr)
{
	static size_t offset;

	for (long i = 0; i < nr; i++) {
		if (cycle(fd, offset, PAGE, PROT_READ, MAP_SHARED | flags))
			err(1, "cannot map the file");
		offset = (offset + PAGE) % span;
	}
	return nr;
}

static void run_slice(struct bench_case *c)
{
	long start, first_step, first_shootdown;
	pthread_t thread;

	shared->stop = false;
	shared->steps = 0;
	if (c->apart)
		start_process();
	else if (c->compute)
		start_thread(&thread, compute, NULL);
	while (c->compute && !shared->steps)
		usleep(1000);

	first_shootdown = shootdowns();
	first_step = shared->steps;
	start = now_ns();
	if (!c->io)
		usleep(SLICE_NS / 1000);
	while (c->io && now_ns() - start < SLICE_NS)
		c->cycles += read_pages(c->flags, 100);
	c->seconds += (now_ns() - start) / 1e9;
	c->steps += shared->steps - first_step;
	c->shootdowns += shootdowns() - first_shootdown;

	shared->stop = true;
	if (c->apart)
		wait(NULL);
	else if (c->compute)
		pthread_join(thread, NULL);
}

static double io_rate(const struct bench_case *c)
{
	return c->cycles / c->seconds;
}

static double compute_rate(const struct bench_case *c)
{
	return c->steps / c->seconds;
}

static double shootdown_rate(const struct bench_case *c)
{
	return (double)c->shootdowns / c->cycles;
}

static void report(const char *path, const struct bench_case cases[NR_CASES])
{
	printf("One thread maps, reads and unmaps pages of %s; another computes.\n", path);
	printf("Rates are relative to each thread running alone, without the flag.\n\n");
	printf("%-16s %10s %12s %10s %9s %13s\n", "", "cycles", "shootdowns",
	       "per 1000", "I/O rate", "compute rate");

	for (int i = STOCK; i < NR_CASES; i++) {
		const struct bench_case *c = &cases[i];

		printf("%-16s %10ld %12ld %10.1f %9.2f %13.2f\n",
		       c->name, c->cycles, c->shootdowns, 1000 * shootdown_rate(c),
		       io_rate(c) / io_rate(&cases[IO_ALONE]),
		       compute_rate(c) / compute_rate(&cases[COMPUTE_ALONE]));
	}
	if (cases[STOCK].shootdowns)
		printf("\nThe flag removes %.2f%% of the shootdowns.\n",
		       100 - 100 * shootdown_rate(&cases[FPR]) / shootdown_rate(&cases[STOCK]));
}

int main(int argc, char **argv)
{
	struct bench_case cases[NR_CASES] = {
		[IO_ALONE] = { .io = true },
		[COMPUTE_ALONE] = { .compute = true },
		[STOCK] = { "without MAP_FPR", .io = true, .compute = true },
		[FPR] = { "with MAP_FPR", .io = true, .compute = true, .flags = MAP_FPR },
		[APART] = { "in two processes", .io = true, .compute = true, .apart = true },
	};

	if (argc != 2 || argv[1][0] == '-')
		errx(2, "usage: fpr-bench FILE-OR-BLOCK-DEVICE (it is only read)");
	fd = open_input(argv[1], PAGE, &span);
	span = span > MAX_SPAN ? MAX_SPAN : span;
	set_up();
	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
		      MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (shared == MAP_FAILED)
		err(1, "cannot allocate memory");

	/* Fill the page cache, so that no case pays for that. */
	read_pages(0, span / PAGE);
	for (int round = 0; round < ROUNDS; round++)
		for (int i = 0; i < NR_CASES; i++)
			run_slice(&cases[i]);

	report(argv[1], cases);
	return 0;
}
