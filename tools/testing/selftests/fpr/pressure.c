// SPDX-License-Identifier: GPL-2.0
#include <linux/mempolicy.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "helpers.h"
#include "pressure.h"
#include "probe.h"

#define STRIDE		1021
#define READAHEAD	32
#define MAX_MEMORY	(4096 * MiB)
#define NODE		"/sys/devices/system/node/node"

static int fd;
size_t nr_pages;
static char *file;
static size_t filled;
static unsigned short seeds[2][3] = { { 1 }, { 2 } };

static size_t total_memory(void)
{
	return read_number("/proc/meminfo", "MemTotal") * 1024;
}

static void create_file(void)
{
	size_t total = total_memory();

	nr_pages = 10 * (total < MAX_MEMORY ? total : MAX_MEMORY) / PAGE;
	fd = disk_file();
	must(!ftruncate(fd, nr_pages * PAGE));
	for (uint64_t page = STRIDE; page < nr_pages; page += STRIDE)
		must(pwrite(fd, &page, sizeof(page), page * PAGE) == sizeof(page));
	must(!fsync(fd));
}

void map_file(int flags, size_t fill, int advice)
{
	if (file)
		must(!munmap(file, nr_pages * PAGE));
	must(!posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
	file = map(NULL, nr_pages * PAGE, PROT_READ, MAP_SHARED | flags, fd);
	/* Readahead is the quick way to fill the cache with mapped pages. */
	must(!madvise(file + nr_pages * PAGE - fill, fill, MADV_POPULATE_READ));
	must(!madvise(file, nr_pages * PAGE, advice));
	filled = fill;
}

bool most_of_fill_is_left(void)
{
	return nr_resident(file + nr_pages * PAGE - filled, filled) > filled / PAGE / 2;
}

void read_page(uint64_t page)
{
	expect_filled(file + page * PAGE, 8, page % STRIDE ? 0 : page);
}

void read_at_random(void *seed)
{
	for (int i = 0; i < ROUND / 2; i++) {
		uint64_t page = nrand48(seed) % nr_pages;

		/* All holes read alike, so make one read in 32 go to a page with a marker. */
		read_page(i % 32 ? page : page - page % STRIDE);
	}
}

void read_some_again(void *seed)
{
	unsigned short again[3];

	memcpy(again, seed, sizeof(again));
	read_at_random(seed);
	for (int i = 0; i < ROUND / 2; i++) {
		uint64_t page = nrand48(again) % nr_pages;

		if (i % 8 == 1)
			read_page(page);
	}
}

/*
 * A fault reads in the READAHEAD pages around it, but maps only half of them.
 * The reads at both ends map the others, which would otherwise be evicted
 * without ever having had a PTE.
 *
 * The kernel stops reading ahead unless a file has more faults on cached pages
 * than on others. So the pages lie across three ranges of fault-around, and
 * each end takes a fault of its own.
 */
void read_with_readahead(void *seed)
{
	for (int i = 0; i < ROUND / 2 / READAHEAD; i++) {
		uint64_t start = nrand48(seed) % (nr_pages / READAHEAD - 1) * READAHEAD +
				 READAHEAD / 4;

		read_page(start + READAHEAD / 2);
		read_page(start);
		read_page(start + READAHEAD - 1);
	}
}

void read_in_order(void *seed)
{
	unsigned short *place = seed;

	for (int i = 0; i < ROUND / 2; i++)
		read_page((place[0] * (nr_pages / 3) + place[1] * ROUND / 2 + i) % nr_pages);
	place[1]++;
}

void read_on(void *unused)
{
	static uint64_t page;

	for (int i = 0; i < ROUND / 2; i++)
		read_page(page++ % nr_pages);
}

void read_round(void (*read)(void *seed))
{
	probe_call(read, seeds[1]);
	read(seeds[0]);
	expect(probe_wait(), "a read faulted");
}

void read_in_turns(void (*read)(void *seed))
{
	probe_call(read, seeds[1]);
	expect(probe_wait(), "a read faulted");
	read(seeds[0]);
}

/* Return the part of @len to take from the first node, so that two are left with the same. */
static size_t share_of_first_node(long len)
{
	long lead;

	if (access(NODE "1", F_OK))
		return len;
	lead = (read_number(NODE "0/meminfo", "Node 0 MemFree") -
		read_number(NODE "1/meminfo", "Node 1 MemFree")) * 1024;
	return MIN(MAX((len + lead) / 2, 0), len) / PAGE * PAGE;
}

static void prefer_node(char *p, size_t len, int node)
{
	unsigned long nodes = 1UL << node;

	/* This fails on a kernel without NUMA, which needs no policy. */
	syscall(SYS_mbind, p, len, MPOL_PREFERRED, &nodes, 8 * sizeof(nodes), 0);
}

static void lock_ballast(void)
{
	size_t len, first;
	char *p;

	must(!write_file("/proc/sys/vm/drop_caches", "3"));
	len = read_number("/proc/meminfo", "MemAvailable") * 1024 - CACHE;
	p = map(NULL, len, PROT_RW, MAP_ANON_PRIVATE, -1);
	madvise(p, len, MADV_HUGEPAGE);
	madvise(p, len, MADV_DONTFORK);
	first = share_of_first_node(len);
	prefer_node(p, first, 0);
	prefer_node(p + first, len - first, 1);
	must(!mlock(p, len));
}

void choose_lru(enum lru lru)
{
	if (lru == MGLRU || !access("/sys/kernel/mm/lru_gen", F_OK))
		change_setting("/sys/kernel/mm/lru_gen/enabled", lru == MGLRU ? "y" : "n");
}

long pages_stolen(void)
{
	must(!write_file("/proc/sys/vm/stat_refresh", "1"));
	return counted("pgsteal_file");
}

void set_readahead(size_t bytes)
{
	char path[64], value[24];
	struct stat dir;

	must(!stat(".", &dir));
	snprintf(value, sizeof(value), "%zu", bytes / 1024);
	/* A partition uses the setting of its disk, which is its parent in sysfs. */
	for (int parent = 0; parent < 2; parent++) {
		snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%sbdi/read_ahead_kb",
			 major(dir.st_dev), minor(dir.st_dev), parent ? "../" : "");
		if (!access(path, F_OK))
			change_setting(path, value);
	}
}

