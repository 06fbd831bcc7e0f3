// SPDX-License-Identifier: GPL-2.0
/*
 * MAP_FPR must remove 99% of the IPIs of a loop that maps, touches and unmaps
 * memory beside a busy thread. The timer is off, so the counts do not depend on
 * the speed of the machine.
 */
#include "fixtures.h"
#include "probe.h"

#define CYCLES		4000
/* This many single pages still reach the bound on held pages twice. */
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

	expect(probe_write(p, loop->len, OLD), "the probe cannot write the mapping");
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

	require_ipis();
	memory_create(&loop.mem, kind, OLD);
	/* BLOCK_READ uses a loop device, which gets no recycled frames. */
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

	/* The second CPU gets no IPI while it runs a kernel thread, so allow for fewer. */
	expect(without >= loop.cycles / 2, "the loop does not cause shootdowns");
	expect(with * 100 <= without, "less than 99%% of the IPIs are gone");
}

/* This fixture has the kinds of which a single page can be mapped. */
FPR_FIXTURE(single_page);
FIXTURE_VARIANT(single_page) { enum kind kind; };
FIXTURE_VARIANT_ADD(single_page, block_read) { BLOCK_READ };
FIXTURE_VARIANT_ADD(single_page, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(single_page, file_private_read) { FILE_PRIVATE_READ };
FIXTURE_VARIANT_ADD(single_page, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(single_page, tmpfs_large_read) { TMPFS_LARGE_READ };
FIXTURE_VARIANT_ADD(single_page, private_write) { PRIVATE_WRITE };
FIXTURE_VARIANT_ADD(single_page, anon_write) { ANON_WRITE };

TEST_F(single_page, 4_kib_mappings_one_page)
{
	struct loop loop = { .len = PAGE, .cycles = FEW_CYCLES, .cycle = touch_here };

	compare(variant->kind, loop);
}

TEST_F(file_or_anon, a_locked_page)
{
	struct loop loop = { .len = PAGE, .cycles = FEW_CYCLES, .cycle = touch_here };

	must(!mlockall(MCL_FUTURE));
	compare(variant->kind, loop);
}

TEST_F(fpr, a_page_that_another_thread_fills)
{
	struct loop loop = { .len = PAGE, .cycles = FEW_CYCLES, .cycle = fill_there };

	compare(ANON_WRITE, loop);
}

TEST_F(disk_or_tmpfs, a_shared_writable_page_that_is_only_read)
{
	struct loop loop = { .len = PAGE, .cycles = FEW_CYCLES, .cycle = only_read };

	compare(variant->kind, loop);
}

/* The cursor leaves a page table behind every 32 cycles. */
TEST_F(read_only, 64_kib_mappings)
{
	struct loop loop = { .len = LEN, .cycles = CYCLES, .cycle = touch_here };

	compare(variant->kind, loop);
}

/* This fixture has two kinds that are read from a device again after a drop. */
FPR_FIXTURE(uncached);
FIXTURE_VARIANT(uncached) { enum kind kind; };
FIXTURE_VARIANT_ADD(uncached, block_read) { BLOCK_READ };
FIXTURE_VARIANT_ADD(uncached, file_read) { FILE_READ };

/* Each cycle frees its frames, and the next one must get them back. */
TEST_F(uncached, 64_kib_mappings_uncached)
{
	struct loop loop = { .len = LEN, .cycles = CYCLES, .drop = true, .cycle = touch_here };

	compare(variant->kind, loop);
	ASSERT_GE(counted("fpr_frames_recycled"), CYCLES * NR_PAGES / 2);
}

/* Each cycle moves the cursor to an aligned address, away from its page tables. */
TEST_F(fpr, 3_mib_mappings_sparsely_read)
{
	const size_t len = 3 * MiB;
	struct memory mem;
	long ipis;

	require_ipis();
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
	ASSERT_LE(ipis * 100, CYCLES)
		TH_LOG("the loop caused %ld IPIs in %d cycles", ipis, CYCLES);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
