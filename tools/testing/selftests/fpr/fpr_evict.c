// SPDX-License-Identifier: GPL-2.0
/*
 * Two threads read at random from a file ten times the size of memory, so that
 * reclaim evicts its pages all the time.
 *
 * The file is sparse, with a marker in one page of every STRIDE. To keep the
 * runs short, a cgroup limit or locked ballast leaves them only CACHE of memory.
 */
#include <linux/mempolicy.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "harness.h"
#include "probe.h"

#define CACHE		(96 * MiB)
#define CACHE_PAGES	(CACHE / PAGE)
#define STRIDE		1021
#define HOT		(4 * MiB)

/* The reads between two visits to a hot working set. */
#define ROUND		1000

enum limit { KSWAPD, KSWAPD_MIN, MEMORY_MAX, MEMORY_HIGH };

static int fd;
static size_t nr_pages;
static char *file;

static void create_file(void)
{
	nr_pages = 10 * read_number("/proc/meminfo", "MemTotal") * 1024 / PAGE;
	if (nr_pages > 40 * 1024 * MiB / PAGE)
		skip("is for machines with at most 4 GiB");

	fd = disk_file();
	must(!ftruncate(fd, nr_pages * PAGE));
	for (uint64_t page = STRIDE; page < nr_pages; page += STRIDE)
		must(pwrite(fd, &page, sizeof(page), page * PAGE) == sizeof(page));
	must(!fsync(fd));
}

static void map_file(int flags, int advice)
{
	if (file)
		must(!munmap(file, nr_pages * PAGE));
	must(!posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
	file = map(NULL, nr_pages * PAGE, PROT_READ, MAP_SHARED | flags, fd);
	must(!madvise(file, nr_pages * PAGE, advice));
}

static void read_page(uint64_t page)
{
	expect_filled(file + page * PAGE, 8, page % STRIDE ? 0 : page);
}

static void read_at_random(void *seed)
{
	for (int i = 0; i < ROUND / 2; i++) {
		uint64_t page = nrand48(seed) % nr_pages;

		/* Holes are all alike, so look at a fair number of markers. */
		read_page(i % 32 ? page : page - page % STRIDE);
	}
}

/* On both CPUs. */
static void read_round(void)
{
	static unsigned short seeds[2][3] = { { 1 }, { 2 } };

	probe_call(read_at_random, seeds[1]);
	read_at_random(seeds[0]);
	expect(probe_wait(), "a read faulted");
}

static void lock_ballast(void)
{
	unsigned long nodes = 3;
	size_t len;
	char *p;

	must(!write_file("/proc/sys/vm/drop_caches", "3"));
	len = read_number("/proc/meminfo", "MemAvailable") * 1024 - CACHE;
	p = map(NULL, len, PROT_RW, MAP_ANON_PRIVATE, -1);
	madvise(p, len, MADV_HUGEPAGE);
	madvise(p, len, MADV_DONTFORK);
	/* Leave both nodes their share, if there are two. */
	syscall(SYS_mbind, p, len, MPOL_INTERLEAVE, &nodes, 8, 0);
	must(!mlock(p, len));
}

static void set_up(enum limit limit, enum kind lru)
{
	bool mglru = lru == MGLRU;

	if (mglru || !access("/sys/kernel/mm/lru_gen", F_OK))
		change_setting("/sys/kernel/mm/lru_gen/enabled", mglru ? "y" : "n");
	if (limit == KSWAPD_MIN)
		change_setting("/proc/sys/vm/fpr_evict_watermark", "min");

	create_file();
	if (limit == KSWAPD || limit == KSWAPD_MIN) {
		lock_ballast();
		return;
	}
	enter_cgroup();
	must(!write_file(cgroup_file(limit == MEMORY_MAX ? "memory.max" : "memory.high"),
			 "%lu", CACHE));
}

/* Go on until memory is full, and reclaim has settled. */
static void warm_up(struct peer *bystander)
{
	mark_counters();
	while (counted("pgsteal_file") < CACHE_PAGES / 4) {
		read_round();
		if (bystander)
			peer_step(bystander);
	}
}

static long major_faults(void)
{
	struct rusage usage;

	must(!getrusage(RUSAGE_THREAD, &usage));
	return usage.ru_majflt;
}

static char *map_hot_file(int flags)
{
	int hot = disk_file();

	fill_file(hot, HOT, NEW);
	return map(NULL, HOT, PROT_READ, MAP_SHARED | flags, hot);
}

/* Returns the number of times that it had to wait for the disk. */
static long visit(const char *hot)
{
	long before = major_faults();

	for (size_t i = 0; i < HOT; i += PAGE)
		expect_filled(hot + i, 8, NEW);
	return major_faults() - before;
}

static void bystander_step(int nr, void *refaults)
{
	static char *hot;

	if (!hot)
		hot = map_hot_file(0);
	*(long *)refaults += visit(hot);
}

struct result {
	long evicted;
	double ipis;	/* per evicted page */
	double scans;	/* likewise */
	long refaults;
};

static void measure(struct result *result, int flags)
{
	long *refaults = (long *)map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS, -1);
	struct peer bystander;
	long ipis;

	peer_start(&bystander, bystander_step, refaults);
	map_file(flags, MADV_RANDOM);
	probe_start();
	warm_up(&bystander);

	*refaults = 0;
	ipis = count_interrupts("TLB", -1);
	mark_counters();
	while (counted("pgsteal_file") < CACHE_PAGES) {
		read_round();
		peer_step(&bystander);
	}
	ipis = count_interrupts("TLB", -1) - ipis;

	result->evicted = counted("pgsteal_file");
	result->ipis = (double)ipis / result->evicted;
	result->scans = (double)counted("pgscan_file") / result->evicted;
	result->refaults = *refaults;
	ksft_print_msg("%s: %ld evicted; per 1000: %.1f IPIs, %.0f scanned; %ld refaults\n",
		       flags ? "flagged" : "unflagged", result->evicted,
		       1000 * result->ipis, 1000 * result->scans, result->refaults);

	expect_counted("oom_kill", ==, 0);
	if (flags)
		expect_counted("fpr_evict_pages", >=, result->evicted / 2);
	else
		expect_counted("fpr_evict_batches", ==, 0);
	probe_stop();
	peer_stop(&bystander);
}

