// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: age the pages of MADV_RANDOM mappings before reclaim
 * does.
 *
 * The folios that evict.c keeps bunch up on the LRU, and a fault that has to
 * reclaim past such a bunch is slow. So while reclaim is at work, each major
 * fault ages the page that the previous one on its CPU has read. That page then
 * needs no second trip.
 */
#include <linux/mm.h>
#include <linux/page_idle.h>

#include "parts.h"

/* Reclaim counts as at work for this long after it has evicted a flagged page. */
#define FPR_RECENT	(60 * HZ)

void __fpr_age_last_fault(struct vm_fault *vmf)
{
	static DEFINE_PER_CPU(unsigned long, last_fault);
	struct vm_area_struct *vma = vmf->vma;
	unsigned long addr;
	spinlock_t *ptl;	/* This locks the page table of @addr. */
	pte_t *pte;

	if (!(vmf->flags & FAULT_FLAG_TRIED) || !fpr_notes_ageing(vma) ||
	    time_after(jiffies, READ_ONCE(fpr_last_eviction) + FPR_RECENT))
		return;

	/*
	 * It does not matter whose fault that was, as any PTE of the VMA is safe
	 * to age.
	 */
	addr = this_cpu_xchg(last_fault, vmf->address);
	if (!range_in_vma(vma, addr, addr + PAGE_SIZE))
		return;
	pte = fpr_lock_table(vma->vm_mm, addr, &ptl);
	if (!pte)
		return;
	__acquire(RCU);
	if (pte_present(ptep_get(pte)) && ptep_test_and_clear_young(vma, addr, pte)) {
		struct folio *folio = pfn_folio(pte_pfn(ptep_get(pte)));

		/* Idle page tracking and smaps must still see the access. */
		folio_clear_idle(folio);
		folio_set_young(folio);
	}
	pte_unmap_unlock(pte, ptl);
}
