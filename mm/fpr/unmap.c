// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: munmap() without a shootdown.
 *
 * munmap() clears PTEs and unlinks page tables as it always does, and any
 * flush that it needs on the way happens. Only the last one, in
 * tlb_finish_mmu(), is up for deferral. At that point the mmu_gather still has
 * a reference to every frame that a stale entry can reach, and each of them
 * must be accounted for:
 *
 *	page cache	not writable through it; stamp it and let it go
 *	anonymous	maybe writable; hold it, if nobody else has it
 *	page table	may still be walked; hold it
 *	zero page	not in the gather; never written and never freed
 *
 * If one VMA or one frame does not fit, the gather flushes as usual.
 *
 * An entry allows a write only if its PTE was dirty. Otherwise the CPU has to walk
 * the tables to set that bit, and faults. Reclaim relies on the same rule.
 */
#include <linux/memcontrol.h>
#include <linux/mmu_notifier.h>
#include <linux/userfaultfd_k.h>
#include <trace/events/fpr.h>

#include <asm/tlb.h>

#include "internal.h"

/* The progress of one deferral. Until fpr_hold(), it can just be dropped. */
struct fpr_walk {
	struct fpr_context *ctx;
	u32 id;
	u64 version;
	unsigned int stamped;	/* frames */
	unsigned int nr_held;	/* entries after the last one of ctx->held */
	unsigned int nr_pages;	/* their size */
	struct mem_cgroup *memcg; /* theirs, and that of the earlier ones */
};

static int fpr_judge_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	if (!(vma->vm_flags & VM_FPR))
		return FPR_FALLBACK_UNFLAGGED;

	if ((vma->vm_flags & VM_SPECIAL) || userfaultfd_armed(vma) ||
	    !(vma_is_anonymous(vma) || fpr_maps_page_cache(vma)))
		return FPR_FALLBACK_MAPPING;

	/* The entry would run whatever its frame holds next. */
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

void __fpr_unmapped_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	fpr_forget_discards(tlb->mm, vma->vm_start, vma->vm_end);
	if (!current->in_munmap || tlb->fullmm)
		return;

	if (vma->vm_flags & VM_FPR) {
		tlb->fpr.several = tlb->fpr.vma;
		tlb->fpr.vma = vma;
	}
	if (!tlb->fpr.fallback)
		tlb->fpr.fallback = fpr_judge_vma(tlb, vma);
	if (tlb->fpr.fallback)
		return;

	tlb->mm->fpr.keep_tables = true;
	/* Unlocking the pages has left references to them in a batch. */
	if (vma->vm_flags & VM_LOCKED)
		mlock_drain_local();
}

/* Account for @nr frames of one folio, each with a reference of ours. */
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
		/* A new stamp is a full barrier; pairs with __fpr_folio_detached(). */
		if (READ_ONCE(folio->mapping))
			return 0;
	}

	/*
	 * Anonymous memory, a page table, or page cache that was truncated
	 * under us. Any other reference is somebody who could see a stale
	 * write or show us theirs: a child, a pipe, a pin, the swap cache.
	 * GUP-fast cannot add one, as it checks the PTE after taking it.
	 */
	if (!fpr_only_we_have_it(folio, nr))
		return FPR_FALLBACK_IN_USE;

	walk->nr_pages += folio_nr_pages(folio);
	if (walk->nr_pages > FPR_MAX_HELD)
		return FPR_FALLBACK_LARGE;
	if (walk->nr_pages + ctx->nr_pages + ctx->nr_noted > FPR_MAX_HELD)
		return FPR_FLUSH_HELD;

	/* There are two cgroups only for a while after the process has moved. */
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
	 * Under a hypervisor that flushes without IPIs, tables are listed
	 * apart and freed by RCU. Our reference makes them wait for both.
	 */
	for (int i = 0; tlb->batch && i < tlb->batch->nr && !cause; i++)
		cause = fpr_walk_pages(walk, tlb->batch->tables[i], 1);
#endif
	return cause;
}

/**
 * fpr_defer - take over the pending flush of a gather
 * @tlb: It has only removed approved PTEs and page tables in the window.
 *
 * Return: 0 if the flush is deferred. FPR_FLUSH_HELD if it is done, together
 * with all that the context had deferred before. Otherwise an FPR_FALLBACK_*
 * event, and the gather is unchanged.
 */
int fpr_defer(struct mmu_gather *tlb)
{
	struct mm_struct *mm = tlb->mm;
	struct fpr_walk walk = {};
	int cause;

	if (mm_has_notifiers(mm))
		return FPR_FALLBACK_NOTIFIER;

	/* No other CPU has @mm loaded: there is no IPI to save. */
	if (!arch_tlbbatch_should_defer(mm))
		return FPR_FALLBACK_LOCAL;

	walk.ctx = fpr_get_context(mm);
	if (!walk.ctx)
		return FPR_FALLBACK_CONTEXT;

	rcu_read_lock();
	spin_lock(&walk.ctx->lock);
	walk.memcg = walk.ctx->memcg;
	walk.id = fpr_stamp_id(walk.ctx, tlb->fpr.several ? NULL : tlb->fpr.vma);
	if (fpr_enlist(walk.ctx, &walk.version))
		cause = fpr_walk_gather(&walk, tlb);
	else
		cause = FPR_FALLBACK_DISABLED;

	if (!cause) {
		fpr_hold(walk.ctx, walk.nr_held, walk.nr_pages);
		fpr_add_holder(walk.ctx, walk.memcg);
		fpr_add_parcel(walk.ctx, tlb, walk.nr_held);
		fpr_add_range(walk.ctx, tlb->fpr.start, tlb->fpr.end);
		trace_fpr_defer(walk.id, walk.version, walk.stamped,
				walk.nr_pages);
	}
	if (!cause || cause == FPR_FLUSH_HELD)
		walk.ctx->stale = true;
	spin_unlock(&walk.ctx->lock);
	rcu_read_unlock();

	/* Whoever gets to flush the context does so after our PTEs went. */
	if (cause == FPR_FLUSH_HELD)
		fpr_flush_context(walk.ctx, cause);

	if (!cause || cause == FPR_FLUSH_HELD)
		__tlb_reset_range(tlb);
	return cause;
}

void __fpr_finish_mmu(struct mmu_gather *tlb)
{
	int cause = tlb->fpr.fallback;
	struct mm_struct *mm = tlb->mm;

	if (!tlb->fpr.vma)
		return;

	/* tlb_finish_mmu() has found another gather that relies on our flush. */
	if (!cause && tlb->fullmm)
		cause = FPR_FALLBACK_NESTED;

	if (!cause) {
		if (!tlb->cleared_ptes && !tlb->freed_tables)
			return;
		cause = fpr_defer(tlb);
	}

	if (!cause) {
		fpr_count(FPR_UNMAP_DEFERRED, 1);
		WRITE_ONCE(mm->fpr.nr_deferred, mm->fpr.nr_deferred + 1);
	} else if (cause != FPR_FLUSH_HELD) {
		fpr_count(cause, 1);
		trace_fpr_fallback(fpr_id(mm), fpr_event_names[cause]);
	}
}
