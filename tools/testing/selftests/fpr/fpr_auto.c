// SPDX-License-Identifier: GPL-2.0
/* These tests check who has the PR_SET_FPR_AUTO bits, and which mappings get the flag. */
#include <linux/mman.h>
#include <sys/personality.h>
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

static bool gets_flag(void *addr, int prot, int flags, int fd)
{
	char *p = map(addr, PAGE, prot, flags, fd);
	bool flagged = has_flag(p);

	must(!munmap(p, PAGE));
	return flagged;
}

static bool anon_gets_flag(void)
{
	return gets_flag(NULL, PROT_RW, MAP_ANON_PRIVATE, -1);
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

/* This fixture has the kinds to which PR_SET_FPR_AUTO adds the flag. */
FPR_FIXTURE(plain);
FIXTURE_VARIANT(plain) { enum kind kind; };
FIXTURE_VARIANT_ADD(plain, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(plain, file_private_read) { FILE_PRIVATE_READ };
FIXTURE_VARIANT_ADD(plain, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(plain, private_write) { PRIVATE_WRITE };
FIXTURE_VARIANT_ADD(plain, anon_write) { ANON_WRITE };

TEST_F(plain, each_bit_flags_its_own_kind)
{
	struct memory mem;

	memory_create(&mem, variant->kind, OLD);
	for (int bits = 0; bits <= auto_bits(); bits++) {
		int needed = mem.fd < 0 ? PR_FPR_AUTO_ANON : PR_FPR_AUTO_FILE;

		set_auto(bits);
		ASSERT_EQ(gets_flag(NULL, mem.prot, mem.flags, mem.fd), !!(bits & needed))
			TH_LOG("the flag is wrong with bits %d", bits);
	}
}

TEST_F(file_or_anon, the_unmap_is_deferred)
{
	struct memory mem;

	memory_create(&mem, variant->kind, OLD);
	set_auto(PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON);
	probe_start();
	must(!munmap(map_and_prime(&mem, 0), LEN));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
}

TEST_F(fpr, mappings_that_are_left_alone)
{
	const int anon = MAP_ANON_PRIVATE, file = memfd_create("fpr", 0);
	char *hole = map(NULL, PAGE, PROT_NONE, anon, -1);
	const struct {
		const char *name;
		void *addr;
		int prot, flags, fd;
	} cases[] = {
		{ "fixed", hole, PROT_RW, anon | MAP_FIXED, -1 },
		{ "fixed, not replacing", hole, PROT_RW, anon | MAP_FIXED_NOREPLACE, -1 },
		{ "hinted", hole, PROT_RW, anon, -1 },
		{ "a hinted file", hole, PROT_READ, MAP_SHARED, file },
		{ "Go's heap", (void *)0xc000000000, PROT_NONE, anon, -1 },
		{ "the JVM's heap", NULL, PROT_NONE, anon | MAP_NORESERVE, -1 },
		{ "code", NULL, PROT_READ | PROT_EXEC, MAP_PRIVATE, file },
		{ "generated code", NULL, PROT_RW | PROT_EXEC, anon, -1 },
		{ "a library", NULL, PROT_READ, MAP_PRIVATE | MAP_DENYWRITE, file },
		{ "a growing stack", NULL, PROT_RW, anon | MAP_GROWSDOWN, -1 },
		{ "a low address", NULL, PROT_RW, anon | MAP_32BIT, -1 },
		{ "shared memory", NULL, PROT_RW, MAP_SHARED | MAP_ANONYMOUS, -1 },
		{ "a device", NULL, PROT_READ, MAP_PRIVATE, open("/dev/zero", O_RDONLY) },
	};

	set_auto(auto_bits());
	for (int i = 0; i < ARRAY_SIZE(cases); i++) {
		ASSERT_FALSE(gets_flag(cases[i].addr, cases[i].prot, cases[i].flags, cases[i].fd))
			TH_LOG("the flag was added for: %s", cases[i].name);
	}

	must(personality(READ_IMPLIES_EXEC) >= 0);
	ASSERT_FALSE(anon_gets_flag())
		TH_LOG("the flag was added where reading implies executing");
}

TEST_F(fpr, files_that_are_left_alone)
{
	int secret = syscall(SYS_memfd_secret, 0), huge = memfd_create("fpr", MFD_HUGETLB);
	struct memory disk;

	if (secret < 0 || huge < 0)
		SKIP(return, "needs memfd_secret() and hugetlb");
	reserve_hugetlb_page();
	memory_create(&disk, BLOCK_READ, OLD);
	set_auto(auto_bits());
	ASSERT_FALSE(gets_flag(NULL, PROT_READ, MAP_SHARED, disk.fd))
		TH_LOG("a block device has the flag");
	ASSERT_FALSE(gets_flag(NULL, PROT_RW, MAP_SHARED, secret))
		TH_LOG("secret memory has the flag");
	ASSERT_FALSE(has_flag(map(NULL, HUGE_SIZE, PROT_RW, MAP_SHARED, huge)))
		TH_LOG("a hugetlb mapping has the flag");
}

TEST_F(fpr, map_shared_validate)
{
	set_auto(auto_bits());
	ASSERT_TRUE(gets_flag(NULL, PROT_RW, MAP_SHARED_VALIDATE, disk_file()))
		TH_LOG("the mapping did not get the flag");
}

/*
 * mremap() needs its range to be one VMA. Without the bits the three pieces
 * merge into one, so they must merge with the bits too.
 */
TEST_F(fpr, a_fixed_mapping_merges_with_its_neighbours)
{
	char *p;

	set_auto(auto_bits());
	p = map_anon(NULL, 3 * LEN, 0, OLD);
	map(p + LEN, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FIXED, -1);
	p = mremap(p, 3 * LEN, 64 * LEN, MREMAP_MAYMOVE);
	ASSERT_NE(p, MAP_FAILED)
		TH_LOG("mremap(): %m");
	expect_filled(p + 2 * LEN, LEN, OLD);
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
	ASSERT_TRUE(get_auto() == auto_bits() && anon_gets_flag())
		TH_LOG("only the other thread has the bits");
}

static void check_and_clear(int nr, void *arg)
{
	expect(get_auto() == auto_bits() && anon_gets_flag(), "the child has bits %d", get_auto());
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
		return anon_gets_flag() == !!get_auto() ? get_auto() : 101;
	return run_tests(argc, argv);
}
