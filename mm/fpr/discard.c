// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: MADV_DONTNEED without a shootdown.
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
 * lock, and only if that PTE has the sole reference. If one page of the range does not
 * qualify, the caller discards all of it in the usual way. So it does if too many pages
 * turn out not to have been used since they were last cleared.
 */
#include <linux/memcontrol.h>
#include <linux/mempolicy.h>
#include <linux/mm_inline.h>
#include <linux/pagewalk.h>

#include <asm/tlbflush.h>

#include "discard.h"

/**
 * struct fpr_discard - the progress of one discard
 * @ctx: The context.
 * @memcg: The cgroup that a new page would be charged to.
 * @clears: This walk clears the pages. Otherwise it only judges and counts them.
 * @nr_pages: The number of resident pages that it has found so far.
 * @start: No such page lies below this address.
 * @end: None lies at or above this one.
 * @nr_used: The number of pages that were noted, and that the program has written since.
 * @nr_vain: The number of pages that were noted, and are still all zero.
 */
struct fpr_discard {
	struct fpr_context *ctx;
	struct mem_cgroup *memcg;
	bool clears;
	unsigned long nr_pages;
	unsigned long start;
	unsigned long end;
	unsigned int nr_used;
	unsigned int nr_vain;
};

static int fpr_judge_discard(struct vm_area_struct *vma)
{
	const vm_flags_t judged = VM_WRITE | VM_EXEC | VM_LOCKED | VM_SHADOW_STACK;

	/* Soft-dirty tracking and a memory policy each need the next touch to fault. */
	if (!vma_is_anonymous(vma) || (vma->vm_flags & judged) != VM_WRITE ||
	    vma_soft_dirty_enabled(vma) || vma_policy(vma))
		return FPR_DISCARD_FALLBACK_MAPPING;
	return fpr_judge_mm(vma->vm_mm);
}

static int fpr_judge_pte(struct fpr_discard *discard, struct vm_area_struct *vma,
			 unsigned long addr, pte_t pte)
{
	struct folio *folio;
	int cause;

	if (!pte_present(pte))
		return FPR_DISCARD_FALLBACK_IN_USE;

	/* If the zero page stayed, a write would take a shootdown to replace it. */
	folio = vm_normal_folio(vma, addr, pte);
	if (!folio)
		return FPR_DISCARD_FALLBACK_MAPPING;
	cause = fpr_judge_folio(folio, linear_page_index(vma, addr), discard->memcg);
	if (cause)
		return cause;

	/* A clean PTE may be that of MADV_FREE, whose mark on the folio can come late. */
	if (!pte_write(pte) || !pte_dirty(pte) || !fpr_only_we_have_it(folio, 1))
		return FPR_DISCARD_FALLBACK_IN_USE;
	return 0;
}

/* Note and clear some @pages of @slice, whose first PTE is at @ptes. */
static int fpr_clear_pages(struct fpr_discard *discard, struct vm_area_struct *vma,
			   unsigned long slice, pte_t *ptes, unsigned long pages)
{
	struct fpr_context *ctx = discard->ctx;
	unsigned long noted;
	unsigned int i;
	int cause;

	for_each_set_bit(i, &pages, FPR_BATCH)
		fpr_age_pte(vma, slice + i * PAGE_SIZE, ptes + i);

	spin_lock(&ctx->lock);
	cause = fpr_note_pages(ctx, vma, slice, pages, &noted, discard->memcg);
	spin_unlock(&ctx->lock);
	if (cause)
		return cause;

	for_each_set_bit(i, &pages, FPR_BATCH) {
		struct page *page = pte_page(ptep_get(ptes + i));
		bool used;

		fpr_check_cleared(vma, page);
		used = fpr_clear_page(page);
		if (noted & BIT(i)) {
			discard->nr_used += used;
			discard->nr_vain += !used;
		}
	}
	return 0;
}

