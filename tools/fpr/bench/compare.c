// SPDX-License-Identifier: GPL-2.0
/*
 * This is "fpr-bench FILE". One thread maps, reads and unmaps pages in a loop, while
 * another one computes. The comparison shows how many shootdowns that takes, and how much
 * the two threads slow each other down, without and with MAP_FPR.
 */
#include "suite.h"
#include "threads.h"

/* The cases take turns, so that a noisy host disturbs them all alike. */
#define ROUNDS		10
#define SLICE		0.15

/* The I/O thread reads this much of the file, one page at a time. */
#define MAX_SPAN	(16 * MiB)

enum { IO_ALONE, COMPUTE_ALONE, STOCK, FPR, APART, NR_CASES };

struct bench_case {
	const char *name;
	struct load load;
	struct outcome sum;
};

static double io_rate(const struct bench_case *c)
{
	return c->sum.cycles / c->sum.seconds;
}

static double compute_rate(const struct bench_case *c)
{
	return c->sum.steps / c->sum.seconds;
}

static double shootdown_rate(const struct bench_case *c)
{
	return (double)c->sum.shootdowns / c->sum.cycles;
}

static void print_table(const char *path, const struct bench_case cases[NR_CASES])
{
	printf("One thread maps, reads and unmaps pages of %s; another computes.\n", path);
	printf("Rates are relative to each thread running alone, without the flag.\n\n");
	printf("%-16s %10s %12s %10s %9s %13s\n", "", "cycles", "shootdowns",
	       "per 1000", "I/O rate", "compute rate");

	for (int i = STOCK; i < NR_CASES; i++) {
		const struct bench_case *c = &cases[i];

		printf("%-16s %10ld %12ld %10.1f %9.2f %13.2f\n",
		       c->name, c->sum.cycles, c->sum.shootdowns, 1000 * shootdown_rate(c),
		       io_rate(c) / io_rate(&cases[IO_ALONE]),
		       compute_rate(c) / compute_rate(&cases[COMPUTE_ALONE]));
	}
	if (cases[STOCK].sum.shootdowns)
		printf("\nThe flag removes %.2f%% of the shootdowns.\n",
		       100 - 100 * shootdown_rate(&cases[FPR]) / shootdown_rate(&cases[STOCK]));
}

void compare_on_file(const char *path)
{
	struct bench_case cases[NR_CASES] = {
		[IO_ALONE] = { .load = { .io = 1, .apart = true } },
		[COMPUTE_ALONE] = { .load = { .compute = 1 } },
		[STOCK] = { "without MAP_FPR", .load = { .io = 1, .compute = 1 } },
		[FPR] = { "with MAP_FPR", .load = { .io = 1, .compute = 1, .flags = MAP_FPR } },
		[APART] = { "in two processes", .load = { .io = 1, .compute = 1, .apart = true } },
	};
	size_t span;
	int fd = open_input(path, PAGE, &span);

	set_up();
	require_fpr();
	span = span > MAX_SPAN ? MAX_SPAN : span;
	read_into_cache(fd, span);

	for (int i = 0; i < ROUNDS * NR_CASES; i++) {
		struct bench_case *c = &cases[i % NR_CASES];
		struct outcome slice;

		c->load.fd = fd;
		c->load.span = span;
		c->load.prot = PROT_READ;
		c->load.flags |= MAP_SHARED;
		slice = run_load(&c->load, SLICE);
		c->sum.seconds += slice.seconds;
		c->sum.cycles += slice.cycles;
		c->sum.steps += slice.steps;
		c->sum.shootdowns += slice.shootdowns;
	}
	print_table(path, cases);
}