static void compare(enum limit limit, enum kind lru)
{
	struct result without, with;

	set_up(limit, lru);
	measure(&without, 0);
	measure(&with, MAP_FPR);

	expect(without.ipis > 0.01, "eviction causes no shootdowns to begin with");
	expect(with.ipis <= without.ipis * 0.05, "less than 95%% of the IPIs are gone");
	expect(with.scans <= without.scans * 1.5, "reclaim spins");
	expect(with.refaults <= without.refaults * 1.1, "the bystander pays");
	if (limit == KSWAPD_MIN)
		expect_counted("fpr_evict_postponed", >, 0);
	else
		expect_counted("fpr_evict_postponed", ==, 0);
}

static void kswapd(enum kind lru)
{
	compare(KSWAPD, lru);
}

static void kswapd_at_min(enum kind lru)
{
	compare(KSWAPD_MIN, lru);
}

static void memory_max(enum kind lru)
{
	compare(MEMORY_MAX, lru);
}

static void memory_high(enum kind lru)
{
	compare(MEMORY_HIGH, lru);
}

static bool resident(const char *p)
{
	unsigned char state;

	must(!mincore((void *)p, PAGE, &state));
	return state & 1;
}

/* What write() has returned for, on each page that the probe watches. */
static struct {
	atomic_ulong version[NR_PAGES];
	atomic_long writes;
	atomic_bool stop;
} *watch;

static void keep_reading(void *pages)
{
	while (!watch->stop) {
		for (int i = 0; i < NR_PAGES; i++) {
			uint64_t written = watch->version[i];
			uint64_t seen = atomic_load((atomic_ulong *)(pages + i * PAGE));

			expect(seen >= written, "read version %lu after write() of %lu",
			       seen, written);
		}
	}
}

/* Overwrite each page as soon as it has left the page cache. */
static void keep_writing(int watched, const char *pages)
{
	struct sched_param priority = { .sched_priority = 1 };

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/* To get in between the steps of an eviction. */
	must(!sched_setscheduler(0, SCHED_FIFO, &priority));

	while (!watch->stop) {
		bool dirty = false;

		for (int i = 0; i < NR_PAGES; i++) {
			uint64_t page[PAGE / sizeof(uint64_t)];

			if (resident(pages + i * PAGE))
				continue;
			fill(page, PAGE, watch->version[i] + 1);
			must(pwrite(watched, page, PAGE, i * PAGE) == PAGE);
			watch->version[i]++;
			watch->writes++;
			dirty = true;
		}
		must(!dirty || !fdatasync(watched));
		usleep(1000);
	}
	_exit(0);
}

/*
 * The probe never stops reading its pages, but MADV_RANDOM hides that from
 * reclaim. It gets to refault only if the writer is not faster.
 */
