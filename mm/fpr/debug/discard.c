// SPDX-License-Identifier: GPL-2.0
/* The FPR checker: the rules for discards, which are about a page and not about an entry. */
#include <linux/highmem.h>
#include <linux/ksm.h>
#include <linux/userfaultfd_k.h>

#include "debug.h"

static bool fpr_violated(bool violated)
{
	unsigned long flags;

	if (!fpr_checking || !violated)
		return false;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	fpr_check_stats.violations++;
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
	return true;
}

static bool fpr_mapped_once(struct page *page)
{
	struct folio *folio = page_folio(page);

	if (!folio_test_large(folio))
		return folio_mapcount(folio) == 1;
	return PageAnonExclusive(folio_entire_mapcount(folio) ? &folio->page : page);
}

/* A discard is about to clear @page in place. If it is @lazy, the page has a dirty PTE. */
void fpr_check_cleared(struct vm_area_struct *vma, struct page *page, bool lazy)
{
	struct folio *folio = page_folio(page);

	WARN_ONCE(fpr_violated(!folio_test_anon(folio) || folio_test_ksm(folio) ||
			       !fpr_mapped_once(page) || folio_maybe_dma_pinned(folio)),
		  "fpr-check: discard: pfn %#lx is cleared, but somebody else has it\n",
		  page_to_pfn(page));
	WARN_ONCE(fpr_violated(!folio_test_swapbacked(folio) && !lazy),
		  "fpr-check: discard: pfn %#lx is cleared, but is lazily freed\n",
		  page_to_pfn(page));
	WARN_ONCE(fpr_violated(userfaultfd_armed(vma)),
		  "fpr-check: discard: a missing page is hidden from userfaultfd\n");
}

/* A sweep has taken the PTE of @page away for good, or leaves the page to reclaim. */
void fpr_check_swept(struct page *page)
{
	void *data = kmap_local_page(page);

	WARN_ONCE(fpr_violated(memchr_inv(data, 0, PAGE_SIZE) ||
			       folio_maybe_dma_pinned(page_folio(page))),
		  "fpr-check: discard: pfn %#lx is freed, but is written or pinned\n",
		  page_to_pfn(page));
	kunmap_local(data);
}
