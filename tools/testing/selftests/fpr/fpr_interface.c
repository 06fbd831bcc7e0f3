// SPDX-License-Identifier: GPL-2.0
/* These tests check what a user of MAP_FPR sees, and prove that the probe works. */
#include "fixtures.h"
#include "probe.h"

#define ROUNDS		20

/*
 * This test is the control for all others: it shows that the probe does see
 * stale entries. A CPU may drop a TLB entry at any time, so it is enough that
 * most rounds leave some.
 */
TEST_F(any_memory, the_probe_sees_a_stale_entry)
{
	struct memory mem;
	int seen = 0;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	for (int i = 0; i < ROUNDS; i++) {
		char *p = leave_stale(&mem);

		if (mem.prot & PROT_WRITE)
			seen += probe_write(p, LEN, SCRIBBLE) > 0;
		else
			seen += probe_read(p, LEN).old > 0;
	}
	ASSERT_GT(seen, ROUNDS / 2)
		TH_LOG("only %d of %d rounds left a stale entry", seen, ROUNDS);
}

TEST_F(any_memory, an_unflagged_unmap_leaves_no_entry)
{
	struct memory mem;
	char *p;

	start_with_stale(&mem, variant->kind);
	p = map_and_prime(&mem, 0);
	mark_counters();
	must(!munmap(p, LEN));
	expect_retired(p, LEN);
	ASSERT_EQ(counted("fpr_unmap_deferred"), 0);
}

TEST_F(any_memory, partial_unmap)
{
	const char *outcome;
	struct memory mem;
	char *p;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	must(!munmap(p + 4 * PAGE, 4 * PAGE));
	/* The rest of a large anonymous folio stays in use, so that unmap must fall back. */
	outcome = variant->kind == ANON_LARGE_WRITE ? "fpr_fallback_in_use" : "fpr_unmap_deferred";
	ASSERT_EQ(counted(outcome), 1);

	probe_write(p + 4 * PAGE, 4 * PAGE, SCRIBBLE);
	expect_filled(p, 4 * PAGE, OLD);
	expect_filled(p + 8 * PAGE, 8 * PAGE, OLD);
	flush_all();
	expect_retired(p + 4 * PAGE, 4 * PAGE);
	ASSERT_EQ(probe_read(p, LEN).old, NR_PAGES - 4)
		TH_LOG("the rest of the mapping is gone");
}

/*
 * Each page is still in a per-CPU batch of the CPU that faulted it in or locked
 * it. The reference of that batch must not prevent the deferral.
 */
static void expect_fresh_pages_deferred(void)
{
	probe_start();
	for (int i = 0; i < 4; i++) {
		char *p = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

		expect(probe_write(p, LEN, OLD) == NR_PAGES, "the probe cannot write");
		mark_counters();
		must(!munmap(p, LEN));
		expect_counted("fpr_unmap_deferred", ==, 1);
		expect_counted("fpr_pages_held", >=, NR_PAGES);
	}
}

TEST_F(fpr, filled_by_another_thread)
{
	expect_fresh_pages_deferred();
}

TEST_F(fpr, locked)
{
	must(!mlockall(MCL_FUTURE));
	expect_fresh_pages_deferred();
}

TEST_F(fpr, locked_on_fault)
{
	must(!mlockall(MCL_FUTURE | MCL_ONFAULT));
	expect_fresh_pages_deferred();
}

TEST_F(fpr, zero_page)
{
	char *p = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

	probe_start();
	ASSERT_EQ(probe_read(p, LEN).faults, 0)
		TH_LOG("the probe cannot read the mapping");
	must(!munmap(p, LEN));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
	ASSERT_EQ(probe_write(p, LEN, SCRIBBLE), 0)
		TH_LOG("the probe wrote to the zero page");
}

TEST_F(fpr, the_flag_is_accepted_and_shown_in_smaps)
{
	static const int types[] = { MAP_SHARED_VALIDATE, MAP_SHARED, MAP_PRIVATE };
	int fd = disk_file();
	void *p;

	for (int i = 0; i < ARRAY_SIZE(types); i++) {
		ASSERT_TRUE(has_flag(map(NULL, PAGE, PROT_READ, types[i] | MAP_FPR, fd)))
			TH_LOG("smaps does not show the flag for type %d", types[i]);
		ASSERT_FALSE(has_flag(map(NULL, PAGE, PROT_READ, types[i], fd)))
			TH_LOG("smaps shows the flag on an unflagged mapping of type %d", types[i]);
	}
	map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS | MAP_FPR, -1);
	map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_FPR, open("/dev/zero", O_RDWR));

	p = mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | MAP_FPR | MAP_FPR << 1, fd, 0);
	ASSERT_TRUE(p == MAP_FAILED && errno == EOPNOTSUPP)
		TH_LOG("an unknown flag was accepted along with MAP_FPR");
}

