// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: keep long-lived mappings close together.
 *
 * A mapping is placed after the stale addresses, so one that stays has a hole
 * before it. Each such hole costs a VMA, and a large one also costs a page
 * table:
 *
 *	[#]--[#]--[#]--[#]--		[##########]--[#]--[#]--
 *	before a flush			after it, and more mappings
 *
 * Three things bound that cost. An address space that has grown is flushed
 * early, so that new mappings fill the holes. Anonymous mappings share an
 * anon_vma across holes, so that they can merge then. And if too many holes
 * remain because nothing fits into them, the address space counts as
 * *scattered*, and new mappings are placed as if they had no flag. A *review*
 * decides the first and the last.
 */
#include <linux/rmap.h>

#include "parts.h"

/* If the page tables grow by this many bytes, the next review comes early. */
#define FPR_TABLE_STEP		SZ_512K

/* Holes may double the page tables that are needed, and cost this many more. */
#define FPR_SPARE_TABLES	(SZ_2M / PAGE_SIZE)

/* The search for an anon_vma looks at this many VMAs. */
#define FPR_LOOK_BACK		8

/* Return the number of VMAs that holes may cost. */
static int fpr_spare_vmas(void)
{
	return max(READ_ONCE(sysctl_max_map_count) / 16, 2);
}

/* Return true if the two could be one VMA without the hole between them. */
static bool fpr_could_merge(struct vm_area_struct *a, struct vm_area_struct *b)
{
	return vma_is_anonymous(a) && vma_is_anonymous(b) &&
	       !((a->vm_flags ^ b->vm_flags) & ~(VM_ACCESS_FLAGS | VM_SOFTDIRTY));
}

/* This goes by the rules of find_mergeable_anon_vma(), under the same lock. */
struct anon_vma *__fpr_find_anon_vma(struct vm_area_struct *vma)
{
	VMA_ITERATOR(vmi, vma->vm_mm, vma->vm_start);

	if (!vma_is_anonymous(vma) || !fpr_in_window(vma) || vma_next(&vmi) != vma)
		return NULL;

	for (int i = 0; i < FPR_LOOK_BACK; i++) {
		struct vm_area_struct *prev = vma_prev(&vmi);
		struct anon_vma *anon_vma;

		if (!prev || !fpr_in_window(prev))
			break;
		anon_vma = READ_ONCE(prev->anon_vma);
		if (anon_vma && fpr_could_merge(prev, vma) &&
		    list_is_singular(&prev->anon_vma_chain))
			return anon_vma;
	}
	return NULL;
}

static bool fpr_is_scattered(struct mm_struct *mm)
{
	VMA_ITERATOR(vmi, mm, FPR_START);
	unsigned long last_table = 0, tables = 0, bytes = 0;
	struct vm_area_struct *vma, *prev = NULL;
	int splits = 0;

	if (mm->map_count <= fpr_spare_vmas() &&
	    mm_pgtables_bytes(mm) <= FPR_SPARE_TABLES * PAGE_SIZE)
		return false;

	for_each_vma_range(vmi, vma, FPR_END) {
		splits += prev && prev->vm_end != vma->vm_start &&
			  fpr_could_merge(prev, vma);
		prev = vma;

		/* A larger mapping has tables of its own, wherever it is. */
		if (vma->vm_end - vma->vm_start >= PMD_SIZE)
			continue;
		bytes += vma->vm_end - vma->vm_start;
		tables += (vma->vm_start >> PMD_SHIFT) != last_table;
		last_table = vma->vm_start >> PMD_SHIFT;
	}
	return splits > fpr_spare_vmas() ||
	       tables > 2 * (bytes >> PMD_SHIFT) + FPR_SPARE_TABLES;
}

/* This runs before each flagged mapping, each of which can add one hole. */
void fpr_review_layout(struct mm_struct *mm)
{
	unsigned long tables = mm_pgtables_bytes(mm);
	struct fpr_mm *fpr = &mm->fpr;
	bool more_tables = tables > fpr->tables + FPR_TABLE_STEP;

	mmap_assert_write_locked(mm);

	if (fpr->base && !more_tables && ++fpr->nr_placed < fpr_spare_vmas() / 2) {
		fpr->tables = min(fpr->tables, tables);
		return;
	}

	if (fpr->ctx && (more_tables || mm->map_count > fpr->map_count))
		fpr_flush_context(fpr->ctx, FPR_FLUSH_WRAP);
	fpr->tables = tables;
	fpr->map_count = mm->map_count;
	fpr->nr_placed = 0;
	fpr->scattered = fpr_is_scattered(mm);
}
