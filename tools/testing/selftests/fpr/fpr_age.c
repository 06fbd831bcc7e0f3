// SPDX-License-Identifier: GPL-2.0
/*
 * A PTE is old if its accessed bit is clear, and ageing is the clearing of that
 * bit. Reclaim may unmap an old PTE without a shootdown only if a flush has
 * followed its ageing, because only then can no TLB have it. The time between
 * two such flushes of an address space is an epoch.
 */
#include <linux/mempolicy.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/utsname.h>

#include "discard.h"
#include "fixtures.h"

/* Clear the accessed bits of this process. The kernel does not flush for that. */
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

static void answer(void *unused)
{
}

/* Page out a range, and return the number of IPIs that the probe's CPU got for it. */
static long page_out_beside_probe(char *p, size_t len)
{
	long ipis;

	/* While another task has that CPU, reclaim may have no IPI to send or to save. */
	probe_hog(true);
	probe_call(answer, NULL);
	probe_wait();

	/* Nothing else may run between the counts, as a copy on write takes an IPI too. */
	ipis = count_interrupts("TLB", cpus[1]);
	must(!madvise(p, len, MADV_PAGEOUT));
	ipis = count_interrupts("TLB", cpus[1]) - ipis;
	probe_hog(false);
	return ipis;
}

/* Do the same, and expect FPR to evict each page. */
static long evict(char *p, size_t len)
{
	long ipis;

	mark_counters();
	ipis = page_out_beside_probe(p, len);
	expect_counted("fpr_evict_pages", ==, len / PAGE);
	return ipis;
}

/* Give the old frames to another mapping, and expect the probe to see the file's new ones. */
static void expect_to_see_write(const struct memory *mem, const char *p)
{
	map_anon(NULL, 4 * LEN, 0, SECRET);
	fill_file(mem->fd, LEN, NEW);
	expect_new(p, LEN);
}

/* End the first epoch of this process with a flush, by evicting a page of another file. */
static void flush_aged(char *other)
{
	evict(other, PAGE);
	expect_counted("fpr_evict_batches", ==, 1);
	/* After any batch of reclaim, the next call that clears PTEs flushes once more. */
	must(!madvise(other, PAGE, MADV_DONTNEED));
}

/* No PTE counts as flushed in the first epoch, so a fault in noting would not show there. */
static void start_second_epoch(void)
{
	struct memory other;

	probe_start();
	flush_aged(map_clean(&other, FILE_READ));
}

/*
 * MADV_PAGEOUT flushes once for each list of pages. It starts a new list at
 * each page table, and wherever the node changes. On entering another table,
 * it also flushes for the batch of the last one.
 */
static int usual_ipis(char *p)
{
	int ipis = 0, node = 0, last = -1;

	for (char *page = p; page < p + LEN; page += PAGE, last = node) {
		syscall(SYS_get_mempolicy, &node, NULL, 0, page, MPOL_F_NODE | MPOL_F_ADDR);
		ipis += page != p && !((uintptr_t)page % HUGE_SIZE) ? 2 : node != last;
	}
	return ipis;
}

static void evict_young_ptes(enum kind kind, char *p)
{
	struct memory mem;
	long ipis, usual;

	require_evict();
	require_ipis();
	start_second_epoch();
	memory_create(&mem, kind, OLD);
	must(!fsync(mem.fd));
	map(p, LEN, mem.prot, mem.flags | MAP_FIXED_NOREPLACE | MAP_FPR, mem.fd);
	expect(!probe_read(p, LEN).faults, "the probe cannot read the mapping");
	usual = usual_ipis(p);
	ipis = evict(p, LEN);
	expect_to_see_write(&mem, p);
	expect(ipis == usual, "reclaim sent %ld IPIs, but needs %ld without the flag", ipis, usual);
}

TEST_F(on_disk, young_ptes)
{
	evict_young_ptes(variant->kind, FAR_AWAY);
}

TEST_F(on_disk, young_ptes_in_two_tables)
{
	evict_young_ptes(variant->kind, FAR_AWAY - LEN / 2);
}

/* The probe's TLB keeps the entries, so its reads leave the PTEs old. */
TEST_F(on_disk, old_ptes_that_a_tlb_still_has)
{
	struct memory mem;
	char *p;

	require_evict();
	start_second_epoch();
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
		TH_LOG("reclaim sent %ld IPIs for entries that no TLB had", ipis);
}

/* A flush that came before the second ageing proves nothing about the PTEs. */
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

/* The neighbour maps the same file, and ends an epoch of its own. */
static void neighbour_step(int nr, void *mem)
{
	static char *own;
	struct memory other;

	if (!nr) {
		memory_create(&other, FILE_READ, OLD);
		must(!fsync(other.fd));
		own = memory_map(&other, MAP_FPR);
		memory_map(mem, MAP_FPR);
		return;
	}
	age();
	mark_counters();
	must(!madvise(own, PAGE, MADV_PAGEOUT));
	expect_counted("fpr_evict_batches", ==, 1);
}

