// SPDX-License-Identifier: GPL-2.0
/*
 * The point of it all: MAP_FPR removes 99% of the IPIs of a loop that maps,
 * touches and unmaps beside a busy thread. The timer is off, so the counts do
 * not depend on the speed of the machine.
 */
#include "harness.h"
#include "probe.h"

#define CYCLES		4000

struct loop {
	struct memory mem;
	size_t len;
	bool drop;	/* evict the file after each cycle */
};

static long count_ipis(const struct loop *loop, int flags)
{
	const struct memory *mem = &loop->mem;
	long before = count_interrupts("TLB", -1);

	must(before >= 0);
	for (int i = 0; i < CYCLES; i++) {
		must(!cycle(mem->fd, 0, loop->len, mem->prot, mem->flags | flags));
		if (loop->drop)
			memory_drop(mem);
	}
	return count_interrupts("TLB", -1) - before;
}

static void compare(enum kind kind, size_t len, bool drop)
{
	struct loop loop = { .len = len, .drop = drop };
	long without, with;

	memory_create(&loop.mem, kind, OLD);
	/* The loop device of that kind does not recycle. */
	if (drop && kind == BLOCK_READ) {
		loop.mem.fd = open("/dev/nullb0", O_RDONLY);
		if (loop.mem.fd < 0)
			skip("needs null_blk");
	}
	probe_start();
	without = count_ipis(&loop, 0);
	with = count_ipis(&loop, MAP_FPR);
	ksft_print_msg("%d cycles: %ld IPIs without the flag, %ld with it\n",
		       CYCLES, without, with);

	/* The second CPU gets none while it runs a kernel thread. */
	expect(without >= CYCLES / 2, "the loop does not cause shootdowns");
	expect(with * 100 <= without, "less than 99%% of the IPIs are gone");
}

static void one_page(enum kind kind)
{
	compare(kind, PAGE, false);
}

/* The cursor leaves a page table behind every 32 cycles. */
static void fault_around(enum kind kind)
{
	compare(kind, LEN, false);
}

/* Each cycle frees its frames, and the next one must get them back. */
static void uncached(enum kind kind)
{
	compare(kind, LEN, true);
	expect_counted("fpr_frames_recycled", >=, CYCLES * NR_PAGES / 2);
}

/* Each cycle moves the cursor to an aligned address, away from its tables. */
static void large_and_sparse(enum kind kind)
{
	const size_t len = 3 * MiB;
	struct memory mem;
	long ipis;

	memory_create(&mem, TMPFS_READ, OLD);
	must(!ftruncate(mem.fd, len));
	probe_start();

	ipis = count_interrupts("TLB", -1);
	for (int i = 0; i < CYCLES; i++) {
		char *p = map(NULL, len, PROT_READ, MAP_SHARED | MAP_FPR, mem.fd);

		expect_filled(p, 8, OLD);
		expect_filled(p + len - 8, 8, 0);
		must(!munmap(p, len));
	}
	ipis = count_interrupts("TLB", -1) - ipis;
	expect(ipis * 100 <= CYCLES, "%ld IPIs in %d cycles", ipis, CYCLES);
}

static const struct scenario scenarios[] = {
	{ "4 KiB mappings, one page", one_page, ALL_KINDS & ~KIND(ANON_LARGE_WRITE) },
	{ "64 KiB mappings", fault_around, READ_KINDS },
	{ "64 KiB mappings, uncached", uncached, KIND(BLOCK_READ) | KIND(FILE_READ) },
	{ "3 MiB mappings, sparsely read", large_and_sparse },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
