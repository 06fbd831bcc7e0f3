// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: zaps, and the ranges that a discard in place must keep out of.
 *
 * A gather that *zaps* a range clears its PTEs first, and flushes them later. In between,
 * some CPU may still read the old pages. On a stock kernel, a second discard of the range
 * flushes as well. One that works in place would return too early.
 *
 * It would be safe to give up whenever any gather is open. But each discard that gives up
 * opens one, and among a few busy threads that never ends. So the gathers that zap
 * anonymous memory say where they do, from before their first PTE until their flush.
 * munmap() need not, as nothing can be mapped at its addresses until it has finished.
 */
#include <linux/mm.h>
#include <linux/mm_inline.h>
#include <linux/swap.h>

#include <asm/tlb.h>

#include "discard.h"

void __fpr_zap_range(struct mmu_gather *tlb, struct vm_area_struct *vma, unsigned long start,
		     unsigned long end)
{
	struct fpr_gather *gather = &tlb->fpr;
	struct mm_struct *mm = tlb->mm;

	if (tlb->fullmm || !vma_is_anonymous(vma))
		return;

	/* The OOM reaper gets here with no reference to @mm, which may be exiting. */
	rcu_read_lock();
	gather->nr_noted += fpr_forget_range(READ_ONCE(mm->fpr.ctx), vma, start, end);
	rcu_read_unlock();
	if (current->fpr.in_munmap || !fpr_discards(mm))
		return;

	spin_lock(&mm->fpr.lock);
	if (hlist_unhashed(&gather->node)) {
		hlist_add_head(&gather->node, &mm->fpr.zapping);
		gather->start = start;
	}
	gather->start = min(gather->start, start);
	gather->end = max(gather->end, end);
	spin_unlock(&mm->fpr.lock);
}

/* @tlb is about to finish. */
void fpr_end_zap(struct mmu_gather *tlb)
{
	if (hlist_unhashed_lockless(&tlb->fpr.node))
		return;

	tlb_flush_mmu_tlbonly(tlb);
	spin_lock(&tlb->mm->fpr.lock);
	hlist_del(&tlb->fpr.node);
	spin_unlock(&tlb->mm->fpr.lock);
}

/* Return true if a zap may have left entries in a range that the caller has walked. */
bool fpr_is_zapping(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	struct fpr_gather *gather;
	bool zapping = false;

	/*
	 * The caller has taken the page table locks after such a zap, or has found
	 * a table gone. The barrier is for the second case.
	 */
	smp_rmb();
	if (hlist_empty(&mm->fpr.zapping))
		return false;

	spin_lock(&mm->fpr.lock);
	hlist_for_each_entry(gather, &mm->fpr.zapping, node)
		zapping |= gather->start < end && start < gather->end;
	spin_unlock(&mm->fpr.lock);
	return zapping;
}

/*
 * Discard a range of @vma, which allows no access, in the usual way but for the flush.
 * Runtimes give memory back like that, and mprotect() has just retired its entries.
 */
void fpr_zap_inaccessible(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	struct mm_struct *mm = vma->vm_mm;
	struct mmu_gather tlb;

	lru_add_drain();
	tlb_gather_mmu(&tlb, mm);
	update_hiwater_rss(mm);
	unmap_page_range(&tlb, vma, start, end, NULL);

	/* A CPU may still walk a table that it has no entry from. */
	if (!tlb.freed_tables && (tlb.cleared_ptes || tlb.cleared_pmds)) {
		unsigned int ipis = fpr_other_cpus(mm).awake;

		__tlb_reset_range(&tlb);
		fpr_count(FPR_DISCARD_INACCESSIBLE, 1);
		if (ipis)
			fpr_account_shootdown(mm, ipis);
	}
	tlb_finish_mmu(&tlb);
}

/*
 * @mm is about to get PR_FPR_AUTO_DISCARD, and is locked for write. A zap may be under way
 * that has only the lock of its VMA, or has dropped even that, and has told nobody.
 */
void fpr_finish_zaps(struct mm_struct *mm)
{
	fpr_lock_vmas(mm, 0, ULONG_MAX);
	if (mm_tlb_flush_pending(mm))
		flush_tlb_mm(mm);
}