TEST_F(fpr, the_epoch_of_a_neighbour)
{
	struct peer neighbour;
	struct memory mem;
	long ipis;
	char *p;

	require_evict();
	require_ipis();
	/* The neighbour has only one thread. */
	change_setting("/sys/kernel/debug/fpr/always", "1");
	memory_create(&mem, FILE_READ, OLD);
	must(!fsync(mem.fd));
	peer_start(&neighbour, neighbour_step, &mem);
	peer_step(&neighbour);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	age();

	ipis = count_interrupts("TLB", cpus[1]);
	peer_step(&neighbour);
	ASSERT_EQ(count_interrupts("TLB", cpus[1]), ipis)
		TH_LOG("the neighbour's reclaim has interrupted this process");
	peer_stop(&neighbour);

	ipis = evict(p, LEN);
	expect_to_see_write(&mem, p);
	ASSERT_GT(ipis, 0)
		TH_LOG("the neighbour's flush was taken for ours");
}

/* Map a huge page of tmpfs with a PMD, and let the probe read it. */
static char *map_with_pmd(void)
{
	char *space = reserve(2 * HUGE_SIZE, 0), *p = space + (-(uintptr_t)space & (HUGE_SIZE - 1));
	struct utsname uts;
	struct memory mem;

	/* There, reclaim splits such a folio first, and the split flushes. */
	must(!uname(&uts));
	if (!strncmp(uts.release, "6.10.", 5))
		skip("this kernel has no eviction of whole huge pages of tmpfs");
	if (read_number("/proc/meminfo", "SwapFree") * 1024 < HUGE_SIZE)
		skip("needs swap");
	memory_create(&mem, TMPFS_LARGE_READ, OLD);
	change_setting("/sys/kernel/mm/transparent_hugepage/shmem_enabled", "advise");
	map(p, HUGE_SIZE, PROT_READ, MAP_SHARED | MAP_FIXED | MAP_FPR, mem.fd);
	must(!madvise(p, HUGE_SIZE, MADV_HUGEPAGE));
	probe_read(p, LEN);
	expect(smaps_kib(p, "ShmemPmdMapped:") == HUGE_SIZE / 1024, "there is no PMD");
	return p;
}

/* Swap out that page, and return the IPIs that the probe's CPU got for it. */
static long evict_pmd(char *p)
{
	long ipis = page_out_beside_probe(p, HUGE_SIZE);

	expect(!smaps_kib(p, "Rss:"), "the page is still mapped");
	expect(probe_read(p, LEN).old == NR_PAGES, "the data is lost");
	return ipis;
}

TEST_F(fpr, an_old_pmd_after_a_flush)
{
	struct memory other;
	char *p, *q;

	require_evict();
	require_ipis();
	probe_start();
	q = map_clean(&other, FILE_READ);
	p = map_with_pmd();
	age();
	flush_aged(q);
	ASSERT_EQ(evict_pmd(p), 0);
}

TEST_F(fpr, a_pmd_that_was_used_again)
{
	struct memory other;
	char *young, *aged, *q;

	require_evict();
	require_ipis();
	probe_start();
	q = map_clean(&other, FILE_READ);
	young = map_with_pmd();
	aged = map_with_pmd();
	age();
	flush_aged(q);
	probe_read(aged, LEN);
	age();
	probe_read(young, LEN);
	mark_counters();
	ASSERT_EQ(evict_pmd(aged), 1);
	expect_counted("fpr_evict_batches", ==, 1);
	ASSERT_EQ(evict_pmd(young), 1);
}

/* Here a fault ages the PTE that the previous one has made, and no flush follows. */
TEST_F(fpr, a_pte_that_a_fault_has_aged)
{
	struct memory mem, other;
	char *p, *q;

	require_evict();
	require_ipis();
	probe_start();
	q = map_clean(&other, FILE_READ);
	memory_create(&mem, FILE_READ, OLD);
	memory_drop(&mem);
	p = map(NULL, LEN, PROT_READ, MAP_SHARED | MAP_FPR, mem.fd);
	must(!madvise(p, LEN, MADV_RANDOM));
	expect_filled(p, PAGE, OLD);
	age();
	flush_aged(q);

	/* This fault tells the kernel where the thread is. */
	must(!madvise(p, PAGE, MADV_DONTNEED));
	expect_filled(p, PAGE, OLD);
	probe_read(p, PAGE);
	expect_filled(p + PAGE, PAGE, OLD);
	ASSERT_GT(evict(p, PAGE), 0)
		TH_LOG("the PTE was taken for flushed");
	expect_to_see_write(&mem, p);
}

