// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: evict the pages of flagged mappings without shootdowns.
 *
 * The address of an evicted page stays valid, so its flush cannot come later. It
 * comes earlier instead. Reclaim picks folios as usual, and then:
 *
 *	the PTE is			reclaim
 *
 *	old, and flushed since		clears it without a flush
 *	old, and not flushed since	closes the epoch, or keeps the folio for one
 *					more trip if the epoch has only just begun
 *	young				ages it, and keeps the folio
 *
 * That is one shootdown for each trip around the LRU. If reclaim can keep no more,
 * it sends one for each list of folios, as it does without the flag.
 */
#include <linux/hugetlb.h>

#include <asm/tlbflush.h>

#include "age.h"

/* A run of reclaim keeps as many pages as it is to free, these, and some for each it evicts. */
#define FPR_MAX_KEPT		512
#define FPR_KEPT_PER_EVICTED	8

/* An epoch is worth a flush once reclaim has met this many PTEs in it. */
#define FPR_WORTH_FLUSH		2048

/* With this many it is worth a tick, and so no process can make the clock race. */
#define FPR_WORTH_TICK		256

static bool fpr_evicts(struct folio *folio, struct vm_area_struct *vma)
{
	return current->fpr.pass && !folio_test_anon(folio) && fpr_flagged(vma) &&
	       fpr_notes_ageing(vma);
}

/* Reclaim meets @nr pages of @folio in @vma. Returns true if FPR has an IPI to save. */
static bool fpr_meets(struct folio *folio, struct vm_area_struct *vma, unsigned int nr)
{
	struct fpr_epoch *epoch = &vma->vm_mm->fpr.epoch;

	if (!fpr_evicts(folio, vma))
		return false;
	current->fpr.pass->flagged = folio;
	if (!arch_tlbbatch_should_defer(vma->vm_mm) && !fpr_forced())
		return false;
	WRITE_ONCE(epoch->met, READ_ONCE(epoch->met) + nr);
	return true;
}

/* Keeping a folio must not make reclaim fail, or report that it is about to. */
static bool fpr_may_keep(struct fpr_pass *pass, struct mm_struct *mm)
{
	struct fpr_reclaim *run = pass->reclaim;

	if (pass->retrying ||
	    run->kept >= pass->nr_to_reclaim + FPR_MAX_KEPT + FPR_KEPT_PER_EVICTED * run->evicted)
		return false;
	/* A process cannot make another cgroup keep a page. */
	if (pass->memcg && !mm_match_cgroup(mm, pass->memcg))
		return false;
	/* A round of kswapd fails if it frees nothing by priority 1, or for a boost. */
	if (current_is_kswapd())
		return run->evicted || (pass->priority > 1 && pass->may_swap);
	/* vmpressure is critical at priority 3. */
	return pass->priority > 4;
}

bool __fpr_keeps_ptes(struct folio *folio, struct page_vma_mapped_walk *pvmw, unsigned int nr)
{
	struct fpr_pass *pass = current->fpr.pass;
	struct mm_struct *mm = pvmw->vma->vm_mm;
	pteval_t flags = 0;
	bool young;

	if (!fpr_meets(folio, pvmw->vma, nr))
		return false;
	for (unsigned int i = 0; i < nr; i++)
		flags |= pte_flags(ptep_get(pvmw->pte + i));
	if (flags & _PAGE_DIRTY_BITS)
		return false;

	young = flags & _PAGE_ACCESSED;
	if (young)
		fpr_age_around(pvmw, nr);
	else if (fpr_ageing_flushed(mm, folio))
		return false;

	/* Waiting for the epoch may be in vain if others can age the folio again. */
	if (!fpr_may_keep(pass, mm) || (!young && folio_mapcount(folio) > nr)) {
		fpr_close_epoch(pass, mm, FPR_WORTH_TICK);
		return false;
	}
	if (!young && fpr_close_epoch(pass, mm, FPR_WORTH_FLUSH))
		return false;
	pass->keep = true;
	return true;
}

