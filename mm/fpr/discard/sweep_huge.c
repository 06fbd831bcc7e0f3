// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: sweep the noted pages of a huge page that a PMD maps.
 *
 * The sweep leaves what the usual discard and the program's later faults would have left:
 *
 *	discarded	still all zero			written again
 *
 *	a part		split the PMD, and go on	the huge page stays
 *			with its PTEs in sweep.c
 *	the whole	free the huge page, by the	the huge page stays, even if
 *			three steps of sweep.c		most of it is zero
 *
 * A split flushes while the PMD is invalid. So no TLB has a PTE that comes out of it old.
 */
#include <linux/mm.h>
#include <linux/rmap.h>
#include <linux/swap.h>
#include <linux/swapops.h>

#include <asm/pgalloc.h>

#include "sweep.h"

/* The PMD of @addr has lost its accessed bit, and is still locked. */
void fpr_huge_aged(struct vm_area_struct *vma, unsigned long addr)
{
	struct fpr_context *ctx;

	guard(rcu)();
	ctx = READ_ONCE(vma->vm_mm->fpr.ctx);
	if (!ctx || !READ_ONCE(ctx->nr_noted))
		return;
	for (unsigned long at = 0; at < PMD_SIZE; at += FPR_SLICE_SIZE)
		fpr_note_aged(ctx, vma, (addr & PMD_MASK) + at, ULONG_MAX);
}

static bool fpr_all_noted(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long addr)
{
	unsigned int nr;

	spin_lock(&ctx->lock);
	nr = fpr_count_noted(ctx, vma, addr, addr + PMD_SIZE);
	spin_unlock(&ctx->lock);
	return nr == PTRS_PER_PTE;
}

/* Return true if the huge page of @pmd can go. If the program uses it, forget its notes. */
static bool fpr_may_free_whole(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			       unsigned long addr, pmd_t pmd)
{
	struct folio *folio = pmd_folio(pmd);

	if (!fpr_mapping_wants(vma, pmd_soft_dirty(pmd)) && !folio_maybe_dma_pinned(folio) &&
	    fpr_all_noted(sweep->ctx, vma, addr)) {
		if (fpr_is_shared(folio, 1)) {
			sweep->incomplete = true;
			return false;
		}
		if (fpr_pages_are_zero(&folio->page, PTRS_PER_PTE))
			return true;
	}
	fpr_forget_whole(sweep->ctx, vma, addr);
	sweep->done = ULONG_MAX;
	return false;
}

static void fpr_drop_whole(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			   unsigned long addr, pmd_t *pmd, struct folio *folio)
{
	struct mm_struct *mm = vma->vm_mm;

	fpr_check_spared(vma, addr, pte_mkold(pfn_pte(folio_pfn(folio), PAGE_NONE)));
	for (int i = 0; i < PTRS_PER_PTE; i++)
		fpr_check_swept(folio_page(folio, i));

	WRITE_ONCE(vma->anon_vma->root->fpr_swept, true);
	pmdp_huge_get_and_clear(mm, addr, pmd);
	pte_free(mm, pgtable_trans_huge_withdraw(mm, pmd));
	mm_dec_nr_ptes(mm);
	update_hiwater_rss(mm);
	add_mm_counter(mm, MM_ANONPAGES, -PTRS_PER_PTE);
	folio_remove_rmap_pmd(folio, &folio->page, vma);
	fpr_put_swept(sweep, folio);

	fpr_forget_range(sweep->ctx, vma, addr, addr + PMD_SIZE);
	fpr_count(FPR_DISCARD_PAGES_FREED, PTRS_PER_PTE);
	fpr_account_pages(mm, 0, PTRS_PER_PTE, 0);
}

