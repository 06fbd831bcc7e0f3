// SPDX-License-Identifier: GPL-2.0
/* A million cycles take the cursor across many page tables. None may stay. */
#include "harness.h"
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
		/* The linked tables, and the unlinked ones that wait for a flush. */
		bytes = read_number("/proc/self/status", "VmPTE") * 1024 + pages_held() * PAGE;
		most = bytes > most ? bytes : most;
	}
	ksft_print_msg("up to cycle %d, page tables peaked at %ld KiB\n",
		       (nr + 1) * (CYCLES / STEPS), most / 1024);
	fflush(stdout);
	expect(most < 4 * MiB, "that is too much");
}

static void million_cycles(enum kind kind)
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

	expect_counted("fpr_unmap_deferred", >=, CYCLES * 99 / 100);
	expect(!pages_held(), "%ld pages are held after exit", pages_held());
}

static const struct scenario scenarios[] = {
	{ "page tables after a million cycles", million_cycles },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
