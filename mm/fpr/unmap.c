// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: munmap() without a shootdown.
 *
 * munmap() clears PTEs and unlinks page tables as it always does, and any flush
 * that it needs on the way takes place. Only the last flush, in
 * tlb_finish_mmu(), may be deferred. At that point the mmu_gather still has a
 * reference to every frame that a stale entry can reach, and each of those
 * frames must be accounted for:
 *
 *	anonymous	The entry may be writable. The page is held, provided
 *			that nobody else has it.
 *	page table	A CPU may still walk the table, so it is held.
 *	page cache	The entry cannot write. The frame is stamped and let go.
 *	zero page	The gather does not list it. It is never written or freed.
 *
 * If one VMA or one frame does not fit, the gather flushes as usual. That is
 * called a *fallback*.
 *
 * An entry allows a write only if its PTE was dirty. Otherwise the CPU has to walk
 * the tables to set that bit, and then faults. Reclaim relies on the same rule.
 */
#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/userfaultfd_k.h>
#include <trace/events/fpr.h>

#include <asm/tlb.h>

#include "core.h"

/**
 * struct fpr_walk - the progress of one deferral
 * @ctx: The context, which is locked.
 * @id: The ID to stamp frames with.
 * @version: The version to stamp them with.
 * @stamped: The number of frames stamped so far.
 * @nr_held: The number of folios put after the last entry of @ctx->held.
 * @nr_pages: The total size of those folios.
 * @memcg: The cgroup of those folios, and of all that @ctx holds already.
 *
 * Until fpr_hold() is called, a walk can be given up without any cleanup.
 */
struct fpr_walk {
	struct fpr_context *ctx;
	u32 id;
	u64 version;
	unsigned int stamped;
	unsigned int nr_held;
	unsigned int nr_pages;
	struct mem_cgroup *memcg;
};

static int fpr_judge_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	if (!(vma->vm_flags & VM_FPR))
		return FPR_FALLBACK_UNFLAGGED;

	if ((vma->vm_flags & VM_SPECIAL) || userfaultfd_armed(vma) ||
	    !(vma_is_anonymous(vma) || fpr_maps_page_cache(vma)))
		return FPR_FALLBACK_MAPPING;

	/* An executable entry would run whatever its frame holds next. */
	if (vma->vm_flags & VM_EXEC)
		return FPR_FALLBACK_EXECUTABLE;

	if (!fpr_in_window(vma))
		return FPR_FALLBACK_ADDRESS;

	/* The gather lists a huge mapping as if it were a single page. */
	if (tlb->cleared_pmds || tlb->cleared_puds)
		return FPR_FALLBACK_HUGE;

	return 0;
}

void __fpr_zapped_dirty(struct mmu_gather *tlb)
{
	tlb->fpr.fallback = FPR_FALLBACK_WRITABLE;
}

void __fpr_zapped_special(struct mmu_gather *tlb)
{
	tlb->fpr.zero_page = true;
}

/* @tlb has cleared the PTEs of @vma. Returns true if its flush may still be deferred. */
bool fpr_gather_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	if (!current->fpr.in_munmap || tlb->fullmm)
		return false;

	if (vma->vm_flags & VM_FPR) {
		tlb->fpr.several = tlb->fpr.vma;
		tlb->fpr.vma = vma;
	}
	if (!tlb->fpr.fallback)
		tlb->fpr.fallback = fpr_judge_vma(tlb, vma);
	if (tlb->fpr.fallback)
		return false;

	/* Unlocking the pages has left references to them in a batch. */
	if (vma->vm_flags & VM_LOCKED)
		mlock_drain_local();
	return true;
}

/*
 * free_pgd_range() is about to unlink page tables, within these limits. All
 * addresses that such a table covers become stale, whether they were mapped or not.
 */
void fpr_gather_tables(struct mmu_gather *tlb, unsigned long addr, unsigned long end,
		       unsigned long floor, unsigned long ceiling)
{
	const unsigned long spans[] = { PMD_SIZE, PUD_SIZE, P4D_SIZE };
	struct fpr_gather *gather = &tlb->fpr;

	for (int i = 0; i < ARRAY_SIZE(spans); i++) {
		unsigned long first = round_down(addr, spans[i]);
		unsigned long last = round_up(end, spans[i]);

		if (first >= floor && first + spans[i] - 1 <= ceiling - 1)
			addr = first;
		if (last - spans[i] >= floor && last - 1 <= ceiling - 1)
			end = last;
	}
	gather->start = gather->end ? min(gather->start, addr) : addr;
	gather->end = max(gather->end, end);
}

/* Account for @nr frames of one folio. The gather has a reference for each. */
static int fpr_walk_pages(struct fpr_walk *walk, struct page *page,
			  unsigned int nr)
{
	struct fpr_context *ctx = walk->ctx;
	struct folio *folio = page_folio(page);
	struct mem_cgroup *memcg;

	if (!folio_test_anon(folio) && READ_ONCE(folio->mapping)) {
		walk->stamped += nr;
		if (walk->stamped > FPR_MAX_STAMPED)
			return FPR_FALLBACK_LARGE;
		if (!fpr_stamp(page, nr, walk->id, walk->version))
			return FPR_FALLBACK_MAPPING;
		/* A new stamp is a full barrier, which pairs with __fpr_folio_detached(). */
		if (READ_ONCE(folio->mapping))
			return 0;
	}

	/*
	 * This is anonymous memory, a page table, or page cache that has just been
	 * truncated.
	 *
	 * Any other reference belongs to somebody who could see a stale write, or
	 * whose writes a stale entry could see: a child, a pipe, a pin or the swap
	 * cache. GUP-fast cannot add one, as it checks the PTE after taking it.
	 */
	if (!fpr_only_we_have_it(folio, nr))
		return FPR_FALLBACK_IN_USE;

	walk->nr_pages += folio_nr_pages(folio);
	if (walk->nr_pages > FPR_MAX_HELD)
		return FPR_FALLBACK_LARGE;
	if (walk->nr_pages + ctx->nr_pages + ctx->nr_noted > FPR_MAX_HELD)
		return FPR_FLUSH_HELD;

	/* A process has pages of two cgroups only for a while after it has moved. */
	memcg = folio_memcg(folio);
	walk->memcg = walk->memcg ?: memcg;
	if (memcg && memcg != walk->memcg)
		return FPR_FLUSH_HELD;

	ctx->held[ctx->nr_held + walk->nr_held++] = encode_page(&folio->page, 0);
	return 0;
}

