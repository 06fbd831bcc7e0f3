// SPDX-License-Identifier: GPL-2.0
/*
 * Stale entries of a CPU that is not running their process. No probe can reach
 * them, and an emulator does not even keep them, so the checker is the judge.
 */
#include "harness.h"
#include "probe.h"

static long entries_left(void)
{
	if (access(CHECKER, R_OK))
		skip("needs the checker of CONFIG_DEBUG_FPR");
	return read_number(CHECKER, "left");
}

static void leave_and_sleep(int nr, void *kind)
{
	struct memory mem;

	start_with_stale(&mem, *(enum kind *)kind);
	probe_stop();
	memory_drop(&mem);
}

/* Would leak: our memory, once the other process runs again under its old PCID. */
static void idle_pcid(enum kind kind)
{
	long before = entries_left();
	struct peer sleeper;

	peer_start(&sleeper, leave_and_sleep, &kind);
	peer_step(&sleeper);
	expect(entries_left() >= before + NR_PAGES, "the checker saw no stale entry");

	/* Now no CPU has its address space loaded. */
	probe_start();
	flush_all();
	map_anon(NULL, 4 * MiB, 0, SECRET);
	peer_stop(&sleeper);
}

static void block_on_pipe(void *fd)
{
	char byte;

	must(read(*(int *)fd, &byte, 1) == 1);
}

/* Would allow: speculative walks through what is no longer a page table. */
static void lazy_cpu(enum kind kind)
{
	long before = entries_left();
	int fds[2];

	must(!pipe(fds));
	probe_start();
	for (int i = 0; i < 5; i++) {
		char *p = map(NULL, 2 * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);

		madvise(p, 2 * HUGE_SIZE, MADV_NOHUGEPAGE);
		probe_read(p, PAGE);
		/* Or freeing the cursor's tables would flush the lazy CPU too. */
		map_anon(NULL, PAGE, MAP_FPR, NEW);
		must(!munmap(p, 2 * HUGE_SIZE));

		probe_call(block_on_pipe, &fds[0]);
		usleep(20000);
		/* Flushes this address space, and frees the table. */
		must(!munmap(map(p, PAGE, PROT_READ, MAP_ANON_PRIVATE | MAP_FIXED, -1), PAGE));
		must(write(fds[1], "", 1) == 1);
		probe_wait();
	}
	expect_counted("fpr_pages_released", >, 0);
	expect(entries_left() > before, "the checker saw no stale entry");
}

static const struct scenario scenarios[] = {
	{ "entries under an idle PCID", idle_pcid, SOME_KINDS },
	{ "page tables of a lazy CPU", lazy_cpu },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
