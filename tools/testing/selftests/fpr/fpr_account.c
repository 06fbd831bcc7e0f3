// SPDX-License-Identifier: GPL-2.0
/*
 * Under PR_SET_FPR_AUTO, FPR acts only while that pays. Most of these tests set the
 * timer to an hour, so that their counts do not depend on the speed of the machine.
 */
#include <semaphore.h>

#include "discard.h"
#include "fixtures.h"

#define STALE_MS	"/proc/sys/vm/fpr_max_stale_ms"
#define AN_HOUR		"3600000"

/* FPR begins to act after this many shootdowns. */
#define ENOUGH		8
#define ROUNDS		400

static char *arena;

static void discard(char *p, size_t len)
{
	must(!madvise(p, len, MADV_DONTNEED));
}

static void start(const char *ms)
{
	require_ipis();
	change_setting(STALE_MS, ms);
	arena = map_small_pages(ROUNDS * LEN);
	probe_start();
}

static void give_back(bool unmap)
{
	if (unmap) {
		must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE));
	} else {
		touch_new(arena, LEN);
		discard(arena, LEN);
	}
}

static long nr_saved(void)
{
	return counted("fpr_unmap_deferred") + counted("fpr_discard_in_place");
}

static void give_back_until_acting(bool unmap, int rounds)
{
	for (mark_counters(); !counted("fpr_stepped_in"); rounds--) {
		expect(rounds, "FPR has not stepped in");
		give_back(unmap);
	}
	expect_state("acting");
}

TEST_F(renewed, the_first_eight_shootdowns_are_sent)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	expect_state("few_shootdowns");
	give_back_until_acting(variant->unmap, 10 * ENOUGH);
	ASSERT_EQ(counted(variant->unmap ? "fpr_fallback_aside" : "fpr_discard_fallback_aside") +
		  nr_saved(), ENOUGH);
	ASSERT_EQ(read_number("/proc/self/status", "FprContext"), 0);

	give_back(variant->unmap);
	ASSERT_EQ(nr_saved(), 1);
}

TEST_F(fpr, the_flag_needs_no_shootdown_first)
{
	struct memory mem;

	change_setting(STALE_MS, AN_HOUR);
	start_with_stale(&mem, ANON_WRITE);
	expect_state("flag_only");
	set_auto(auto_bits());
	leave_stale(&mem);
	expect_state("few_shootdowns");
	change_setting("/proc/sys/vm/fpr_enabled", "0");
	expect_state("disabled");
}

TEST_F(renewed, a_low_rate_changes_nothing)
{
	start("20");
	set_auto(ALL_BITS);
	for (int i = 0; i < 2 * ENOUGH; i++) {
		give_back(variant->unmap);
		usleep(30000);
	}
	ASSERT_EQ(counted("fpr_stepped_in") + nr_saved(), 0);
}

/* Each call would now be followed by a flush of the timer. */
TEST_F(renewed, the_rate_falls)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(variant->unmap, 10 * ENOUGH);
	for (int i = 0; i < 100; i++)
		give_back(variant->unmap);
	change_setting(STALE_MS, "20");

	mark_counters();
	for (int i = 0; i < 2 * ENOUGH; i++) {
		long flushes = counted("fpr_flush_timer") + counted("fpr_sweep_timer");
		long saved = nr_saved();

		give_back(variant->unmap);
		do {
			usleep(30000);
		} while (nr_saved() > saved &&
			 counted("fpr_flush_timer") + counted("fpr_sweep_timer") == flushes);
	}
	expect_state("few_shootdowns");
	ASSERT_LE(nr_saved(), 2);
}

static void discard_and_fork(void)
{
	pid_t pid;

	give_back(false);
	pid = fork();
	must(pid >= 0);
	if (!pid)
		_exit(0);
	wait_for(pid);
}

static sem_t wake;

static void sleep_until_woken(void *unused)
{
	must(!sem_wait(&wake));
}

static void let_the_probe_sleep(void)
{
	must(!sem_init(&wake, 0, 0));
	probe_call(sleep_until_woken, NULL);
	usleep(100000);
	mark_counters();
}

/* The idle CPU still has the address space loaded, but no flush of pages interrupts it. */
TEST_F(renewed, the_other_thread_sleeps)
{
	start(AN_HOUR);
	/* The unmaps are to free no page table. */
	skip_to_page_table();
	reserve(PAGE, 0);
	set_auto(ALL_BITS);
	give_back_until_acting(variant->unmap, 10 * ENOUGH);
	let_the_probe_sleep();
	for (int i = 0; i < ROUNDS; i++) {
		give_back(variant->unmap);
		/* An unmap leaves work for RCU's threads, which may run on that CPU. */
		usleep(3000);
	}
	ASSERT_LT(nr_saved(), ROUNDS / 2);
}

