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
 *	page table	A CPU may still walk the table, so it is held, and empty.
 *	page cache	The entry cannot write. The frame is stamped and let go.
 *	zero page	The gather does not list it. It is never written or freed.
 *
 * If one VMA or one frame does not fit, the gather flushes as usual. That is
 * called a *fallback*.
 *
 * An entry allows a write only if its PTE was dirty. Otherwise the CPU has to walk
 * the tables to set that bit, and then faults. Reclaim relies on the same rule.
 *
 * A new mapping may get another table in the place of a held one. A CPU that still
 * walks the old table then takes a page fault, which makes it forget that table. The
 * kernel finds nothing to do, and the access is repeated. So only the addresses of
 * pages are stale, and not all that their tables covered.
 */
#include <linux/compat.h>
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
	if (!fpr_flagged(vma))
		return FPR_FALLBACK_UNFLAGGED;

	if ((vma->vm_flags & (VM_SPECIAL | VM_SHADOW_STACK)) || userfaultfd_armed(vma) ||
	    !(vma_is_anonymous(vma) || fpr_maps_page_cache(vma)))
		return FPR_FALLBACK_MAPPING;

	/* An executable entry would run whatever its frame holds next. */
	if (vma->vm_flags & VM_EXEC)
		return FPR_FALLBACK_EXECUTABLE;

	/* The next mapping would need the address again; see fpr_may_move(). */
	if (in_compat_syscall())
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

/*
 * An access below a stack is valid, and must fault so that the stack grows. A stale
 * entry would swallow that fault. So no address is stale whose next VMA is a stack.
 *
 * Returns true if a stack can grow further down once @vma is gone. That may take it to
 * older stale entries as well, and those are retired.
 */
static bool fpr_bares_stack(struct vm_area_struct *vma)
{
	struct vm_area_struct *next = find_vma(vma->vm_mm, vma->vm_end);
	struct fpr_context *ctx = vma->vm_mm->fpr.ctx;

	if (!next || !(next->vm_flags & VM_GROWSDOWN))
		return false;
	if (fpr_find_stale(ctx, 0, next->vm_start))
		fpr_flush_context(ctx, FPR_FLUSH_ADDRESS);
	return true;
}

/* @tlb has cleared the PTEs of @vma. Returns true if its flush may still be deferred. */
bool fpr_gather_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	struct fpr_gather *gather = &tlb->fpr;
	bool bares_stack;

	if (tlb->fullmm || !(current->fpr.in_munmap || READ_ONCE(tlb->mm->fpr.ctx)))
		return false;
	bares_stack = fpr_bares_stack(vma);
	if (!current->fpr.in_munmap)
		return false;

	if (fpr_flagged(vma)) {
		if (!gather->vma)
			gather->start = vma->vm_start;
		gather->vma = vma;
	}
	if (!gather->fallback)
		gather->fallback = fpr_judge_vma(tlb, vma);
	if (!gather->fallback && bares_stack)
		gather->fallback = FPR_FALLBACK_ADDRESS;
	if (gather->fallback)
		return false;

	/* Unlocking the pages has left references to them in a batch. */
	if (vma->vm_flags & VM_LOCKED)
		mlock_drain_local();
	return true;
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

/* Return true if @cause says that the context is full, rather than the gather unfit. */
static bool fpr_is_full(int cause)
{
	return cause == FPR_FLUSH_HELD || cause == FPR_FLUSH_WRAP;
}

/**
 * fpr_defer - take over the pending flush of a gather
 * @tlb: A gather that has removed only approved PTEs, and tables.
 * @ops: The callbacks, or NULL for a gather that has only page tables.
 *
 * Return: 0 if the flush is deferred. An FPR_FLUSH_* event if the flush is done,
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
	if (!fpr_enlist(walk.ctx, &walk.version)) {
		cause = FPR_FALLBACK_DISABLED;
	} else if (!fpr_has_room(walk.ctx)) {
		cause = FPR_FLUSH_WRAP;
	} else {
		walk.id = ops ? ops->stamp_id(walk.ctx, tlb) : walk.ctx->id;
		cause = fpr_walk_gather(&walk, tlb);
	}

	if (!cause) {
		fpr_hold(walk.ctx, walk.nr_held, walk.nr_pages);
		fpr_add_holder(walk.ctx, walk.memcg);
		/* A gather that has many tables may have flushed its pages on the way. */
		if (tlb->cleared_ptes) {
			fpr_add_range(walk.ctx, tlb->fpr.start, tlb->fpr.vma->vm_end);
			if (walk.nr_held && ops->held)
				ops->held(walk.ctx, tlb, walk.nr_held);
		}
		trace_fpr_defer(walk.id, walk.version, walk.stamped, walk.nr_pages);
	}
	if (!cause || fpr_is_full(cause)) {
		walk.ctx->stale = true;
		walk.ctx->freed_tables |= tlb->freed_tables;
	}
	spin_unlock(&walk.ctx->lock);
	rcu_read_unlock();

	/* Even if another task flushes first, it does so after our PTEs have gone. */
	if (fpr_is_full(cause))
		fpr_flush_context(walk.ctx, cause);

	if (!cause || fpr_is_full(cause))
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
	return fpr_is_full(cause) ? 0 : cause;
}