/* Deal with a range within one slice, and set @nr to the number of its resident pages. */
static int fpr_discard_slice(struct mm_walk *walk, pmd_t *pmd, unsigned long start,
			     unsigned long end, unsigned int *nr)
{
	struct fpr_discard *discard = walk->private;
	unsigned long slice = start & FPR_SLICE_MASK, pages = 0;
	unsigned int last = fpr_slice_index(end - 1);
	spinlock_t *ptl;	/* This locks @ptes. */
	pte_t *ptes = pte_offset_map_lock(walk->mm, pmd, slice, &ptl);
	int cause = 0;

	if (!ptes)
		return FPR_DISCARD_FALLBACK_HUGE;
	__acquire(RCU);

	/* Reclaim may have taken a page away that another CPU still reads. */
	flush_tlb_batched_pending(walk->mm);

	for (unsigned int i = fpr_slice_index(start); i <= last; i++) {
		pte_t pte = ptep_get(ptes + i);

		if (pte_none(pte)) {
			/* Most of a stack is empty. */
			if (i % FPR_LINE == 0 && fpr_line_is_zero((u64 *)(ptes + i)))
				i += FPR_LINE - 1;
			continue;
		}
		cause = fpr_judge_pte(discard, walk->vma, slice + i * PAGE_SIZE, pte);
		if (cause)
			break;
		pages |= BIT(i);
	}
	if (!cause && pages && discard->clears)
		cause = fpr_clear_pages(discard, walk->vma, slice, ptes, pages);
	pte_unmap_unlock(ptes, ptl);

	*nr = hweight_long(pages);
	return cause;
}

static int fpr_discard_table(pmd_t *pmd, unsigned long start, unsigned long end,
			     struct mm_walk *walk)
{
	struct fpr_discard *discard = walk->private;
	struct fpr_context *ctx = discard->ctx;

	/* The usual path frees this table, and so also makes way for a huge page. */
	if (IS_ENABLED(CONFIG_PT_RECLAIM) && end - start == PMD_SIZE && !discard->clears)
		return FPR_DISCARD_FALLBACK_LARGE;

	for (unsigned long next; start < end; start = next) {
		unsigned int nr = 0;
		int cause;

		next = fpr_slice_end(start, end);
		do {
			cause = fpr_discard_slice(walk, pmd, start, next, &nr);
		} while (cause == FPR_DISCARD_FALLBACK_FULL &&
			 fpr_make_room(ctx, nr, discard->memcg, FPR_SWEEP_FULL));
		if (cause)
			return cause;
		if (!nr)
			continue;

		/* With more than half the budget, no two such calls could share a flush. */
		discard->nr_pages += nr;
		if (discard->nr_pages > fpr_budget(READ_ONCE(ctx->nr_cpus)) / 2)
			return FPR_DISCARD_FALLBACK_LARGE;
		discard->start = min(discard->start, start);
		discard->end = next;
	}
	cond_resched();
	return 0;
}

static int fpr_walk_discard(struct fpr_discard *discard, struct vm_area_struct *vma,
			    unsigned long start, unsigned long end)
{
	static const struct mm_walk_ops ops = {
		.pmd_entry = fpr_discard_table,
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

static int fpr_discard_range(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	struct fpr_discard discard = { .start = end };
	struct mm_struct *mm = vma->vm_mm;
	struct fpr_cpus cpus = fpr_other_cpus(mm);
	int cause;

	if (!fpr_worth_sparing(cpus, false))
		return FPR_DISCARD_FALLBACK_LOCAL;
	discard.ctx = fpr_get_context(mm);
	if (!discard.ctx)
		return FPR_DISCARD_FALLBACK_CONTEXT;
	fpr_grow_budget(discard.ctx, cpus);

	lru_add_drain();
	discard.memcg = get_mem_cgroup_from_mm(mm);
	cause = fpr_walk_discard(&discard, vma, start, end);
	mem_cgroup_put(discard.memcg);

	if (!cause && fpr_is_zapping(mm, start, end))
		cause = FPR_DISCARD_FALLBACK_NESTED;
	if (fpr_account_pages(mm, discard.nr_used, discard.nr_vain, cpus.awake) && !cause)
		cause = FPR_DISCARD_FALLBACK_IN_VAIN;
	if (cause || !discard.nr_pages)
		return cause;

	/* A stock kernel would have had no page where one is still all zero. */
	if (discard.nr_pages > discard.nr_vain && cpus.awake)
		fpr_account_shootdown(mm, cpus.awake);
	fpr_count(FPR_DISCARD_IN_PLACE, 1);
	fpr_count(FPR_DISCARD_PAGES_CLEARED, discard.nr_pages);
	return 0;
}

bool __fpr_may_discard(struct mm_struct *mm)
{
	if (fpr_acts(mm))
		return true;
	fpr_count_fallback(fpr_id(mm), fpr_other_cpus(mm).busy ? FPR_DISCARD_FALLBACK_ASIDE :
								 FPR_DISCARD_FALLBACK_LOCAL);
	return false;
}

bool __fpr_discard(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	int cause = fpr_judge_discard(vma) ?: fpr_discard_range(vma, start, end);

	if (cause)
		fpr_count_fallback(fpr_id(vma->vm_mm), cause);
	return !cause;
}