/* Without FPR, only the first of these unmaps would interrupt the idle CPU. */
TEST_F(fpr, page_tables_go_while_the_other_thread_sleeps)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(true, 10 * ENOUGH);
	let_the_probe_sleep();
	for (int i = 0; i < 100; i++)
		must(!munmap(map_anon(FAR_AWAY + i * GiB, PAGE, 0, OLD), PAGE));
	ASSERT_GT(counted("fpr_unmap_deferred"), 50);

	/* Had those unmaps counted as gains, they would pay for all of these forks. */
	must(!sem_post(&wake) && probe_wait());
	for (int i = 0; i < 40; i++)
		discard_and_fork();
	ASSERT_GT(counted("fpr_stepped_aside"), 0);
}

/* Run @round without and with the bits. FPR may lose a few IPIs each time that it tries. */
static void compare(void (*round)(int nr), int percent_left)
{
	long without, with;

	start(AN_HOUR);
	/* A loop is so short that another task on the probe's CPU could hide most of its IPIs. */
	probe_hog(true);
	without = probe_ipis();
	for (int i = 0; i < ROUNDS; i++)
		round(i);
	without = probe_ipis() - without;

	discard(arena, ROUNDS * LEN);
	must(!mprotect(arena, ROUNDS * LEN, PROT_RW));
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	with = probe_ipis();
	for (int i = 0; i < ROUNDS; i++)
		round(i);
	with = probe_ipis() - with;

	ksft_print_msg("%ld IPIs without the bits, %ld with them, %ld pages cleared in vain\n",
		       without, with, counted("fpr_discard_pages_in_vain"));
	expect(without >= ROUNDS / 2, "the loop does not cause shootdowns");
	expect(with * 100 <= without * percent_left, "FPR leaves too many IPIs");
	expect_counted("fpr_discard_pages_in_vain", <=, 8 * ROUNDS);
}

static void fill_once(int nr)
{
	touch_new(arena, nr ? PAGE : 7 * MiB / 4);
	discard(arena, 7 * MiB / 4);
}

TEST_F(fpr, a_range_that_was_filled_once)
{
	compare(fill_once, 10);
}

static void touch_another_page(int nr)
{
	touch_new(arena + nr * PAGE, PAGE);
	discard(arena, ROUNDS * PAGE);
}

TEST_F(fpr, another_page_of_the_range_each_time)
{
	compare(touch_another_page, 25);
}

static void rarely_fill(int nr)
{
	char *p = map(NULL, MiB, PROT_RW, MAP_ANON_PRIVATE, -1);

	madvise(p, MiB, MADV_NOHUGEPAGE);
	touch_new(p, nr % 100 ? PAGE : MiB);
	must(!munmap(p, MiB));
}

TEST_F(fpr, a_mapping_that_is_rarely_filled)
{
	compare(rarely_fill, 10);
	ASSERT_GT(counted("fpr_map_reused"), ROUNDS / 2);
}

/* The shootdowns of copy-on-write vary too much for a count of IPIs. */
TEST_F(fpr, a_discard_before_each_fork)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	for (int i = 0; i < ROUNDS / 4; i++)
		discard_and_fork();
	ASSERT_GT(counted("fpr_stepped_aside"), 0);
	ASSERT_LE(counted("fpr_discard_in_place"), 8);
	ASSERT_LE(counted("fpr_sweep_mapping"), counted("fpr_discard_in_place"));
}

static void decommit(int nr)
{
	touch_new(arena + nr * LEN, LEN);
	discard(arena + nr * LEN, LEN);
	must(!mprotect(arena + nr * LEN, LEN, PROT_NONE));
}

TEST_F(fpr, a_discard_before_each_mprotect)
{
	compare(decommit, 105);
	ASSERT_LE(counted("fpr_discard_in_place"), 8);
	expect_state("too_many_flushes");

	/* The rest is no longer than the bad times were. */
	must(!mprotect(arena, LEN, PROT_RW));
	give_back_until_acting(false, 2 * ROUNDS);
}

/* Without FPR, these calls of mprotect() find no page, and send no shootdown. */
TEST_F(fpr, cleared_pages_make_mprotect_flush)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	touch_new(arena, LEN);
	discard_counts(arena, LEN, "fpr_discard_in_place");

	for (int i = 0; nr_resident(arena, LEN); i++) {
		ASSERT_LT(i, 5000)
			TH_LOG("the cleared pages stay");
		must(!mprotect(arena, LEN, i % 2 ? PROT_RW : PROT_READ));
		usleep(1000);
	}
	expect_state("too_many_flushes");
}