static int fpr_walk_batch(struct fpr_walk *walk, struct mmu_gather_batch *batch)
{
	unsigned int i;
	int cause = 0;

	for (i = 0; i < batch->nr && !cause; i++) {
		struct encoded_page *enc = batch->encoded_pages[i];
		unsigned int nr = 1;

		if (encoded_page_flags(enc) & ENCODED_PAGE_BIT_NR_PAGES_NEXT)
			nr = encoded_nr_pages(batch->encoded_pages[++i]);
		cause = fpr_walk_pages(walk, encoded_page_ptr(enc), nr);
	}
	return cause;
}

static int fpr_walk_gather(struct fpr_walk *walk, struct mmu_gather *tlb)
{
	struct mmu_gather_batch *batch;
	int cause = 0;

	for (batch = &tlb->local; batch && !cause; batch = batch->next)
		cause = fpr_walk_batch(walk, batch);

#ifdef CONFIG_MMU_GATHER_TABLE_FREE
	/*
	 * Page tables that are freed by RCU have a list of their own. The context's
	 * reference makes them wait for the flush as well as for the grace period.
	 */
	for (int i = 0; tlb->batch && i < tlb->batch->nr && !cause; i++)
		cause = fpr_walk_pages(walk, tlb->batch->tables[i], 1);
#endif
	return cause;
}

/**
 * fpr_defer - take over the pending flush of a gather
 * @tlb: A gather that has removed only approved PTEs and tables in the window.
 * @ops: The callbacks, or NULL for a gather that has only page tables.
 *
 * Return: 0 if the flush is deferred. FPR_FLUSH_HELD if the flush is done,
 * together with all that the context had deferred before. Any other value is an
 * FPR_FALLBACK_* event, and means that the gather is unchanged.
 */
int fpr_defer(struct mmu_gather *tlb, const struct fpr_defer_ops *ops)
{
	struct mm_struct *mm = tlb->mm;
	struct fpr_walk walk = {};
	int cause;

	if (mm_has_notifiers(mm))
		return FPR_FALLBACK_NOTIFIER;

	if (!fpr_pays(mm))
		return FPR_FALLBACK_LOCAL;

	walk.ctx = fpr_get_context(mm);
	if (!walk.ctx)
		return FPR_FALLBACK_CONTEXT;

	rcu_read_lock();
	spin_lock(&walk.ctx->lock);
	walk.memcg = walk.ctx->memcg;
	walk.id = ops ? ops->stamp_id(walk.ctx, tlb) : walk.ctx->id;
	if (fpr_enlist(walk.ctx, &walk.version))
		cause = fpr_walk_gather(&walk, tlb);
	else
		cause = FPR_FALLBACK_DISABLED;

	if (!cause) {
		fpr_hold(walk.ctx, walk.nr_held, walk.nr_pages);
		fpr_add_holder(walk.ctx, walk.memcg);
		if (walk.nr_held && ops && ops->held)
			ops->held(walk.ctx, tlb, walk.nr_held);
		fpr_add_range(walk.ctx, tlb->fpr.start, tlb->fpr.end);
		trace_fpr_defer(walk.id, walk.version, walk.stamped, walk.nr_pages);
	}
	if (!cause || cause == FPR_FLUSH_HELD)
		walk.ctx->stale = true;
	spin_unlock(&walk.ctx->lock);
	rcu_read_unlock();

	/* Even if another task flushes first, it does so after our PTEs have gone. */
	if (cause == FPR_FLUSH_HELD)
		fpr_flush_context(walk.ctx, cause);

	if (!cause || cause == FPR_FLUSH_HELD)
		__tlb_reset_range(tlb);
	return cause;
}

/*
 * Take over the final flush of @tlb if it has unmapped a flagged mapping. Returns
 * the FPR_FALLBACK_* event that leaves such a flush to the gather, or 0.
 */
int fpr_finish_gather(struct mmu_gather *tlb, const struct fpr_defer_ops *ops)
{
	struct mm_struct *mm = tlb->mm;
	int cause;

	if (!tlb->fpr.vma)
		return 0;
	if (tlb->fpr.fallback)
		return tlb->fpr.fallback;

	/* tlb_finish_mmu() has found another gather that relies on this flush. */
	if (tlb->fullmm)
		return FPR_FALLBACK_NESTED;
	if (!tlb->cleared_ptes && !tlb->freed_tables)
		return 0;

	cause = fpr_defer(tlb, ops);
	if (!cause) {
		fpr_count(FPR_UNMAP_DEFERRED, 1);
		WRITE_ONCE(mm->fpr.nr_deferred, mm->fpr.nr_deferred + 1);
	}
	return cause == FPR_FLUSH_HELD ? 0 : cause;
}
