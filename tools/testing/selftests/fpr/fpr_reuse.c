// SPDX-License-Identifier: GPL-2.0
/*
 * With PR_FPR_AUTO_DISCARD, a new mapping may get the address and the held
 * pages of the last unmapped one of its size. brk() may get any part of
 * those. The kernel calls such a range with its pages a parcel. The new mapping
 * must read as zeros on every CPU.
 */
#include "discard.h"
#include "fixtures.h"

static char *map_new(size_t len, int prot)
{
	return map(NULL, len, prot, MAP_ANON_PRIVATE | MAP_FPR, -1);
}

static void start_reuse(void)
{
	start_discards();
	skip_to_page_table();
}

static void unmap_deferred(char *p, size_t len)
{
	mark_counters();
	must(!munmap(p, len));
	expect_counted("fpr_unmap_deferred", ==, 1);
}

/*
 * The test faults the pages in itself. If the probe did, they might wait in the
 * LRU batch of its CPU, and could not be reused.
 */
static char *map_and_fill(size_t len, size_t filled)
{
	char *p = map_new(len, PROT_RW);

	fill(p, filled, OLD);
	probe_write(p, filled, OLD);
	return p;
}

static char *start_with_parcel(size_t filled)
{
	char *p;

	start_reuse();
	p = map_and_fill(LEN, filled);
	unmap_deferred(p, LEN);
	return p;
}

static void expect_as_new(char *p, size_t len)
{
	expect_zeros(p, len);
	fill(p, len, NEW);
	expect_new(p, len);
	expect_coherent(p, len);
}

TEST_F(fpr, held_pages_go_back_cleared)
{
	char *p = start_with_parcel(LEN);
	long ipis = probe_ipis();

	probe_write(p, LEN, SCRIBBLE);
	ASSERT_EQ(map_new(LEN, PROT_RW), p)
		TH_LOG("the mapping is elsewhere");
	ASSERT_EQ(probe_ipis(), ipis)
		TH_LOG("mmap() has flushed");
	ASSERT_EQ(counted("fpr_map_reused"), 1);
	ASSERT_EQ(pages_held(), 0);
	expect_as_new(p, LEN);
}

TEST_F(fpr, holes_stay_holes)
{
	char *p = start_with_parcel(LEN / 2);

	ASSERT_EQ(map_new(LEN, PROT_RW), p)
		TH_LOG("the mapping is elsewhere");
	ASSERT_EQ(nr_resident(p + LEN / 2, LEN / 2), 0)
		TH_LOG("the untouched half has pages");
	expect_as_new(p, LEN);
}

/* The program has not asked for these pages, so they must be swept like discarded ones. */
TEST_F(fpr, pages_that_stay_untouched_go)
{
	char *p = start_with_parcel(LEN);

	ASSERT_EQ(map_new(LEN, PROT_RW), p)
		TH_LOG("the mapping is elsewhere");
	fill(p, PAGE, NEW);
	watch_missing(p, LEN);
	ASSERT_EQ(probe_read(p, LEN).faults, NR_PAGES - 1)
		TH_LOG("userfaultfd is not asked for the rest");
	expect_filled(p, PAGE, NEW);
}

/* A stale entry for the zero page would outlive the first write to its address. */
TEST_F(fpr, the_zero_page_was_mapped)
{
	char *p;

	start_reuse();
	p = map_and_fill(LEN, LEN / 2);
	probe_read(p, LEN);
	unmap_deferred(p, LEN);

	p = map_new(LEN, PROT_RW);
	fill(p, LEN, NEW);
	expect_new(p, LEN);
	ASSERT_EQ(counted("fpr_map_reused"), 0);
}

