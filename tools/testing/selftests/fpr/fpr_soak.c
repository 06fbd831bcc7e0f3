// SPDX-License-Identifier: GPL-2.0
/* A million cycles take the cursor across many page tables, and none of them may leak. */
#include <sys/param.h>

#include "fixtures.h"
#include "probe.h"

#define CYCLES		1000000
#define STEPS		10

/* This is the budget beside one other thread. */
#define MAX_HELD	(4 * MiB)

/* The cursor keeps one table for each level, and its mapping may have others. */
#define MAX_LINKED	(8 * PAGE)

static long linked_tables(void)
{
	return read_number("/proc/self/status", "VmPTE") * 1024;
}

static void run_cycles(int nr, void *arg)
{
	const struct memory *mem = arg;
	static long at_first, linked, held;

	if (!nr) {
		probe_start();
		at_first = linked_tables();
	}
	for (int i = 0; i < CYCLES / STEPS; i++) {
		must(!cycle(mem->fd, 0, PAGE, mem->prot, mem->flags | MAP_FPR));
		if (i % 1000)
			continue;
		linked = MAX(linked_tables() - at_first, linked);
		held = MAX(pages_held() * (long)PAGE, held);
	}
	ksft_print_msg("up to cycle %d, at most %ld KiB more were linked, and %ld KiB held\n",
		       (nr + 1) * (CYCLES / STEPS), linked / 1024, held / 1024);
	fflush(stdout);
	expect(linked <= MAX_LINKED, "page tables stay linked");
	expect(held <= MAX_HELD, "the held page tables exceed the budget");
}

TEST_F(fpr, page_tables_after_a_million_cycles)
{
	struct memory mem;
	struct peer peer;

	memory_create(&mem, TMPFS_READ, OLD);
	peer_start(&peer, run_cycles, &mem);
	for (int i = 0; i < STEPS; i++) {
		peer_step(&peer);
		made_progress();
	}
	peer_stop(&peer);

	ASSERT_GE(counted("fpr_unmap_deferred"), CYCLES * 99 / 100);
	ASSERT_EQ(pages_held(), 0)
		TH_LOG("%ld pages are held after exit", pages_held());
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
