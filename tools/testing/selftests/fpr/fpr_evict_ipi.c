// SPDX-License-Identifier: GPL-2.0
/*
 * MAP_FPR must remove 95% of the IPIs of reclaim. That must not make reclaim
 * scan much more, nor cost a bystander the pages of its hot, unflagged file.
 */
#include "fixtures.h"
#include "pressure.h"
#include "probe.h"

/* A test may change these before it calls compare(). */
static long cache_pages = CACHE_PAGES;
static int advice = MADV_RANDOM;
static void (*do_reads)(void *seed) = read_at_random;
static size_t readahead_bytes;

static void (*do_round)(void (*read)(void *seed)) = read_round;

static void bystander_step(int nr, void *refaults)
{
	static char *hot;

	if (!hot)
		hot = map_hot_file(0);
	*(long *)refaults += visit(hot);
}

static void run_until(long evicted, struct peer *bystander)
{
	mark_counters();
	for (long reads = 0; counted("pgsteal_file") < evicted; reads += ROUND) {
		/*
		 * Nearly all reads miss, and once the cache is full each of
		 * them evicts a page.
		 */
		expect(reads < evicted + 3 * cache_pages, "reclaim does not report its progress");
		do_round(do_reads);
		peer_step(bystander);
	}
}

/*
 * MGLRU may evict newer pages before those that map_file() has read in. The rest
 * of the cache is then so small that the bystander loses pages with or without
 * the flag. So the counts begin once reclaim is well into those pages, or has
 * evicted as many others as fit into the cache.
 */
static void warm_up(struct peer *bystander)
{
	for (int eighths = 0; eighths < 8 && most_of_fill_is_left(); eighths++)
		run_until(cache_pages / 8, bystander);
}

/*
 * The classic LRU counts a page as scanned even if it only steps over it
 * because its zone is too high. One kernel allocation can do that to the whole
 * cache several times, with or without the flag, so this function subtracts
 * pgskip. That counter includes the active list and may be too large, but the
 * result cannot be below the number of evicted pages.
 *
 * A young page that reclaim keeps for one more trip is scanned twice. Those
 * scans are subtracted too, and measure() has a bound for them.
 */
static long pages_scanned(enum lru lru, long evicted)
{
	long scanned = counted("pgscan_file") - counted("fpr_evict_kept");

	if (lru == CLASSIC_LRU)
		scanned -= counted("pgskip_normal") + counted("pgskip_movable");
	return scanned > evicted ? scanned : evicted;
}

struct result {
	long evicted;
	double ipis;	/* per evicted page */
	double scans;	/* per evicted page */
	long refaults;
};

static void measure(struct result *result, enum lru lru, int flags)
{
	long *refaults = (long *)map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS, -1);
	struct peer bystander;
	long ipis;

	peer_start(&bystander, bystander_step, refaults);
	peer_step(&bystander);
	map_file(flags, cache_pages * PAGE * 3 / 4, advice);
	probe_start();
	warm_up(&bystander);

	*refaults = 0;
	ipis = count_interrupts("TLB", -1);
	/*
	 * Without advice, reclaim ages a node's whole cache before it evicts any
	 * of it. One such wave more or less must not decide the number of scans.
	 */
	run_until((advice == MADV_NORMAL ? 3 : 1) * cache_pages, &bystander);
	ipis = count_interrupts("TLB", -1) - ipis;

	result->evicted = counted("pgsteal_file");
	result->ipis = (double)ipis / result->evicted;
	result->scans = (double)pages_scanned(lru, result->evicted) / result->evicted;
	result->refaults = *refaults;
	ksft_print_msg("%s: %ld evicted; per 1000: %.1f IPIs, %.0f scans, %ld kept; %ld refaults\n",
		       flags ? "flagged" : "unflagged", result->evicted,
		       1000 * result->ipis, 1000 * result->scans,
		       1000 * counted("fpr_evict_kept") / result->evicted, result->refaults);

	expect_counted("oom_kill", ==, 0);
	expect_counted("fpr_evict_kept", <=, 2 * result->evicted);
	if (flags)
		expect_counted("fpr_evict_pages", >=, result->evicted / 2);
	else
		expect_counted("fpr_evict_batches", ==, 0);
	probe_stop();
	peer_stop(&bystander);
}

static void compare(enum limit limit, enum lru lru)
{
	struct result without, with;

	require_evict();
	require_ipis();
	set_up(limit, lru);
	if (readahead_bytes)
		set_readahead(readahead_bytes);
	if (lru == MGLRU && (limit == MEMORY_MAX || limit == MEMORY_HIGH))
		do_round = read_in_turns;
	if (limit == MEMORY_MAX)
		must(!write_file(cgroup_file("memory.max"), "%ld", cache_pages * PAGE));
	measure(&without, lru, 0);
	measure(&with, lru, MAP_FPR);

	expect(without.ipis > 0.001, "eviction causes no shootdowns even without the flag");
	expect(with.ipis <= without.ipis * 0.05, "less than 95%% of the IPIs are gone");
	expect(with.scans <= without.scans * 1.5, "reclaim scans too much with the flag");
	/* Now and then MGLRU takes a few hot pages in one run, with or without the flag. */
	expect(with.refaults <= without.refaults * 1.1 + (lru == MGLRU ? HOT / PAGE / 128 : 0),
	       "the bystander loses more pages");
	if (limit == KSWAPD_MIN)
		expect_counted("fpr_evict_postponed", >, 0);
	else
		expect_counted("fpr_evict_postponed", ==, 0);
}

TEST_F(any_lru, kswapd)
{
	compare(KSWAPD, variant->lru);
}

TEST_F(any_lru, kswapd_at_the_min_watermark)
{
	compare(KSWAPD_MIN, variant->lru);
}

TEST_F(any_lru, memory_max)
{
	compare(MEMORY_MAX, variant->lru);
}

TEST_F(any_lru, memory_high)
{
	compare(MEMORY_HIGH, variant->lru);
}

TEST_F(any_lru, a_small_cgroup)
{
	cache_pages /= 2;
	compare(MEMORY_MAX, variant->lru);
}

TEST_F(any_lru, kswapd_pages_that_are_read_again)
{
	do_reads = read_some_again;
	compare(KSWAPD, variant->lru);
}

TEST_F(any_lru, kswapd_no_advice)
{
	advice = MADV_NORMAL;
	do_reads = read_with_readahead;
	compare(KSWAPD, variant->lru);
}

TEST_F(any_lru, kswapd_madv_sequential)
{
	advice = MADV_SEQUENTIAL;
	do_reads = read_in_order;
	compare(KSWAPD, variant->lru);
}

TEST_F(any_lru, memory_max_no_advice)
{
	advice = MADV_NORMAL;
	do_reads = read_with_readahead;
	compare(MEMORY_MAX, variant->lru);
}

TEST_F(any_lru, memory_max_madv_sequential)
{
	advice = MADV_SEQUENTIAL;
	do_reads = read_in_order;
	compare(MEMORY_MAX, variant->lru);
}

/* The folios are large, and may be mapped by PMDs, if the filesystem has them. */
TEST_F(any_lru, memory_max_large_readahead)
{
	advice = MADV_SEQUENTIAL;
	do_reads = read_on;
	do_round = read_in_turns;
	readahead_bytes = HUGE_SIZE;
	compare(MEMORY_MAX, variant->lru);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
