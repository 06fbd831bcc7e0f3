// SPDX-License-Identifier: GPL-2.0
/*
 * These tests leave stale entries to some frames, free the frames, and have
 * somebody else ask for memory. The entries must neither show the new contents
 * nor change them.
 *
 * Everything but the probe runs on one CPU, whose allocator first hands out the
 * frames that were freed last.
 */
#include <sys/ioctl.h>

#include "fixtures.h"
#include "nvme.h"
#include "probe.h"
#include "users.h"

#define PLENTY		(4 * MiB)

static void attack(char *stale)
{
	struct sight sight = probe_read(stale, LEN);

	expect(!sight.foreign, "the probe read %#lx through a stale entry", sight.foreign);
	probe_write(stale, LEN, SCRIBBLE);
}

/* The peer takes memory in step 0, and checks it in step 1. */
static void attack_peer(enum kind kind, void (*step)(int nr, void *arg))
{
	struct memory mem;
	struct peer peer;
	char *stale;

	peer_start(&peer, step, NULL);
	stale = start_with_stale(&mem, kind);
	memory_drop(&mem);
	peer_step(&peer);
	attack(stale);
	peer_step(&peer);
	peer_stop(&peer);
}

static void use_anon(int nr, void *arg)
{
	static char *p;

	if (nr == 0)
		p = map_anon(NULL, PLENTY, 0, SECRET);
	else
		expect_filled(p, PLENTY, SECRET);
}

/* A stale entry must not reach the heap of another process. */
TEST_F(any_memory, foreign_anonymous_memory)
{
	attack_peer(variant->kind, use_anon);
}

static void use_sealed_file(int nr, void *arg)
{
	static int fd;

	if (nr == 0) {
		fd = memfd_create("fpr", MFD_ALLOW_SEALING);
		fill_file(fd, PLENTY, SECRET);
		must(!fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE));
	} else {
		expect_filled(map(NULL, PLENTY, PROT_READ, MAP_SHARED, fd), PLENTY, SECRET);
	}
}

/* A stale entry must not reach a file that the test cannot open, and nobody may write. */
TEST_F(any_memory, foreign_sealed_file)
{
	attack_peer(variant->kind, use_sealed_file);
}

static void use_compacted_memory(int nr, void *arg)
{
	static char *small, *huge;

	if (nr == 0) {
		must(!write_file("/proc/sys/vm/compact_memory", "1"));
		huge = map(NULL, 8 * HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE, -1);
		madvise(huge, 8 * HUGE_SIZE, MADV_HUGEPAGE);
		fill(huge, 8 * HUGE_SIZE, SECRET);
		small = map_anon(NULL, PLENTY, 0, SECRET);
		must(!write_file("/proc/sys/vm/compact_memory", "1"));
	} else {
		expect_filled(huge, 8 * HUGE_SIZE, SECRET);
		expect_filled(small, PLENTY, SECRET);
	}
}

/* A stale entry must not reach a huge page made of merged frames, or a migration target. */
TEST_F(any_memory, foreign_huge_pages_and_compaction)
{
	attack_peer(variant->kind, use_compacted_memory);
}

/*
 * A stale entry must not reach pipe buffers, page tables or slab objects. The
 * test's own context allocates them here, and the page tables even during
 * faults in a flagged mapping.
 */
TEST_F(any_memory, own_page_tables_and_pipes)
{
	const size_t tables = 4 * NR_PAGES;
	uint64_t page[PAGE / sizeof(uint64_t)];
	struct memory mem;
	char *stale, *p;
	int fds[2];

	must(!pipe(fds));
	stale = start_with_stale(&mem, variant->kind);
	p = map(NULL, tables * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);
	madvise(p, tables * HUGE_SIZE, MADV_NOHUGEPAGE);
	memory_drop(&mem);

	for (size_t i = 0; i < tables; i++)
		expect_filled(p + i * HUGE_SIZE, 8, 0);
	fill(page, PAGE, SECRET);
	must(write(fds[1], page, PAGE) == PAGE);

	attack(stale);
	must(read(fds[0], page, PAGE) == PAGE);
	expect_filled(page, PAGE, SECRET);
	for (size_t i = 0; i < tables; i++)
		expect_filled(p + i * HUGE_SIZE, 8, 0);
}

