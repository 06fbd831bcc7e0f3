// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: free frames that wait for a global flush.
 *
 * To *park* a block is to keep it on a list of the current CPU, its *lot*, where
 * no allocation can find it. alloc.c says which blocks are parked.
 */
#include <trace/events/fpr.h>

#include "frames.h"

/**
 * struct fpr_lot - the blocks that one CPU has parked
 * @lock: Protects the lot. It nests in zone->lock and in the lock of a per-CPU
 *	list.
 * @blocks: The blocks, linked by buddy_list, with their order in page_private().
 * @frames: Their total size.
 */
struct fpr_lot {
	spinlock_t lock;	/* Only fpr_unpark() contends for it. */
	struct list_head blocks;
	unsigned long frames;
};

static DEFINE_PER_CPU(struct fpr_lot, fpr_lots);

/* This is the sum of all lots. Each is rounded down, so that writes are rare. */
#define FPR_PARK_STEP	64
static atomic_long_t fpr_parked_at_least __cacheline_aligned;

void __init fpr_park_init(void)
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

/**
 * fpr_park_block - keep a free block until the next global flush
 * @page: The first frame of a block that the caller has found stale.
 * @order: The order of the block.
 * @full: Is set to true if so much is parked that it is worth a flush.
 *
 * Return: false if the block has become clean, and stays with the caller.
 */
bool fpr_park_block(struct page *page, unsigned int order, bool *full)
{
	struct fpr_lot *lot = raw_cpu_ptr(&fpr_lots);
	unsigned long flags, step;

	/*
	 * Check again under the lock. If a flush has just emptied this lot, the
	 * block would stay parked until the next one.
	 */
	spin_lock_irqsave(&lot->lock, flags);
	if (fpr_frames_state(page, 1 << order, 0) == FPR_CLEAN) {
		spin_unlock_irqrestore(&lot->lock, flags);
		return false;
	}

	set_page_private(page, order);
	list_add(&page->buddy_list, &lot->blocks);
	step = round_down(lot->frames % FPR_PARK_STEP + (1 << order), FPR_PARK_STEP);
	WRITE_ONCE(lot->frames, lot->frames + (1 << order));
	*full = step &&
		atomic_long_add_return(step, &fpr_parked_at_least) >= fpr_park_batch();
	fpr_count(FPR_FRAMES_PARKED, 1 << order);
	spin_unlock_irqrestore(&lot->lock, flags);

	trace_fpr_park(page, order);
	return true;
}

/* Move the blocks of all lots to @blocks, and return their total size. */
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

/* Free the first of @blocks, and a batch of those that follow it in the same zone. */
static void fpr_unpark_some(struct list_head *blocks)
{
	struct zone *zone = page_zone(list_first_entry(blocks, struct page, buddy_list));
	unsigned int left = FPR_BATCH;
	struct page *page, *next;

	spin_lock_irq(&zone->lock);
	list_for_each_entry_safe(page, next, blocks, buddy_list) {
		unsigned int order = page_private(page);

		if (page_zone(page) != zone || !left--)
			break;
		list_del(&page->buddy_list);
		set_page_private(page, 0);
		__putback_isolated_page(page, order, get_pageblock_migratetype(page));
	}
	spin_unlock_irq(&zone->lock);
}

/*
 * Finish freeing the parked blocks after a flush, and return their total size.
 * The allocator parks those again that were stamped while the flush ran.
 */
unsigned long fpr_unpark(void)
{
	LIST_HEAD(blocks);
	unsigned long nr = fpr_empty_lots(&blocks);

	fpr_count(FPR_FRAMES_UNPARKED, nr);
	while (!list_empty(&blocks)) {
		fpr_unpark_some(&blocks);
		cond_resched();
	}
	return nr;
}