static void unmap_inherited(int nr, void *p)
{
	expect(has_flag(p), "fork() lost the flag");
	probe_start();
	expect(probe_read(p, LEN).old == NR_PAGES, "the child sees wrong data");
	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
}

TEST_F(fpr, the_flag_survives_mprotect_and_fork)
{
	struct memory mem;
	struct peer child;
	char *p;

	memory_create(&mem, TMPFS_READ, OLD);
	p = memory_map(&mem, MAP_FPR);
	must(!mprotect(p, LEN, PROT_NONE) && !mprotect(p, LEN, PROT_READ));
	ASSERT_TRUE(has_flag(p))
		TH_LOG("mprotect() lost the flag");

	peer_start(&child, unmap_inherited, p);
	peer_step(&child);
	peer_stop(&child);
}

TEST_F(file_or_anon, vm_fpr_enabled)
{
	struct memory mem;
	char *p = start_with_stale(&mem, variant->kind);

	change_setting("/proc/sys/vm/fpr_enabled", "0");
	expect_retired(p, LEN);
	ASSERT_EQ(counted("fpr_flush_sysctl"), 1);
	ASSERT_EQ(pages_held(), 0)
		TH_LOG("pages are still held");

	p = map_and_prime(&mem, MAP_FPR);
	must(!munmap(p, LEN));
	expect_retired(p, LEN);
	ASSERT_EQ(counted("fpr_fallback_disabled"), 1);

	change_setting("/proc/sys/vm/fpr_enabled", "1");
	leave_stale(&mem);
}

static void expect_refused(const char *path, const char *value)
{
	long old = read_number(path, NULL);

	expect(write_file(path, "%s", value) && errno == EINVAL, "%s accepted %s", path, value);
	expect(read_number(path, NULL) == old, "%s changed", path);
}

TEST_F(fpr, bad_sysctl_values_are_refused)
{
	expect_refused("/proc/sys/vm/fpr_enabled", "2");
	expect_refused("/proc/sys/vm/fpr_enabled", "-1");
	expect_refused("/proc/sys/vm/fpr_max_stale_ms", "-1");
	expect_refused("/proc/sys/vm/fpr_max_stale_ms", "soon");
	expect_refused("/proc/sys/vm/fpr_max_held_kb", "-1");
	expect_refused("/proc/sys/vm/fpr_max_held_kb", "plenty");
}

TEST_F(fpr, the_sysctl_sets_the_budget)
{
	probe_start();
	hold_3_mib();
	change_setting("/proc/sys/vm/fpr_max_held_kb", "512");
	ASSERT_EQ(pages_held(), 0);
	for (int i = 0; i < 32; i++) {
		must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
		ASSERT_LE(pages_held() * PAGE, MiB / 2);
	}
	ASSERT_GT(counted("fpr_flush_held"), 0);

	change_setting("/proc/sys/vm/fpr_max_held_kb", "0");
	mark_counters();
	must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
	ASSERT_EQ(counted("fpr_fallback_large"), 1);
}

TEST_F(fpr, no_budget_exceeds_a_64th_of_the_memory)
{
	long limit = read_number("/proc/meminfo", "MemTotal") * 1024 / 64, most = 0;

	change_setting("/proc/sys/vm/fpr_max_held_kb", "2147483647");
	probe_start();
	while (!counted("fpr_flush_held")) {
		must(!cycle(-1, 0, MiB, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
		most = pages_held() > most ? pages_held() : most;
		ASSERT_LE(most * PAGE, limit);
	}
	ASSERT_GT(most * PAGE, limit / 2);
}

TEST_F(fpr, bad_sysctl_values_are_refused_for_the_watermark)
{
	require_evict();
	expect_refused("/proc/sys/vm/fpr_evict_watermark", "high");
	expect_refused("/proc/sys/vm/fpr_evict_watermark", "minimum, please");
}

TEST_F(fpr, tracepoints)
{
	static const char * const expected[] = {
		"fpr_defer: context=", "fpr_recycle: pfn=", "fpr_park: pfn=",
		"cause=fpr_fallback_executable", "cause=fpr_flush_sysctl",
	};
	struct memory mem;

	start_tracing("fpr");
	start_with_stale(&mem, FILE_READ);
	/* Do this twice, because reading may make larger folios than writing did. */
	for (int i = 0; i < 2; i++) {
		memory_drop(&mem);
		leave_stale(&mem);
	}
	memory_drop(&mem);
	must(!cycle(-1, 0, LEN, PROT_RW | PROT_EXEC, MAP_ANON_PRIVATE | MAP_FPR));
	flush_all();

	for (int i = 0; i < ARRAY_SIZE(expected); i++) {
		ASSERT_TRUE(traced(expected[i]))
			TH_LOG("no trace event has \"%s\"", expected[i]);
	}
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