bool __fpr_spares_flush(struct folio *folio, struct page_vma_mapped_walk *pvmw, pte_t pte,
			unsigned int nr)
{
	if (!fpr_evicts(folio, pvmw->vma) || pte_dirty(pte))
		return false;
	if (pte_young(pte) || !fpr_ageing_flushed(pvmw->vma->vm_mm, folio)) {
		current->fpr.pass->cached = true;
		return false;
	}
	for (unsigned int i = 0; i < nr; i++)
		fpr_check_spared(pvmw->vma, pvmw->address + i * PAGE_SIZE, pte_advance_pfn(pte, i));
	return true;
}

#ifdef CONFIG_TRANSPARENT_HUGEPAGE
/* A PMD is as large as a whole list, so it is not kept, and its flush does not wait. */
pmd_t __fpr_clear_pmd(struct vm_area_struct *vma, unsigned long addr, pmd_t *pmdp)
{
	pmd_t pmd = *pmdp;

	/* Only the PMD that reclaim asks for is sure to have a folio. */
	if (!current->fpr.pass || !fpr_meets(pmd_folio(pmd), vma, HPAGE_PMD_NR))
		return pmdp_huge_clear_flush(vma, addr, pmdp);

	pmd = pmdp_huge_get_and_clear(vma->vm_mm, addr, pmdp);
	if (!pmd_young(pmd) && !pmd_dirty(pmd) && fpr_ageing_flushed(vma->vm_mm, pmd_folio(pmd)))
		fpr_check_spared(vma, addr, pfn_pte(pmd_pfn(pmd), pmd_pgprot(pmd)));
	else if (fpr_close_epoch(current->fpr.pass, vma->vm_mm, FPR_WORTH_TICK))
		try_to_unmap_flush();
	else
		flush_pmd_tlb_range(vma, addr, addr + HPAGE_PMD_SIZE);
	return pmd;
}
#endif

void __fpr_begin_unmap(struct fpr_pass *pass)
{
	pass->keep = false;
	pass->cached = false;
	current->fpr.pass = READ_ONCE(fpr_enabled) ? pass : NULL;
}

bool __fpr_takes_folio(struct folio *folio, unsigned long *nr_scanned)
{
	struct fpr_pass *pass = current->fpr.pass;

	current->fpr.pass = NULL;

	/* If the folio left its file before the flush, a reader could miss a write(). */
	if (pass->cached && pass->retrying) {
		try_to_unmap_flush();
		fpr_check_evicted(folio);
	}
	if (pass->keep) {
		pass->reclaim->kept += folio_nr_pages(folio);
		fpr_count(FPR_EVICT_KEPT, folio_nr_pages(folio));
		list_add_tail(&folio->lru, &pass->kept);
	} else if (pass->cached && !pass->retrying) {
		list_add(&folio->lru, &pass->waiting);
	} else {
		return false;
	}
	/* It will be scanned again; this is no sign of pressure. */
	*nr_scanned -= folio_nr_pages(folio);

	/* Writeback could begin as soon as the folio is unlocked. */
	if (folio_test_dirty(folio))
		try_to_unmap_flush_dirty();
	folio_unlock(folio);
	return true;
}

bool __fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios)
{
	struct folio *folio, *next;

	pass->retrying = !list_empty(&pass->waiting);
	if (pass->retrying || pass->nr_closing)
		fpr_count(FPR_EVICT_BATCHES, 1);
	/* The kept folios need this too, as they may have lost their other PTEs. */
	fpr_flush_epochs(pass);

	/* If reclaim put these back, they would all go to MGLRU's youngest generation. */
	list_for_each_entry_safe(folio, next, &pass->kept, lru) {
		list_del(&folio->lru);
		folio_putback_lru(folio);
	}
	list_for_each_entry(folio, &pass->waiting, lru)
		fpr_check_evicted(folio);
	list_splice_init(&pass->waiting, folios);
	return pass->retrying;
}

static bool fpr_flush_pending(struct folio *folio, struct vm_area_struct *vma,
			      unsigned long addr, void *unused)
{
	if (fpr_used(vma->vm_mm))
		flush_tlb_batched_pending(vma->vm_mm);
	return true;
}

/*
 * A folio waits for its flush unlocked, so a direct write could remove it and return while a
 * TLB still had it. No PTE is left to tell that caller so. A mapping that is gone has flushed.
 */
void __fpr_flush_waiting(struct folio *folio)
{
	if (mapping_mapped(folio->mapping))
		rmap_walk(folio, &(struct rmap_walk_control){ .rmap_one = fpr_flush_pending });
}
