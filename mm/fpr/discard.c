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
 * qualify, the caller discards all of it in the usual way.
 */
#include <linux/highmem.h>
#include <linux/memcontrol.h>
#include <linux/mempolicy.h>
#include <linux/mm_inline.h>
#include <linux/pagewalk.h>

#include <asm/tlbflush.h>

#include "discard.h"

/* One discard may clear this many resident pages. */
#define FPR_MAX_CLEARED		PTRS_PER_PTE

/*
 * A sweep to make room pays only after this many discards. Until then, a discard
 * that finds no room flushes.
 */
#define FPR_DISCARDS_PER_SWEEP	32

/**
 * struct fpr_discard - the progress of one discard
 * @notes: The notes to add the pages to, or NULL to only count and judge them.
 * @memcg: The cgroup that a new page would be charged to.
 * @nr_pages: The number of resident pages found so far.
 */
struct fpr_discard {
	struct fpr_notes *notes;
	struct mem_cgroup *memcg;
	unsigned int nr_pages;
};

static int fpr_judge_discard(struct vm_area_struct *vma)
{
	const vm_flags_t judged = VM_WRITE | VM_EXEC | VM_LOCKED | VM_SHADOW_STACK;

	/* Soft-dirty tracking and a memory policy each need the next touch to fault. */
	if (!vma_is_anonymous(vma) || (vma->vm_flags & judged) != VM_WRITE ||
	    vma_soft_dirty_enabled(vma) || vma_policy(vma))
		return FPR_DISCARD_FALLBACK_MAPPING;
	return fpr_judge_mm(vma->vm_mm) ?: fpr_pays(vma->vm_mm) ? 0 : FPR_DISCARD_FALLBACK_LOCAL;
}

static int fpr_judge_pte(struct fpr_discard *discard, struct vm_area_struct *vma,
			 unsigned long addr, pte_t pte)
{
	struct folio *folio;
	int cause;

	if (++discard->nr_pages > FPR_MAX_CLEARED)
		return FPR_DISCARD_FALLBACK_LARGE;
	if (!pte_present(pte))
		return FPR_DISCARD_FALLBACK_IN_USE;
	if (is_zero_pfn(pte_pfn(pte)))
		return 0;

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

static int fpr_clear_pages(struct fpr_discard *discard, struct vm_area_struct *vma,
			   unsigned long addr, pte_t *table, const unsigned long *pages)
{
	struct fpr_context *ctx = discard->notes->ctx;
	unsigned int i;
	int cause;

	spin_lock(&ctx->lock);
	cause = fpr_note_pages(discard->notes, vma, addr, pages, 0, discard->memcg);
	spin_unlock(&ctx->lock);
	if (cause)
		return cause;

	for_each_set_bit(i, pages, PTRS_PER_PTE) {
		pte_t pte = ptep_get(table + i);

		if (is_zero_pfn(pte_pfn(pte)))
			continue;
		fpr_check_cleared(vma, pte_page(pte));
		clear_user_highpage(pte_page(pte), addr + i * PAGE_SIZE);
	}
	return 0;
}

static int fpr_discard_table(pmd_t *pmd, unsigned long start, unsigned long end,
			     struct mm_walk *walk)
{
	struct fpr_discard *discard = walk->private;
	DECLARE_BITMAP(pages, PTRS_PER_PTE) = {};
	spinlock_t *ptl;	/* This locks @table. */
	pte_t *table;
	int cause = 0;

	/* The usual path frees this table, and so also makes way for a huge page. */
	if (IS_ENABLED(CONFIG_PT_RECLAIM) && end - start == PMD_SIZE)
		return FPR_DISCARD_FALLBACK_LARGE;

	table = pte_offset_map_lock(walk->mm, pmd, start & PMD_MASK, &ptl);
	if (!table)
		return FPR_DISCARD_FALLBACK_HUGE;
	__acquire(RCU);

	/* Reclaim may have taken a page away that another CPU still reads. */
	flush_tlb_batched_pending(walk->mm);

	for (unsigned long addr = start; addr < end && !cause; addr += PAGE_SIZE) {
		pte_t pte = ptep_get(table + pte_index(addr));

		if (pte_none(pte))
			continue;
		cause = fpr_judge_pte(discard, walk->vma, addr, pte);
		__set_bit(pte_index(addr), pages);
	}
	if (!cause && discard->notes && !bitmap_empty(pages, PTRS_PER_PTE))
		cause = fpr_clear_pages(discard, walk->vma, start & PMD_MASK, table, pages);
	pte_unmap_unlock(table, ptl);
	cond_resched();
	return cause;
}

static int fpr_walk_discard(struct vm_area_struct *vma, unsigned long start, unsigned long end,
			    struct fpr_notes *notes, unsigned int *nr_pages)
{
	static const struct mm_walk_ops ops = {
		.pmd_entry = fpr_discard_table,
		.walk_lock = PGWALK_RDLOCK,
	};
	struct fpr_discard discard = { notes, get_mem_cgroup_from_mm(vma->vm_mm) };
	int cause = walk_page_range_vma(vma, start, end, &ops, &discard);

	mem_cgroup_put(discard.memcg);
	*nr_pages = discard.nr_pages;
	return cause;
}

/* Threads race for the credit. That only moves a sweep by a discard or two. */
static bool fpr_make_room(struct fpr_notes *notes)
{
	if (READ_ONCE(notes->credit) > 0)
		return false;

	WRITE_ONCE(notes->credit, FPR_DISCARDS_PER_SWEEP);
	if (READ_ONCE(notes->ctx->nr_pages))
		fpr_flush_context(notes->ctx, FPR_FLUSH_HELD);
	fpr_sweep(notes->ctx->mm, FPR_SWEEP_FULL);
	return true;
}

static int fpr_discard_range(struct vm_area_struct *vma, unsigned long start, unsigned long end,
			     unsigned int *nr_pages)
{
	struct fpr_notes *notes;
	int cause;

	lru_add_drain();

	/* Clear nothing of a range that may turn out too large. */
	if (end - start > FPR_MAX_CLEARED * PAGE_SIZE) {
		cause = fpr_walk_discard(vma, start, end, NULL, nr_pages);
		if (cause)
			return cause;
	}

	notes = fpr_get_notes(vma->vm_mm);
	if (!notes)
		return FPR_DISCARD_FALLBACK_CONTEXT;
	if (READ_ONCE(notes->credit) > 0)
		WRITE_ONCE(notes->credit, READ_ONCE(notes->credit) - 1);

	do {
		cause = fpr_walk_discard(vma, start, end, notes, nr_pages);
	} while (cause == FPR_DISCARD_FALLBACK_FULL && fpr_make_room(notes));

	/*
	 * Another discard may have cleared PTEs here, and not have flushed them yet.
	 * We have taken their page table locks since, or have found their table gone,
	 * so we would see its gather. The barrier is for the second case.
	 */
	smp_rmb();
	if (!cause && mm_tlb_flush_pending(vma->vm_mm))
		return FPR_DISCARD_FALLBACK_NESTED;
	return cause;
}

bool __fpr_discard(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	unsigned int nr_pages = 0;
	int cause;

	cause = fpr_judge_discard(vma) ?: fpr_discard_range(vma, start, end, &nr_pages);
	if (cause) {
		fpr_forget_discards(vma->vm_mm, start, end);
		fpr_count_fallback(fpr_id(vma->vm_mm), cause);
	} else if (nr_pages) {
		fpr_count(FPR_DISCARD_IN_PLACE, 1);
		fpr_count(FPR_DISCARD_PAGES_CLEARED, nr_pages);
	}
	return !cause;
}
