/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the hooks for discards. */
#ifndef _MM_FPR_DISCARD_HOOKS_H
#define _MM_FPR_DISCARD_HOOKS_H

#include <linux/fpr.h>
#include <linux/rmap.h>

struct mmu_gather;

/* FPR asks mm/mempolicy.c this. */
int mpol_first_node(pgoff_t index);

/* Discarding */

void __fpr_zap_range(struct mmu_gather *tlb, struct vm_area_struct *vma,
		     unsigned long start, unsigned long end);
bool __fpr_may_discard(struct mm_struct *mm);
bool __fpr_discard(struct vm_area_struct *vma, unsigned long start,
		   unsigned long end, bool lazy);

/* @tlb is about to clear the PTEs in a range of @vma. */
static inline void fpr_zap_range(struct mmu_gather *tlb, struct vm_area_struct *vma,
				 unsigned long start, unsigned long end)
{
	if (fpr_may_have_cleared(vma->vm_mm))
		__fpr_zap_range(tlb, vma, start, end);
}

/* Return true if MADV_DONTNEED or MADV_FREE is worth trying in place just now. */
static inline bool fpr_may_discard(struct mm_struct *mm)
{
	return fpr_discards(mm) && __fpr_may_discard(mm);
}

/* Try MADV_DONTNEED in place, or MADV_FREE if @lazy. Returns true if nothing is left to do. */
static inline bool fpr_discard(struct vm_area_struct *vma, unsigned long start,
			       unsigned long end, bool lazy)
{
	return fpr_may_discard(vma->vm_mm) && __fpr_discard(vma, start, end, lazy);
}

/* Calls that would notice a cleared page */

void __fpr_finish_large(struct mm_struct *mm, unsigned long start, unsigned long end);
void __fpr_populate(struct mm_struct *mm, unsigned long start, unsigned long end,
		    bool write);

/*
 * The caller is about to give advice on the pages in a range, or to take references
 * to them. That affects whole folios, so free the cleared parts of large ones. This may sleep.
 */
static inline void fpr_finish_large(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	if (fpr_may_have_cleared(mm))
		__fpr_finish_large(mm, start, end);
}

/* GUP-fast is about to take the pages in a range. A reader is to get the zero page. */
static inline void fpr_before_gup(unsigned long start, unsigned long end, unsigned int gup_flags)
{
	if (!(gup_flags & FOLL_WRITE))
		fpr_finish_discards(current->mm, start, end);
	fpr_finish_large(current->mm, start, end);
}

/* madvise() is about to populate a range, and holds mmap_lock. */
static inline void fpr_populate(struct mm_struct *mm, unsigned long start, unsigned long end,
				bool write)
{
	if (fpr_may_have_cleared(mm))
		__fpr_populate(mm, start, end, write);
}

static inline void fpr_anon_vma_init(struct anon_vma *anon_vma)
{
#ifdef CONFIG_FPR_DISCARD
	anon_vma->fpr_swept = false;
#endif
}

/*
 * A sweep cannot tell a page that the program has filled with zeros from one that
 * it has not touched. Returns true if an empty PTE of @vma may have been such a page.
 */
static inline bool fpr_hole_may_be_zeros(struct vm_area_struct *vma)
{
#ifdef CONFIG_FPR_DISCARD
	struct anon_vma *anon_vma = READ_ONCE(vma->anon_vma);

	return anon_vma && READ_ONCE(anon_vma->root->fpr_swept);
#else
	return false;
#endif
}

#ifdef CONFIG_MMU
bool __fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte);
bool __fpr_pmd_awaits_sweep(struct mm_struct *mm, unsigned long addr);
bool __fpr_maps_anon(pte_t pte);

/*
 * Return true if @pte, which is present and locked, maps a page of zeros that a
 * discard has left. That page stands in for an empty PTE, so no advice applies to
 * it. Nor must it be swapped, as no sweep could tell what a swap entry holds. The
 * pages of a large folio are handled together, so one such page stands for all.
 */
static inline bool fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	return fpr_may_have_cleared(vma->vm_mm) && __fpr_awaits_sweep(vma, addr, pte);
}

/* This is fpr_awaits_sweep() for the huge page at @addr, whose PMD is locked. */
static inline bool fpr_pmd_awaits_sweep(struct mm_struct *mm, unsigned long addr)
{
	return fpr_may_have_cleared(mm) && __fpr_pmd_awaits_sweep(mm, addr);
}

/*
 * Return true if the page of @pte must be made dirty before a pin or a device may write
 * to it. Such a write does not do that, and a sweep may have left the page to reclaim.
 */
static inline bool fpr_must_dirty(struct mm_struct *mm, pte_t pte)
{
	return fpr_may_have_cleared(mm) && pte_write(pte) && !pte_dirty(pte) &&
	       __fpr_maps_anon(pte);
}
#endif

/* Held pages that go back to their addresses */

void __fpr_mapped(struct mm_struct *mm, unsigned long addr, unsigned long len);

static __always_inline bool fpr_has_parcels(void)
{
#ifdef CONFIG_FPR_DISCARD
	return fpr_active() && unlikely(current->fpr.parcel);
#else
	return false;
#endif
}

/* mmap() or brk() has mapped @addr, which may be an error, and still holds mmap_lock. */
static inline void fpr_mapped(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	if (fpr_has_parcels() && !IS_ERR_VALUE(addr))
		__fpr_mapped(mm, addr, len);
}

/* Pages that are read first */

#ifdef CONFIG_MMU
bool __fpr_lend_page(struct vm_fault *vmf);
bool __fpr_zero_page_fault(struct vm_fault *vmf);
bool __fpr_is_withdrawn(struct vm_area_struct *vma, pte_t pte);

/* A read fault is about to map the zero page. Returns true if nothing is left to do. */
static inline bool fpr_lend_page(struct vm_fault *vmf)
{
	return fpr_discards(vmf->vma->vm_mm) && __fpr_lend_page(vmf);
}

/*
 * A fault has found a present PTE, which is mapped but not locked. Returns true if
 * nothing is left to do, and the PTE is no longer mapped.
 */
static inline bool fpr_zero_page_fault(struct vm_fault *vmf)
{
	return fpr_may_have_cleared(vmf->vma->vm_mm) && is_zero_pfn(pte_pfn(vmf->orig_pte)) &&
	       __fpr_zero_page_fault(vmf);
}

/* Return true if @pte maps the zero page, and only FPR has made it inaccessible. */
static inline bool fpr_is_withdrawn(struct vm_area_struct *vma, pte_t pte)
{
	return fpr_may_have_cleared(vma->vm_mm) && __fpr_is_withdrawn(vma, pte);
}
#endif

#endif /* _MM_FPR_DISCARD_HOOKS_H */
