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
#include <linux/blkdev.h>
#include <linux/magic.h>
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

static bool fpr_park_block(struct page *page, unsigned int order)
{
	unsigned long before, after, flags;

	/* Check again, or a flush that has just ended would leave it behind. */
	spin_lock_irqsave(&fpr_park_lock, flags);
	if (fpr_frames_state(page, 1 << order, 0) == FPR_CLEAN) {
		spin_unlock_irqrestore(&fpr_park_lock, flags);
		return false;
	}

	set_page_private(page, order);
	list_add(&page->buddy_list, &fpr_parked);
	before = fpr_parked_frames;
	after = before + (1 << order);
	WRITE_ONCE(fpr_parked_frames, after);
	count_vm_events(FPR_FRAMES_PARKED, 1 << order);
	spin_unlock_irqrestore(&fpr_park_lock, flags);

	trace_fpr_park(page, order);
	if (before < FPR_PARK_BATCH && after >= FPR_PARK_BATCH)
		fpr_kick_flush();
	return true;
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
		return fpr_park_block(page, order);
	}
}

/*
 * Finish freeing the parked blocks, after a flush, and return their size. Those
 * that were stamped while it ran are parked again on the way.
 */
unsigned long fpr_unpark(void)
{
	struct page *page, *next;
	LIST_HEAD(blocks);
	unsigned long nr;

	spin_lock_irq(&fpr_park_lock);
	list_splice_init(&fpr_parked, &blocks);
	nr = fpr_parked_frames;
	WRITE_ONCE(fpr_parked_frames, 0);
	spin_unlock_irq(&fpr_park_lock);

	list_for_each_entry_safe(page, next, &blocks, buddy_list) {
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
	return nr;
}

/*
 * A stale entry sees all that is written to a recycled frame, so that must be
 * only the contents of the file. Some filesystems read more and then zero it,
 * or decompress in place, and fscrypt and dm-crypt read ciphertext first.
 */
static bool fpr_reads_only_contents(struct inode *inode)
{
	struct block_device *bdev = inode->i_sb->s_bdev;

	if (IS_ENABLED(CONFIG_BLOCK) && sb_is_blkdev_sb(inode->i_sb))
		bdev = I_BDEV(inode);
	else if (inode->i_sb->s_magic != EXT4_SUPER_MAGIC &&
		 inode->i_sb->s_magic != XFS_SUPER_MAGIC)
		return false;

	return !IS_ENCRYPTED(inode) && queue_is_mq(bdev_get_queue(bdev));
}

gfp_t __fpr_fault_gfp(struct vm_area_struct *vma)
{
	if (vma->vm_mm == current->mm && fpr_maps_page_cache(vma) &&
	    fpr_reads_only_contents(vma->vm_file->f_mapping->host))
		return __GFP_RECYCLE;
	return 0;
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

	WARN_ONCE(fpr_frames_state(page, 1UL << order, id) == FPR_FOREIGN,
		  "fpr: stale frame in allocation at pfn %#lx\n",
		  page_to_pfn(page));
}
#endif
