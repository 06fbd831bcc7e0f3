/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The fixtures that the test programs share. Only the file with main() may
 * include this header, because kselftest_harness.h defines global symbols.
 *
 * Every fixture runs its test on the first CPU, with no stale entry in the
 * system and with the staleness timer off. The fixtures differ only in their
 * variants. The teardown runs in the parent of the test, so that it restores
 * the settings of the system even if the test has crashed.
 */
#ifndef FPR_FIXTURES_H
#define FPR_FIXTURES_H

#include <setjmp.h>
#include <stdlib.h>

/*
 * Older versions of the harness leave a failed ASSERT_*() by longjmp(). That can
 * clobber the variable which tells the test from its parent, and the teardown
 * then runs in the test itself. Make them abort the test, as newer versions do.
 */
#undef longjmp
#define longjmp(...)	abort()

#include "../kselftest_harness.h"
#include "helpers.h"

/*
 * Some tests take many minutes in an emulator, so a test is limited by its
 * progress and not by its total time. See made_progress().
 */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT	(24 * 60 * 60)

/* Define a fixture with the common setup and teardown. */
#define FPR_FIXTURE(...)							\
	FIXTURE(__VA_ARGS__) {							\
		long violations;						\
	};									\
	FIXTURE_SETUP(__VA_ARGS__)						\
	{									\
		self->violations = checker_violations();			\
		begin_test(_metadata->results->reason,				\
			   sizeof(_metadata->results->reason));			\
	}									\
	FIXTURE_TEARDOWN_PARENT(__VA_ARGS__)					\
	{									\
		clean_up_test();						\
		expect(checker_violations() == self->violations,		\
		       "the checker has found a violation; see dmesg");		\
	}									\
	struct __test_metadata

/* No program uses all of the shared fixtures. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function"

/* A test of this fixture runs once. */
FPR_FIXTURE(fpr);

/* A test of this fixture runs for every kind of memory. */
FPR_FIXTURE(any_memory);
FIXTURE_VARIANT(any_memory) { enum kind kind; };
FIXTURE_VARIANT_ADD(any_memory, block_read) { BLOCK_READ };
FIXTURE_VARIANT_ADD(any_memory, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(any_memory, file_private_read) { FILE_PRIVATE_READ };
FIXTURE_VARIANT_ADD(any_memory, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(any_memory, tmpfs_large_read) { TMPFS_LARGE_READ };
FIXTURE_VARIANT_ADD(any_memory, private_write) { PRIVATE_WRITE };
FIXTURE_VARIANT_ADD(any_memory, anon_write) { ANON_WRITE };
FIXTURE_VARIANT_ADD(any_memory, anon_large_write) { ANON_LARGE_WRITE };

/* This fixture has one kind of page cache and one kind of anonymous memory. */
FPR_FIXTURE(file_or_anon);
FIXTURE_VARIANT(file_or_anon) { enum kind kind; };
FIXTURE_VARIANT_ADD(file_or_anon, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(file_or_anon, anon_write) { ANON_WRITE };

/* This fixture has the kinds that are written, whose pages an unmap holds. */
FPR_FIXTURE(written);
FIXTURE_VARIANT(written) { enum kind kind; };
FIXTURE_VARIANT_ADD(written, private_write) { PRIVATE_WRITE };
FIXTURE_VARIANT_ADD(written, anon_write) { ANON_WRITE };
FIXTURE_VARIANT_ADD(written, anon_large_write) { ANON_LARGE_WRITE };

/* This fixture has the kinds that are only read, which all map page cache. */
FPR_FIXTURE(read_only);
FIXTURE_VARIANT(read_only) { enum kind kind; };
FIXTURE_VARIANT_ADD(read_only, block_read) { BLOCK_READ };
FIXTURE_VARIANT_ADD(read_only, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(read_only, file_private_read) { FILE_PRIVATE_READ };
FIXTURE_VARIANT_ADD(read_only, tmpfs_read) { TMPFS_READ };
FIXTURE_VARIANT_ADD(read_only, tmpfs_large_read) { TMPFS_LARGE_READ };

/* This fixture has the kinds that read a file on a disk. */
FPR_FIXTURE(on_disk);
FIXTURE_VARIANT(on_disk) { enum kind kind; };
FIXTURE_VARIANT_ADD(on_disk, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(on_disk, file_private_read) { FILE_PRIVATE_READ };

/* This fixture has a shared mapping of a file on a disk, and one on tmpfs. */
FPR_FIXTURE(disk_or_tmpfs);
FIXTURE_VARIANT(disk_or_tmpfs) { enum kind kind; };
FIXTURE_VARIANT_ADD(disk_or_tmpfs, file_read) { FILE_READ };
FIXTURE_VARIANT_ADD(disk_or_tmpfs, tmpfs_read) { TMPFS_READ };

/* This fixture has the two ways in which a program may get its own pages back, cleared. */
FPR_FIXTURE(renewed);
FIXTURE_VARIANT(renewed) { bool unmap; };
FIXTURE_VARIANT_ADD(renewed, discard) { false };
FIXTURE_VARIANT_ADD(renewed, unmap) { true };

/* A test of this fixture runs for both implementations of reclaim. */
FPR_FIXTURE(any_lru);
FIXTURE_VARIANT(any_lru) { enum lru lru; };
FIXTURE_VARIANT_ADD(any_lru, classic) { CLASSIC_LRU };
FIXTURE_VARIANT_ADD(any_lru, mglru) { MGLRU };

#pragma GCC diagnostic pop

/*
 * Run the tests that have @match in their name. The harness selects tests only
 * by their whole names, so this passes it a -t option for each of them.
 */
static inline int run_matching_tests(char *program, const char *match)
{
	static char *args[256];
	int nr = 0;

	args[nr++] = program;
	for (struct __fixture_metadata *f = __fixture_list; f; f = f->next) {
		for (struct __test_metadata *t = f->tests; t; t = t->next) {
			if (!name_matches(t->name, match))
				continue;
			if (nr + 2 >= ARRAY_SIZE(args))
				ksft_exit_fail_msg("too many tests match \"%s\"\n", match);
			args[nr++] = "-t";
			args[nr++] = (char *)t->name;
		}
	}
	if (nr == 1)
		ksft_exit_fail_msg("no test has \"%s\" in its name\n", match);
	return test_harness_run(nr, args);
}

/* A program takes either the options of the harness, or a part of a test's name. */
static inline int run_tests(int argc, char **argv)
{
	const char *first = argc > 1 ? argv[1] : "";

	/* The help and the list of tests are available on any kernel. */
	if (strcmp(first, "-h") && strcmp(first, "-l"))
		prepare_program();
	if (first[0] && first[0] != '-')
		return run_matching_tests(argv[0], first);
	return test_harness_run(argc, argv);
}

#endif
