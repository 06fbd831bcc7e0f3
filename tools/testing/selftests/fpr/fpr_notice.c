// SPDX-License-Identifier: GPL-2.0
/*
 * A cleared page that waits for its sweep stands in for an empty PTE. Only
 * mincore() and its like may notice the difference, and only for a while.
 */
#include <linux/mempolicy.h>
#include <linux/mman.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "discard.h"
#include "fixtures.h"

TEST_F(fpr, populated_since_the_discard)
{
	char *p = start_with_noted();

	must(!madvise(p, LEN / 2, MADV_POPULATE_WRITE));
	sweep();
	expect_resident(p, LEN, NR_PAGES / 2);
}

/* A read gets the zero page, which takes no memory. */
TEST_F(fpr, populated_for_reading_since_the_discard)
{
	char *p = start_with_noted();

	must(!madvise(p, LEN, MADV_POPULATE_READ));
	sweep();
	expect_resident(p, LEN, NR_PAGES);
	ASSERT_EQ(counted("fpr_discard_pages_freed"), NR_PAGES);
}

TEST_F(fpr, populated_in_part_since_the_discard)
{
	char *p = start_with_noted();

	must(!mprotect(p + LEN / 2, PAGE, PROT_READ));
	ASSERT_EQ(madvise(p, LEN, MADV_POPULATE_WRITE), -1);
	sweep();
	expect_resident(p, LEN, NR_PAGES / 2);
}

/* The pipe gets the zero page, so it keeps no frame alive and sees no later write. */
TEST_F(renewed, a_pipe_gets_no_discarded_page)
{
	char *p = start_with_cleared(variant->unmap);
	int fd = splice_page(p);

	/* The same shootdown serves the other pages. */
	ASSERT_EQ(counted("fpr_discard_pages_freed"), 1);
	sweep();
	ASSERT_EQ(counted("fpr_discard_pages_freed"), NR_PAGES);
	ASSERT_EQ(counted("fpr_sweep_mapping") + counted("fpr_sweep_setting"), 1);
	fill(p, PAGE, NEW);
	expect_spliced(fd, 0);
}

TEST_F(fpr, mlock_on_fault_keeps_no_discarded_page)
{
	char *p = start_with_noted();

	must(!syscall(SYS_mlock2, p, LEN / 2, MLOCK_ONFAULT));
	fill(p, PAGE, 0);

	/* This half merges with a mapping that is locked already. */
	fill(p + LEN / 2, LEN / 2, OLD);
	discard_counts(p + LEN / 2, LEN / 2, "fpr_discard_in_place");
	must(!syscall(SYS_mlock2, p + LEN / 2, LEN / 2, MLOCK_ONFAULT));
	sweep();
	expect_resident(p, LEN, 1);
}

#define THP	"/sys/kernel/mm/transparent_hugepage/"

/* khugepaged goes up through the two tables, and only the second has a page that is in use. */
TEST_F(fpr, khugepaged_collapses_no_discarded_page)
{
	char *p;

	change_setting(THP "enabled", "madvise");
	change_setting(THP "khugepaged/scan_sleep_millisecs", "10");
	change_setting(THP "khugepaged/max_ptes_none", "511");
	start_discards();
	p = map_to_discard(2 * HUGE_SIZE);
	discard_counts(p, PAGE, "fpr_discard_in_place");
	must(!madvise(p + PAGE, 2 * HUGE_SIZE - 2 * PAGE, MADV_DONTNEED));
	/* khugepaged passes over a table in which no PTE is young. */
	expect_filled(p, PAGE, 0);

	must(!madvise(p, 2 * HUGE_SIZE, MADV_HUGEPAGE));
	while (!nr_resident(p + HUGE_SIZE, PAGE))
		usleep(10000);
	sweep();
	expect_resident(p, HUGE_SIZE, 0);
}

/* With MPOL_MF_STRICT, mbind() would fail if it found the old pages on the wrong node. */
TEST_F(fpr, mbind_finds_no_discarded_page)
{
	char *p = start_with_noted();

	if (access("/sys/devices/system/node/node1", F_OK))
		SKIP(return, "needs two NUMA nodes");
	for (unsigned long nodes = 1; nodes <= 2; nodes++)
		must(!syscall(SYS_mbind, p, LEN, MPOL_BIND, &nodes, 3, MPOL_MF_STRICT));
}

static void check_gone(int nr, void *p)
{
	expect_resident(p, LEN, 1);
	expect_filled(p, PAGE, NEW);
}

TEST_F(fpr, a_child_gets_no_discarded_page)
{
	char *p = start_with_noted();
	struct peer child;

	fill(p, PAGE, NEW);
	peer_start(&child, check_gone, p);
	peer_step(&child);
	peer_stop(&child);
	check_gone(0, p);
}

/* Whatever fork() slept for could be held up by a busy CPU that is not ours. */
TEST_F(fpr, fork_waits_for_no_user_of_a_page)
{
	char *p = start_with_noted();
	long sleeps;
	pid_t child;

	pin_range(p, LEN / 2);
	sleeps = thread_usage().ru_nvcsw;
	child = fork();
	if (!child)
		_exit(0);
	ASSERT_EQ(thread_usage().ru_nvcsw, sleeps);
	wait_for(child);
	expect_resident(p, LEN, NR_PAGES / 2);
}

