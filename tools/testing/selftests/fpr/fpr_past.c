// SPDX-License-Identifier: GPL-2.0
/*
 * A page that is cleared in place, or is given to a new mapping, stands in for
 * the page that a fault would have allocated. It must keep nothing of its past.
 */
#include "discard.h"
#include "fixtures.h"

/* These are the two ways in which a program gives pages up and may get them back. */
FPR_FIXTURE(renewed);
FIXTURE_VARIANT(renewed) { bool unmap; };
FIXTURE_VARIANT_ADD(renewed, discard) { false };
FIXTURE_VARIANT_ADD(renewed, unmap) { true };

static char *map_flagged(void)
{
	return map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);
}

/* Give up the pages at @p, and return LEN bytes that the program may take for new. */
static char *renew(bool unmap, char *p)
{
	mark_counters();
	if (!unmap) {
		must(!madvise(p, LEN, MADV_DONTNEED));
		return p;
	}
	must(!munmap(p, LEN));
	return map_flagged();
}

static long nr_renewed(void)
{
	return counted("fpr_discard_in_place") + counted("fpr_map_reused");
}

/* Return memory whose pages FPR has just cleared, which shows that it would do so again. */
static char *start_with_cleared(bool unmap)
{
	char *p;

	skip_to_page_table();
	start_discards();
	p = map_flagged();
	fill(p, LEN, OLD);
	p = renew(unmap, p);
	expect(nr_renewed() == 1, "FPR has not cleared the pages");
	return p;
}

/* A write through a pin leaves the PTE clean, so reclaim would drop a lazily freed page. */
static void expect_pinned_write_survives(char *p)
{
	int fd = disk_file();

	fill_file(fd, LEN, NEW);
	read_through_pin(fd, p, LEN);
	sweep();
	must(!madvise(p, LEN, MADV_PAGEOUT));
	expect_filled(p, LEN, NEW);
}

TEST_F(renewed, lazily_freed_before)
{
	char *p = start_with_cleared(variant->unmap);

	fill(p, LEN, OLD);
	must(!madvise(p, LEN, MADV_FREE));
	expect_pinned_write_survives(renew(variant->unmap, p));
}

/* Without FPR, MADV_FREE would find no page here. */
TEST_F(renewed, lazily_freed_afterwards)
{
	char *p = start_with_cleared(variant->unmap);

	must(!madvise(p, LEN, MADV_FREE));
	expect_pinned_write_survives(p);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
