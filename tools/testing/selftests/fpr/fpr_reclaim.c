// SPDX-License-Identifier: GPL-2.0
/*
 * During reclaim, the flag must not make a task wait or be killed, must not
 * undercut the protection of a cgroup, and must not make a counter wrong.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>

#include "fixtures.h"
#include "pressure.h"
#include "probe.h"

#define LIMIT		(48 * MiB)
#define SMALL_LIMIT	(16 * MiB)

/* Map a new file that reads as zeros, and has no page in memory. */
static char *map_sparse(int fd, size_t len, int flags)
{
	must(!ftruncate(fd, len));
	return map(NULL, len, PROT_READ, MAP_SHARED | flags, fd);
}

/* Read a whole file into the page cache, and then have reclaim ignore the accesses. */
static char *fill_cache(int fd, size_t len, int flags)
{
	char *p = map_sparse(fd, len, flags);

	must(!madvise(p, len, MADV_POPULATE_READ) && !madvise(p, len, MADV_RANDOM));
	return p;
}

static char *map_uncached(size_t len, int flags)
{
	char *p = map_sparse(disk_file(), len, flags);

	must(!madvise(p, len, MADV_RANDOM));
	return p;
}

static void touch(const char *p, size_t len)
{
	for (size_t at = 0; at < len; at += PAGE)
		expect_filled(p + at, 8, 0);
}

static void limit_to(size_t limit, enum lru lru)
{
	choose_lru(lru);
	limit_readahead();
	enter_cgroup();
	must(!write_file(cgroup_file("memory.max"), "%zu", limit));
	/* This file is missing without CONFIG_SWAP. */
	write_file(cgroup_file("memory.swap.max"), "0");
}

/* A fault at the limit normally frees a few dozen pages, and would be slow if it freed more. */
static void expect_small_steps(size_t limit)
{
	const size_t len = 8 * MiB;
	char *p = map_uncached(len, MAP_FPR);

	mark_counters();
	for (size_t at = 0; at < len; at += LEN) {
		long room;

		touch(p + at, LEN);
		room = limit - read_number(cgroup_file("memory.current"), NULL);
		expect(!counted("pgsteal_file") || room < MiB,
		       "reclaim went %ld KiB below the limit", room / 1024);
	}
	expect_counted("fpr_evict_pages", >, 0);
}

TEST_F(any_lru, no_fault_reclaims_for_others)
{
	require_evict();
	probe_start();
	limit_to(LIMIT, variant->lru);
	fill_cache(disk_file(), LIMIT - 4 * MiB, MAP_FPR);
	expect_small_steps(LIMIT);
}

TEST_F(any_lru, flagged_shmem_does_not_make_it_reclaim_more)
{
	require_evict();
	probe_start();
	limit_to(SMALL_LIMIT, variant->lru);
	fill_cache(memfd_create("fpr", 0), SMALL_LIMIT - 4 * MiB, MAP_FPR);
	expect_small_steps(SMALL_LIMIT);
}

static void reclaim_all(void *unused)
{
	try_to_reclaim(1024 * MiB);
}

TEST_F(any_lru, an_allocation_while_all_cache_is_reclaimed)
{
	long scanned;

	probe_start();
	limit_to(LIMIT, variant->lru);
	map_anon(NULL, 20 * MiB, 0, NEW);
	fill_cache(disk_file(), 27 * MiB, MAP_FPR);

	scanned = counter("pgscan_file");
	probe_call(reclaim_all, NULL);
	while (counter("pgscan_file") < scanned + 1024)
		;
	map_anon(NULL, 16 * MiB, 0, NEW);
	probe_wait();
	ASSERT_EQ(counted("oom_kill"), 0);
}

TEST_F(any_lru, memory_min_of_a_child)
{
	const size_t min = 66 * MiB;
	long left;

	choose_lru(variant->lru);
	limit_readahead();
	probe_start();
	enter_cgroup();
	must(!mkdir(CHILD_CGROUP, 0755) && !write_file(CHILD_CGROUP "/cgroup.procs", "0"));
	must(!write_file(cgroup_file("cgroup.subtree_control"), "+memory"));
	must(!write_file(CHILD_CGROUP "/memory.min", "%zu", min));
	fill_cache(disk_file(), 128 * MiB, MAP_FPR);

	reclaim_all(NULL);
	left = read_number(CHILD_CGROUP "/memory.current", NULL);
	ASSERT_GT(left, min - MiB)
		TH_LOG("only %ld MiB are left", left / MiB);
	ASSERT_LT(left, min + MiB)
		TH_LOG("%ld MiB were not reclaimed", (left - min) / MiB);
}

#define NR_THREADS	32
#define SHARE		(128 * MiB / NR_THREADS)