TEST_F(fpr, mremap_moves_no_discarded_page)
{
	char *p = start_with_noted(), *to = map(NULL, LEN, PROT_NONE, MAP_ANON_PRIVATE, -1);

	fill(p, PAGE, NEW);
	must(mremap(p, LEN, LEN, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	check_gone(0, to);
}

static void expect_missing(char *p, size_t len)
{
	watch_missing(p, len);
	expect(probe_read(p, len).faults == len / PAGE, "userfaultfd is not asked for every page");
}

TEST_F(fpr, missing_for_userfaultfd)
{
	expect_missing(start_with_noted(), LEN);
}

/* Older headers have neither UFFDIO_MOVE nor this mode. */
#define ALLOW_SRC_HOLES	2

static int try_move(int uffd, char *to, char *from, uint64_t mode)
{
	struct { uint64_t dst, src, len, mode, moved; } move = {
		(uintptr_t)to, (uintptr_t)from, LEN, mode
	};

	return ioctl(uffd, _IOWR(UFFDIO, 5, move), &move) ? errno : 0;
}

/* The source of a move need not be registered with userfaultfd. */
TEST_F(fpr, missing_for_userfaultfd_after_uffdio_move)
{
	char *p = start_with_noted(), *to = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1);

	ASSERT_EQ(try_move(watch_missing(to, LEN), to, p, ALLOW_SRC_HOLES), 0);
	expect_retired(to, LEN);
}

/* The handler has data for this hole, so the hole must not arrive as zeros. */
TEST_F(fpr, missing_for_userfaultfd_in_the_source_of_a_move)
{
	char *p = start_with_noted(), *to = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1);

	watch_missing(p, LEN);
	ASSERT_EQ(try_move(watch_missing(to, LEN), to, p, 0), ENOENT);
}

/* No page of zeros can have been here, whatever has happened elsewhere in the process. */
TEST_F(fpr, missing_for_uffdio_move_in_another_mapping)
{
	char *to = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1), *from;
	int uffd;

	start_with_noted();
	from = map_to_discard(2 * LEN);
	uffd = watch_missing(to, LEN);
	must(!madvise(from, LEN, MADV_DONTNEED));
	ASSERT_EQ(try_move(uffd, to, from, 0), ENOENT);
	ASSERT_EQ(counted("fpr_discard_pages_freed"), NR_PAGES);
}

TEST_F(fpr, missing_for_userfaultfd_the_zero_page)
{
	char *p = start_with_noted();

	sweep();
	expect_zeros(p, LEN);
	must(!madvise(p, LEN, MADV_DONTNEED));
	expect_missing(p, LEN);
}

/* Reclaim must drop the discarded pages, but swap out the one that is in use again. */
TEST_F(fpr, missing_for_userfaultfd_after_reclaim)
{
	char *p = start_with_noted();

	fill(p, PAGE, NEW);
	page_out(p);
	expect_missing(p + PAGE, LEN - PAGE);
	expect_filled(p, PAGE, NEW);
}

static void advise_cold(void *p)
{
	must(!madvise(p, LEN, MADV_PAGEOUT) && !madvise(p, LEN, MADV_COLD));
}

/* The advice would leave references to the pages in a batch of the other CPU. */
TEST_F(fpr, missing_for_userfaultfd_after_madv_cold)
{
	char *p = start_with_noted();

	probe_call(advise_cold, p);
	probe_wait();
	expect_missing(p, LEN);
}

TEST_F(fpr, missing_for_userfaultfd_after_ksm)
{
	char *p = start_with_noted();

	merge_pages(p);
	expect_missing(p, LEN);
}

/* Write protection reports no missing page, but the program may still fill one. */
TEST_F(renewed, missing_for_uffdio_copy)
{
	char *data = map_anon(NULL, LEN, 0, NEW), *p = start_with_cleared(variant->unmap);
	struct uffdio_copy copy = { (uintptr_t)p, (uintptr_t)data, LEN };

	ASSERT_EQ(ioctl(watch_writes(p, LEN), UFFDIO_COPY, &copy), 0)
		TH_LOG("UFFDIO_COPY: %m");
	expect_new(p, LEN);
}

/* No sweep could tell the page of zeros from one that the program has not touched. */
static void fill_all_but_one(char *p)
{
	fill(p, LEN, NEW);
	fill(p + PAGE, PAGE, 0);
}

static void expect_all_but_one(char *p)
{
	struct sight sight = probe_read(p, LEN);

	expect(sight.new == NR_PAGES - 1 && !sight.faults, "%d pages have data, and %d are missing",
	       sight.new, sight.faults);
}

TEST_F(renewed, uffdio_move_of_written_zeros)
{
	char *to = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1);
	char *p = start_with_cleared(variant->unmap);

	fill_all_but_one(p);
	ASSERT_EQ(try_move(watch_missing(to, LEN), to, p, 0), 0);
	expect_all_but_one(to);
}

static void expect_no_cleared_pages(bool unmap, char *p)
{
	fill(p, LEN, OLD);
	p = renew(unmap, p);
	expect_resident(p, LEN, 0);

	fill_all_but_one(p);
	sweep();
	watch_missing(p, LEN);
	expect_all_but_one(p);
}

TEST_F(renewed, none_with_a_userfaultfd)
{
	char *other = map(NULL, PAGE, PROT_RW, MAP_ANON_PRIVATE, -1);
	char *p = start_with_cleared(variant->unmap);

	watch_writes(other, PAGE);
	expect_no_cleared_pages(variant->unmap, p);
}

/* The userfaultfd may watch the child too, and it is older than the request for FPR. */
TEST_F(renewed, none_with_the_userfaultfd_of_a_parent)
{
	pid_t child;

	watch_writes(map(NULL, PAGE, PROT_RW, MAP_ANON_PRIVATE, -1), PAGE);
	child = fork();
	if (!child) {
		start_discards();
		expect_no_cleared_pages(variant->unmap, map_anon(NULL, LEN, MAP_FPR, OLD));
		expect_counted(variant->unmap ? "fpr_unmap_deferred" :
			       "fpr_discard_fallback_mapping", ==, 1);
		_exit(0);
	}
	wait_for(child);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