static void overwrite(enum limit limit, enum kind lru)
{
	unsigned short seed[3] = {};
	int watched = disk_file();
	pid_t writer;
	char *pages;

	watch = (void *)map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS | MAP_LOCKED, -1);
	set_up(limit, lru);
	fill_file(watched, LEN, 0);
	pages = map(NULL, LEN, PROT_READ, MAP_SHARED | MAP_FPR, watched);
	must(!madvise(pages, LEN, MADV_RANDOM));
	writer = fork();
	if (!writer)
		keep_writing(watched, pages);

	map_file(MAP_FPR, MADV_RANDOM);
	probe_start();
	probe_call(keep_reading, pages);
	while (counted("pgsteal_file") < 2 * CACHE_PAGES)
		read_at_random(seed);
	watch->stop = true;
	expect(probe_wait(), "a read faulted");
	wait_for(writer);

	ksft_print_msg("%ld pages were overwritten on eviction\n", watch->writes);
	expect(watch->writes, "so the test proves nothing");
	expect_counted("fpr_evict_batches", >, 0);
}

static void overwrite_in_cgroup(enum kind lru)
{
	overwrite(MEMORY_MAX, lru);
}

static void overwrite_under_kswapd(enum kind lru)
{
	overwrite(KSWAPD, lru);
}

/* Hot, locked, dirty and doubly mapped pages, all beside the eviction. */
static void special_pages(enum kind lru)
{
	char *hot, *locked, *dirty, *plain;
	uint64_t word = 0;
	long refaults = 0;
	int dirty_fd;

	set_up(MEMORY_MAX, lru);
	hot = map_hot_file(MAP_FPR);
	locked = map_hot_file(MAP_FPR | MAP_LOCKED);
	dirty_fd = disk_file();
	must(!ftruncate(dirty_fd, HOT));
	dirty = map(NULL, HOT, PROT_RW, MAP_SHARED | MAP_FPR, dirty_fd);
	plain = map(NULL, HOT, PROT_READ, MAP_SHARED, dirty_fd);
	map_file(MAP_FPR, MADV_RANDOM);
	probe_start();

	/* Each part is written once, and then left to age. */
	for (size_t at = 0; counted("pgsteal_file") < 2 * CACHE_PAGES; at += LEN / 2) {
		if (at < HOT) {
			fill(dirty + at, LEN / 2, ++word);
			expect_filled(plain + at, LEN / 2, word);
			if (word % 2)
				must(!sync_file_range(dirty_fd, at, LEN / 2, SYNC_FILE_RANGE_WRITE));
		}
		read_round();
		refaults += visit(hot);
	}
	expect_counted("fpr_evict_batches", >, 0);
	expect(!refaults, "hot flagged pages were evicted %ld times", refaults);
	expect(!visit(locked), "locked pages were evicted");

	must(!fsync(dirty_fd));
	must(!madvise(dirty, HOT, MADV_PAGEOUT));
	for (uint64_t i = 0; i < word; i++)
		expect_filled(plain + i * LEN / 2, LEN / 2, i + 1);
}

static void read_in_order(void *next)
{
	for (int i = 0; i < ROUND; i++)
		read_page((*(uint64_t *)next)++);
}

/* Readahead makes large folios, on a filesystem that has them. */
static void sequential(enum kind lru)
{
	uint64_t next[2];

	set_up(MEMORY_MAX, lru);
	next[0] = 0;
	next[1] = nr_pages / 2;
	map_file(MAP_FPR, MADV_NORMAL);
	probe_start();
	while (counted("pgsteal_file") < 2 * CACHE_PAGES) {
		probe_call(read_in_order, &next[1]);
		read_in_order(&next[0]);
		expect(probe_wait(), "a read faulted");
	}
	expect_counted("fpr_evict_pages", >=, CACHE_PAGES);
	expect_counted("fpr_evict_batches", <=, counted("fpr_evict_pages") / 256);
}

/* memory.reclaim asks for an amount, and must not get a batch instead. */
static void proactive(enum kind lru)
{
	set_up(MEMORY_MAX, lru);
	map_file(MAP_FPR, MADV_RANDOM);
	for (int page = 0; page < CACHE_PAGES / 4; page++)
		read_page(page);

	mark_counters();
	must(!write_file(cgroup_file("memory.reclaim"), "%lu", 64 * PAGE));
	expect_counted("fpr_evict_pages", >, 0);
	expect_counted("pgsteal_file", <, 256);
}

static const struct scenario scenarios[] = {
	{ "kswapd", kswapd, BOTH_LRUS },
	{ "kswapd at the min watermark", kswapd_at_min, BOTH_LRUS },
	{ "memory.max", memory_max, BOTH_LRUS },
	{ "memory.high", memory_high, BOTH_LRUS },
	{ "write() during eviction by kswapd", overwrite_under_kswapd, BOTH_LRUS },
	{ "write() during eviction in a cgroup", overwrite_in_cgroup, BOTH_LRUS },
	{ "hot, locked, dirty and shared pages", special_pages, BOTH_LRUS },
	{ "sequential reads", sequential, BOTH_LRUS },
	{ "memory.reclaim", proactive, BOTH_LRUS },
};

int main(void)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios));
}