static void *scan_share(void *p)
{
	must(!run_on(cpus[(uintptr_t)p / SHARE % 2]));
	touch(p, SHARE);
	return NULL;
}

/* Each page is read once, so every page that is not in memory at the end was evicted. */
TEST_F(any_lru, pgsteal_with_a_crowd_at_one_limit)
{
	pthread_t threads[NR_THREADS];
	long evicted, flagged, stolen, cached;
	char *p;

	limit_to(LIMIT, variant->lru);
	p = map_uncached(NR_THREADS * SHARE, MAP_FPR);
	for (int i = 0; i < NR_THREADS; i++)
		must(!pthread_create(&threads[i], NULL, scan_share, p + i * SHARE));
	for (int i = 0; i < NR_THREADS; i++)
		must(!pthread_join(threads[i], NULL));

	cached = read_number(cgroup_file("memory.stat"), "file");
	evicted = (NR_THREADS * SHARE - cached) / PAGE;
	flagged = counted("fpr_evict_pages");
	stolen = pages_stolen();
	ASSERT_LT(labs(stolen - evicted), evicted / 10)
		TH_LOG("pgsteal counts %ld pages, but %ld were evicted", stolen, evicted);
	ASSERT_LE(flagged, stolen);
	ASSERT_EQ(counted("oom_kill"), 0);
	ASSERT_GT(cached, LIMIT * 3 / 4)
		TH_LOG("reclaim took far too much");
}

static void scan_flagged(void *p)
{
	touch(p, 2 * SMALL_LIMIT);
}

/* Holes need no I/O, so reading them gives a task no reason to sleep. */
TEST_F(any_lru, an_unflagged_task_at_the_same_limit)
{
	char *plain, *flagged;
	long slept;

	require_evict();
	probe_start();
	limit_to(SMALL_LIMIT, variant->lru);
	plain = map_uncached(2 * SMALL_LIMIT, 0);
	flagged = map_uncached(2 * SMALL_LIMIT, MAP_FPR);

	probe_call(scan_flagged, flagged);
	slept = thread_usage().ru_nvcsw;
	touch(plain, 2 * SMALL_LIMIT);
	slept = thread_usage().ru_nvcsw - slept;
	probe_wait();
	ASSERT_GT(counted("fpr_evict_pages"), 0);
	ASSERT_LT(slept, 8)
		TH_LOG("the unflagged task slept %ld times", slept);
}

static atomic_bool stop;

static void keep_hot(void *p)
{
	while (!stop)
		touch(p, LEN);
}

/*
 * Reclaim may keep a young page for one more trip through the LRU, so that a
 * later flush covers it. It must not do so if there is nothing else to take.
 */
TEST_F(any_lru, keeping_only_hot_pages)
{
	char *p;

	require_evict();
	probe_start();
	limit_to(LIMIT, variant->lru);
	p = fill_cache(disk_file(), LEN, MAP_FPR);
	probe_call(keep_hot, p);
	try_to_reclaim(LEN);
	stop = true;
	probe_wait();
	ASSERT_GE(counted("fpr_evict_pages"), NR_PAGES / 2);
}

/* One small request must not age the whole cache before it frees anything. */
TEST_F(any_lru, keeping_only_young_pages)
{
	require_evict();
	probe_start();
	limit_to(2 * LIMIT, variant->lru);
	fill_cache(disk_file(), LIMIT, MAP_FPR);
	mark_counters();
	must(!write_file(cgroup_file("memory.reclaim"), "%lu", LEN));
	ASSERT_GT(counted("fpr_evict_kept"), 0);
	ASSERT_LE(counted("fpr_evict_kept"), 1024);
}

/* Once reclaim is at work, pages must reach it old, and need not be kept. */
static void expect_one_trip(int advice)
{
	const size_t limit = 2 * SMALL_LIMIT;
	char *p;

	require_evict();
	probe_start();
	/* In MGLRU, a trip may be shorter than the time between two flushes. */
	limit_to(limit, CLASSIC_LRU);
	p = map_sparse(disk_file(), 3 * limit, MAP_FPR);
	must(!madvise(p, 3 * limit, advice));
	touch(p, 2 * limit);
	mark_counters();
	touch(p + 2 * limit, limit);
	expect_counted("fpr_evict_kept", <, counted("fpr_evict_pages") / 20);
	expect_counted("fpr_evict_batches", <, counted("fpr_evict_pages") / 1000);
}

TEST_F(fpr, keeping_pages_that_are_read_once)
{
	expect_one_trip(MADV_RANDOM);
}

TEST_F(fpr, keeping_pages_that_are_read_in_order)
{
	expect_one_trip(MADV_SEQUENTIAL);
}

