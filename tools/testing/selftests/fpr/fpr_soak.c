// SPDX-License-Identifier: GPL-2.0
/* A million cycles take the cursor across many page tables, and none of them may leak. */
#include "fixtures.h"
#include "probe.h"

#define CYCLES		1000000
#define STEPS		10

static void run_cycles(int nr, void *arg)
{
	const struct memory *mem = arg;
	static long most;

	if (!nr)
		probe_start();
	for (int i = 0; i < CYCLES / STEPS; i++) {
		long bytes;

		must(!cycle(mem->fd, 0, PAGE, mem->prot, mem->flags | MAP_FPR));
		if (i % 1000)
			continue;
		/* Add the linked page tables to the unlinked ones that wait for a flush. */
		bytes = read_number("/proc/self/status", "VmPTE") * 1024 + pages_held() * PAGE;
		most = bytes > most ? bytes : most;
	}
	ksft_print_msg("up to cycle %d, page tables peaked at %ld KiB\n",
		       (nr + 1) * (CYCLES / STEPS), most / 1024);
	fflush(stdout);
	expect(most < 4 * MiB, "the page tables have reached 4 MiB");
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