/* If writable frames were recycled, a stale entry could change a read-only file. */
TEST_F(written, own_read_only_file)
{
	struct memory mem, file;
	char *stale, *p;

	memory_create(&file, FILE_READ, NEW);
	memory_drop(&file);
	stale = start_with_stale(&mem, variant->kind);
	p = memory_map(&file, MAP_FPR);
	attack(stale);
	expect_filled(p, LEN, NEW);
}

/*
 * A write to a free frame would show up in new memory, because with
 * init_on_free=1 the allocator does not clear the frame again.
 */
TEST_F(written, write_while_free)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);

	attack(stale);
	ASSERT_GE(pages_held(), NR_PAGES)
		TH_LOG("writable frames are not held");
	flush_all();
	/* Populate the mapping, because a read fault would map the zero page. */
	expect_filled(map(NULL, PLENTY, PROT_RW, MAP_ANON_PRIVATE | MAP_POPULATE, -1),
		      PLENTY, 0);
}

/* The same context gets its frames back without a flush. */
TEST_F(on_disk, recycling)
{
	static const int advice[] = { MADV_NORMAL, MADV_RANDOM, MADV_SEQUENTIAL };
	struct memory mem, next;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	for (int i = 0; i < ARRAY_SIZE(advice); i++) {
		char *stale;
		long ipis;

		memory_create(&next, variant->kind, NEW);
		/* Both files must be read in the same way, to get folios of one size. */
		memory_drop(&mem);
		must(!munmap(read_after(&next, &mem, advice[i]), LEN));
		flush_all();
		stale = leave_stale(&mem);
		ipis = count_interrupts("TLB", cpus[1]);
		read_after(&mem, &next, advice[i]);
		ASSERT_GT(counted("fpr_frames_recycled"), 0);
		ASSERT_EQ(count_interrupts("TLB", cpus[1]), ipis)
			TH_LOG("recycling sent an IPI");
		attack(stale);
	}
}

/*
 * A stacked device must get no recycled frames. If dm-crypt were below it and
 * decrypted in place, a stale entry would show the ciphertext.
 */
static void expect_no_recycling(int fd)
{
	struct memory mem, next = { BLOCK_READ, fd, PROT_READ, MAP_SHARED, NEW };

	fill_file(fd, LEN, NEW);
	memory_drop(&next);
	start_with_stale(&mem, BLOCK_READ);
	read_after(&mem, &next, MADV_RANDOM);
	expect_counted("fpr_frames_recycled", ==, 0);
	expect_counted("fpr_frames_parked", >, 0);
}

TEST_F(fpr, a_loop_device_recycles_nothing)
{
	struct memory device;

	memory_create(&device, BLOCK_READ, NEW);
	expect_no_recycling(device.fd);
}

TEST_F(fpr, nvme_loop_recycles_nothing)
{
	with_nvme_loop(expect_no_recycling);
}

/* Keep the pages of @mem from being freed, as RDMA or io_uring would. */
static void pin(const struct memory *mem)
{
	char *p = map(NULL, LEN, PROT_RW, MAP_SHARED, mem->fd);

	pin_range(p, LEN);
	/* Unmap the pages, because punching out a page that is mapped would flush. */
	must(!munmap(p, LEN));
}

/* A stale entry must not show what the owner of the pin writes next, which is in no file. */
TEST_F(fpr, a_pinned_page_is_punched_out)
{
	struct memory mem;
	char *stale;

	memory_create(&mem, TMPFS_READ, OLD);
	pin(&mem);
	probe_start();
	stale = leave_stale(&mem);
	memory_drop(&mem);
	expect_retired(stale, LEN);
	ASSERT_EQ(counted("fpr_flush_detach"), 1);
}

/* Any reference keeps a page in use, even one that is taken after the unmap. */
static char *start_with_stale_in_pipe(struct memory *mem, enum kind kind)
{
	char *stale = start_with_stale(mem, kind);
	int fds[2];

	must(!pipe(fds));
	must(splice(mem->fd, &(loff_t){ 0 }, fds[1], NULL, PAGE, 0) == PAGE);
	return stale;
}

