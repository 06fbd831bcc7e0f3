// SPDX-License-Identifier: GPL-2.0
/* Reclaim takes an old PTE for proof that no TLB has it only after a flush. */
#include <linux/mempolicy.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "fixtures.h"
#include "probe.h"

/* This clears the accessed bits, and does not flush. */
static void age(void)
{
	must(!write_file("/proc/self/clear_refs", "3"));
}

static char *map_clean(struct memory *mem, enum kind kind)
{
	memory_create(mem, kind, OLD);
	must(!fsync(mem->fd));
	return map_and_prime(mem, MAP_FPR);
}

/* Returns the IPIs that it took. */
static long evict(char *p, size_t len)
{
	long ipis;

	/* Nothing else runs between the counts, as copying a page of ours takes an IPI too. */
	mark_counters();
	ipis = count_interrupts("TLB", cpus[1]);
	must(!madvise(p, len, MADV_PAGEOUT));
	ipis = count_interrupts("TLB", cpus[1]) - ipis;
	expect_counted("fpr_evict_pages", ==, len / PAGE);
	return ipis;
}

/* The old frames go to somebody else, and the file gets new ones. */
static void expect_to_see_write(const struct memory *mem, const char *p)
{
	map_anon(NULL, 4 * LEN, 0, SECRET);
	fill_file(mem->fd, LEN, NEW);
	expect_new(p, LEN);
}

/* Close the epoch, by evicting a page of another file. */
static void flush_aged(char *other)
{
	evict(other, PAGE);
	expect_counted("fpr_evict_batches", ==, 1);
}

/* MADV_PAGEOUT starts a new list at each page table, and wherever the node changes. */
static int nr_lists(char *p)
{
	int lists = 0, node = 0, last = -1;

	for (char *page = p; page < p + LEN; page += PAGE, last = node) {
		syscall(SYS_get_mempolicy, &node, NULL, 0, page, MPOL_F_NODE | MPOL_F_ADDR);
		lists += node != last || !((uintptr_t)page % HUGE_SIZE);
	}
	return lists;
}

TEST_F(on_disk, young_ptes)
{
	struct memory mem;
	long ipis, lists;
	char *p;

	require_evict();
	require_ipis();
	probe_start();
	p = map_clean(&mem, variant->kind);
	lists = nr_lists(p);
	ipis = evict(p, LEN);
	expect_to_see_write(&mem, p);
	ASSERT_EQ(ipis, lists)
		TH_LOG("%ld IPIs, where reclaim needs %ld without the flag", ipis, lists);
}

/* The probe's TLB keeps the entries, so its reads leave the PTEs old. */
TEST_F(on_disk, old_ptes_that_a_tlb_still_has)
{
	struct memory mem;
	char *p;

	require_evict();
	probe_start();
	p = map_clean(&mem, variant->kind);
	age();
	probe_read(p, LEN);
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

TEST_F(on_disk, old_ptes_after_a_flush)
{
	struct memory mem, other;
	long ipis;
	char *p, *q;

	require_evict();
	require_ipis();
	probe_start();
	q = map_clean(&other, variant->kind);
	p = map_clean(&mem, variant->kind);
	age();
	flush_aged(q);
	ipis = evict(p, LEN);
	expect_to_see_write(&mem, p);
	ASSERT_EQ(ipis, 0)
		TH_LOG("%ld IPIs for entries that no TLB had", ipis);
}

/* The first flush says nothing about the second ageing. */
TEST_F(on_disk, ptes_that_were_used_and_aged_again)
{
	struct memory mem, other;
	char *p, *q;

	require_evict();
	probe_start();
	q = map_clean(&other, variant->kind);
	p = map_clean(&mem, variant->kind);
	age();
	flush_aged(q);
	probe_read(p, LEN);
	age();
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

/* The two share the record of a frame. */
TEST_F(on_disk, ptes_to_frames_that_were_stamped_since)
{
	struct memory mem;
	char *p;

	require_evict();
	probe_start();
	p = map_clean(&mem, variant->kind);
	age();
	leave_stale(&mem);
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

/* Ageing is noted even then, or the PTEs would pass for flushed afterwards. */
TEST_F(on_disk, ptes_that_were_aged_while_fpr_was_off)
{
	struct memory mem;
	char *p;

	require_evict();
	probe_start();
	p = map_clean(&mem, variant->kind);
	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	age();
	must(!write_file("/proc/sys/vm/fpr_enabled", "1"));
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

TEST_F(on_disk, fpr_is_off)
{
	struct memory mem;
	char *p;

	probe_start();
	p = map_clean(&mem, variant->kind);
	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	must(!madvise(p, LEN, MADV_PAGEOUT));
	ASSERT_EQ(counted("fpr_evict_pages"), 0);
	ASSERT_EQ(counted("fpr_evict_batches"), 0);
	expect_to_see_write(&mem, p);
}

/* A dirty PTE is flushed as ever, however old it is, and no write is lost. */
TEST_F(fpr, dirty_ptes)
{
	struct memory mem, other;
	long ipis;
	char *p, *q;

	require_evict();
	require_ipis();
	probe_start();
	q = map_clean(&other, FILE_READ);
	memory_create(&mem, FILE_READ, OLD);
	p = map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_FPR, mem.fd);
	fill(p, LEN, OLD);
	probe_write(p, LEN, OLD);
	age();
	flush_aged(q);

	ipis = count_interrupts("TLB", cpus[1]);
	must(!madvise(p, LEN, MADV_PAGEOUT));
	ASSERT_GT(count_interrupts("TLB", cpus[1]), ipis)
		TH_LOG("dirty PTEs went without a flush");
	probe_write(p, LEN, NEW);
	must(!fsync(mem.fd) && !madvise(p, LEN, MADV_PAGEOUT));
	expect_filled(p, LEN, NEW);
}

static atomic_ulong written;
static atomic_bool stop;

static void keep_reading(void *p)
{
	while (!stop) {
		uint64_t least = written, seen = atomic_load((atomic_ulong *)p);

		expect(seen >= least, "read version %lu after write() of %lu", seen, least);
	}
}

/* It is young again at reclaim's second try. The checker sees when its flush comes. */
TEST_F(fpr, a_page_that_is_read_all_the_time)
{
	struct memory mem;
	char *p;

	require_evict();
	probe_start();
	memory_create(&mem, FILE_READ, 0);
	p = memory_map(&mem, MAP_FPR);
	/* Readahead could make one large folio, which the reader would never let go of. */
	must(!madvise(p, LEN, MADV_RANDOM));
	probe_call(keep_reading, p);
	while (counted("fpr_evict_pages") < 32 * NR_PAGES) {
		ASSERT_LT(written, 1000)
			TH_LOG("reclaim never took the pages");
		must(!fsync(mem.fd) && !madvise(p, LEN, MADV_POPULATE_READ));
		must(!madvise(p, LEN, MADV_PAGEOUT));
		fill_file(mem.fd, LEN, written + 1);
		written++;
	}
	stop = true;
	ASSERT_TRUE(probe_wait())
		TH_LOG("a read faulted");
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
