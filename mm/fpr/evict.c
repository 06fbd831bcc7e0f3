// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: evict the pages of flagged mappings without shootdowns.
 *
 * The address of an evicted page stays valid, so its flush cannot come later. It
 * comes earlier instead. Reclaim picks folios as usual, and clears a PTE without
 * a flush if age.c proves that no TLB has it. Otherwise the folio stays mapped:
 *
 *	the PTE is			reclaim
 *
 *	old, and flushed since		evicts the folio
 *	old, and not flushed since	closes the epoch and tries again, or keeps
 *					the folio if the epoch has only just begun
 *	young				ages it, and keeps it for one more trip
 *
 * That is one shootdown for each trip around the LRU. A PTE is young here mostly
 * because of MADV_RANDOM or MADV_SEQUENTIAL, which reclaim itself does not age.
 */
#include <linux/mm.h>
#include <linux/page_idle.h>

#include <asm/tlbflush.h>

#include "parts.h"

/*
 * One run of reclaim keeps at most as many folios as it is to free and this many
 * more, and then a few for each that it evicts. Young folios beyond that cost one
 * shootdown for each list, as they do without the flag.
 */
#define FPR_MAX_KEPT		512
#define FPR_KEPT_PER_EVICTED	8

/*
 * An epoch in which reclaim has freed fewer pages is not worth its flush yet. All
 * pages count, because every flagged one may be waiting for that very flush.
 */
#define FPR_MIN_EPOCH		2048

/* A flagged page was last evicted at this time, in jiffies. */
unsigned long fpr_last_eviction;

static bool fpr_evicts(struct folio *folio, struct vm_area_struct *vma)
{
	return current->fpr.pass && !folio_test_anon(folio) && fpr_flagged(vma) &&
	       fpr_notes_ageing(vma);
}

bool __fpr_leaves_pte(struct folio *folio, struct page_vma_mapped_walk *pvmw)
{
	struct fpr_pass *pass = current->fpr.pass;
	struct mm_struct *mm = pvmw->vma->vm_mm;
	pte_t pte = ptep_get(pvmw->pte);

	if (!fpr_evicts(folio, pvmw->vma))
		return false;

	pass->flagged = folio;
	if (pass->flushed || pte_dirty(pte) || !fpr_pte_maybe_cached(pte))
		return false;
	if (!arch_tlbbatch_should_defer(mm) && !fpr_forced())
		return false;

	if (ptep_test_and_clear_young(pvmw->vma, pvmw->address, pvmw->pte)) {
		folio_clear_idle(folio);
		pass->aged = true;
	}
	/* A process cannot make another cgroup keep a page. */
	pass->own |= !pass->memcg || mm_match_cgroup(mm, pass->memcg);
	pass->left = true;
	return true;
}

bool __fpr_spares_flush(struct folio *folio, struct page_vma_mapped_walk *pvmw, pte_t pte)
{
	if (!fpr_evicts(folio, pvmw->vma) || pte_dirty(pte))
		return false;

	if (fpr_pte_maybe_cached(pte)) {
		current->fpr.pass->cached = true;
		return false;
	}
	fpr_check_spared(pvmw->vma, pvmw->address, pte);
	return true;
}

/* Keeping a folio must not make reclaim fail, or report that it is about to. */
static bool fpr_may_keep(struct fpr_pass *pass)
{
	struct fpr_reclaim *run = pass->reclaim;

	if (run->folios_kept >= pass->nr_to_reclaim + FPR_MAX_KEPT +
				FPR_KEPT_PER_EVICTED * run->folios_evicted)
		return false;

	/* A round of kswapd fails if it frees nothing by priority 1, or for a boost. */
	if (current_is_kswapd())
		return run->folios_evicted || (pass->priority > 1 && pass->may_swap);
	/* vmpressure is critical at priority 3. */
	return pass->priority > 4;
}

bool __fpr_try_to_unmap(struct fpr_pass *pass, struct folio *folio, enum ttu_flags flags)
{
	pass->left = false;
	pass->aged = false;
	pass->own = false;
	pass->cached = false;
	current->fpr.pass = READ_ONCE(fpr_enabled) ? pass : NULL;
	try_to_unmap(folio, flags);
	current->fpr.pass = NULL;

	/*
	 * If this flush came later, write() could miss a page that a reader
	 * still sees.
	 */
	if (pass->cached) {
		try_to_unmap_flush();
		fpr_check_evicted(folio);
	}
	if (!pass->left)
		return true;

	/* This is a sum over all CPUs, so read it only once in a pass. */
	pass->freed = pass->freed ?: fpr_reclaimed_in_epoch();
	if (pass->own && fpr_may_keep(pass) && (pass->aged || pass->freed < FPR_MIN_EPOCH)) {
		pass->reclaim->folios_kept++;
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
	pass->reclaim->folios_evicted++;
	pass->reclaim->pages_evicted += folio_nr_pages(folio);
	fpr_count(FPR_EVICT_PAGES, folio_nr_pages(folio));
	if (time_after(jiffies, READ_ONCE(fpr_last_eviction)))
		WRITE_ONCE(fpr_last_eviction, jiffies);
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

	/*
	 * The kept folios have lost their other PTEs, and another reclaimer
	 * could free them.
	 */
	try_to_unmap_flush();

	/*
	 * If reclaim put them back, they would all go to MGLRU's youngest
	 * generation.
	 */
	list_for_each_entry_safe(folio, next, &pass->kept, lru) {
		list_del(&folio->lru);
		folio_putback_lru(folio);
	}
	return false;
}
