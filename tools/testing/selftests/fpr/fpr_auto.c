// SPDX-License-Identifier: GPL-2.0
/* These tests check who has the PR_SET_FPR_AUTO bits, and which mappings they cover. */
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "discard.h"
#include "fixtures.h"

#define NOBODY		65534
#define REPORT		"--report"

static int get_auto(void)
{
	return prctl(PR_GET_FPR_AUTO, 0L, 0L, 0L, 0L);
}

/* Unmap a page that the probe has read, and return true if that was deferred. */
static bool unmap_defers(char *p)
{
	expect(!probe_read(p, PAGE).faults, "the probe cannot read the mapping");
	mark_counters();
	must(!munmap(p, PAGE));
	if (counted("fpr_unmap_deferred"))
		return true;
	expect_retired(p, PAGE);
	return false;
}

static bool anon_defers(void)
{
	return unmap_defers(map_anon(NULL, PAGE, 0, OLD));
}

TEST_F(fpr, values_and_errors)
{
	const long bad[][5] = {
		{ PR_SET_FPR_AUTO, 8 }, { PR_SET_FPR_AUTO, 1L << 32 | 1 }, { PR_SET_FPR_AUTO, -1 },
		{ PR_SET_FPR_AUTO, 1, 1 }, { PR_SET_FPR_AUTO, 1, 0, 1 },
		{ PR_SET_FPR_AUTO, 1, 0, 0, 1 }, { PR_GET_FPR_AUTO, 1 }, { PR_GET_FPR_AUTO, 0, 1 },
	};

	ASSERT_EQ(get_auto(), 0);
	for (int bits = auto_bits(); bits >= 0; bits--) {
		set_auto(bits);
		for (int i = 0; i < ARRAY_SIZE(bad); i++) {
			int ret = prctl(bad[i][0], bad[i][1], bad[i][2], bad[i][3], bad[i][4]);

			ASSERT_TRUE(ret < 0 && errno == EINVAL)
				TH_LOG("bad call %d was not refused", i);
		}
		ASSERT_EQ(get_auto(), bits);
		ASSERT_EQ(read_number("/proc/self/status", "FprAuto"), bits);
	}
}