/* Do step 3) for the huge page at @addr. Some TLB may have it @cached. */
static void fpr_take_whole(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			   unsigned long addr, pmd_t *pmd, bool cached)
{
	/* Others test for an empty PMD without its lock, so it must not look empty. */
	pmd_t taken = pmdp_invalidate_ad(vma, addr, pmd);

	if (pmd_young(taken))
		fpr_check_aged_pmd(vma, addr, taken);
	if (pmd_young(taken) || cached)
		fpr_flush_tlbs(sweep->ctx, sweep->cause, true);

	if (fpr_may_free_whole(sweep, vma, addr, taken))
		fpr_drop_whole(sweep, vma, addr, pmd, pmd_folio(taken));
	else
		set_pmd_at(vma->vm_mm, addr, pmd, taken);
}

/* Make a pass over a huge page that was discarded as a whole, as fpr_sweep_ptes() would. */
static void fpr_sweep_whole(struct fpr_sweep *sweep, struct vm_area_struct *vma, pmd_t *pmd,
			    bool flushed)
{
	unsigned long addr = sweep->note.key.slice & PMD_MASK;
	bool old = !pmd_young(pmdp_get(pmd));

	if (old && !flushed && sweep->found && !sweep->second)
		return;

	if (old && flushed) {
		fpr_take_whole(sweep, vma, addr, pmd, false);
	} else if (fpr_may_free_whole(sweep, vma, addr, pmdp_get(pmd))) {
		sweep->found = true;
		if (sweep->second)
			fpr_take_whole(sweep, vma, addr, pmd, !flushed);
		else
			pmdp_test_and_clear_young(vma, addr, pmd);
	}

	/* A write through an entry that was cached has not set the bit again. */
	if (sweep->done)
		set_bit(_PAGE_BIT_ACCESSED, (unsigned long *)pmd);
}

/* Return true if any of some @pages of the present slice is unused. Otherwise forget them. */
static bool fpr_sweep_part(struct fpr_sweep *sweep, struct vm_area_struct *vma, pmd_t pmd,
			   unsigned long pages)
{
	struct page *first = pmd_page(pmd) + pte_index(sweep->note.key.slice);
	unsigned int i;

	if (!fpr_mapping_wants(vma, pmd_soft_dirty(pmd)))
		for_each_set_bit(i, &pages, FPR_BATCH)
			if (fpr_pages_are_zero(first + i, 1))
				return true;

	sweep->used |= pages;
	fpr_forget_pages(sweep->ctx, &sweep->note, pages, false);
	return false;
}

/* Make a pass over some @pages of the present slice. Returns false if PTEs map them, by now. */
bool fpr_sweep_huge(struct fpr_sweep *sweep, struct vm_area_struct *vma, pmd_t *pmd,
		    unsigned long pages)
{
	spinlock_t *ptl = pmd_trans_huge_lock(pmd, vma);	/* This locks @pmd. */
	bool flushed, split = false;
	pmd_t entry;

	if (!ptl)
		return false;
	__acquire(ptl);

	entry = pmdp_get(pmd);
	sweep->reached |= pages;
	pages &= fpr_due_pages(sweep->ctx, &sweep->note, &flushed);
	if (pages && is_pmd_migration_entry(entry)) {
		sweep->migrating = true;
		sweep->incomplete = true;
	} else if (!pmd_present(entry) || is_huge_zero_pmd(entry)) {
		fpr_forget_pages(sweep->ctx, &sweep->note, pages, false);
	} else {
		unsigned long whole = pages & sweep->note.kinds.whole;

		/* The program may have turned huge pages off since the discard. */
		if (!fpr_fault_would_map(vma, sweep->note.key.slice & PMD_MASK, pmd_folio(entry)))
			whole = 0;
		split = fpr_sweep_part(sweep, vma, entry, pages & ~whole);
		if (whole && !split)
			fpr_sweep_whole(sweep, vma, pmd, flushed);
	}
	spin_unlock(ptl);

	if (split)
		split_huge_pmd(vma, pmd, sweep->note.key.slice);
	return !split;
}