/* If a discard left the zero page mapped, each write would need a shootdown. */
TEST_F(fpr, pages_that_are_read_and_then_discarded)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	expect_filled(arena, LEN, 0);
	discard_counts(arena, LEN, "fpr_discard_fallback_mapping");
	expect_resident(arena, LEN, 0);
}

/* A discard of 1 MiB is never followed by a use of its pages. */
TEST_F(fpr, large_ranges_that_are_not_used_again)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	for (size_t at = 0; !counted("fpr_stepped_aside"); at += MiB) {
		ASSERT_LT(at, 8 * MiB)
			TH_LOG("FPR goes on clearing pages");
		touch_new(arena + at, MiB);
		discard(arena + at, MiB);
	}
	expect_state("cleared_in_vain");
}

/* The unmap takes the cleared pages away before any sweep can find them unused. */
TEST_F(fpr, a_discard_before_each_unmap)
{
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	for (size_t at = 0; !counted("fpr_stepped_aside"); at += MiB) {
		ASSERT_LT(at, 2 * MiB)
			TH_LOG("FPR goes on clearing pages");
		touch_new(arena + at, MiB);
		discard(arena + at, MiB);
		must(!munmap(arena + at, MiB));
	}
	expect_state("cleared_in_vain");
}

#define LAZY_BLOCK	(4 * PAGE)
#define LAZY_CALLS	(ROUNDS * LEN / LAZY_BLOCK)

/* Write to blocks that are @stride apart, free them lazily, and count the calls in place. */
static long free_lazily(size_t stride, bool full)
{
	change_setting("/proc/sys/vm/fpr_max_held_kb", "1024");
	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	for (long i = 0; i < LAZY_CALLS; i++) {
		char *block = arena + LEN + i * stride % ((ROUNDS - 1) * LEN);

		for (size_t at = 0; at < LAZY_BLOCK; at += PAGE)
			memset(block + at, 1, full ? PAGE : 1);
		must(!madvise(block, LAZY_BLOCK, MADV_FREE));
	}

	/* The other calls of the process keep their gain. */
	expect_counted("fpr_stepped_aside", ==, 0);
	expect_counted("fpr_discard_lazy", >, 0);
	return counted("fpr_discard_lazy");
}

TEST_F(fpr, a_full_block_that_is_freed_lazily)
{
	ASSERT_GT(free_lazily(0, true), LAZY_CALLS * 9 / 10);
}

TEST_F(fpr, a_sparse_block_that_is_freed_lazily)
{
	ASSERT_LT(free_lazily(0, false), LAZY_CALLS / 5);
}

/* The blocks outgrow the budget, so a sweep has to mark each page that is cleared. */
TEST_F(fpr, lazily_freed_blocks_that_are_not_used_again)
{
	ASSERT_LT(free_lazily(LAZY_BLOCK, true), LAZY_CALLS / 5);
}

/* Each call finds too many new pages, but only behind many that are lazily freed already. */
TEST_F(fpr, a_long_look_before_each_block_is_freed_lazily)
{
	const size_t len = 1024 * PAGE, tail = 64 * PAGE;

	start(AN_HOUR);
	set_auto(ALL_BITS);
	give_back_until_acting(false, 10 * ENOUGH);
	memset(arena + LEN, 1, len);
	for (int i = 0; i < 100; i++) {
		memset(arena + LEN + len - tail, 1, tail);
		must(!madvise(arena + LEN, len, MADV_FREE));
	}
	expect_counted("fpr_discard_fallback_large", >, 0);
	expect_counted("fpr_discard_fallback_large", <, 10);
}

/* Each burst lets FPR step in, and ends before that has paid for the flush of the timer. */
TEST_F(fpr, bursts_that_are_just_too_short)
{
	const int bursts = 16;

	/* On the probe's CPU, the flush would interrupt nobody while the test sleeps. */
	confine_workers(cpus[0]);
	start("200");
	set_auto(ALL_BITS);
	for (int i = 0; i < bursts; i++) {
		for (int j = 0; j < ENOUGH + 1; j++)
			give_back(false);
		while (nr_resident(arena, LEN))
			usleep(10000);
		usleep(200000);
	}
	ASSERT_GT(counted("fpr_stepped_in"), 0);
	ASSERT_LE(counted("fpr_stepped_in"), bursts / 2);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
