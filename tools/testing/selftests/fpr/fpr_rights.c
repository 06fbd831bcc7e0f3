// SPDX-License-Identifier: GPL-2.0
/*
 * A stale entry keeps the rights of its mapping: to write, to execute, and those
 * of a protection key. None of them may come to apply to something else.
 */
#include <sys/statvfs.h>

#include "harness.h"
#include "probe.h"

/* mov $n, %eax; ret */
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

/* How many pages return @result when the probe calls them? */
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

/* Map @mem so that it can run, with single frames that @next could recycle. */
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
	expect(probe_run(p, 1) == NR_PAGES, "cannot run the mapping");
	mark_counters();
	return p;
}

/* Would run: a file that is mapped only for reading, and may be noexec. */
static void executable(enum kind kind)
{
	struct memory mem, next;
	char *p = start_running(&mem, &next, kind);
	int faults;

	must(!munmap(p, LEN));
	faults = probe_read(p, LEN).faults;
	read_after(&mem, &next, MADV_RANDOM);
	expect(!probe_run(p, 2), "a page without PROT_EXEC ran");
	expect(faults == NR_PAGES, "the unmap left entries behind");
}

static void executable_is_counted(enum kind kind)
{
	struct memory mem, next;

	must(!munmap(start_running(&mem, &next, FILE_READ), LEN));
	expect_counted("fpr_fallback_executable", ==, 1);
}

static void no_longer_executable(enum kind kind)
{
	struct memory mem, next;
	char *p = start_running(&mem, &next, kind);

	must(!mprotect(p, LEN, PROT_READ));
	probe_read(p, LEN);
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
	read_after(&mem, &next, MADV_RANDOM);
	expect_counted("fpr_frames_recycled", >, 0);
	expect(!probe_run(p, 2), "a page without PROT_EXEC ran");
}

/* Would corrupt: the file, if a clean PTE let a write through. On tmpfs it is writable. */
static void shared_but_only_read(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	probe_start();
	p = map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_FPR, mem.fd);
	expect(probe_read(p, LEN).old == NR_PAGES, "cannot read the mapping");
	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);

	expect(!probe_write(p, LEN, SCRIBBLE), "wrote through a stale entry");
	memory_map(&mem, 0);
}

/* Only the other CPU knows that one page in the middle was written. */
static void shared_and_written_once(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	probe_start();
	p = map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_FPR, mem.fd);
	probe_read(p, LEN);
	expect(probe_write(p + LEN / 2, PAGE, OLD), "cannot write the mapping");
	mark_counters();
	must(!munmap(p, LEN));

	expect(!probe_write(p, LEN, SCRIBBLE), "wrote through a stale entry");
	expect_counted("fpr_fallback_writable", ==, 1);
	memory_map(&mem, 0);
}

static int allocate_key(void)
{
	int key = pkey_alloc(0, 0);

	if (key < 0)
		skip("needs protection keys");
	return key;
}

/* Leave stale entries to single frames, and have a secret ready to go into them. */
static char *start_with_secret(struct memory *mem, struct memory *secret)
{
	memory_create(mem, FILE_READ, OLD);
	memory_create(secret, FILE_READ, SECRET);
	memory_drop(mem);
	must(!munmap(read_after(secret, mem, MADV_RANDOM), LEN));
	probe_start();
	return leave_stale(mem);
}

/* Would leak: a mapping whose key the probe has no right to. */
static void key_comes_first(enum kind kind)
{
	struct memory mem, secret;
	char *stale, *p;
	int key;

	/* The probe starts out with our rights. */
	key = allocate_key();
	must(!pkey_set(key, PKEY_DISABLE_ACCESS));
	stale = start_with_secret(&mem, &secret);
	must(!pkey_set(key, 0));

	p = map(NULL, LEN, PROT_READ, MAP_SHARED | MAP_FPR, secret.fd);
	must(!pkey_mprotect(p, LEN, PROT_READ, key) && !madvise(p, LEN, MADV_RANDOM));
	memory_drop(&mem);
	expect_filled(p, LEN, SECRET);
	expect(!probe_read(stale, LEN).foreign, "a stale entry got around the key");
	expect(probe_read(p, LEN).faults == NR_PAGES, "the key does not work");
}

static void key_comes_later(enum kind kind)
{
	struct memory mem, secret;
	char *stale = start_with_secret(&mem, &secret);
	char *p = read_after(&mem, &secret, MADV_RANDOM);

	expect_counted("fpr_frames_recycled", >, 0);
	must(!pkey_mprotect(p, LEN, PROT_READ, allocate_key()));
	expect(!probe_read(stale, LEN).foreign, "a stale entry got around the key");
}

#define SHARED_KINDS	(KIND(BLOCK_READ) | KIND(FILE_READ) | TMPFS_KINDS)

/* Such a PTE lacks the NX bit, which must not pass for a right to execute. */
static void no_access(enum kind kind)
{
	struct memory mem;
	char *p;

	probe_start();
	memory_create(&mem, kind, OLD);
	p = map_and_prime(&mem, MAP_FPR);
	must(!mprotect(p, LEN, PROT_NONE));
	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
	memory_drop(&mem);
	expect_retired(p, LEN);
}

static const struct scenario scenarios[] = {
	{ "only executable pages run", executable, DISK_KINDS | KIND(ANON_WRITE) },
	{ "the flush for them is counted", executable_is_counted },
	{ "a mapping that was executable", no_longer_executable, DISK_KINDS },
	{ "a mapping with PROT_NONE", no_access, DISK_KINDS },
	{ "shared and writable, but only read", shared_but_only_read, SHARED_KINDS },
	{ "shared, and written once", shared_and_written_once, SHARED_KINDS },
	{ "a protection key, before the unmap", key_comes_first },
	{ "a protection key, after recycling", key_comes_later },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
