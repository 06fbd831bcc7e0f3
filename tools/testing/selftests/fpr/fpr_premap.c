// SPDX-License-Identifier: GPL-2.0
/*
 * If a process reads and unmaps flagged files, mmap() maps their cached pages
 * at once, which is called premapping. Premapping must read nothing from the
 * disk, and must mislead neither readahead nor userfaultfd.
 */

#include "fixtures.h"
#include "probe.h"
#include "users.h"

/* One read fault earns a process a credit of this many premapped mappings. */
#define CREDIT	255

static int nr_mapped(const char *p, size_t len)
{
	int nr = 0;

	for (size_t at = 0; at < len; at += PAGE)
		nr += !!pfn_of(p + at);
	return nr;
}

/* Map through a read-only descriptor, because tmpfs is premapped only then. */
static char *map_from(const struct memory *mem, off_t offset, size_t len)
{
	char path[32], *p;
	int fd;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", mem->fd);
	fd = open(path, O_RDONLY);
	p = mmap(NULL, len, mem->prot, mem->flags | MAP_FPR, fd, offset);
	must(p != MAP_FAILED);
	close(fd);
	return p;
}

static char *map_flagged(const struct memory *mem, size_t len)
{
	return map_from(mem, 0, len);
}

/* The first unmap creates a context, and the fault after it earns the credit. */
static void start_reading(struct memory *mem, enum kind kind)
{
	char *p;

	memory_create(mem, kind, OLD);
	probe_start();
	skip_to_page_table();
	leave_stale(mem);
	p = map_flagged(mem, LEN);
	expect_filled(p, LEN, OLD);
	must(!munmap(p, LEN));
	mark_counters();
}

TEST_F(read_only, a_small_mapping_comes_with_its_pages)
{
	struct memory mem;
	char *p;

	start_reading(&mem, variant->kind);
	p = map_flagged(&mem, LEN);
	ASSERT_EQ(nr_mapped(p, LEN), NR_PAGES)
		TH_LOG("%d pages are mapped", nr_mapped(p, LEN));
	ASSERT_EQ(counted("fpr_map_premapped"), 1);
	expect_filled(p, LEN, OLD);

	fill_file(mem.fd, LEN, NEW);
	expect_new(p, LEN);
	ASSERT_EQ(probe_write(p, LEN, SCRIBBLE), 0)
		TH_LOG("the mapping can be written");
}

TEST_F(fpr, writes_to_premapped_pages_reach_the_disk)
{
	struct memory mem;
	char *p;

	start_reading(&mem, FILE_READ);
	p = map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_FPR, mem.fd);
	ASSERT_EQ(counted("fpr_map_premapped"), 1);
	fill(p, LEN, NEW);
	must(!munmap(p, LEN) && !fsync(mem.fd));
	memory_drop(&mem);
	expect_filled(map_flagged(&mem, LEN), LEN, NEW);
}

static void expect_empty(const char *p, size_t len, const char *what)
{
	expect(!nr_mapped(p, len), "%s has %d pages", what, nr_mapped(p, len));
}

TEST_F(fpr, other_mappings_come_empty)
{
	struct memory mem;

	start_reading(&mem, FILE_READ);
	fill_file(mem.fd, 2 * LEN, OLD);
	expect_empty(map(NULL, LEN, PROT_READ, MAP_SHARED, mem.fd), LEN, "an unflagged mapping");
	expect_empty(map(NULL, LEN, PROT_RW, MAP_PRIVATE | MAP_FPR, mem.fd), LEN,
		     "a private writable mapping");
	expect_empty(map(NULL, LEN, PROT_NONE, MAP_SHARED | MAP_FPR, mem.fd), LEN, "a reservation");
	expect_empty(map_flagged(&mem, LEN + PAGE), LEN + PAGE, "a larger mapping");
	add_mmu_notifier();
	expect_empty(map_flagged(&mem, LEN), LEN, "a mapping that will be flushed");
}

TEST_F(fpr, a_partly_cached_range_comes_empty)
{
	struct memory mem;
	char *p;

	start_reading(&mem, TMPFS_READ);
	must(!fallocate(mem.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, LEN / 2, PAGE));
	p = map_flagged(&mem, LEN);
	expect_empty(p, LEN, "the mapping");
	ASSERT_EQ(nr_resident(p, LEN), NR_PAGES - 1)
		TH_LOG("mincore() finds %d pages", nr_resident(p, LEN));
}

