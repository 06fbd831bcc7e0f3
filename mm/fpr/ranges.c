// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the stale addresses of a context.
 *
 * Sorted ranges, none of which touch, cover every address for which a CPU may have
 * a stale entry to a page. The end of a range is the first address after it.
 *
 * Whoever adds or removes addresses holds the lock of the context and mmap_lock. A
 * flush needs no mmap_lock, but only sets the number of ranges to 0. So it is
 * enough to hold mmap_lock for write to read them.
 */
#include "core.h"

/* Return the first of @nr ranges that ends after @addr, or else @nr. */
static unsigned int fpr_range_after(const struct range *ranges, unsigned int nr,
				    unsigned long addr)
{
	unsigned int low = 0;

	while (low < nr) {
		unsigned int mid = (low + nr) / 2;

		if (ranges[mid].end > addr)
			nr = mid;
		else
			low = mid + 1;
	}
	return low;
}

/* Put @nr ranges in the place of those from @first up to, but not including, @last. */
static void fpr_splice_ranges(struct fpr_context *ctx, unsigned int first, unsigned int last,
			      const struct range *ranges, unsigned int nr)
{
	lockdep_assert_held(&ctx->lock);

	memmove(ctx->ranges + first + nr, ctx->ranges + last,
		(ctx->nr_ranges - last) * sizeof(*ranges));
	memcpy(ctx->ranges + first, ranges, nr * sizeof(*ranges));
	WRITE_ONCE(ctx->nr_ranges, ctx->nr_ranges - (last - first) + nr);
}

/* Keep new mappings out of [@start, @end) until the next flush. @ctx must have room. */
void fpr_add_range(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	unsigned int first = fpr_range_after(ctx->ranges, ctx->nr_ranges, start ? start - 1 : 0);
	struct range range = { start, end };
	unsigned int last;

	for (last = first; last < ctx->nr_ranges && ctx->ranges[last].start <= end; last++) {
		range.start = min(range.start, ctx->ranges[last].start);
		range.end = max(range.end, ctx->ranges[last].end);
	}
	fpr_splice_ranges(ctx, first, last, &range, 1);
}

/* No entry in [@start, @end) is stale any more. @ctx must have room. */
void fpr_remove_range(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	unsigned int first = fpr_range_after(ctx->ranges, ctx->nr_ranges, start);
	unsigned int last, nr = 0;
	struct range rest[2];

	for (last = first; last < ctx->nr_ranges && ctx->ranges[last].start < end; last++) {
		if (ctx->ranges[last].start < start)
			rest[nr++] = (struct range){ ctx->ranges[last].start, start };
		if (ctx->ranges[last].end > end)
			rest[nr++] = (struct range){ end, ctx->ranges[last].end };
	}
	fpr_splice_ranges(ctx, first, last, rest, nr);
}

/* Return the lowest stale range that overlaps [@start, @end), or NULL. */
const struct range *fpr_find_stale(struct fpr_context *ctx, unsigned long start,
				   unsigned long end)
{
	/* This pairs with fpr_retire(), which has flushed the TLBs first. */
	unsigned int nr = ctx ? smp_load_acquire(&ctx->nr_ranges) : 0;
	unsigned int i = nr ? fpr_range_after(ctx->ranges, nr, start) : 0;

	return i < nr && ctx->ranges[i].start < end ? &ctx->ranges[i] : NULL;
}

/* Return how much of [@start, @end) is stale. @ctx is locked. */
unsigned long fpr_stale_bytes(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	const struct range *range;
	unsigned long bytes = 0;

	for (; start < end && (range = fpr_find_stale(ctx, start, end)); start = range->end)
		bytes += min_t(u64, range->end, end) - max_t(u64, range->start, start);
	return bytes;
}
