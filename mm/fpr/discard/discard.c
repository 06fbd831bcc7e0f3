// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: MADV_DONTNEED and MADV_FREE without a shootdown.
 *
 * A discarded address stays valid, so its flush cannot wait. But if no PTE changes,
 * nothing needs a flush. So the frame is recycled where it is:
 *
 *	           clear it in place             still all zero: free it
 *	in use -----------------------> noted ------------------------------> gone
 *	   ^          discard.c           |               sweep.c
 *	   +------------------------------+
 *	         the program writes
 *
 * The next touch needs no fault either. A page is cleared only under its page table
 * lock, and only if that table has all references to its folio. If one page of the range
 * does not qualify, the caller discards all of it in the usual way. So it does if too many
 * pages turn out not to have been used since they were last cleared.
 *
 * MADV_FREE needs its shootdown to tell later writes from earlier ones. But zeros are a
 * legal result of that call, and on a page of zeros any write that matters shows by itself.
 * The sweep then does for such a page what the call would have done.
 */
#include <linux/memcontrol.h>
#include <linux/mempolicy.h>
#include <linux/mm_inline.h>
#include <linux/pagewalk.h>

#include <asm/tlbflush.h>

#include "discard.h"

/* MADV_FREE saves no fault. With its sweep, each page costs as much as clearing this many. */
#define FPR_LAZY_COST	4

/**
 * struct fpr_slice - what a discard has found in one slice, whose table is locked
 * @addr: The first address of the slice.
 * @ptes: Its PTEs.
 * @pages: The pages to clear.
 * @nr: Their number.
 * @kinds: What is special about them.
 * @folio: The last large folio among them, to which nobody else has a reference.
 * @whole: That folio is cleared as a whole; see &fpr_kinds.whole.
 */
struct fpr_slice {
	unsigned long addr;
	pte_t *ptes;
	unsigned long pages;
	unsigned int nr;
	struct fpr_kinds kinds;
	struct folio *folio;
	bool whole;
};

/* Make the large folio of @page that of @slice. Returns false if somebody else has it too. */
static bool fpr_enter_folio(struct fpr_discard *discard, struct vm_area_struct *vma,
			    struct fpr_slice *slice, unsigned long addr, struct page *page)
{
	struct folio *folio = page_folio(page);
	unsigned long first = addr - folio_page_idx(folio, page) * PAGE_SIZE;
	unsigned int nr;

	slice->folio = folio;
	nr = fpr_count_ptes(page, addr, slice->ptes + fpr_slice_index(addr));
	slice->whole = nr == folio_nr_pages(folio) && discard->from <= first &&
		       first + folio_size(folio) <= discard->to &&
		       fpr_table_would_get(vma, addr, page);
	return fpr_only_we_have_it(folio, nr);
}

/* Add the page of @pte, which is not empty, to @slice. */
static int fpr_add_pte(struct fpr_discard *discard, struct vm_area_struct *vma,
		       struct fpr_slice *slice, unsigned long addr, pte_t pte)
{
	unsigned long bit = BIT(fpr_slice_index(addr));
	struct folio *folio;
	struct page *page;
	int cause;

	if (!pte_present(pte))
		return FPR_DISCARD_FALLBACK_IN_USE;

	/* MADV_FREE leaves the zero page. A discard must not, or a write would need a shootdown. */
	page = vm_normal_page(vma, addr, pte);
	if (!page)
		return discard->lazy ? 0 : FPR_DISCARD_FALLBACK_MAPPING;
	cause = discard->unfit ?: fpr_judge_discarded(discard, vma, addr, page);
	if (cause)
		return cause;

	/* A page that is lazily freed needs nothing more, once that call has flushed. */
	folio = page_folio(page);
	if (!pte_dirty(pte) && discard->lazy && !folio_test_swapbacked(folio)) {
		discard->work += FPR_WORK_PASSED;
		return mm_tlb_flush_pending(vma->vm_mm) ? FPR_DISCARD_FALLBACK_NESTED : 0;
	}

	/* A clean PTE may be that of MADV_FREE, whose mark on the folio can come late. */
	if (!pte_write(pte) || !pte_dirty(pte))
		return FPR_DISCARD_FALLBACK_IN_USE;

	if (!folio_test_large(folio)) {
		if (!fpr_only_we_have_it(folio, 1))
			return FPR_DISCARD_FALLBACK_IN_USE;
	} else {
		if (folio != slice->folio && !fpr_enter_folio(discard, vma, slice, addr, page))
			return FPR_DISCARD_FALLBACK_IN_USE;
		slice->kinds.large |= bit;
		slice->kinds.whole |= slice->whole ? bit : 0;
	}
	slice->pages |= bit;
	slice->nr++;
	return 0;
}

/* Note and clear the pages of @slice. */
static int fpr_clear_slice(struct fpr_discard *discard, struct vm_area_struct *vma,
			   struct fpr_slice *slice)
{
	struct fpr_context *ctx = discard->ctx;
	unsigned long noted;
	unsigned int i;
	int cause;