/* The range starts in the last page of a large folio, and no cached page follows that. */
TEST_F(fpr, a_range_that_leaves_a_large_folio_comes_empty)
{
	struct memory mem, large;

	memory_create(&large, TMPFS_LARGE_READ, OLD);
	must(!ftruncate(large.fd, 2 * HUGE_SIZE));
	start_reading(&mem, FILE_READ);
	expect_empty(map_from(&large, HUGE_SIZE - PAGE, LEN), LEN, "the mapping");
}

TEST_F(fpr, nothing_is_read_from_the_disk)
{
	struct memory mem;

	start_reading(&mem, FILE_READ);
	memory_drop(&mem);
	ASSERT_EQ(nr_resident(map_flagged(&mem, LEN), LEN), 0)
		TH_LOG("mmap() has read from the file");
}

TEST_F(fpr, a_program_that_never_reads)
{
	struct memory mem;

	start_reading(&mem, FILE_READ);
	for (int i = 0; i < CREDIT + 50; i++)
		must(!munmap(map_flagged(&mem, PAGE), PAGE));
	ASSERT_EQ(counted("fpr_map_premapped"), CREDIT);
}

/*
 * Readahead marks one page of each batch, and a fault on that page starts the
 * next batch so that no read waits. Premapping must not swallow that fault.
 */
TEST_F(fpr, readahead_keeps_ahead_of_a_walk)
{
	const size_t size = 2 * MiB;
	struct memory mem;
	long misses[2];

	start_reading(&mem, FILE_READ);
	for (int flagged = 0; flagged < 2; flagged++) {
		int fd = disk_file();

		must(!ftruncate(fd, size));
		misses[flagged] = -thread_usage().ru_majflt;
		for (size_t at = 0; at < size; at += PAGE)
			must(!cycle(fd, at, PAGE, PROT_READ, MAP_SHARED | flagged * MAP_FPR));
		misses[flagged] += thread_usage().ru_majflt;
	}
	ASSERT_GT(counted("fpr_map_premapped"), 0);
	ASSERT_LE(misses[1], misses[0])
		TH_LOG("the walk had %ld major faults instead of %ld", misses[1], misses[0]);
}

TEST_F(fpr, userfaultfd_gets_its_minor_faults)
{
	struct memory mem;
	char *p;

	start_reading(&mem, TMPFS_READ);
	p = map(NULL, LEN, PROT_READ, MAP_SHARED | MAP_FPR, mem.fd);
	watch_minor(p, LEN);
	ASSERT_EQ(probe_read(p, LEN).faults, NR_PAGES)
		TH_LOG("userfaultfd is not asked for every page");
}

static long faults_to_read(const struct memory *mem, size_t len, int flags, int advice)
{
	char *p = flags ? map_flagged(mem, len) : map(NULL, len, PROT_READ, MAP_SHARED, mem->fd);
	long faults;

	/* An unaligned start, or the end of a page table, would cost a fault more. */
	p = mremap(p, len, len, MREMAP_MAYMOVE | MREMAP_FIXED, FAR_AWAY);
	must(!madvise(p, len, advice));
	faults = -thread_usage().ru_minflt;
	expect_filled(p, len, OLD);
	faults += thread_usage().ru_minflt;
	must(!munmap(p, len));
	return faults;
}

TEST_F(disk_or_tmpfs, a_sequential_read_maps_ahead)
{
	struct memory mem;
	long stock, faults;

	start_reading(&mem, variant->kind);
	fill_file(mem.fd, MiB, OLD);
	stock = faults_to_read(&mem, MiB, 0, MADV_NORMAL);
	if (stock < MiB / LEN)
		SKIP(return, "needs fault-around of 64 KiB or less");

	faults = faults_to_read(&mem, MiB, MAP_FPR, MADV_NORMAL);
	ASSERT_LE(faults, stock / 3)
		TH_LOG("the read took %ld faults, and %ld without the flag", faults, stock);
	faults = faults_to_read(&mem, MiB, MAP_FPR, MADV_RANDOM);
	ASSERT_GE(faults, MiB / LEN)
		TH_LOG("MADV_RANDOM has only %ld faults", faults);
}

TEST_F(fpr, scattered_reads_do_not_map_ahead)
{
	struct memory mem;
	char *p;

	start_reading(&mem, TMPFS_READ);
	fill_file(mem.fd, MiB, OLD);
	p = map_flagged(&mem, MiB);
	p += -(uintptr_t)p & (LEN - 1);
	for (int i = 1; i <= 4; i++)
		expect_filled(p + 2 * i * LEN, PAGE, OLD);
	ASSERT_LE(nr_mapped(p, MiB - LEN), 4 * NR_PAGES)
		TH_LOG("%d pages are mapped", nr_mapped(p, MiB - LEN));
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
