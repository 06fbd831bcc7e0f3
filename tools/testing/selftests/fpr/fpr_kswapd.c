// SPDX-License-Identifier: GPL-2.0
/* These tests check what kswapd does about the memory that waits for a flush. */
#include "fixtures.h"
#include "pressure.h"
#include "probe.h"

/*
 * Held pages must be freed when kswapd starts, or they would keep memory below
 * the watermarks.
 */
TEST_F(fpr, held_pages_go_back_when_kswapd_starts)
{
	set_up(KSWAPD, CLASSIC_LRU);
	map_file(0, CACHE / 8, MADV_NORMAL);
	probe_start();
	hold_3_mib();
	for (uint64_t page = 0; !counted("pgsteal_kswapd"); page += 64)
		read_page(page % nr_pages);
	ASSERT_EQ(pages_held(), 0);
}

/* A few parked frames are not worth a flush of every context. They can wait for the timer. */
TEST_F(fpr, kswapd_leaves_other_contexts_alone)
{
	struct memory mem;

	set_up(KSWAPD, CLASSIC_LRU);
	map_file(0, CACHE / 8, MADV_NORMAL);
	start_with_stale(&mem, FILE_READ);
	memory_drop(&mem);
	mark_counters();
	for (uint64_t page = 0; !counted("pgsteal_kswapd"); page += 64)
		read_page(page % nr_pages);
	ASSERT_EQ(counted("fpr_flush_pressure"), 0);
	ASSERT_GT(frames_parked(), 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
