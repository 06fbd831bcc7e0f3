// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: stale frames in the page allocator.
 *
 * A stale frame is freed like any other, but gets no further than a per-CPU
 * list. From there it is either recycled, as page cache for the context that
 * stamped it, or parked until the next global flush:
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
 * So the buddy lists never hold a stale frame. Merging, compaction,
 * alloc_contig_range(), offlining and free page reporting need not know about
 * FPR. Watermarks count neither per-CPU nor parked frames, so the reserves
 * are always clean, and no allocation waits for an IPI: it takes the next
 * block instead, in any context.
 *
 * A free frame gets no new stamp. So a block that is stale is marked on its way
 * in, and only the records of marked blocks are read on the way out.
 */
#include <linux/pagemap.h>
#include <linux/swap.h>
#include <trace/events/fpr.h>

#include "internal.h"

/**
 * struct fpr_lot - the blocks that one CPU has parked
 * @lock: Nests in zone->lock and in the lock of a per-CPU list.
 * @blocks: Linked by buddy_list, with their order in page_private().
 * @frames: Their total size.
 */
struct fpr_lot {
	spinlock_t lock;	/* contended only by fpr_unpark() */
	struct list_head blocks;
	unsigned long frames;
};

static DEFINE_PER_CPU(struct fpr_lot, fpr_lots);

/* The sum of all lots, each rounded down so that it seldom writes here. */
#define FPR_PARK_STEP	64
static atomic_long_t fpr_parked_at_least __cacheline_aligned;

void __init fpr_alloc_init(void)
{
	int cpu;

	for_each_possible_cpu(cpu) {
		spin_lock_init(&per_cpu(fpr_lots, cpu).lock);
		INIT_LIST_HEAD(&per_cpu(fpr_lots, cpu).blocks);
	}
}

unsigned long fpr_nr_parked(void)
{
	unsigned long sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += READ_ONCE(per_cpu(fpr_lots, cpu).frames);
	return sum;
}

/* The lock of the list that the block goes to publishes the mark with it. */
void __fpr_page_freed(struct page *page, unsigned int order)
{
	if (fpr_frames_state(page, 1UL << order, 0) == FPR_CLEAN)
		return;

	/* free_one_page() may split it into pageblocks. */
	for (unsigned long i = 0; i < 1UL << order; i += pageblock_nr_pages)
		page[i].index = FPR_FREED_STALE;
}

static bool fpr_park_block(struct page *page, unsigned int order)
{
	struct fpr_lot *lot = raw_cpu_ptr(&fpr_lots);
	unsigned long flags, step;
	bool full;

	/* Check again, or a flush that has just ended would leave it behind. */
	spin_lock_irqsave(&lot->lock, flags);
	if (fpr_frames_state(page, 1 << order, 0) == FPR_CLEAN) {
		spin_unlock_irqrestore(&lot->lock, flags);
		return false;
	}

	set_page_private(page, order);
	list_add(&page->buddy_list, &lot->blocks);
	step = round_down(lot->frames % FPR_PARK_STEP + (1 << order), FPR_PARK_STEP);
	WRITE_ONCE(lot->frames, lot->frames + (1 << order));
	full = step &&
	       atomic_long_add_return(step, &fpr_parked_at_least) >= FPR_PARK_BATCH;
	fpr_count(FPR_FRAMES_PARKED, 1 << order);
	spin_unlock_irqrestore(&lot->lock, flags);

	trace_fpr_park(page, order);
	if (full)
		fpr_kick_flush();
	return true;
}

bool __fpr_park(struct page *page, unsigned int order, bool may_recycle)
{
	u32 id = may_recycle ? fpr_recycle_id() : 0;

	switch (fpr_frames_state(page, 1 << order, id)) {
	case FPR_CLEAN:
		page->index = 0;
		return false;
	case FPR_OWN:
		/* The stamp stays, for whoever gets the frame after us. */
		fpr_count(FPR_FRAMES_RECYCLED, 1 << order);
		trace_fpr_recycle(page, order);
		return false;
	default:
		return fpr_park_block(page, order);
	}
}

/* Move the blocks of all lots to @blocks, and return their size. */
static unsigned long fpr_empty_lots(struct list_head *blocks)
{
	unsigned long nr = 0;
	int cpu;

	for_each_possible_cpu(cpu) {
		struct fpr_lot *lot = per_cpu_ptr(&fpr_lots, cpu);

		spin_lock_irq(&lot->lock);
		list_splice_init(&lot->blocks, blocks);
		nr += lot->frames;
		atomic_long_sub(round_down(lot->frames, FPR_PARK_STEP),
				&fpr_parked_at_least);
		WRITE_ONCE(lot->frames, 0);
		spin_unlock_irq(&lot->lock);
	}
	return nr;
}

/*
 * Finish freeing the parked blocks, after a flush, and return their size. Those
 * that were stamped while it ran are parked again on the way.
 */
unsigned long fpr_unpark(void)
{
	struct page *page, *next;
	LIST_HEAD(blocks);
	unsigned long nr = fpr_empty_lots(&blocks);

	list_for_each_entry_safe(page, next, &blocks, buddy_list) {
		unsigned int order = page_private(page);
		struct zone *zone = page_zone(page);

		list_del(&page->buddy_list);
		set_page_private(page, 0);
		fpr_count(FPR_FRAMES_UNPARKED, 1 << order);

		spin_lock_irq(&zone->lock);
		__putback_isolated_page(page, order,
					get_pageblock_migratetype(page));
		spin_unlock_irq(&zone->lock);
		cond_resched();
	}
	return nr;
}

void __fpr_page_stolen(struct page *page)
{
	struct folio *folio = page_folio(page);

	might_sleep();
	if (fpr_frames_state(&folio->page, folio_nr_pages(folio), 0) != FPR_CLEAN)
		fpr_flush(FPR_FLUSH_STEAL);
	fpr_check_alloc(&folio->page, folio_order(folio), 0);
}

/* Buffers may outlive the file's hold on a folio, and have a reference of their own. */
static bool fpr_has_other_users(struct folio *folio)
{
	return folio_ref_count(folio) > 1 + folio_test_private(folio);
}

/*
 * Whoever has pinned a folio can go on writing to it, and that is no longer what
 * a mapping of the file would show. A plain reference may stand for a writer too.
 */
void __fpr_folio_detached(struct folio *folio)
{
	if (!fpr_has_other_users(folio))
		return;

	/* Pairs with fpr_walk_pages(): we see its stamp, or it sees no mapping. */
	smp_mb();
	if (fpr_frames_state(&folio->page, folio_nr_pages(folio), 0) == FPR_CLEAN)
		return;

	lru_add_drain();
	if (fpr_has_other_users(folio))
		fpr_flush(FPR_FLUSH_DETACH);
}
