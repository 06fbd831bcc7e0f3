// SPDX-License-Identifier: GPL-2.0
/*
 * A stale entry keeps the rights of its mapping: the right to write, the right
 * to execute, and those of its protection key. None of them may come to apply
 * to other data.
 */
#include <sys/statvfs.h>

#include "fixtures.h"
#include "probe.h"

/* This is the machine code for "mov $n, %eax; ret". */
#define RETURNS(n)	(0xc300000000b8UL | (n) << 8)

struct call {
	int (*fn)(void);
	int result;
};

static void make_call(void *arg)
{
	struct call *call = arg;

	call->result = call->fn();
}

/* Have the probe call each page, and count the pages that return @result. */
static int probe_run(char *p, int result)
{
	int found = 0;

	for (char *page = p; page < p + LEN; page += PAGE) {
		struct call call = { (int (*)(void))page };

		probe_call(make_call, &call);
		found += probe_wait() && call.result == result;
	}
	return found;
}

/* Map @mem as code, in single frames that @next could recycle. */
static char *start_running(struct memory *mem, struct memory *next, enum kind kind)
{
	struct statvfs fs;
	char *p;

	memory_create(mem, kind, RETURNS(1));
	memory_create(next, FILE_READ, RETURNS(2));
	if (!fstatvfs(mem->fd, &fs) && (fs.f_flag & ST_NOEXEC))
		skip("needs a filesystem without noexec");
	probe_start();

	memory_drop(mem);
	mem->prot |= PROT_EXEC;
	p = mem->fd < 0 ? memory_map(mem, MAP_FPR) : read_after(next, mem, MADV_RANDOM);
	expect(probe_run(p, 1) == NR_PAGES, "the probe cannot run the mapping");
	mark_counters();
	return p;
}

/* This fixture has the kinds from which the tests run code. */
FPR_FIXTURE(code);
FIXTURE_VARIANT(code) { enum kind kind; };
FIXTURE_VARIANT_ADD(code, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(code, file_private_read) { FILE_PRIVATE_READ };
FIXTURE_VARIANT_ADD(code, anon_write) { ANON_WRITE };

/* A stale entry must not run a file that is mapped only for reading, and may be noexec. */
TEST_F(code, only_executable_pages_run)
{
	struct memory mem, next;
	char *p = start_running(&mem, &next, variant->kind);
	int faults;

	must(!munmap(p, LEN));
	faults = probe_read(p, LEN).faults;
	read_after(&mem, &next, MADV_RANDOM);
	ASSERT_EQ(probe_run(p, 2), 0)
		TH_LOG("a page without PROT_EXEC ran");
	ASSERT_EQ(faults, NR_PAGES)
		TH_LOG("the unmap left entries behind");
}

TEST_F(fpr, the_flush_for_executable_pages_is_counted)
{
	struct memory mem, next;

	must(!munmap(start_running(&mem, &next, FILE_READ), LEN));
	ASSERT_EQ(counted("fpr_fallback_executable"), 1);
}

TEST_F(on_disk, a_mapping_that_was_executable)
{
	struct memory mem, next;
	char *p = start_running(&mem, &next, variant->kind);

	must(!mprotect(p, LEN, PROT_READ));
	probe_read(p, LEN);
	must(!munmap(p, LEN));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
	read_after(&mem, &next, MADV_RANDOM);
	ASSERT_GT(counted("fpr_frames_recycled"), 0);
	ASSERT_EQ(probe_run(p, 2), 0)
		TH_LOG("a page without PROT_EXEC ran");
}

/* This fixture has all kinds that are mapped with MAP_SHARED. */
FPR_FIXTURE(shared);
FIXTURE_VARIANT(shared) { enum kind kind; };
FIXTURE_VARIANT_ADD(shared, block_read) { BLOCK_READ };
FIXTURE_VARIANT_ADD(shared, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(shared, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(shared, tmpfs_large_read) { TMPFS_LARGE_READ };

/*
 * If the stale entry of a clean PTE allowed a write, that write would corrupt
 * the file. On tmpfs such a PTE even has its write bit set.
 */
TEST_F(shared, shared_and_writable_but_only_read)
{
	struct memory mem;
	char *p;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	p = map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_FPR, mem.fd);
	ASSERT_EQ(probe_read(p, LEN).old, NR_PAGES)
		TH_LOG("the probe cannot read the mapping");
	mark_counters();
	must(!munmap(p, LEN));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);

	ASSERT_EQ(probe_write(p, LEN, SCRIBBLE), 0)
		TH_LOG("the probe wrote through a stale entry");
	memory_map(&mem, 0);
}

/* Only the other CPU has written, and only to one page in the middle. */
TEST_F(shared, shared_and_written_once)
{
	struct memory mem;
	char *p;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	p = map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_FPR, mem.fd);
	probe_read(p, LEN);
	ASSERT_TRUE(probe_write(p + LEN / 2, PAGE, OLD))
		TH_LOG("the probe cannot write the mapping");
	mark_counters();
	must(!munmap(p, LEN));

	ASSERT_EQ(probe_write(p, LEN, SCRIBBLE), 0)
		TH_LOG("the probe wrote through a stale entry");
	ASSERT_EQ(counted("fpr_fallback_writable"), 1);
	memory_map(&mem, 0);
}