/* This fixture has the shared mappings of regular files. */
FPR_FIXTURE(shared_file);
FIXTURE_VARIANT(shared_file) { enum kind kind; };
FIXTURE_VARIANT_ADD(shared_file, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(shared_file, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(shared_file, tmpfs_large_read) { TMPFS_LARGE_READ };

TEST_F(shared_file, a_page_in_use_is_truncated)
{
	struct memory mem;
	char *stale = start_with_stale_in_pipe(&mem, variant->kind);

	must(!ftruncate(mem.fd, 0));
	expect_retired(stale, LEN);
}

TEST_F(fpr, a_page_in_use_is_invalidated)
{
	char *buf = map_anon(NULL, LEN, 0, NEW);
	struct memory mem;
	char *stale = start_with_stale_in_pipe(&mem, FILE_READ);

	if (fcntl(mem.fd, F_SETFL, O_DIRECT))
		SKIP(return, "needs O_DIRECT");
	must(pwrite(mem.fd, buf, LEN, 0) == LEN);
	expect_retired(stale, LEN);
}

TEST_F(shared_file, other_truncations_flush_nothing)
{
	struct memory mem;

	start_with_stale(&mem, variant->kind);
	must(!ftruncate(mem.fd, 0));
	ASSERT_EQ(counted("fpr_flush_detach"), 0);
}

static void read_secret_file(int nr, void *arg)
{
	static struct memory file;
	struct memory *parents = arg;

	if (nr == 0) {
		memory_create(&file, parents->kind, SECRET);
		memory_drop(&file);
	} else {
		read_after(parents, &file, MADV_RANDOM);
		expect_counted("fpr_frames_recycled", ==, 0);
	}
}

/* If fork() copied the context, a stale entry would show the file that a child reads. */
TEST_F(on_disk, a_child_is_foreign)
{
	struct memory mem;
	struct peer child;
	char *stale;

	start_with_stale(&mem, variant->kind);
	peer_start(&child, read_secret_file, &mem);
	peer_step(&child);
	stale = leave_stale(&mem);
	peer_step(&child);
	attack(stale);
	peer_stop(&child);
}

static void stamp_too(int nr, void *mem)
{
	probe_start();
	leave_stale(mem);
	probe_stop();
}

/*
 * Two processes have unmapped the same page cache. If one of them recycled the
 * frames, the other could see its next file. With two CPUs, the other's probe
 * has to make way for that of the test, so the test relies on the counters.
 */
TEST_F(on_disk, two_contexts_share_a_page)
{
	struct memory mem, next;
	struct peer other;

	memory_create(&mem, variant->kind, OLD);
	memory_create(&next, variant->kind, NEW);
	memory_drop(&next);
	peer_start(&other, stamp_too, &mem);
	peer_step(&other);

	probe_start();
	leave_stale(&mem);
	read_after(&mem, &next, MADV_RANDOM);
	ASSERT_EQ(counted("fpr_frames_recycled"), 0);
	ASSERT_GT(counted("fpr_frames_parked"), 0);
	peer_stop(&other);
}

/* One flush must serve all frames that were unmapped before it, with the timer off. */
TEST_F(fpr, flushes_merge)
{
	const int files = 48;
	struct memory mem[files];
	char *first = NULL;

	flush_at_2_mib_parked();
	probe_start();
	for (int i = 0; i < files; i++) {
		char *stale;

		memory_create(&mem[i], TMPFS_READ, OLD);
		stale = leave_stale(&mem[i]);
		first = first ?: stale;
	}
	for (int i = 0; i < files; i++)
		memory_drop(&mem[i]);
	map_anon(NULL, 2 * PLENTY, 0, SECRET);

	/* A kernel worker does the flush, so wait for it. */
	for (int ms = 0; ms < 5000 && !counted("fpr_flush_alloc"); ms++)
		usleep(1000);
	ASSERT_EQ(counted("fpr_flush_alloc"), 1);
	expect_retired(first, LEN);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