TEST_F(fpr, other_mappings_go_elsewhere)
{
	char *p = start_with_parcel(LEN);

	ASSERT_NE(map_new(LEN - PAGE, PROT_RW), p)
		TH_LOG("a smaller mapping has the address");
	ASSERT_NE(map_new(LEN, PROT_READ), p)
		TH_LOG("a read-only mapping has the address");
	ASSERT_NE(map_new(LEN, PROT_RW | PROT_EXEC), p)
		TH_LOG("an executable mapping has the address");
	ASSERT_NE(map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_ANONYMOUS | MAP_FPR, -1), p)
		TH_LOG("a shared mapping has the address");
	ASSERT_NE(map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_POPULATE | MAP_FPR, -1), p)
		TH_LOG("a populated mapping has the address");
	ASSERT_EQ(counted("fpr_map_reused"), 0);
	ASSERT_EQ(counted("fpr_flush_address"), 0);

	/* Clearing the bit frees the parcel, so this needs another one. */
	set_auto(0);
	p = map_and_fill(LEN, LEN);
	unmap_deferred(p, LEN);
	ASSERT_NE(map_new(LEN, PROT_RW), p)
		TH_LOG("a process without the bit has the address");
	ASSERT_EQ(counted("fpr_map_reused"), 0);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
}

/* The program insists on the address, for a mapping that must not have the old entries. */
TEST_F(file_or_anon, map_fixed_over_a_parcel)
{
	struct memory mem;
	char *p;

	memory_create(&mem, variant->kind, NEW);
	p = start_with_parcel(LEN);
	map(p, LEN, PROT_READ, mem.flags | MAP_FIXED | MAP_FPR, mem.fd);
	ASSERT_EQ(probe_read(p, LEN).old, 0)
		TH_LOG("the other CPU sees the old pages");
	ASSERT_EQ(probe_write(p, LEN, SCRIBBLE), 0)
		TH_LOG("the other CPU can write");
}

/* Whether these pages can be reused depends on the other CPU's LRU batch. */
TEST_F(fpr, pages_that_the_other_cpu_faulted_in)
{
	start_reuse();
	for (int i = 0; i < 4; i++) {
		char *p = map_new(LEN, PROT_RW);

		probe_write(p, LEN, OLD);
		unmap_deferred(p, LEN);
		expect_as_new(map_new(LEN, PROT_RW), LEN);
	}
}

TEST_F(fpr, several_parcels)
{
	static const int order[] = { 1, 3, 0, 2 };
	char *p[ARRAY_SIZE(order)];

	start_reuse();
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		p[i] = map_and_fill((i + 1) * PAGE, (i + 1) * PAGE);
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		unmap_deferred(p[i], (i + 1) * PAGE);

	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		size_t len = (order[i] + 1) * PAGE;

		ASSERT_EQ(map_new(len, PROT_RW), p[order[i]])
			TH_LOG("mapping %d is elsewhere", order[i]);
		expect_as_new(p[order[i]], len);
	}
	ASSERT_EQ(counted("fpr_map_reused"), ARRAY_SIZE(p));
	ASSERT_EQ(pages_held(), 0);
}

