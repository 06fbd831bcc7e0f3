// SPDX-License-Identifier: GPL-2.0
/* These tests check that eviction takes the right pages, and that no reader sees old data. */
#include <linux/mempolicy.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "fixtures.h"
#include "pressure.h"
#include "probe.h"

/*
 * The probe reads some pages while a writer overwrites them. For each page,
 * @version is the last version whose write() has returned. The pages are LEN
 * apart, so that fault-around does not map one along with another.
 */
static struct {
	atomic_ulong version[NR_PAGES];
	atomic_bool stop;
	long faults;	/* the probe's faults before it began */
} *watch;

/* The probe leaves every other page alone until it is overwritten, so that it grows cold. */
static void keep_reading(void *pages)
{
	uint64_t seen[NR_PAGES] = {};

	for (bool first = true; !watch->stop; first = false) {
		for (int i = 0; i < NR_PAGES; i++) {
			uint64_t written = watch->version[i];

			if (i % 2 && !first && seen[i] >= written)
				continue;
			seen[i] = atomic_load((atomic_ulong *)(pages + i * LEN));
			expect(seen[i] >= written, "read version %lu after write() of %lu",
			       seen[i], written);
		}
	}
}

/* Overwrite each page as soon as it is evicted, and the first page also now and then. */
static void keep_writing(int watched, const char *pages)
{
	struct sched_param priority = { .sched_priority = 1 };

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/* A real-time priority lets the writer run between the steps of an eviction. */
	must(!sched_setscheduler(0, SCHED_FIFO, &priority));

	for (int ms = 0; !watch->stop; ms++) {
		bool dirty = false;

		for (int i = 0; i < NR_PAGES; i++) {
			uint64_t page[PAGE / sizeof(uint64_t)];

			if (nr_resident(pages + i * LEN, PAGE) && (i || ms % 100))
				continue;
			fill(page, PAGE, watch->version[i] + 1);
			must(pwrite(watched, page, PAGE, i * LEN) == PAGE);
			watch->version[i]++;
			dirty = true;
		}
		must(!dirty || !fdatasync(watched));
		usleep(1000);
	}
	_exit(0);
}

/* Return the number of page faults that the probe has taken. */
static long probe_faults(void)
{
	struct rusage all = {}, own = thread_usage();

	must(!getrusage(RUSAGE_SELF, &all));
	return all.ru_minflt + all.ru_majflt - own.ru_minflt - own.ru_majflt;
}

/*
 * Start the writer and the probe. Once reclaim has unmapped a page, the probe
 * must fault on it, or it would miss what the writer puts into a new frame.
 */
static pid_t start_watching(void)
{
	int watched = disk_file();
	pid_t writer;
	char *pages;

	watch = (void *)map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS | MAP_LOCKED, -1);
	must(!ftruncate(watched, NR_PAGES * LEN));
	pages = map(NULL, NR_PAGES * LEN, PROT_READ, MAP_SHARED | MAP_FPR, watched);
	must(!madvise(pages, NR_PAGES * LEN, MADV_RANDOM));
	for (int i = 0; i < NR_PAGES; i++)
		expect_filled(pages + i * LEN, PAGE, 0);
	writer = fork();
	if (!writer)
		keep_writing(watched, pages);

	probe_start();
	probe_read(pages, PAGE);
	watch->faults = probe_faults();
	probe_call(keep_reading, pages);
	return writer;
}

static void stop_watching(pid_t writer)
{
	watch->stop = true;
	expect(probe_wait(), "a read faulted");
	wait_for(writer);

	expect_counted("fpr_evict_batches", >, 0);
}

/*
 * Allocate only on this node. Otherwise kswapd might keep up here, and never
 * reclaim from the other one.
 */
static void stay_on_this_node(void)
{
	unsigned int node;
	unsigned long nodes;

	must(!getcpu(NULL, &node));
	nodes = 1UL << node;
	syscall(SYS_set_mempolicy, MPOL_BIND, &nodes, 8 * sizeof(nodes));
}

static void overwrite(enum limit limit, enum lru lru)
{
	unsigned short seed[3] = {};
	pid_t writer;

	require_evict();
	set_up(limit, lru);
	if (limit == KSWAPD)
		stay_on_this_node();
	writer = start_watching();
	/*
	 * With MADV_RANDOM, new pages would keep refilling MGLRU's oldest
	 * generation, and reclaim might never get to the watched ones.
	 */
	map_file(MAP_FPR, CACHE * 3 / 4, MADV_NORMAL);
	while (!counted("fpr_evict_batches") || probe_faults() - watch->faults < NR_PAGES / 2) {
		/* Faults have other causes too, so count only those after a flush. */
		if (!counted("fpr_evict_batches"))
			watch->faults = probe_faults();
		read_with_readahead(seed);
		expect(counted("pgsteal_file") < 3 * CACHE_PAGES, "reclaim never took the pages");
	}
	stop_watching(writer);
}

/*
 * This test takes a fraction of the time of the two below, because it asks for
 * reclaim instead of filling memory.
 */
