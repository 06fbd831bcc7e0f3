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
 */
#include <linux/pagemap.h>
#include <trace/events/fpr.h>

#include "../internal.h"
#include "internal.h"

/* Nests in zone->lock and in the lock of a per-CPU list. */
static DEFINE_SPINLOCK(fpr_park_lock);
static LIST_HEAD(fpr_parked);
static unsigned long fpr_parked_frames;

unsigned long fpr_nr_parked(void)
{
	return READ_ONCE(fpr_parked_frames);
}

static void fpr_park_block(struct page *page, unsigned int order)
{
	unsigned long before, after, flags;

	count_vm_events(FPR_FRAMES_PARKED, 1 << order);
	trace_fpr_park(page, order);
	set_page_private(page, order);

	spin_lock_irqsave(&fpr_park_lock, flags);
	list_add(&page->buddy_list, &fpr_parked);
	before = fpr_parked_frames;
	after = before + (1 << order);
	WRITE_ONCE(fpr_parked_frames, after);
	spin_unlock_irqrestore(&fpr_park_lock, flags);

	/* The first block may have just missed a flush, and its timer. */
	if (!before || (before < FPR_PARK_BATCH && after >= FPR_PARK_BATCH))
		fpr_kick_flush();
}

bool __fpr_park(struct page *page, unsigned int order, bool may_recycle)
{
	u32 id = may_recycle ? fpr_id(current->mm) : 0;

	switch (fpr_frames_state(page, 1 << order, id)) {
	case FPR_CLEAN:
		return false;
	case FPR_OWN:
		/* The stamp stays, for whoever gets the frame after us. */
		count_vm_events(FPR_FRAMES_RECYCLED, 1 << order);
		trace_fpr_recycle(page, order);
		return false;
	default:
		fpr_park_block(page, order);
		return true;
	}
}

/* Move all parked blocks to @blocks and return the number of frames. */
unsigned long fpr_take_parked(struct list_head *blocks)
{
	unsigned long nr;

	guard(spinlock_irq)(&fpr_park_lock);

	list_splice_init(&fpr_parked, blocks);
	nr = fpr_parked_frames;
	WRITE_ONCE(fpr_parked_frames, 0);
	return nr;
}

/* Finish freeing @blocks, now that a flush has covered them. */
void fpr_free_parked(struct list_head *blocks)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, blocks, buddy_list) {
		unsigned int order = page_private(page);
		struct zone *zone = page_zone(page);

		list_del(&page->buddy_list);
		set_page_private(page, 0);
		count_vm_events(FPR_FRAMES_UNPARKED, 1 << order);

		spin_lock_irq(&zone->lock);
		__putback_isolated_page(page, order,
					get_pageblock_migratetype(page));
		spin_unlock_irq(&zone->lock);
		cond_resched();
	}
}

/*
 * A stale entry sees all that is written to a recycled frame, so that must be
 * only what the faulting process may read: the contents of the mapped file.
 * Encrypted files are read as ciphertext first, and read-only filesystems may
 * decompress in place from blocks that several files share.
 */
gfp_t __fpr_fault_gfp(struct vm_area_struct *vma)
{
	struct address_space *mapping = vma->vm_file->f_mapping;

	if (vma->vm_mm != current->mm || !fpr_maps_page_cache(vma))
		return 0;
	if (IS_ENCRYPTED(mapping->host) || !mapping->a_ops->writepages)
		return 0;
	return __GFP_RECYCLE;
}

void __fpr_page_stolen(struct page *page)
{
	struct folio *folio = page_folio(page);

	might_sleep();
	if (fpr_frames_state(&folio->page, folio_nr_pages(folio), 0) != FPR_CLEAN)
		fpr_flush(FPR_FLUSH_STEAL);
}

#ifdef CONFIG_DEBUG_FPR
/* All ways out of the allocator meet here, also those that we do not hook. */
void __fpr_check_alloc(struct page *page, unsigned int order, gfp_t gfp)
{
	u32 id = (gfp & __GFP_RECYCLE) ? fpr_id(current->mm) : 0;
	unsigned long step = min(1UL << order, MAX_ORDER_NR_PAGES);
	unsigned long i;

	for (i = 0; i < (1UL << order); i += step) {
		struct page *block = nth_page(page, i);

		WARN_ONCE(fpr_frames_state(block, step, id) == FPR_FOREIGN,
			  "fpr: stale frame in allocation at pfn %#lx\n",
			  page_to_pfn(block));
	}
}
#endif
