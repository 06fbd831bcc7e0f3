// SPDX-License-Identifier: GPL-2.0
/*
 * The point of it all: MAP_FPR removes 99% of the IPIs of a loop that maps,
 * touches and unmaps beside a busy thread. The timer is off, so the counts do
 * not depend on the speed of the machine.
 */
#include "harness.h"
#include "probe.h"

#define CYCLES		4000
/* Single pages still fill what a context can hold twice. */
#define FEW_CYCLES	2000

struct loop {
	struct memory mem;
	size_t len;
	int cycles;
	bool drop;	/* evict the file after each cycle */
	void (*cycle)(const struct loop *loop, int flags);
};

static void touch_here(const struct loop *loop, int flags)
{
	must(!cycle(loop->mem.fd, 0, loop->len, loop->mem.prot, flags));
}

static void fill_there(const struct loop *loop, int flags)
{
	char *p = map(NULL, loop->len, PROT_RW, flags, loop->mem.fd);

	expect(probe_write(p, loop->len, OLD), "cannot write the mapping");
	must(!munmap(p, loop->len));
}

static void only_read(const struct loop *loop, int flags)
{
	char *p = map(NULL, loop->len, PROT_RW, flags, loop->mem.fd);

	expect_filled(p, 8, OLD);
	must(!munmap(p, loop->len));
}

static long count_ipis(const struct loop *loop, int flags)
{
	const struct memory *mem = &loop->mem;
	long before = count_interrupts("TLB", -1);

	must(before >= 0);
	for (int i = 0; i < loop->cycles; i++) {
		loop->cycle(loop, mem->flags | flags);
		if (loop->drop)
			memory_drop(mem);
	}
	return count_interrupts("TLB", -1) - before;
}

static void compare(enum kind kind, struct loop loop)
{
	long without, with;

	memory_create(&loop.mem, kind, OLD);
	/* The loop device of that kind does not recycle. */
	if (loop.drop && kind == BLOCK_READ) {
		loop.mem.fd = open("/dev/nullb0", O_RDONLY);
		if (loop.mem.fd < 0)
			skip("needs null_blk");
	}
	probe_start();
	without = count_ipis(&loop, 0);
	with = count_ipis(&loop, MAP_FPR);
	ksft_print_msg("%d cycles: %ld IPIs without the flag, %ld with it\n",
		       loop.cycles, without, with);

	/* The second CPU gets none while it runs a kernel thread. */
	expect(without >= loop.cycles / 2, "the loop does not cause shootdowns");
	expect(with * 100 <= without, "less than 99%% of the IPIs are gone");
}

static void one_page(enum kind kind)
{
	compare(kind, (struct loop){ .len = PAGE, .cycles = FEW_CYCLES, .cycle = touch_here });
}

static void locked_page(enum kind kind)
{
	must(!mlockall(MCL_FUTURE));
	one_page(kind);
}

static void page_of_other_thread(enum kind kind)
{
	compare(kind, (struct loop){ .len = PAGE, .cycles = FEW_CYCLES, .cycle = fill_there });
}

static void page_only_read(enum kind kind)
{
	compare(kind, (struct loop){ .len = PAGE, .cycles = FEW_CYCLES, .cycle = only_read });
}

/* The cursor leaves a page table behind every 32 cycles. */
static void fault_around(enum kind kind)
{
	compare(kind, (struct loop){ .len = LEN, .cycles = CYCLES, .cycle = touch_here });
}

/* Each cycle frees its frames, and the next one must get them back. */
static void uncached(enum kind kind)
{
	struct loop loop = { .len = LEN, .cycles = CYCLES, .drop = true, .cycle = touch_here };

	compare(kind, loop);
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
	{ "a locked page", locked_page, SOME_KINDS },
	{ "a page that another thread fills", page_of_other_thread, KIND(ANON_WRITE) },
	{ "a shared, writable page that is only read", page_only_read,
	  KIND(FILE_READ) | KIND(TMPFS_READ) },
	{ "64 KiB mappings", fault_around, READ_KINDS },
	{ "64 KiB mappings, uncached", uncached, KIND(BLOCK_READ) | KIND(FILE_READ) },
	{ "3 MiB mappings, sparsely read", large_and_sparse },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