/* Reclaim ages a whole page table when it meets one young PTE there. */
TEST_F(fpr, keeping_the_neighbours_of_a_young_page)
{
	int fd = disk_file();
	char *p;

	require_evict();
	probe_start();
	must(!ftruncate(fd, HUGE_SIZE));
	p = map(FAR_AWAY, HUGE_SIZE, PROT_READ, MAP_SHARED | MAP_FIXED | MAP_FPR, fd);
	must(!madvise(p, HUGE_SIZE, MADV_RANDOM));
	touch(p, HUGE_SIZE);
	must(!madvise(p, PAGE, MADV_PAGEOUT));
	expect_counted("fpr_evict_batches", ==, 1);
	must(!madvise(p, HUGE_SIZE, MADV_PAGEOUT));
	expect_counted("fpr_evict_batches", ==, 1);
	expect_counted("fpr_evict_pages", ==, HUGE_SIZE / PAGE);
}

/* Large writes make large folios, if the filesystem has them. The bound is in pages even so. */
TEST_F(fpr, keeping_large_folios)
{
	const size_t len = LIMIT / 2;
	int fd = disk_file();
	char *zeros = map(NULL, MiB, PROT_READ, MAP_ANON_PRIVATE, -1);

	require_evict();
	probe_start();
	limit_to(2 * LIMIT, CLASSIC_LRU);
	for (size_t at = 0; at < len; at += MiB)
		must(write(fd, zeros, MiB) == MiB);
	must(!fsync(fd));
	fill_cache(fd, len, MAP_FPR);
	mark_counters();
	must(!write_file(cgroup_file("memory.reclaim"), "%lu", LEN));
	ASSERT_GT(counted("fpr_evict_kept"), 0);
	ASSERT_LE(counted("fpr_evict_kept"), 1024);
}

/*
 * Keeping must end even if reclaim finds enough other pages, or cold pages would
 * take the room of those for ever. In a smaller cgroup, reclaim would run at a
 * priority at which it keeps nothing.
 */
TEST_F(any_lru, keeping_cold_pages_beside_unflagged_ones)
{
	const size_t limit = 2 * SMALL_LIMIT, len = MiB / 2;
	char *cold;

	require_evict();
	probe_start();
	limit_to(limit, variant->lru);

	/* The first epoch of a process may end at once, so begin the second. */
	must(!madvise(fill_cache(disk_file(), LEN, MAP_FPR), LEN, MADV_PAGEOUT));
	ASSERT_GT(counted("fpr_evict_batches"), 0);

	cold = map_uncached(len, MAP_FPR);
	touch(cold, len);
	for (int trip = 0; nr_resident(cold, len); trip++) {
		ASSERT_LT(trip, 4)
			TH_LOG("%d cold pages stay", nr_resident(cold, len));
		/* An epoch with so few pages lasts for this time, however quick a trip is. */
		sleep(1);
		touch(map_uncached(limit, 0), limit);
	}
}

static void age_all_the_time(int nr, void *fd)
{
	static char *p;

	if (!p)
		p = map(NULL, 4 * MiB, PROT_READ, MAP_SHARED | MAP_FPR, *(int *)fd);
	touch(p, 4 * MiB);
	must(!write_file("/proc/self/clear_refs", "3"));
}

/* No flush helps if a process in another cgroup ages the same pages again. */
TEST_F(fpr, keeping_pages_that_a_neighbour_ages)
{
	struct peer neighbour;
	int fd = disk_file();

	require_evict();
	peer_start(&neighbour, age_all_the_time, &fd);
	probe_start();
	limit_to(LIMIT, CLASSIC_LRU);
	fill_cache(fd, 4 * MiB, MAP_FPR);
	peer_step(&neighbour);
	must(!write_file("/proc/self/clear_refs", "3"));
	must(!madvise(fill_cache(disk_file(), LEN, MAP_FPR), LEN, MADV_PAGEOUT));
	peer_step(&neighbour);

	mark_counters();
	must(!write_file(cgroup_file("memory.reclaim"), "1M"));
	ASSERT_GT(counted("fpr_evict_pages"), 0);
	ASSERT_EQ(counted("fpr_evict_kept"), 0);
	peer_stop(&neighbour);
}

/* The pages stay charged to the cgroup that the test has left. */
TEST_F(any_lru, keeping_a_mapping_in_another_cgroup)
{
	require_evict();
	probe_start();
	limit_to(LIMIT, variant->lru);
	fill_cache(disk_file(), 4 * MiB, MAP_FPR);
	must(!mkdir(STRANGER, 0755) && !write_file(STRANGER "/cgroup.procs", "0"));
	must(!write_file(cgroup_file("memory.reclaim"), "1M"));
	ASSERT_GT(counted("fpr_evict_pages"), 0);
	ASSERT_EQ(counted("fpr_evict_kept"), 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