static int allocate_key(void)
{
	int key = pkey_alloc(0, 0);

	if (key < 0)
		skip("needs protection keys");
	return key;
}

/* Leave stale entries to single frames, and prepare a secret file that could go into them. */
static char *start_with_secret(struct memory *mem, struct memory *secret)
{
	memory_create(mem, FILE_READ, OLD);
	memory_create(secret, FILE_READ, SECRET);
	memory_drop(mem);
	must(!munmap(read_after(secret, mem, MADV_RANDOM), LEN));
	probe_start();
	return leave_stale(mem);
}

/* A stale entry must not show a mapping whose protection key denies the probe access. */
TEST_F(fpr, a_protection_key_before_the_unmap)
{
	struct memory mem, secret;
	char *stale, *p;
	int key;

	/* The probe inherits the rights that this thread has when it starts the probe. */
	key = allocate_key();
	must(!pkey_set(key, PKEY_DISABLE_ACCESS));
	stale = start_with_secret(&mem, &secret);
	must(!pkey_set(key, 0));

	p = map(NULL, LEN, PROT_READ, MAP_SHARED | MAP_FPR, secret.fd);
	must(!pkey_mprotect(p, LEN, PROT_READ, key) && !madvise(p, LEN, MADV_RANDOM));
	memory_drop(&mem);
	expect_filled(p, LEN, SECRET);
	ASSERT_EQ(probe_read(stale, LEN).foreign, 0)
		TH_LOG("a stale entry got around the key");
	ASSERT_EQ(probe_read(p, LEN).faults, NR_PAGES)
		TH_LOG("the key does not work");
}

TEST_F(fpr, a_protection_key_after_recycling)
{
	struct memory mem, secret;
	char *stale = start_with_secret(&mem, &secret);
	char *p = read_after(&mem, &secret, MADV_RANDOM);

	ASSERT_GT(counted("fpr_frames_recycled"), 0);
	must(!pkey_mprotect(p, LEN, PROT_READ, allocate_key()));
	ASSERT_EQ(probe_read(stale, LEN).foreign, 0)
		TH_LOG("a stale entry got around the key");
}

/* A PROT_NONE PTE lacks the NX bit, which the kernel must not take for a right to execute. */
TEST_F(on_disk, a_mapping_with_prot_none)
{
	struct memory mem;
	char *p;

	probe_start();
	memory_create(&mem, variant->kind, OLD);
	p = map_and_prime(&mem, MAP_FPR);
	must(!mprotect(p, LEN, PROT_NONE));
	mark_counters();
	must(!munmap(p, LEN));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
	memory_drop(&mem);
	expect_retired(p, LEN);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
