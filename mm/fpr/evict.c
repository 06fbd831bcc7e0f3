// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: evict the pages of flagged mappings without shootdowns.
 *
 * An evicted page's address stays valid, so its flush cannot come later. It comes
 * earlier instead. Reclaim picks folios as ever, and clears a PTE without a flush
 * if age.c proves that no TLB has it. Otherwise the folio stays mapped for now:
 *
 *	the PTE is			reclaim
 *
 *	old, and flushed since		evicts the folio
 *	old, and not flushed since	closes the epoch, and tries again
 *	young				ages it, and keeps it for one more trip
 *
 * That is one shootdown for each trip around the LRU. A PTE is young here mostly
 * because of MADV_RANDOM or MADV_SEQUENTIAL, which reclaim itself does not age.
 */
#include <linux/page_idle.h>

#include <asm/tlbflush.h>

#include "../internal.h"
#include "evict.h"
#include "internal.h"

/*
 * Reclaim keeps no folio once it has kept this many in a row, or when it is about
 * to scan a quarter of the LRU at once. It then needs one shootdown for each list.
 */
#define FPR_MAX_KEPT		512
#define FPR_URGENT_PRIORITY	2

bool __fpr_evicts(struct folio *folio, struct page_vma_mapped_walk *pvmw)
{
	return current->fpr_pass && !folio_test_anon(folio) &&
	       !pte_dirty(ptep_get(pvmw->pte)) && fpr_notes_ageing(pvmw->vma);
}

/**
 * fpr_evict_pte - clear a PTE so that no TLB has it, or leave it for later
 * @folio: The folio that reclaim is unmapping.
 * @pvmw: At a PTE that fpr_evicts() has approved.
 * @pteval: Returns what the PTE was.
 *
 * Return: false if the PTE stays.
 */
bool fpr_evict_pte(struct folio *folio, struct page_vma_mapped_walk *pvmw, pte_t *pteval)
{
	struct fpr_pass *pass = current->fpr_pass;
	struct vm_area_struct *vma = pvmw->vma;
	struct mm_struct *mm = vma->vm_mm;

	if (!pass->flushed && arch_tlbbatch_should_defer(mm) &&
	    fpr_pte_maybe_cached(ptep_get(pvmw->pte))) {
		if (ptep_test_and_clear_young(vma, pvmw->address, pvmw->pte)) {
			folio_clear_idle(folio);
			/* A process cannot make another cgroup keep a page. */
			pass->aged |= !pass->memcg || mm_match_cgroup(mm, pass->memcg);
		}
		pass->left = true;
		return false;
	}

	*pteval = ptep_get_and_clear(mm, pvmw->address, pvmw->pte);
	if (pte_young(*pteval))
		fpr_check_aged(vma, pvmw->address, *pteval);
	/* Not in a batch: write() could then miss a page that a reader still sees. */
	if (fpr_pte_maybe_cached(*pteval))
		flush_tlb_page(vma, pvmw->address);
	fpr_check_evicted(mm, pvmw->address, *pteval);
	pass->unmapped = folio;
	return true;
}

bool __fpr_try_to_unmap(struct fpr_pass *pass, struct folio *folio, enum ttu_flags flags)
{
	pass->left = false;
	pass->aged = false;
	current->fpr_pass = READ_ONCE(fpr_enabled) ? pass : NULL;
	try_to_unmap(folio, flags);
	current->fpr_pass = NULL;
	if (!pass->left)
		return true;

	if (pass->aged && pass->priority > FPR_URGENT_PRIORITY &&
	    pass->reclaim->kept_in_a_row < FPR_MAX_KEPT) {
		pass->reclaim->kept_in_a_row++;
		fpr_count(FPR_EVICT_KEPT, folio_nr_pages(folio));
		list_add_tail(&folio->lru, &pass->kept);
	} else {
		pass->epoch = READ_ONCE(fpr_open_epoch);
		list_add(&folio->lru, &pass->waiting);
	}
	folio_unlock(folio);
	return false;
}

void __fpr_folio_reclaimed(struct fpr_pass *pass, struct folio *folio)
{
	pass->reclaim->kept_in_a_row = 0;
	if (folio == pass->unmapped) {
		pass->reclaim->nr_evicted += folio_nr_pages(folio);
		fpr_count(FPR_EVICT_PAGES, folio_nr_pages(folio));
	}
}

bool __fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios)
{
	struct folio *folio, *next;

	if (!list_empty(&pass->waiting)) {
		fpr_close_epoch(pass->epoch);
		pass->flushed = true;
		list_splice_init(&pass->waiting, folios);
		return true;
	}

	/* Reclaim's own return would put them in MGLRU's youngest generation. */
	list_for_each_entry_safe(folio, next, &pass->kept, lru) {
		/* Its other mappings are gone, and another reclaimer could free it. */
		try_to_unmap_flush();
		list_del(&folio->lru);
		folio_putback_lru(folio);
	}
	return false;
}

/* The nodes on which kswapd waits, for vm.fpr_evict_watermark=min. */
static nodemask_t fpr_late_nodes;

static bool fpr_evicts_late(void)
{
	return READ_ONCE(fpr_enabled) && READ_ONCE(fpr_evict_watermark) == WMARK_MIN;
}

unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	if (fpr_evicts_late() && node_isset(zone_to_nid(zone), fpr_late_nodes))
		return (min_wmark_pages(zone) + low_wmark_pages(zone)) / 2;
	return mark;
}

/* If most cold pages were flagged, the node has memory that is quick to get. */
void __fpr_kswapd_progress(int nid, unsigned long flagged, unsigned long all)
{
	if (fpr_evicts_late() && flagged > all / 2) {
		node_set(nid, fpr_late_nodes);
		fpr_count(FPR_EVICT_POSTPONED, 1);
	} else {
		node_clear(nid, fpr_late_nodes);
	}
}