/* One write makes a large folio, where the filesystem has them. Each PTE needs its own proof. */
TEST_F(on_disk, only_the_last_pte_was_used_again)
{
	static uint64_t data[LEN / sizeof(uint64_t)];
	struct memory mem, other;
	char *p, *q;

	require_evict();
	probe_start();
	q = map_clean(&other, variant->kind);
	memory_create(&mem, variant->kind, OLD);
	fill(data, LEN, OLD);
	must(!ftruncate(mem.fd, 0) && pwrite(mem.fd, data, LEN, 0) == LEN && !fsync(mem.fd));
	skip_to_page_table();
	p = map_and_prime(&mem, MAP_FPR);
	age();
	flush_aged(q);
	probe_read(p + LEN - PAGE, PAGE);
	age();
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

/*
 * Ageing and a deferred unmap both stamp the record of a frame, and the second
 * must not erase what the first has noted.
 */
TEST_F(on_disk, ptes_to_frames_that_were_stamped_since)
{
	struct memory mem;
	char *p;

	require_evict();
	start_second_epoch();
	p = map_clean(&mem, variant->kind);
	age();
	leave_stale(&mem);
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

/*
 * The kernel must note ageing even while FPR is off, or it would take the PTEs
 * for flushed afterwards.
 */
TEST_F(on_disk, ptes_that_were_aged_while_fpr_was_off)
{
	struct memory mem;
	char *p;

	require_evict();
	start_second_epoch();
	p = map_clean(&mem, variant->kind);
	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	age();
	must(!write_file("/proc/sys/vm/fpr_enabled", "1"));
	evict(p, LEN);
	expect_to_see_write(&mem, p);
}

/* No ageing is noted before the process sets the bit, nor after it has cleared it. */
TEST_F(on_disk, ptes_that_were_aged_before_the_bit_was_set)
{
	struct memory mem;

	require_evict();
	start_second_epoch();
	for (int i = 0; i < 2; i++) {
		char *p;

		memory_create(&mem, variant->kind, OLD);
		must(!fsync(mem.fd));
		p = map_and_prime(&mem, 0);
		age();
		must(!prctl(PR_SET_FPR_AUTO, PR_FPR_AUTO_FILE, 0L, 0L, 0L));
		evict(p, LEN);
		expect_to_see_write(&mem, p);
		must(!prctl(PR_SET_FPR_AUTO, 0L, 0L, 0L, 0L));
	}
}

TEST_F(on_disk, ptes_that_were_aged_after_the_bit_was_set)
{
	struct memory mem;
	char *p;

	require_evict();
	start_second_epoch();
	memory_create(&mem, variant->kind, OLD);
	must(!fsync(mem.fd));
	must(!prctl(PR_SET_FPR_AUTO, PR_FPR_AUTO_FILE, 0L, 0L, 0L));
	p = map_and_prime(&mem, 0);
	age();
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

/* A dirty PTE is flushed as without FPR, however old it is, and no write is lost. */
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
		TH_LOG("dirty PTEs were cleared without a flush");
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

/*
 * The PTE is young, and may be back when reclaim makes its second try. The
 * checker sees whether each flush comes before the page is evicted.
 */
TEST_F(fpr, a_page_that_is_read_all_the_time)
{
	struct memory mem;
	char *p;

	require_evict();
	probe_start();
	memory_create(&mem, FILE_READ, 0);
	p = memory_map(&mem, MAP_FPR);
	/*
	 * Readahead could make one large folio, which the reader would keep in
	 * use all the time.
	 */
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

#define BALLAST	(32 * MiB)

static char *ballast;
static atomic_bool mapping;

static void hold_mmap_lock(void *unused)
{
	must(!madvise(ballast, BALLAST, MADV_POPULATE_WRITE));
}

static void *map_first_flagged(void *p)
{
	while (!nr_resident(ballast, PAGE))
		sched_yield();
	mapping = true;
	return map(p, PAGE, PROT_READ, MAP_ANON_PRIVATE | MAP_FIXED | MAP_FPR, -1);
}

/*
 * Ageing is noted only in a process that has asked for FPR, which shows in its
 * status. Here fork() begins before the first flagged mapping is made, but gets
 * mmap_lock after it.
 */
TEST_F(fpr, forked_beside_the_first_flagged_mapping)
{
	char *p = map(NULL, PAGE, PROT_NONE, MAP_ANON_PRIVATE, -1);
	pthread_t thread;
	pid_t child;

	ballast = map(NULL, BALLAST, PROT_RW, MAP_ANON_PRIVATE, -1);
	madvise(ballast, BALLAST, MADV_NOHUGEPAGE);
	probe_start();
	must(!pthread_create(&thread, NULL, map_first_flagged, p));
	probe_call(hold_mmap_lock, NULL);
	while (!mapping)
		sched_yield();
	usleep(1000);

	child = fork();
	if (!child) {
		expect(has_flag(p), "fork() has come before mmap()");
		read_number("/proc/self/status", "FprContext");
		_exit(0);
	}
	wait_for(child);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
