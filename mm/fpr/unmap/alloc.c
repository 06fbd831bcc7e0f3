// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: keep stale frames from new owners.
 *
 * A stale frame is freed like any other, but it gets no further than a per-CPU
 * list. When it would leave that list, it is parked until the next global flush.
 * The exception is an allocation that may *recycle* it for the same context.
 *
 *	             +---------------+  same context, __GFP_RECYCLE
 *	free ------> | per-CPU lists | ------------------------------> recycled
 *	  |          +---------------+
 *	  |                  | any other allocation, or a drain
 *	  |                  v
 *	  |          +---------------+  flush   +-------------+
 *	  +--------> |    parked     | -------> | buddy lists |
 *	             +---------------+          +-------------+
 *
 * The buddy lists therefore never hold a stale frame, and merging, compaction,
 * alloc_contig_range(), offlining and free page reporting need not know about
 * FPR. The watermarks count neither per-CPU nor parked frames, so the reserves
 * are always clean. No allocation waits for an IPI, as it can take the next
 * block instead, in any context.
 *
 * A free frame gets no new stamp. So a stale block is marked when it is freed,
 * and only the records of marked blocks are read when they move on.
 */
#include <linux/pagemap.h>
#include <linux/swap.h>
#include <trace/events/fpr.h>

#include "frames.h"

/* The lock of the list that the block goes to publishes the mark with it. */
void __fpr_page_freed(struct page *page, unsigned int order)
{
	if (fpr_frames_state(page, 1UL << order, 0) == FPR_CLEAN)
		return;

	/* free_one_page() may split the block into pageblocks. */
	for (unsigned long i = 0; i < 1UL << order; i += pageblock_nr_pages)
		*fpr_mark_of(page + i) = FPR_FREED_STALE;
}

/**
 * fpr_park_if_stale - take a marked block from the allocator, if need be
 * @page: The first frame of the block.
 * @order: The order of the block.
 * @id: The context whose stale frames the allocation may recycle, or 0.
 *
 * Return: true if the block is parked.
 */
bool fpr_park_if_stale(struct page *page, unsigned int order, u32 id)
{
	enum fpr_state state = fpr_frames_state(page, 1 << order, id);
	bool full;

	if (state == FPR_CLEAN) {
		*fpr_mark_of(page) = 0;
		return false;
	}

	/* The stamp stays, as the frame may be freed again before a flush. */
	if (state == FPR_OWN) {
		fpr_count(FPR_FRAMES_RECYCLED, 1 << order);
		trace_fpr_recycle(page, order);
		return false;
	}

	if (!fpr_park_block(page, order, &full))
		return false;
	if (full)
		fpr_kick_flush(FPR_FLUSH_ALLOC);
	return true;
}

void __fpr_page_stolen(struct page *page)
{
	struct folio *folio = page_folio(page);

	might_sleep();
	if (fpr_frames_state(&folio->page, folio_nr_pages(folio), 0) != FPR_CLEAN)
		fpr_flush(FPR_FLUSH_STEAL);
	fpr_check_alloc(&folio->page, folio_order(folio), 0);
}

/* Buffers may stay after a folio has left its file, and they have a reference. */
static bool fpr_has_other_users(struct folio *folio)
{
	return folio_ref_count(folio) > 1 + folio_test_private(folio);
}

/*
 * Whoever has pinned a folio can go on writing to it after it has left its file.
 * A stale entry would then show data that no mapping of the file could have
 * shown. A plain reference may stand for such a writer too.
 */
void __fpr_folio_detached(struct folio *folio)
{
	if (!fpr_has_other_users(folio))
		return;

	/* Either we see the stamp of fpr_stamp_pages(), or it sees no mapping. */
	smp_mb();
	if (fpr_frames_state(&folio->page, folio_nr_pages(folio), 0) == FPR_CLEAN)
		return;

	lru_add_drain();
	if (fpr_has_other_users(folio))
		fpr_flush(FPR_FLUSH_DETACH);
}
