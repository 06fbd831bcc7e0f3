// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: age PTEs before reclaim meets them.
 *
 * Reclaim does not age mappings with MADV_RANDOM or MADV_SEQUENTIAL, so evict.c
 * would have to keep each of their pages for a second trip. Instead, a read fault
 * ages what its task has left behind. If reclaim still meets a young PTE, it ages
 * the rest of that page table too.
 */
#include <linux/memory_hotplug.h>
#include <linux/mm.h>
#include <linux/mm_inline.h>
#include <linux/page_idle.h>
#include <linux/swap.h>

#include "age.h"

/* Each of the two ways may age this many PTEs for each one that reclaim has met. */
#define FPR_AGED_PER_MET	2

/* Searching a page table costs as much as ageing this many PTEs. */
#define FPR_SEARCH		16

/* Idle page tracking and smaps must still see the access. */
static void fpr_pass_access_on(struct page *page)
{
	if (page) {
		folio_clear_idle(page_folio(page));
		folio_set_young(page_folio(page));
	}
}

/* Age @nr locked PTEs, and return how many were young. */
static unsigned int fpr_age_ptes(struct vm_area_struct *vma, unsigned long addr, pte_t *ptep,
				 unsigned int nr)
{
	unsigned int aged = 0;

	for (; nr--; addr += PAGE_SIZE, ptep++) {
		pte_t pte = ptep_get(ptep);
		struct page *page;

		if (!pte_young(pte) || !pte_present(pte) || pte_special(pte))
			continue;
		test_and_clear_bit(_PAGE_BIT_ACCESSED, (unsigned long *)ptep);
		fpr_check_aged(vma, addr, pte);
		aged++;

		/* One note serves a run of PTEs to the same folio, and comes after the last. */
		if (nr && pte_same(ptep_get(ptep + 1), pte_next_pfn(pte)) &&
		    PageTail(pte_page(pte) + 1))
			continue;
		page = pfn_to_online_page(pte_pfn(pte));
		fpr_note_ageing(page);
		fpr_pass_access_on(page);
	}
	return aged;
}

/* Reclaim has found a young PTE among the @nr at @pvmw. */
void fpr_age_around(struct page_vma_mapped_walk *pvmw, unsigned int nr)
{
	struct vm_area_struct *vma = pvmw->vma;
	struct fpr_epoch *epoch = &vma->vm_mm->fpr.epoch;
	unsigned long start = max(pvmw->address & PMD_MASK, vma->vm_start);

	if (vma_has_recency(vma) ||
	    READ_ONCE(epoch->aged_around) >= FPR_AGED_PER_MET * READ_ONCE(epoch->met)) {
		fpr_age_ptes(vma, pvmw->address, pvmw->pte, nr);
		return;
	}
	nr = fpr_age_ptes(vma, start, pvmw->pte - PHYS_PFN(pvmw->address - start),
			  PHYS_PFN(pmd_addr_end(start, vma->vm_end) - start));
	WRITE_ONCE(epoch->aged_around, READ_ONCE(epoch->aged_around) + FPR_SEARCH + nr);
}

/* Age the run of young PTEs that ends at @addr, or the PMD. Returns how many that were. */
static unsigned int fpr_age_up_to(struct vm_area_struct *vma, unsigned long addr, pmd_t *pmd)
{
	unsigned int nr = 0, max = min(pte_index(addr), PHYS_PFN(addr - vma->vm_start));
	spinlock_t *ptl = pmd_trans_huge_lock(pmd, vma);	/* This locks the entry. */
	pte_t *pte;

	if (ptl) {
		__acquire(ptl);
		if (pmd_trans_huge(*pmd) && pmdp_test_and_clear_young(vma, addr & PMD_MASK, pmd))
			fpr_pass_access_on(pmd_page(*pmd));
		spin_unlock(ptl);
		return 1;
	}

	pte = pte_offset_map_lock(vma->vm_mm, pmd, addr, &ptl);
	if (!pte)
		return 0;
	__acquire(RCU);
	while (nr < max && pte_young(ptep_get(pte - nr - 1)))
		nr++;
	nr = fpr_age_ptes(vma, addr - nr * PAGE_SIZE, pte - nr, nr + 1);
	pte_unmap_unlock(pte, ptl);
	return nr;
}

/*
 * Return the PTEs to count as aged by faults, given that they have @aged so many and reclaim
 * has @met so many. Credit has to last only until reclaim runs again, and the reserves of the
 * zones bound the pages that are read until then. More lapses, so ageing ends soon after reclaim.
 */
unsigned long fpr_credit_used(unsigned long aged, unsigned long met)
{
	return max(aged, FPR_AGED_PER_MET * (met - min(met, totalreserve_pages)));
}

void __fpr_age_behind(struct vm_fault *vmf)
{
	struct vm_area_struct *vma = vmf->vma;
	struct fpr_epoch *epoch = &vma->vm_mm->fpr.epoch;
	unsigned long addr = vmf->address - PAGE_SIZE, nr;
	unsigned long met = READ_ONCE(epoch->met), aged = READ_ONCE(epoch->aged_behind);
	pmd_t *pmd;

	if ((vmf->flags & FAULT_FLAG_TRIED) || vma_has_recency(vma) || !READ_ONCE(fpr_enabled) ||
	    aged >= FPR_AGED_PER_MET * met || !fpr_notes_ageing(vma))
		return;

	if (vma->vm_flags & VM_RAND_READ) {
		addr = current->fpr.last_fault;
		current->fpr.last_fault = vmf->address;
	}
	pmd = range_in_vma(vma, addr, addr + PAGE_SIZE) ? mm_find_pmd(vma->vm_mm, addr) : NULL;
	nr = pmd ? fpr_age_up_to(vma, addr, pmd) : 0;
	WRITE_ONCE(epoch->aged_behind, fpr_credit_used(aged, met) + max(nr, 1UL));
}