/* This fixture has the kinds that PR_SET_FPR_AUTO covers. */
FPR_FIXTURE(plain);
FIXTURE_VARIANT(plain) { enum kind kind; };
FIXTURE_VARIANT_ADD(plain, block_read) { BLOCK_READ };
FIXTURE_VARIANT_ADD(plain, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(plain, file_private_read) { FILE_PRIVATE_READ };
FIXTURE_VARIANT_ADD(plain, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(plain, private_write) { PRIVATE_WRITE };
FIXTURE_VARIANT_ADD(plain, anon_write) { ANON_WRITE };

/* Each mapping is older than the bits that decide about its unmap. */
TEST_F(plain, each_bit_covers_its_own_kind)
{
	struct memory mem;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	for (int bits = 0; bits <= auto_bits(); bits++) {
		int needed = mem.fd < 0 ? PR_FPR_AUTO_ANON : PR_FPR_AUTO_FILE;
		char *p = memory_map(&mem, 0);

		set_auto(bits);
		ASSERT_FALSE(has_flag(p));
		ASSERT_EQ(unmap_defers(p), !!(bits & needed))
			TH_LOG("the unmap is wrong with bits %d", bits);
	}
}

TEST_F(fpr, however_the_mapping_was_made)
{
	const int anon = MAP_ANON_PRIVATE, file = disk_file();
	const struct {
		const char *name;
		void *addr;
		int prot, flags, fd;
	} cases[] = {
		{ "fixed", FAR_AWAY, PROT_RW, anon | MAP_FIXED, -1 },
		{ "fixed, not replacing", FAR_AWAY, PROT_RW, anon | MAP_FIXED_NOREPLACE, -1 },
		{ "hinted", FAR_AWAY, PROT_RW, anon, -1 },
		{ "a hinted file", FAR_AWAY, PROT_READ, MAP_SHARED, file },
		{ "a validated file", NULL, PROT_READ, MAP_SHARED_VALIDATE, file },
		{ "Go's heap", (void *)0xc000000000, PROT_NONE, anon, -1 },
		{ "the JVM's heap", NULL, PROT_NONE, anon | MAP_NORESERVE, -1 },
		{ "a thread's stack", NULL, PROT_NONE, anon | MAP_STACK, -1 },
		{ "former code", NULL, PROT_READ | PROT_EXEC, MAP_PRIVATE, file },
		{ "a library", NULL, PROT_READ, MAP_PRIVATE | MAP_DENYWRITE, file },
		{ "a low address", NULL, PROT_RW, anon | MAP_32BIT, -1 },
	};

	fill_file(file, PAGE, OLD);
	set_auto(auto_bits());
	probe_start();
	for (int i = 0; i < ARRAY_SIZE(cases); i++) {
		char *p = map(cases[i].addr, PAGE, cases[i].prot, cases[i].flags, cases[i].fd);

		must(!mprotect(p, PAGE, PROT_READ));
		ASSERT_TRUE(unmap_defers(p))
			TH_LOG("the unmap has flushed for: %s", cases[i].name);
	}
}

TEST_F(fpr, mappings_that_are_left_alone)
{
	const int secret = syscall(SYS_memfd_secret, 0), file = disk_file();
	char *shared;

	if (secret < 0)
		SKIP(return, "needs memfd_secret()");
	must(!ftruncate(secret, PAGE));
	fill_file(file, PAGE, OLD);
	set_auto(auto_bits());
	probe_start();

	ASSERT_FALSE(unmap_defers(map(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE, file)));
	ASSERT_FALSE(unmap_defers(map(NULL, PAGE, PROT_RW | PROT_EXEC, MAP_ANON_PRIVATE, -1)));
	ASSERT_FALSE(unmap_defers(map(NULL, PAGE, PROT_RW, MAP_SHARED, secret)));
	shared = map(NULL, PAGE, PROT_RW, MAP_SHARED, file);
	probe_write(shared, PAGE, NEW);
	ASSERT_FALSE(unmap_defers(shared));
	ASSERT_TRUE(anon_defers());
}

/*
 * mremap() needs its range to be one VMA. Without the bits the three pieces
 * merge into one, so they must merge with the bits too.
 */
TEST_F(file_or_anon, a_fixed_mapping_merges_with_its_neighbours)
{
	char *to = reserve(3 * LEN, 0), *p;
	struct memory mem;

	memory_create(&mem, variant->kind, OLD);
	set_auto(auto_bits());
	p = map(NULL, 3 * LEN, mem.prot, mem.flags, mem.fd);
	must(mremap(p, 3 * LEN, 3 * LEN, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	must(mmap(to + LEN, LEN, mem.prot, mem.flags | MAP_FIXED, mem.fd, LEN) == to + LEN);
	ASSERT_NE(mremap(to, 3 * LEN, 64 * LEN, MREMAP_MAYMOVE), MAP_FAILED)
		TH_LOG("mremap(): %m");
}

/* As long as no address is stale, each mapping goes where it would without the bits. */
TEST_F(fpr, the_same_addresses)
{
	static const size_t sizes[] = { PAGE, LEN, 3900 * 1024, HUGE_SIZE, 5 * PAGE, GiB };
	const int flags = MAP_ANON_PRIVATE | MAP_NORESERVE;
	char *stock[ARRAY_SIZE(sizes)];

	for (int round = 0; round < 2; round++) {
		for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
			char *p = map(NULL, sizes[i], PROT_RW, flags, -1);

			ASSERT_TRUE(!round || p == stock[i])
				TH_LOG("mapping %d is at %p instead of %p", i, p, stock[i]);
			stock[i] = p;
		}
		for (int i = 0; i < ARRAY_SIZE(sizes); i++)
			must(!munmap(stock[i], sizes[i]));
		set_auto(auto_bits());
	}
}

/* Without PR_FPR_AUTO_DISCARD, the heap gets its addresses back only after a flush. */
TEST_F(fpr, a_heap_shrinks_and_grows)
{
	char *heap = page_aligned_break();

	set_auto(PR_FPR_AUTO_ANON);
	probe_start();
	must(!brk(heap + LEN));
	probe_write(heap, LEN, OLD);
	mark_counters();
	must(!brk(heap));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);

	must(!brk(heap + LEN));
	ASSERT_EQ(counted("fpr_flush_address"), 1);
	expect_resident(heap, LEN, 0);
	expect_zeros(heap, LEN);
}

static void set_all_bits(void *unused)
{
	set_auto(auto_bits());
}

TEST_F(fpr, one_thread_sets_the_bits_for_all)
{
	probe_start();
	probe_call(set_all_bits, NULL);
	probe_wait();
	ASSERT_TRUE(get_auto() == auto_bits() && anon_defers())
		TH_LOG("only the other thread has the bits");
}

static void check_and_clear(int nr, void *arg)
{
	probe_start();
	expect(get_auto() == auto_bits() && anon_defers(), "the child has bits %d", get_auto());
	set_auto(0);
}

TEST_F(fpr, fork)
{
	struct peer child;

	set_auto(auto_bits());
	peer_start(&child, check_and_clear, NULL);
	peer_step(&child);
	peer_stop(&child);
	ASSERT_EQ(get_auto(), auto_bits())
		TH_LOG("the child has changed the bits of its parent");
}

/*
 * Run a copy of this program that has the given file @mode, with the given user
 * IDs. The copy reports its bits in its exit status.
 */
static void expect_after_exec(mode_t mode, uid_t real, uid_t effective, int bits)
{
	int self = open("/proc/self/exe", O_RDONLY), copy = memfd_create("fpr", 0), status;
	pid_t pid;

	while (sendfile(copy, self, NULL, MiB) > 0)
		;
	must(!fchmod(copy, mode));
	set_auto(auto_bits());
	pid = fork();
	if (!pid) {
		must(!setresuid(real, effective, effective));
		fexecve(copy, (char *[]){ "fpr_auto", REPORT, NULL }, environ);
		_exit(100);
	}
	must(waitpid(pid, &status, 0) == pid);
	expect(status == bits << 8, "the new program ended with status %#x", status);
}

TEST_F(fpr, exec)
{
	expect_after_exec(0755, 0, 0, auto_bits());
	expect_after_exec(0755, NOBODY, NOBODY, auto_bits());
}

/* The real and the effective user ID differ, as they do in a set-user-ID program. */
TEST_F(fpr, a_secure_exec)
{
	/* This setting keeps the program dumpable, so that only secureexec clears the bits. */
	change_setting("/proc/sys/fs/suid_dumpable", "1");
	expect_after_exec(0755, NOBODY, 0, 0);
}

TEST_F(fpr, an_exec_that_is_not_dumpable)
{
	change_setting("/proc/sys/fs/suid_dumpable", "0");
	expect_after_exec(0111, NOBODY, NOBODY, 0);
}

int main(int argc, char **argv)
{
	if (argc == 2 && !strcmp(argv[1], REPORT))
		return get_auto();
	return run_tests(argc, argv);
}