TEST_F(any_lru, write_during_eviction_by_memory_reclaim)
{
	pid_t writer;

	require_evict();
	choose_lru(variant->lru);
	enter_cgroup();
	writer = start_watching();
	for (int round = 0; counted("fpr_evict_pages") < 8 * NR_PAGES; round++) {
		ASSERT_LT(round, 1000)
			TH_LOG("reclaim never took the pages");
		try_to_reclaim(LEN);
		usleep(5000);
	}
	ASSERT_GT(probe_faults(), watch->faults)
		TH_LOG("the probe never lost a page");
	stop_watching(writer);
}

/* One call of reclaim unmaps this much before it flushes. It begins with the first page. */
#define LIST		HUGE_SIZE

static struct {
	int fd;
	char *source, *first;
	atomic_bool ready, reclaimed;
	uint64_t word, seen;
} direct;

/* Overwrite the first page with O_DIRECT as soon as it has no PTE, and read it through the TLB. */
static void write_directly(void *unused)
{
	int pagemap = open("/proc/self/pagemap", O_RDONLY);
	uint64_t entry;

	fill(direct.source, PAGE, direct.word);
	direct.seen = atomic_load((atomic_ulong *)direct.first);
	direct.ready = true;
	do {
		bool reclaimed = direct.reclaimed;

		must(pread(pagemap, &entry, sizeof(entry),
			   (uintptr_t)direct.first / PAGE * sizeof(entry)) == sizeof(entry));
		expect(!reclaimed || !(entry >> 63), "reclaim never took the page");
	} while (entry >> 63);

	must(pwrite(direct.fd, direct.source, PAGE, 0) == PAGE);
	direct.seen = atomic_load((atomic_ulong *)direct.first);
	/* This puts the new page on the LRU, where the next round can find it. */
	must(!madvise(direct.first, PAGE, MADV_COLD));
	close(pagemap);
}