	for_each_set_bit(i, &slice->pages, FPR_BATCH)
		fpr_age_pte(vma, slice->addr + i * PAGE_SIZE, slice->ptes + i);

	slice->kinds.lazy = discard->lazy ? slice->pages : 0;
	spin_lock(&ctx->lock);
	cause = fpr_note_pages(ctx, vma, slice->addr, slice->pages, slice->kinds, &noted,
			       discard->memcg);
	spin_unlock(&ctx->lock);
	if (cause)
		return cause;

	for_each_set_bit(i, &slice->pages, FPR_BATCH) {
		pte_t pte = ptep_get(slice->ptes + i);
		struct page *page = pte_page(pte);

		fpr_check_cleared(vma, page, discard->lazy && pte_dirty(pte));
		fpr_discard_page(discard, page, noted & BIT(i));
	}
	discard->large |= slice->kinds.large;
	return 0;
}

/* Deal with the first slice of @range and cut that down to it. @nr is set to its pages. */
static int fpr_discard_slice(struct fpr_discard *discard, struct vm_area_struct *vma, pmd_t *pmd,
			     struct fpr_range *range, unsigned int *nr)
{
	struct fpr_slice slice = { .addr = range->start & FPR_SLICE_MASK };
	spinlock_t *ptl;	/* This locks @ptes. */
	unsigned int last;
	pte_t *ptes;
	int cause = 0;

	range->end = fpr_slice_end(range->start, range->end);
	last = fpr_slice_index(range->end - 1);
	ptes = pte_offset_map_lock(vma->vm_mm, pmd, slice.addr, &ptl);
	if (!ptes)
		return FPR_DISCARD_FALLBACK_HUGE;
	__acquire(RCU);
	slice.ptes = ptes;

	/* Reclaim may have taken a page away that another CPU still reads. */
	flush_tlb_batched_pending(vma->vm_mm);

	for (unsigned int i = fpr_slice_index(range->start); i <= last && !cause; i++) {
		pte_t pte = ptep_get(ptes + i);

		if (pte_none(pte)) {
			/* Most of a stack is empty. */
			if (i % FPR_LINE == 0 && fpr_line_is_zero((u64 *)(ptes + i)))
				i += FPR_LINE - 1;
			continue;
		}
		cause = fpr_add_pte(discard, vma, &slice, slice.addr + i * PAGE_SIZE, pte);
		if (!cause && discard->nr_pages + slice.nr > discard->limit)
			cause = FPR_DISCARD_FALLBACK_LARGE;
	}
	if (!cause && slice.pages && discard->clears)
		cause = fpr_clear_slice(discard, vma, &slice);
	pte_unmap_unlock(ptes, ptl);

	*nr = slice.nr;
	return cause;
}

/* Deal with as much of @range as one hold of a lock is for, and cut it down to that. */
static int fpr_discard_step(struct fpr_discard *discard, struct vm_area_struct *vma, pmd_t *pmd,
			    struct fpr_range *range, unsigned int *nr)
{
	spinlock_t *ptl = pmd_trans_huge_lock(pmd, vma);	/* This locks a huge page. */
	int cause;

	if (IS_ENABLED(CONFIG_FPR_HUGE) && ptl) {
		__acquire(ptl);
		cause = fpr_discard_huge(discard, vma, pmd, range);
		spin_unlock(ptl);
		*nr = PHYS_PFN(range->end - range->start);
		return cause;
	}

	/* The usual path frees this table, and so also makes way for a huge page. */
	if (IS_ENABLED(CONFIG_PT_RECLAIM) && range->end - range->start == PMD_SIZE &&
	    !discard->lazy && !discard->clears)
		return FPR_DISCARD_FALLBACK_LARGE;
	return fpr_discard_slice(discard, vma, pmd, range, nr);
}

static int fpr_discard_pmd(pmd_t *pmd, unsigned long start, unsigned long end,
			   struct mm_walk *walk)
{
	struct fpr_discard *discard = walk->private;

	while (start < end) {
		struct fpr_range range = { .start = start, .end = end };
		unsigned int nr = 0;
		int cause = fpr_discard_step(discard, walk->vma, pmd, &range, &nr);

		if (cause == FPR_DISCARD_FALLBACK_FULL &&
		    fpr_make_room(discard->ctx, nr, discard->memcg, FPR_SWEEP_FULL))
			continue;
		if (cause)
			return cause;
		if (nr) {
			discard->nr_pages += nr;
			discard->start = min(discard->start, start);
			discard->end = range.end;
		}
		start = range.end;
	}
	cond_resched();
	return 0;
}

