// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the stale addresses of a context.
 *
 * A tree of ranges, none of which touch, covers every address for which a CPU may have
 * a stale entry to a page. The end of a range is the first address after it.
 *
 * mmap_lock protects the tree. It is held for write, or by the one unmap that has
 * downgraded it. A flush needs no mmap_lock, as it leaves the tree alone: the ranges
 * count only until the number of flushes changes, and the next unmap frees them.
 */
#include <linux/slab.h>

#include "unmap.h"

static struct fpr_range *fpr_range_of(struct rb_node *node)
{
	return rb_entry_safe(node, struct fpr_range, node);
}

static bool fpr_range_less(struct rb_node *a, const struct rb_node *b)
{
	return rb_entry(a, struct fpr_range, node)->end < rb_entry(b, struct fpr_range, node)->end;
}

/* Return the first range that ends at or after @addr, or NULL. */
static struct fpr_range *fpr_range_from(struct fpr_ranges *ranges, unsigned long addr)
{
	struct rb_node *node = ranges->root.rb_node, *first = NULL;

	while (node) {
		if (fpr_range_of(node)->end < addr) {
			node = node->rb_right;
		} else {
			first = node;
			node = node->rb_left;
		}
	}
	return fpr_range_of(first);
}

static bool fpr_insert_range(struct fpr_ranges *ranges, unsigned long start, unsigned long end)
{
	struct fpr_range *range = kmalloc(sizeof(*range), FPR_GFP_ENTRY);

	if (range) {
		range->start = start;
		range->end = end;
		rb_add(&range->node, &ranges->root, fpr_range_less);
		ranges->nr++;
	}
	return range;
}

static void fpr_erase_range(struct fpr_ranges *ranges, struct fpr_range *range)
{
	rb_erase(&range->node, &ranges->root);
	ranges->nr--;
	kfree(range);
}

void fpr_free_ranges(struct fpr_context *ctx)
{
	struct fpr_range *range, *next;

	rbtree_postorder_for_each_entry_safe(range, next, &ctx->ranges.root, node)
		kfree(range);
	ctx->ranges = (struct fpr_ranges){ RB_ROOT };
}

/**
 * fpr_add_range - keep new mappings out of some addresses until the next flush
 * @ctx: The context.
 * @flushes: Its number of flushes, read under its lock after the PTEs were cleared.
 * @start: The first address.
 * @end: The address after the last one.
 *
 * Return: false if there is no room for the range, so that the caller must flush.
 */
bool fpr_add_range(struct fpr_context *ctx, unsigned long flushes, unsigned long start,
		   unsigned long end)
{
	struct fpr_ranges *ranges = &ctx->ranges;
	struct fpr_range *range, *next;

	if (ranges->since != flushes) {
		fpr_free_ranges(ctx);
		ranges->since = flushes;
	}

	range = fpr_range_from(ranges, start);
	if (!range || range->start > end)
		return ranges->nr < fpr_context_budget(ctx) / FPR_PAGES_PER_RANGE &&
		       fpr_insert_range(ranges, start, end);

	while (range->end < end && (next = fpr_range_of(rb_next(&range->node))) &&
	       next->start <= end) {
		end = max(end, next->end);
		fpr_erase_range(ranges, next);
	}
	range->start = min(range->start, start);
	range->end = max(range->end, end);
	return true;
}

/* No entry in [@start, @end) is stale any more. Returns false if the caller must flush. */
bool fpr_remove_range(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	struct fpr_ranges *ranges = &ctx->ranges;
	struct fpr_range *range;

	while ((range = fpr_range_from(ranges, start + 1)) && range->start < end) {
		if (range->end > end) {
			if (range->start < start && !fpr_insert_range(ranges, range->start, start))
				return false;
			range->start = end;
		} else if (range->start < start) {
			range->end = start;
		} else {
			fpr_erase_range(ranges, range);
		}
	}
	return true;
}

/* Return the lowest stale range that overlaps [@start, @end), or NULL. */
const struct fpr_range *fpr_find_stale(struct fpr_context *ctx, unsigned long start,
				       unsigned long end)
{
	const struct fpr_range *range;

	/* This pairs with fpr_retire(), which has flushed the TLBs first. */
	if (!ctx || ctx->ranges.since != smp_load_acquire(&ctx->nr_flushes))
		return NULL;
	range = fpr_range_from(&ctx->ranges, start + 1);
	return range && range->start < end ? range : NULL;
}

/* Return how much of [@start, @end) is stale. */
unsigned long fpr_stale_bytes(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	const struct fpr_range *range;
	unsigned long bytes = 0;

	for (; start < end && (range = fpr_find_stale(ctx, start, end)); start = range->end)
		bytes += min(range->end, end) - max(range->start, start);
	return bytes;
}