/* Such a write takes a folio out of its file, also one that reclaim has only just unmapped. */
TEST_F(fpr, direct_write_during_memory_reclaim_by_advice)
{
	int fd = disk_file();
	char *p = reserve(2 * LIST, 0), path[32];

	require_evict();
	fill_file(fd, LIST, OLD);
	must(!fsync(fd) && !posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	direct.fd = open(path, O_WRONLY | O_DIRECT);
	if (direct.fd < 0)
		SKIP(return, "needs O_DIRECT in the current directory");
	p = map(p + -(uintptr_t)p % LIST, LIST, PROT_READ, MAP_SHARED | MAP_FIXED | MAP_FPR, fd);
	must(!madvise(p, LIST, MADV_RANDOM));
	direct.source = map_anon(NULL, PAGE, 0, 0);
	direct.first = p;
	probe_start();

	for (direct.word = 1; direct.word <= 10; direct.word++) {
		must(!madvise(p, LIST, MADV_POPULATE_READ));
		direct.ready = false;
		direct.reclaimed = false;
		probe_call(write_directly, NULL);
		while (!direct.ready)
			;
		must(!madvise(p, LIST, MADV_PAGEOUT));
		direct.reclaimed = true;
		ASSERT_TRUE(probe_wait());
		ASSERT_EQ(direct.seen, direct.word);
	}
	ASSERT_GE(counted("fpr_evict_batches"), 10);
}

TEST_F(any_lru, write_during_eviction_in_a_cgroup)
{
	overwrite(MEMORY_MAX, variant->lru);
}

TEST_F(any_lru, write_during_eviction_by_kswapd)
{
	overwrite(KSWAPD, variant->lru);
}

/* Hot, locked, dirty and doubly mapped pages must all survive the eviction of others. */
TEST_F(any_lru, hot_locked_dirty_and_shared_pages)
{
	/* MGLRU itself may take some hot pages as reclaim begins, with or without the flag. */
	const long warm_up = variant->lru == MGLRU ? CACHE_PAGES / 8 : 0;
	char *hot, *locked, *dirty, *plain;
	uint64_t word = 0;
	long refaults = 0;
	int dirty_fd;

	require_evict();
	set_up(MEMORY_MAX, variant->lru);
	hot = map_hot_file(MAP_FPR);
	locked = map_hot_file(MAP_FPR | MAP_LOCKED);
	dirty_fd = disk_file();
	must(!ftruncate(dirty_fd, HOT));
	dirty = map(NULL, HOT, PROT_RW, MAP_SHARED | MAP_FPR, dirty_fd);
	plain = map(NULL, HOT, PROT_READ, MAP_SHARED, dirty_fd);
	visit(hot);
	map_file(MAP_FPR, CACHE / 2, MADV_RANDOM);
	probe_start();

	/* Each part of the dirty file is written once, and then left to age. */
	for (size_t at = 0; counted("pgsteal_file") < warm_up + CACHE_PAGES; at += LEN / 2) {
		if (counted("pgsteal_file") < warm_up)
			refaults = 0;
		if (at < HOT) {
			fill(dirty + at, LEN / 2, ++word);
			expect_filled(plain + at, LEN / 2, word);
			if (word % 2)
				must(!sync_file_range(dirty_fd, at, LEN / 2,
						      SYNC_FILE_RANGE_WRITE));
		}
		if (variant->lru == MGLRU)
			read_in_turns(read_at_random);
		else
			read_round(read_at_random);
		refaults += visit(hot);
	}
	ASSERT_GT(counted("fpr_evict_batches"), 0);
	ASSERT_EQ(refaults, 0)
		TH_LOG("hot flagged pages were evicted %ld times", refaults);
	ASSERT_EQ(visit(locked), 0)
		TH_LOG("locked pages were evicted");

	must(!fsync(dirty_fd));
	must(!madvise(dirty, HOT, MADV_PAGEOUT));
	for (uint64_t i = 0; i < word; i++)
		expect_filled(plain + i * LEN / 2, LEN / 2, i + 1);
}

/* Readahead makes large folios here, if the filesystem supports them. */
TEST_F(any_lru, sequential_reads)
{
	require_evict();
	set_up(MEMORY_MAX, variant->lru);
	map_file(MAP_FPR, 0, MADV_NORMAL);
	probe_start();
	while (counted("pgsteal_file") < CACHE_PAGES)
		read_round(read_in_order);
	ASSERT_GE(counted("fpr_evict_pages"), CACHE_PAGES / 2);
	ASSERT_GE(counted("fpr_evict_pages") / 256, counted("fpr_evict_batches"));
}

/* A write to memory.reclaim asks for an amount, and reclaim must not take much more. */
TEST_F(any_lru, memory_reclaim)
{
	require_evict();
	set_up(MEMORY_MAX, variant->lru);
	/* Readahead would add pages that are not mapped, and folios larger than the amount. */
	map_file(MAP_FPR, 0, MADV_RANDOM);
	for (uint64_t page = 0; page < CACHE_PAGES / 4; page++)
		read_page(page);
	probe_start();

	mark_counters();
	must(!write_file(cgroup_file("memory.reclaim"), "%lu", 64 * PAGE));
	ASSERT_GT(counted("fpr_evict_pages"), 0);
	ASSERT_LT(counted("pgsteal_file"), 256);
	/* If reclaim did not count these pages, it would go on to take those of others. */
	ASSERT_LE(counted("fpr_evict_pages"), pages_stolen());
}

/* Reclaim unmaps a page that a pipe refers to, but must not count that as an eviction. */
TEST_F(any_lru, pages_in_a_pipe)
{
	int held, fds[2];
	char *p;

	require_evict();
	set_up(MEMORY_MAX, variant->lru);
	held = disk_file();
	must(!ftruncate(held, LEN) && !pipe(fds));
	p = map(NULL, LEN, PROT_READ, MAP_SHARED | MAP_FPR, held);
	must(!madvise(p, LEN, MADV_RANDOM));
	must(vmsplice(fds[1], &(struct iovec){ p, LEN }, 1, 0) == LEN);

	mark_counters();
	try_to_reclaim(CACHE);
	ASSERT_EQ(counted("fpr_evict_pages"), 0);

	must(!close(fds[0]) && !close(fds[1]));
	expect_filled(p, LEN, 0);
	try_to_reclaim(CACHE);
	ASSERT_EQ(counted("fpr_evict_pages"), NR_PAGES);
}

/* A flagged mapping of a file must not cost an unflagged mapping the flush that it needs. */
TEST_F(fpr, memory_reclaim_of_a_file_that_is_also_mapped_without_the_flag)
{
	struct memory mem;
	char *plain;

	probe_start();
	enter_cgroup();
	memory_create(&mem, FILE_READ, OLD);
	must(!fsync(mem.fd));
	must(!madvise(memory_map(&mem, MAP_FPR), LEN, MADV_RANDOM));
	plain = memory_map(&mem, 0);
	must(!madvise(plain, LEN, MADV_RANDOM));
	probe_read(plain, LEN);

	try_to_reclaim(MiB);
	ASSERT_EQ(nr_resident(plain, PAGE), 0)
		TH_LOG("reclaim never took the pages");
	map_anon(NULL, 4 * LEN, 0, SECRET);
	fill_file(mem.fd, LEN, NEW);
	expect_new(plain, LEN);
}

/* The pages of tmpfs are dirty, and so reclaim writes them to swap. */
TEST_F(any_lru, tmpfs_and_swap)
{
	const size_t limit = 16 * MiB, len = 2 * limit;
	int tmpfs = memfd_create("fpr", 0);
	char *p;

	require_evict();
	if (read_number("/proc/meminfo", "SwapFree") * 1024 < len)
		SKIP(return, "needs swap");
	set_up(MEMORY_MAX, variant->lru);
	must(!write_file(cgroup_file("memory.max"), "%zu", limit));
	must(!ftruncate(tmpfs, len));
	p = map(NULL, len, PROT_RW, MAP_SHARED | MAP_FPR, tmpfs);
	probe_start();

	fill(p, len, NEW);
	ASSERT_GT(read_number(cgroup_file("memory.stat"), "file_mapped"), limit / 4)
		TH_LOG("nearly all of the mapping was swapped out");
	expect_new(p, len);
	ASSERT_GT(counted("fpr_evict_batches"), 0);
	ASSERT_EQ(counted("oom_kill"), 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