static int fpr_walk_discard(struct fpr_discard *discard, struct vm_area_struct *vma,
			    unsigned long start, unsigned long end)
{
	static const struct mm_walk_ops ops = {
		.pmd_entry = fpr_discard_pmd,
		.walk_lock = PGWALK_RDLOCK,
	};
	int cause;

	/* Clear nothing of a range that may yet turn out unfit. */
	if (fpr_slice_end(start, end) != end) {
		cause = walk_page_range_vma(vma, start, end, &ops, discard);
		if (cause || !discard->nr_pages)
			return cause;
		start = discard->start;
		end = discard->end;
		discard->nr_pages = 0;
	}
	discard->clears = true;
	return walk_page_range_vma(vma, start, end, &ops, discard);
}

/* Return 0 if pages of @vma may be cleared, and get ready for that. */
static int fpr_prepare_discard(struct fpr_discard *discard, struct vm_area_struct *vma,
			       struct fpr_cpus cpus)
{
	unsigned int ipis = max(cpus.awake, 1U);
	int cause = fpr_judge_vma_for_notes(vma);

	if (cause)
		return cause;
	if (!fpr_worth_sparing(cpus, false))
		return FPR_DISCARD_FALLBACK_LOCAL;
	discard->ctx = fpr_get_context(vma->vm_mm);
	if (!discard->ctx)
		return FPR_DISCARD_FALLBACK_CONTEXT;
	fpr_grow_budget(discard->ctx, cpus);

	/* With more than half the budget, no two such calls could share a flush. */
	discard->limit = fpr_budget(READ_ONCE(discard->ctx->nr_cpus)) / 2;
	if (!discard->lazy || fpr_forced())
		return 0;
	discard->limit = min_t(unsigned long, discard->limit, FPR_PRICE * ipis / FPR_LAZY_COST);
	return fpr_lazy_pays(discard->ctx, ipis) ? 0 : FPR_DISCARD_FALLBACK_IN_VAIN;
}

static int fpr_discard_range(struct vm_area_struct *vma, unsigned long start, unsigned long end,
			     bool lazy)
{
	struct fpr_discard discard = { .from = start, .to = end, .lazy = lazy, .start = end };
	struct mm_struct *mm = vma->vm_mm;
	struct fpr_cpus cpus = fpr_other_cpus(mm);
	int cause;

	/*
	 * Fall back only once a page turns up. Most stacks and their guards have none
	 * when a thread ends, and yet gathers that overlap in time would all flush.
	 */
	discard.unfit = fpr_prepare_discard(&discard, vma, cpus);

	/* The usual MADV_FREE is so cheap that even a look at its pages counts. */
	if (lazy && discard.unfit)
		return discard.unfit;

	lru_add_drain();
	discard.memcg = get_mem_cgroup_from_mm(mm);
	cause = fpr_walk_discard(&discard, vma, start, end);
	mem_cgroup_put(discard.memcg);
	if (lazy)
		fpr_bill_lazy(discard.ctx, discard.work + (cause ? FPR_WORK_FAILED : 0));

	if (!cause && fpr_is_zapping(mm, start, end))
		cause = FPR_DISCARD_FALLBACK_NESTED;

	/* After MADV_FREE, a page that is used again has saved no fault. */
	if (lazy)
		discard.nr_used = 0;
	if (fpr_account_pages(mm, discard.nr_used, discard.nr_vain, cpus.awake) && !cause)
		cause = FPR_DISCARD_FALLBACK_IN_VAIN;
	if (cause || !discard.nr_pages)
		return cause ? discard.unfit ?: cause : 0;

	/* A stock kernel would have had no page where one is still all zero. */
	if (discard.nr_pages > discard.nr_vain && cpus.awake)
		fpr_account_shootdown(mm, cpus.awake);
	if (discard.nr_pages > discard.nr_vain && lazy)
		fpr_credit_lazy(discard.ctx, max(cpus.awake, 1U));
	fpr_count(FPR_DISCARD_IN_PLACE, 1);
	fpr_count(FPR_DISCARD_HUGE, discard.large);
	fpr_count(FPR_DISCARD_LAZY, lazy);
	fpr_count(FPR_DISCARD_PAGES_CLEARED, discard.nr_pages);
	return 0;
}

bool __fpr_may_discard(struct mm_struct *mm)
{
	if (fpr_acts(mm))
		return true;
	fpr_count_fallback(fpr_context_id(mm), fpr_other_cpus(mm).busy ?
			   FPR_DISCARD_FALLBACK_ASIDE : FPR_DISCARD_FALLBACK_LOCAL);
	return false;
}

bool __fpr_discard(struct vm_area_struct *vma, unsigned long start, unsigned long end, bool lazy)
{
	int cause = vma_is_anonymous(vma) ? fpr_judge_mm(vma->vm_mm) : FPR_DISCARD_FALLBACK_MAPPING;

	if (!cause) {
		cause = fpr_discard_range(vma, start, end, lazy);
		if (cause && !lazy && !vma_is_accessible(vma)) {
			fpr_zap_inaccessible(vma, start, end);
			return true;
		}
	}
	if (cause)
		fpr_count_fallback(fpr_context_id(vma->vm_mm), cause);
	return !cause;
}