static char *map_at(char *hint, size_t len)
{
	char *p = map(hint, len, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

	expect(p == hint, "the hint %p was answered with %p", hint, p);
	return p;
}

static void expect_reused(long times)
{
	expect_counted("fpr_map_reused", ==, times);
	expect_counted("fpr_flush_address", ==, 0);
}

/* The parcel lies in two page tables, and its unmap unlinks the lower one. */
TEST_F(fpr, a_page_table_is_gone)
{
	char *p;

	start_reuse();
	reserve(HUGE_SIZE - PAGE - LEN / 2, 0);
	p = map_and_fill(LEN, LEN);
	unmap_deferred(p, LEN);
	ASSERT_GT(counted("fpr_pages_held"), NR_PAGES);

	ASSERT_EQ(map_new(LEN, PROT_RW), p);
	expect_as_new(p, LEN);
	expect_reused(1);
}

/* The addresses on both sides of the parcel stay stale. */
TEST_F(fpr, a_parcel_in_the_middle)
{
	char *p;

	start_reuse();
	p = map_and_fill(5 * LEN, 5 * LEN);
	unmap_deferred(p, 2 * LEN);
	unmap_deferred(p + 2 * LEN, LEN);
	unmap_deferred(p + 3 * LEN, 2 * LEN);
	ASSERT_EQ(map_new(LEN, PROT_RW), p + 2 * LEN);
	expect_reused(1);

	expect_as_new(map_at(p + 3 * LEN, LEN), LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

/* Only a mapping that was never written to can merge wherever mremap() takes it. */
TEST_F(fpr, a_hint_gets_a_mapping_that_merges)
{
	char *to = map_anon(FAR_AWAY, LEN, MAP_FPR, NEW) + LEN, *p;

	start_discards();
	p = map_anon(to + 4 * LEN, LEN, MAP_FPR, OLD);
	unmap_deferred(p, LEN);
	must(mremap(map_at(p, LEN), LEN, LEN, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	ASSERT_NE(mremap(FAR_AWAY, 2 * LEN, 3 * LEN, 0), MAP_FAILED)
		TH_LOG("mremap(): %m");
}

/* A mapping that has no hint must not end up where only a hint or brk() has been. */
TEST_F(fpr, a_parcel_far_away)
{
	char *near = start_with_parcel(LEN);

	fill(map_at(FAR_AWAY, LEN), LEN, OLD);
	unmap_deferred(FAR_AWAY, LEN);
	ASSERT_LT(labs(map_new(LEN, PROT_RW) - near), GiB);
}

/* The call has chosen the parcel and then fails, so the next one cannot rely on that. */
TEST_F(fpr, after_a_failed_mmap)
{
	char *p = start_with_parcel(LEN);
	struct rlimit old, none;

	must(!getrlimit(RLIMIT_AS, &old));
	none = (struct rlimit){ 0, old.rlim_max };
	must(!setrlimit(RLIMIT_AS, &none));
	must(mmap(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1, 0) == MAP_FAILED);
	must(!setrlimit(RLIMIT_AS, &old));

	probe_write(p, LEN, SCRIBBLE);
	map(p, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FIXED, -1);
	expect_as_new(p, LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

static char *start_with_heap(void)
{
	must(!prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L));
	start_discards();
	set_auto(ALL_BITS);
	mark_counters();
	return page_aligned_break();
}

static void set_break(char *heap, int pages)
{
	must(!brk(heap + pages * PAGE));
}

/* The upper half has left entries for the zero page, which lead to no held page. */
TEST_F(fpr, a_heap_covers_more_than_parcels)
{
	char *heap = start_with_heap();

	set_break(heap, 2 * NR_PAGES);
	fill(heap, LEN, OLD);
	probe_read(heap, 2 * LEN);
	set_break(heap, NR_PAGES);
	set_break(heap, 0);
	ASSERT_EQ(counted("fpr_unmap_deferred"), 2);

	set_break(heap, 2 * NR_PAGES);
	fill(heap, 2 * LEN, NEW);
	expect_new(heap, 2 * LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

/*
 * Where page tables are freed by RCU, this heap is flushed once a page full of them has
 * been gathered. Its pages are still held, but its addresses are free for any mapping.
 */
TEST_F(fpr, a_heap_has_flushed_on_the_way)
{
	const size_t len = 520 * HUGE_SIZE;
	char *heap = start_with_heap();
	struct memory file;

	memory_create(&file, TMPFS_READ, OLD);
	change_setting("/proc/sys/vm/overcommit_memory", "1");
	must(!brk(heap + len));
	for (size_t at = 0; at < len; at += HUGE_SIZE)
		fill(heap + at, 8, OLD);
	must(!brk(heap));

	probe_read(map(heap, LEN, PROT_READ, MAP_SHARED | MAP_FIXED_NOREPLACE, file.fd), LEN);
	unmap_deferred(heap, LEN);
	set_break(heap, NR_PAGES);
	expect_as_new(heap, LEN);
}

/* The heap shrinks and grows by amounts that differ, in one step or in several. */
TEST_F(fpr, a_heap_shrinks_and_grows)
{
	static const int sizes[] = { 40, 30, 10, 15, 35, 0, 700, 100, 650, 0, 1, 700 };
	char *heap = start_with_heap();
	int size = 0;

	for (int i = 0; i < ARRAY_SIZE(sizes); size = sizes[i++]) {
		char *added = heap + size * PAGE;

		set_break(heap, sizes[i]);
		if (sizes[i] < size)
			continue;
		expect_filled(heap, size * PAGE, NEW);
		for (char *p = added; p < heap + sizes[i] * PAGE; p += PAGE)
			ASSERT_EQ(__atomic_fetch_add((long *)p, 0, __ATOMIC_RELAXED), 0);
		expect_as_new(added, (sizes[i] - size) * PAGE);
	}
	expect_reused(6);
}

/* A stock kernel would have no page table left there, and would try a huge page. */
TEST_F(fpr, a_heap_grows_over_a_whole_table)
{
	char *heap = page_aligned_break();
	char *table = heap + (-(uintptr_t)heap & (HUGE_SIZE - 1));

	change_setting(THP_ENABLED, "always");
	start_discards();
	set_auto(ALL_BITS);
	must(!brk(table + LEN));
	fill(table, LEN, OLD);
	mark_counters();
	must(!brk(table));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);

	must(!brk(table + HUGE_SIZE));
	expect_huge_page(table);
}

/* Reclaim must find reused pages through their new mapping. */
TEST_F(fpr, the_pages_are_swapped_afterwards)
{
	char *p = start_with_parcel(LEN);

	ASSERT_EQ(map_new(LEN, PROT_RW), p)
		TH_LOG("the mapping is elsewhere");
	fill(p, LEN, NEW);
	page_out(p);
	expect_new(p, LEN);
}

static void reclaim_a_page(void *arg)
{
	try_to_reclaim(PAGE);
}

/* Reclaim needs no mmap_lock, so it may age the reused pages before mmap() returns. */
TEST_F(fpr, reclaim_finds_the_pages_meanwhile)
{
	enter_cgroup();
	start_reuse();
	mark_counters();
	for (int round = 0; round < 100; round++) {
		probe_call(reclaim_a_page, NULL);
		for (int i = 0; i < 8; i++) {
			char *p = map_new(LEN, PROT_RW);

			for (size_t at = 0; at < LEN; at += PAGE)
				ASSERT_EQ(__atomic_fetch_add(p + at, 1, __ATOMIC_RELAXED), 0);
			must(!munmap(p, LEN));
		}
		ASSERT_TRUE(probe_wait());
	}
	ASSERT_GT(counted("fpr_map_reused"), 0);
}

/* Without reuse, the bound on held pages would force a flush every 16 rounds. */
TEST_F(fpr, a_loop_over_256_kib)
{
	const int rounds = 200;
	long ipis;

	require_ipis();
	set_auto(ALL_BITS);
	probe_start();
	ipis = probe_ipis();
	for (int i = 0; i < rounds; i++)
		must(!cycle(-1, 0, 65 * PAGE, PROT_RW, MAP_ANON_PRIVATE));
	ipis = probe_ipis() - ipis;
	ASSERT_LE(ipis * 100, rounds)
		TH_LOG("the loop caused %ld IPIs in %d rounds", ipis, rounds);
}

/* The last pages that the probe has faulted in wait in the LRU batch of its CPU. */
TEST_F(fpr, mappings_that_another_thread_fills)
{
	const int rounds = 50;

	start_reuse();
	for (int i = 0; i < rounds; i++) {
		char *p = map_new(LEN, PROT_RW);

		probe_write(p, LEN, OLD);
		must(!munmap(p, LEN));
	}
	ASSERT_EQ(counted("fpr_flush_address"), 0);
	ASSERT_GT(counted("fpr_map_reused"), rounds / 2);
}

TEST_F(fpr, a_heap_that_another_thread_fills)
{
	const int rounds = 20;
	char *heap;

	start_reuse();
	set_auto(ALL_BITS);
	heap = page_aligned_break();
	/* The heap keeps a page, and so its anon_vma. */
	must(!brk(heap + PAGE));
	fill(heap, PAGE, OLD);
	heap += PAGE;
	for (int i = 0; i < rounds; i++) {
		must(!brk(heap + LEN));
		probe_write(heap, LEN, OLD);
		must(!brk(heap));
	}
	ASSERT_EQ(counted("fpr_map_reused"), rounds - 1);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