void limit_readahead(void)
{
	set_readahead(READAHEAD * PAGE);
}

void set_up(enum limit limit, enum lru lru)
{
	bool ballast = limit == KSWAPD || limit == KSWAPD_MIN;

	if (ballast && strcmp(getenv("FPR_EXHAUST_MEMORY") ?: "", "1"))
		skip("needs to use up all memory; set FPR_EXHAUST_MEMORY=1 to allow that");
	if (ballast && total_memory() > MAX_MEMORY)
		skip("needs a machine with at most 4 GiB; boot with mem=4G");

	limit_readahead();
	choose_lru(lru);
	if (limit == KSWAPD_MIN)
		change_setting("/proc/sys/vm/fpr_evict_watermark", "min");

	create_file();
	if (ballast) {
		lock_ballast();
		return;
	}
	enter_cgroup();
	must(!write_file(cgroup_file(limit == MEMORY_MAX ? "memory.max" : "memory.high"),
			 "%lu", CACHE));
}

char *map_hot_file(int flags)
{
	int hot = disk_file();

	fill_file(hot, HOT, NEW);
	return map(NULL, HOT, PROT_READ, MAP_SHARED | flags, hot);
}

long visit(const char *hot)
{
	long before = thread_usage().ru_majflt;

	for (size_t i = 0; i < HOT; i += PAGE)
		expect_filled(hot + i, 8, NEW);
	return thread_usage().ru_majflt - before;
}
