// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: discards in a huge page that a PMD maps.
 *
 * The usual discard of a part splits the PMD, which is a shootdown of its own. In place,
 * the PMD stays. Its pages are noted as if they had PTEs, and only a sweep that finds
 * some of them unused splits it; see sweep_huge.c.
 */
#include <linux/mm.h>

#include "discard.h"

#define FPR_NR_SLICES	(PMD_SIZE / FPR_SLICE_SIZE)

static struct page *fpr_page_at(pmd_t pmd, unsigned long addr)
{
	return pmd_page(pmd) + pte_index(addr);
}

static int fpr_judge_huge(struct fpr_discard *discard, struct vm_area_struct *vma, pmd_t pmd,
			  const struct fpr_range *range)
{
	int cause = discard->unfit;

	if (discard->nr_pages + PHYS_PFN(range->end - range->start) > discard->limit)
		return FPR_DISCARD_FALLBACK_LARGE;

	guard(rcu)();
	for (unsigned long addr = range->start; addr < range->end && !cause; addr += PAGE_SIZE)
		cause = fpr_judge_discarded(discard, vma, addr, fpr_page_at(pmd, addr));
	if (cause)
		return cause;

	if (!pmd_write(pmd) || !pmd_dirty(pmd) || !fpr_only_we_have_it(pmd_folio(pmd), 1))
		return FPR_DISCARD_FALLBACK_IN_USE;
	return 0;
}

/* Note all of @range, and set @noted to the pages of each slice that were noted before. */
static int fpr_note_huge(struct fpr_discard *discard, struct vm_area_struct *vma,
			 const struct fpr_range *range, bool whole, unsigned long *noted)
{
	const struct fpr_kinds kinds = {
		.large = ULONG_MAX,
		.whole = whole ? ULONG_MAX : 0,
		.lazy = discard->lazy ? ULONG_MAX : 0,
	};
	unsigned long start = range->start, end = range->end, nr;
	struct fpr_context *ctx = discard->ctx;
	int cause = 0;

	spin_lock(&ctx->lock);
	nr = PHYS_PFN(end - start) - fpr_count_noted(ctx, vma, start, end);
	if (nr && !fpr_has_room(ctx, nr, discard->memcg))
		cause = FPR_DISCARD_FALLBACK_FULL;
	for (unsigned long at = start & FPR_SLICE_MASK; at < end && !cause; at += FPR_SLICE_SIZE)
		cause = fpr_note_pages(ctx, vma, at, fpr_slice_bits(at, start, end), kinds,
				       noted + pte_index(at) / FPR_BATCH, discard->memcg);
	spin_unlock(&ctx->lock);
	return cause;
}

/**
 * fpr_discard_huge - deal with a part of a huge page
 * @discard: The discard.
 * @vma: The mapping.
 * @pmd: The PMD, which is locked.
 * @range: The part. This cuts it down to its first slice, unless the page goes as a whole.
 *
 * Return: 0, or an FPR_DISCARD_FALLBACK_* event.
 */
int fpr_discard_huge(struct fpr_discard *discard, struct vm_area_struct *vma, pmd_t *pmd,
		     struct fpr_range *range)
{
	unsigned int nr_used = discard->nr_used, nr_vain = discard->nr_vain;
	unsigned long noted[FPR_NR_SLICES];
	pmd_t entry = pmdp_get(pmd);
	bool whole;
	int cause;

	if (!pmd_present(entry) || is_huge_zero_pmd(entry))
		return FPR_DISCARD_FALLBACK_HUGE;

	whole = range->end - range->start == PMD_SIZE &&
		fpr_fault_would_map(vma, range->start, pmd_folio(entry));
	if (!whole)
		range->end = fpr_slice_end(range->start, range->end);
	cause = fpr_judge_huge(discard, vma, entry, range);
	if (cause || !discard->clears)
		return cause;

	/* A part needs no ageing, as it is freed only after the flush that splits the PMD. */
	if (whole)
		pmdp_test_and_clear_young(vma, range->start, pmd);
	cause = fpr_note_huge(discard, vma, range, whole, noted);
	if (cause)
		return cause;

	for (unsigned long addr = range->start; addr < range->end; addr += PAGE_SIZE) {
		struct page *page = fpr_page_at(entry, addr);

		fpr_check_cleared(vma, page, discard->lazy);
		fpr_discard_page(discard, page, test_bit(pte_index(addr), noted));
	}

	/* One fault would have cleared all of a page that was used again, so FPR breaks even. */
	if (whole && discard->nr_used != nr_used) {
		discard->nr_used = nr_used;
		discard->nr_vain = nr_vain;
	}
	discard->large = true;
	return 0;
}
