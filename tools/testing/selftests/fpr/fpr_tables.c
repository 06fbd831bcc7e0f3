// SPDX-License-Identifier: GPL-2.0
/*
 * A deferred unmap holds the page tables that it unlinks, and spares those at the
 * cursor for the next mapping. Neither kind may be in the way of another mapping,
 * or leak.
 */
#include <linux/mman.h>

#include "fixtures.h"
#include "probe.h"

static char *round_down(char *p, size_t size)
{
	return (char *)((uintptr_t)p & -size);
}

static long page_tables_kib(void)
{
	return read_number("/proc/self/status", "VmPTE");
}

/* A CPU may walk an unlinked page table until that CPU is flushed. */
TEST_F(fpr, page_tables_are_held)
{
	char *p = map(NULL, 2 * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);

	probe_start();
	madvise(p, 2 * HUGE_SIZE, MADV_NOHUGEPAGE);
	probe_read(p, PAGE);
	probe_read(p + HUGE_SIZE, PAGE);
	must(!munmap(p, 2 * HUGE_SIZE));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
	ASSERT_GE(counted("fpr_pages_held"), 2);
}

/*
 * A CPU that still walks the old table finds it empty, faults, and forgets it. So only
 * the addresses that had pages need a flush before they are used again.
 */
TEST_F(fpr, a_new_table_in_the_place_of_a_held_one)
{
	char *p = map_anon(FAR_AWAY, LEN, MAP_FPR, OLD);

	probe_start();
	probe_read(p, LEN);
	mark_counters();
	must(!munmap(p, LEN));
	ASSERT_GT(counted("fpr_pages_held"), NR_PAGES);

	ASSERT_EQ(map_anon(p + LEN, LEN, MAP_FPR, NEW), p + LEN);
	expect_new(p + LEN, LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
}

/* Take the cursor away from all mappings, and return the start of the table that it keeps. */
static char *leave_tables(struct memory *mem)
{
	char *last;

	memory_create(mem, TMPFS_READ, OLD);
	probe_start();
	skip_to_page_table();
	for (size_t passed = 0; passed < 3 * HUGE_SIZE / 2; passed += LEN)
		last = leave_stale(mem);

	/* The tables outlast a flush, so that they alone are left to be in the way. */
	flush_all();
	return round_down(last, HUGE_SIZE);
}

TEST_F(fpr, the_cursor_keeps_its_tables)
{
	struct memory mem;
	long held;

	start_with_stale(&mem, TMPFS_READ);
	skip_to_page_table();
	for (size_t passed = 0; passed < HUGE_SIZE + LEN; passed += LEN)
		leave_stale(&mem);

	held = pages_held();
	for (int i = 0; i < 8; i++)
		leave_stale(&mem);
	ASSERT_EQ(pages_held(), held);
}

/* Sparing a table would now cost a second shootdown, when the next mapping reaps it. */
TEST_F(fpr, the_cursor_keeps_none_while_fpr_is_off)
{
	struct memory mem;
	char *table = leave_tables(&mem);
	long before = page_tables_kib();

	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	must(!munmap(map_anon(table, PAGE, MAP_FIXED_NOREPLACE | MAP_FPR, NEW), PAGE));
	ASSERT_LT(page_tables_kib(), before);
}

TEST_F(fpr, thp_over_the_cursors_tables)
{
	struct memory mem;

	expect_huge_page(map(leave_tables(&mem), HUGE_SIZE, PROT_RW,
			     MAP_ANON_PRIVATE | MAP_FIXED_NOREPLACE, -1));
}

TEST_F(fpr, hugetlb_over_the_cursors_tables)
{
	struct memory mem;
	char *p;

	reserve_hugetlb_page();
	p = map_anon(leave_tables(&mem), HUGE_SIZE,
		     MAP_FIXED_NOREPLACE | MAP_HUGETLB | MAP_HUGE_2MB | MAP_FPR, NEW);
	expect_new(p, HUGE_SIZE);
	must(!munmap(p, HUGE_SIZE));
}

/* mremap() moves a whole page table here, and warns if it finds another in the way. */
TEST_F(fpr, mremap_over_the_cursors_tables)
{
	char *from = round_down(reserve(3 * HUGE_SIZE, 0) + HUGE_SIZE, HUGE_SIZE);
	struct memory mem;
	long before;
	char *to;

	map_anon(from, HUGE_SIZE, MAP_FIXED | MAP_STACK, NEW);
	to = leave_tables(&mem);
	before = page_tables_kib();

	must(mremap(from, HUGE_SIZE, HUGE_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	expect_new(to, HUGE_SIZE);
	ASSERT_LT(page_tables_kib(), before)
		TH_LOG("the cursor's table is still there");
}

/*
 * The unmap of a neighbouring mapping frees upper page tables without looking
 * into them, which could leak the tables that the cursor keeps below them.
 */
TEST_F(fpr, a_neighbour_unmaps)
{
	char *cursor, *neighbour;
	struct memory mem;
	long before;

	/* Take the cursor to a GiB that has no mapping, and give it no tables yet. */
	start_with_stale(&mem, TMPFS_READ);
	skip_to_page_table();
	before = page_tables_kib();
	neighbour = map(NULL, 3 * GiB, PROT_READ, MAP_SHARED | MAP_FPR, mem.fd);
	expect_filled(neighbour, PAGE, OLD);
	must(!munmap(neighbour, 3 * GiB));
	do {
		cursor = leave_stale(&mem) - PAGE;
	} while (cursor + PAGE == round_down(cursor + PAGE, HUGE_SIZE));
	ASSERT_GT(page_tables_kib(), before);

	neighbour = (char *)((uintptr_t)cursor ^ (GiB / 2));
	must(!munmap(map_anon(neighbour, PAGE, MAP_FIXED_NOREPLACE, NEW), PAGE));
	/* A mapping that is put at the cursor takes its tables away. */
	map(cursor, PAGE, PROT_NONE, MAP_ANON_PRIVATE | MAP_FIXED_NOREPLACE, -1);
	ASSERT_EQ(page_tables_kib(), before)
		TH_LOG("%ld KiB of page tables are lost", page_tables_kib() - before);
}

/* In the root cgroup, a page table is charged to nobody, unlike the pages that follow it. */
TEST_F(fpr, pages_join_the_tables_that_are_held)
{
	char *p = map(FAR_AWAY, PAGE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);

	probe_start();
	probe_read(p, PAGE);
	must(!munmap(p, PAGE));
	ASSERT_TRUE(pages_held());
	must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 2);
}

/* Neither a skipped gap nor a failed mmap() may orphan the cursor's tables. */
TEST_F(fpr, the_cursor_jumps)
{
	struct memory mem;
	long before;

	start_with_stale(&mem, TMPFS_READ);
	skip_to_page_table();
	/* The first choice shares its tables with the mapping above it, so those stay. */
	leave_stale(&mem);
	before = page_tables_kib();
	for (int i = 0; i < 200; i++) {
		leave_stale(&mem);
		/* Without a map type, mmap() fails after it has chosen an address. */
		must(mmap(NULL, i % 20 ? LEN : GiB, PROT_READ, MAP_FPR, mem.fd, 0) == MAP_FAILED);
	}
	/* The cursor had none of its three tables at first. */
	ASSERT_LE(page_tables_kib(), before + 12)
		TH_LOG("page tables grew by %ld KiB", page_tables_kib() - before);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
