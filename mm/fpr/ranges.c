// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the stale addresses of a context.
 *
 * A few sorted ranges cover every address for which a CPU may have a stale
 * entry, be it to a page or to a page table. The ranges may cover more, even
 * live mappings, which only keeps new mappings away until the next flush. The
 * end of a range is the first address after it.
 *
 * Only a deferred unmap adds to the ranges, under the lock of the context and
 * mmap_lock, and a flush only empties them. So it is enough to hold mmap_lock
 * for write to read them.
 */
#include "core.h"

/* Merge the range at @i with the next one. */
static void fpr_join_ranges(struct range *ranges, unsigned int *nr, unsigned int i)
{
	ranges[i].end = max(ranges[i].end, ranges[i + 1].end);
	--*nr;
	memmove(&ranges[i + 1], &ranges[i + 2], (*nr - i - 1) * sizeof(*ranges));
}

/* Return the range that is closest to the next one. There are at least two. */
static unsigned int fpr_closest_range(const struct range *ranges, unsigned int nr)
{
	unsigned int best = 0;

	for (unsigned int i = 1; i + 1 < nr; i++)
		if (ranges[i + 1].start - ranges[i].end <=
		    ranges[best + 1].start - ranges[best].end)
			best = i;
	return best;
}

/* Keep new mappings out of [@start, @end) until the next flush of @ctx. */
void fpr_add_range(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	struct range *ranges = ctx->ranges;
	unsigned int nr = ctx->nr_ranges, i;

	lockdep_assert_held(&ctx->lock);

	/* The array has one entry to spare. */
	for (i = nr++; i && ranges[i - 1].start > start; i--)
		ranges[i] = ranges[i - 1];
	ranges[i] = (struct range){ start, end };

	if (i && ranges[i - 1].end >= start)
		i--;
	while (i + 1 < nr && ranges[i].end >= ranges[i + 1].start)
		fpr_join_ranges(ranges, &nr, i);

	if (nr > FPR_NR_RANGES)
		fpr_join_ranges(ranges, &nr, fpr_closest_range(ranges, nr));
	ctx->nr_ranges = nr;
}

/* Point @ranges at the ranges of @mm, and return their number. */
unsigned int fpr_stale_ranges(struct mm_struct *mm, const struct range **ranges)
{
	struct fpr_context *ctx = mm->fpr.ctx;

	mmap_assert_write_locked(mm);

	if (!ctx)
		return 0;
	*ranges = ctx->ranges;
	/* This pairs with fpr_retire(), which has flushed the TLBs first. */
	return smp_load_acquire(&ctx->nr_ranges);
}

bool fpr_range_is_stale(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	const struct range *ranges;
	unsigned int nr = fpr_stale_ranges(mm, &ranges);

	for (unsigned int i = 0; i < nr; i++)
		if (ranges[i].start < end && start < ranges[i].end)
			return true;
	return false;
}
