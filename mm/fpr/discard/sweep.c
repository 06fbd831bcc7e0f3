// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: free the discarded pages that are still all zero.
 *
 * A private page that is all zero reads like no page at all, so a *sweep* can free it
 * whatever has happened since it was noted. But no CPU may write to the page, or go on
 * reading it, once the sweep has looked. x86 sets the accessed bit of a PTE before it
 * caches the entry, so one shootdown ensures that for all pages:
 *
 *	1) the discard clears the accessed bits of its pages
 *	2) the context is flushed, for whatever reason
 *	3) under the page table lock, the sweep takes each PTE away. If it is still old,
 *	   no TLB has it. Then the sweep frees the page if nobody else has it, and it
 *	   is all zero. Otherwise it puts the PTE back; a fault has waited for the lock.
 *
 * A first pass frees the pages that are ready for 3), and does 1) again for those that
 * the program has read. If any page of zeros is left, a flush and a second pass follow.
 * Should a PTE have been used or aged even after that flush, 3) flushes once more when it
 * has taken the PTEs away.
 *
 * Any number of sweeps can run side by side, so whoever needs the pages never waits
 * for a task that is throttled in the middle of one.
 *
 * A sweep takes no mmap_lock, because a fault that reaches the limit of its cgroup
 * has that lock already. It keeps VMAs and page tables in place as rmap walks do.
 */
#include <linux/delay.h>
#include <linux/hugetlb.h>
#include <linux/ksm.h>
#include <linux/mm_inline.h>
#include <linux/mmu_notifier.h>
#include <linux/rmap.h>
#include <linux/swapops.h>

#include <asm/tlbflush.h>

#include "sweep.h"

/* A scanner, such as that of KSM, lets go of a page within these naps. */
#define FPR_NR_NAPS	4
#define FPR_NAP_US	250

/* Return true if @pte maps the zero page, or an anonymous page of zeros. */
bool fpr_maps_zeros(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	struct page *page = vm_normal_page(vma, addr, pte);

	if (!page)
		return is_zero_pfn(pte_pfn(pte));
	return PageAnon(page) && !is_zone_device_page(page) && fpr_pages_are_zero(page, 1);
}

/* Return true if the program has written or wants the page of @pte, although it may be zero. */
static bool fpr_is_wanted(struct fpr_sweep *sweep, struct vm_area_struct *vma, unsigned long addr,
			  pte_t pte)
{
	struct folio *folio = vm_normal_folio(vma, addr, pte);
	unsigned long bit = BIT(fpr_slice_index(addr));

	if (fpr_mapping_wants(vma, pte_soft_dirty(pte)) ||
	    ((sweep->note.kinds.lent & bit) && pte_dirty(pte)))
		return true;
	if (!folio)
		return false;

	/* In a large folio, the pin may be for another page. */
	if (!folio_test_large(folio))
		return folio_maybe_dma_pinned(folio);
	if (!(sweep->note.kinds.whole & bit) || !fpr_table_would_get(vma, addr, pte_page(pte)))
		return false;
	if (sweep->folio != folio)
		sweep->folio_used = !fpr_pages_are_zero(&folio->page, folio_nr_pages(folio));
	sweep->folio = folio;
	return sweep->folio_used;
}

/*
 * Leave a page of MADV_FREE to reclaim, so that the program can use it again without a
 * fault. @pte is what the sweep has taken from @ptep. Returns false if the page is to go now.
 *
 * The program may have written zeros to it since the call, and then expects it to be an
 * ordinary page. fpr_must_dirty() makes that true before anything else is written.
 */
static bool fpr_free_lazily(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			    unsigned long addr, pte_t *ptep, pte_t pte)
{
	struct folio *folio = vm_normal_folio(vma, addr, pte);

	if (sweep->cause == FPR_SWEEP_PRESSURE || !folio || folio_test_large(folio) ||
	    folio_test_ksm(folio) || folio_test_swapcache(folio) || !folio_test_lru(folio) ||
	    !folio_trylock(folio))
		return false;
	folio_clear_dirty(folio);
	folio_unlock(folio);

	fpr_check_swept(&folio->page);
	set_pte_at(vma->vm_mm, addr, ptep, pte_mkclean(pte_mkold(pte)));
	folio_mark_lazyfree(folio);
	sweep->nr_marked++;
	return true;
}

static void fpr_drop_page(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			  unsigned long addr, pte_t *ptep, pte_t pte)
{
	struct page *page = vm_normal_page(vma, addr, pte);
	unsigned long bit = BIT(fpr_slice_index(addr));

	if (sweep->note.kinds.lent & bit) {
		pte_t zero = pfn_pte(page_to_pfn(ZERO_PAGE(addr)), READ_ONCE(vma->vm_page_prot));

		set_pte_at(vma->vm_mm, addr, ptep, pte_mkspecial(zero));
	} else {
		/* The root stays with the hole across fork() and mremap(). */
		WRITE_ONCE(vma->anon_vma->root->fpr_swept, true);
	}

	sweep->done |= bit;
	if ((sweep->note.kinds.lazy & bit) && fpr_free_lazily(sweep, vma, addr, ptep, pte))
		return;
	if (!page) {
		ksm_might_unmap_zero_page(vma->vm_mm, pte);
		return;
	}

	fpr_check_swept(page);
	update_hiwater_rss(vma->vm_mm);
	dec_mm_counter(vma->vm_mm, MM_ANONPAGES);
	folio_remove_rmap_pte(page_folio(page), page, vma);
	fpr_put_swept(sweep, page_folio(page));
	sweep->freed |= bit;
}

/*
 * Return true if the page of @pte can go, given that @nr_mapped PTEs have its folio.
 * Otherwise record what becomes of its note.
 */
static bool fpr_may_free(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			 unsigned long addr, pte_t pte, unsigned int nr_mapped)
{
	bool blocked = is_swap_pte(pte) && is_migration_entry(pte_to_swp_entry(pte));

	sweep->migrating |= blocked;
	if (pte_present(pte)) {
		struct folio *folio = vm_normal_folio(vma, addr, pte);
		bool shared = folio && fpr_is_shared(folio, nr_mapped);

		if (!fpr_is_wanted(sweep, vma, addr, pte) && fpr_maps_zeros(vma, addr, pte)) {
			if (!shared)
				return true;
			blocked = true;
		} else {
			sweep->used |= BIT(fpr_slice_index(addr));
		}
	}
	sweep->incomplete |= blocked;
	if (!blocked)
		sweep->done |= BIT(fpr_slice_index(addr));
	return false;
}

/* For each of some @pages of @slice, set @nr_mapped to the number of PTEs for its folio. */
static void fpr_count_mappings(struct vm_area_struct *vma, unsigned long slice, pte_t *ptes,
			       unsigned long pages, u16 *nr_mapped)
{
	struct folio *last = NULL;
	unsigned int i, nr = 1;

	for_each_set_bit(i, &pages, FPR_BATCH) {
		unsigned long addr = slice + i * PAGE_SIZE;
		pte_t pte = ptep_get(ptes + i);
		struct page *page = pte_present(pte) ? vm_normal_page(vma, addr, pte) : NULL;

		if (page && page_folio(page) != last) {
			last = page_folio(page);
			nr = folio_test_large(last) ? fpr_count_ptes(page, addr, ptes + i) : 1;
		}
		nr_mapped[i] = nr;
	}
}

/* Do step 3) for some @pages of the present slice. Some TLB may have them @cached. */
static void fpr_take_pages(struct fpr_sweep *sweep, struct vm_area_struct *vma, pte_t *ptes,
			   unsigned long pages, const u16 *nr_mapped, bool cached)
{
	unsigned long slice = sweep->note.key.slice;
	struct mm_struct *mm = vma->vm_mm;
	pte_t taken[FPR_BATCH];
	unsigned int i;

	for_each_set_bit(i, &pages, FPR_BATCH) {
		/* This is a full barrier, so GUP-fast finds no PTE or we find its reference. */
		taken[i] = ptep_get_and_clear(mm, slice + i * PAGE_SIZE, ptes + i);
		if (pte_young(taken[i])) {
			fpr_check_aged(vma, slice + i * PAGE_SIZE, taken[i]);
			cached = true;
		}
	}
	if (cached)
		fpr_flush_tlbs(sweep->ctx, sweep->cause, true);

	/* Judge all pages first, as dropping one changes the references to its folio. */
	for_each_set_bit(i, &pages, FPR_BATCH) {
		if (!fpr_may_free(sweep, vma, slice + i * PAGE_SIZE, taken[i], nr_mapped[i])) {
			set_pte_at(mm, slice + i * PAGE_SIZE, ptes + i, taken[i]);
			pages &= ~BIT(i);
		}
	}
	for_each_set_bit(i, &pages, FPR_BATCH) {
		fpr_check_spared(vma, slice + i * PAGE_SIZE, pte_mkold(taken[i]));
		fpr_drop_page(sweep, vma, slice + i * PAGE_SIZE, ptes + i, taken[i]);
	}
}

/* Make a pass over those @pages of the present slice that are due. Its table is locked. */
static void fpr_sweep_ptes(struct fpr_sweep *sweep, struct vm_area_struct *vma, pte_t *ptes,
			   unsigned long pages)
{
	unsigned long slice = sweep->note.key.slice, take = 0, aged = 0;
	u16 nr_mapped[FPR_BATCH];
	unsigned int i;
	bool flushed;

	pages &= fpr_due_pages(sweep->ctx, &sweep->note, &flushed);
	fpr_count_mappings(vma, slice, ptes, pages, nr_mapped);
	sweep->folio = NULL;
	for_each_set_bit(i, &pages, FPR_BATCH) {
		unsigned long addr = slice + i * PAGE_SIZE;
		pte_t pte = ptep_get(ptes + i);
		bool old = pte_present(pte) && !pte_young(pte);

		/* Reading a page is most of the work, so an old one is read only in step 3). */
		if (old && !flushed && sweep->found && !sweep->second)
			continue;
		if (!(old && flushed) && !fpr_may_free(sweep, vma, addr, pte, nr_mapped[i]))
			continue;

		if ((old && flushed) || sweep->second) {
			take |= BIT(i);
			continue;
		}
		sweep->found = true;
		if (!old) {
			fpr_age_pte(vma, addr, ptes + i);
			aged |= BIT(i);
		}
	}

	if (take)
		fpr_take_pages(sweep, vma, ptes, take, nr_mapped, !flushed);

	/* A write through an entry that was cached has not set the bit again. */
	pages &= sweep->done;
	for_each_set_bit(i, &pages, FPR_BATCH)
		if (sweep->used & BIT(i))
			set_bit(_PAGE_BIT_ACCESSED, (unsigned long *)&ptes[i].pte);

	if (aged)
		fpr_note_aged(sweep->ctx, vma, slice, aged);
	if (pages)
		fpr_forget_pages(sweep->ctx, &sweep->note, pages, false);
}

static void fpr_sweep_pmd(struct fpr_sweep *sweep, struct vm_area_struct *vma, pmd_t *pmd,
			  unsigned long pages)
{
	spinlock_t *ptl;	/* This locks @ptes. */
	pte_t *ptes;

	if (IS_ENABLED(CONFIG_FPR_HUGE) && fpr_sweep_huge(sweep, vma, pmd, pages))
		return;

	ptes = pte_offset_map_lock(vma->vm_mm, pmd, sweep->note.key.slice, &ptl);
	if (ptes) {
		__acquire(RCU);
		sweep->reached |= pages;
		fpr_sweep_ptes(sweep, vma, ptes, pages);
		pte_unmap_unlock(ptes, ptl);
	}
}

static void fpr_sweep_vma(struct fpr_sweep *sweep, struct vm_area_struct *vma)
{
	struct fpr_note_key key = sweep->note.key;
	unsigned long start = max3(sweep->start, vma->vm_start, key.slice);
	unsigned long end = min3(sweep->end, vma->vm_end, key.slice + FPR_SLICE_SIZE);
	struct mmu_notifier_range range;
	pmd_t *pmd;

	if (vma->vm_mm != sweep->ctx->mm || vma->anon_vma != key.anon_vma ||
	    !vma_is_anonymous(vma) || start >= end)
		return;

	/* A notifier may have been registered since the discard. A huge page may go as a whole. */
	mmu_notifier_range_init(&range, MMU_NOTIFY_CLEAR, 0, vma->vm_mm,
				max(vma->vm_start, start & PMD_MASK),
				min(vma->vm_end, ALIGN(end, PMD_SIZE)));
	mmu_notifier_invalidate_range_start(&range);
	pmd = mm_find_pmd(vma->vm_mm, start);
	if (pmd)
		fpr_sweep_pmd(sweep, vma, pmd, fpr_slice_bits(key.slice, start, end));
	mmu_notifier_invalidate_range_end(&range);
}

/* Make a pass over the present note, and put its anon_vma. */
static void fpr_sweep_note(struct fpr_sweep *sweep)
{
	struct fpr_note *note = &sweep->note;
	unsigned long pages = note->due & fpr_slice_bits(note->key.slice, sweep->start, sweep->end);
	struct anon_vma *anon_vma = note->key.anon_vma;
	struct fpr_context *ctx = sweep->ctx;
	struct anon_vma_chain *avc;

	sweep->reached = 0;
	sweep->done = 0;
	sweep->used = 0;
	sweep->freed = 0;
	sweep->nr_marked = 0;
	if (pages) {
		anon_vma_lock_read(anon_vma);
		anon_vma_interval_tree_foreach(avc, &anon_vma->rb_root, note->first, note->last)
			fpr_sweep_vma(sweep, avc->vma);
		anon_vma_unlock_read(anon_vma);
	}

	/* These have lost their mapping or their page table. */
	if (pages & ~sweep->reached)
		fpr_forget_pages(ctx, note, pages & ~sweep->reached, true);
	put_anon_vma(anon_vma);

	fpr_count(FPR_DISCARD_PAGES_FREED, hweight_long(sweep->freed & ~note->kinds.lent));
	fpr_count(FPR_DISCARD_PAGES_LAZY, sweep->nr_marked);
	fpr_count(FPR_ZERO_RETURNED, hweight_long(sweep->freed & note->kinds.lent));
	fpr_writes_spared(ctx->mm, hweight_long(sweep->used & note->kinds.lent), FPR_TRUST_REPAID);
	fpr_account_pages(ctx->mm, hweight_long(sweep->used & ~note->kinds.lazy),
			  hweight_long(sweep->freed), 0);
	fpr_bill_lazy(ctx, sweep->nr_marked * FPR_WORK_MARK);
	cond_resched();
}

static void fpr_sweep_notes(struct fpr_sweep *sweep, bool fresh_too)
{
	struct fpr_note_key from = { sweep->start & FPR_SLICE_MASK };

	while (fpr_copy_note(sweep->ctx, &from, sweep->end, fresh_too, &sweep->note))
		fpr_sweep_note(sweep);
}

static void fpr_run_sweep(struct fpr_sweep *sweep, bool fresh_too)
{
	lru_add_drain();
	fpr_sweep_notes(sweep, fresh_too);
	if (sweep->found) {
		fpr_flush_tlbs(sweep->ctx, sweep->cause, true);
		sweep->second = true;
		fpr_sweep_notes(sweep, false);
		fpr_free_share(sweep->ctx);
	}

	/* While a page waits for its mark of lazy freeing, no discard could clear it. */
	lru_add_drain();
}

/**
 * fpr_sweep - free the discarded pages of a context
 * @ctx: The context.
 * @cause: The FPR_SWEEP_* event to count. Only the timer spares the fresh pages.
 *
 * Context: Sleeps. Allocates nothing, so reclaim may call it.
 */
void fpr_sweep(struct fpr_context *ctx, enum fpr_event cause)
{
	if (READ_ONCE(ctx->nr_noted))
		fpr_run_sweep(&(struct fpr_sweep){ ctx, cause, 0, ULONG_MAX },
			      cause != FPR_SWEEP_TIMER);
}

/* Make the first pass over the note under the hand. Returns false if there is none. */
bool fpr_sweep_next(struct fpr_context *ctx)
{
	struct fpr_sweep sweep = { ctx, FPR_SWEEP_FULL, 0, ULONG_MAX, .found = true };

	if (!fpr_copy_next_note(ctx, &sweep.note))
		return false;
	fpr_sweep_note(&sweep);
	return true;
}

/* Sweep a range, and wait for nobody who has one of its pages. */
void fpr_sweep_once(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	fpr_run_sweep(&(struct fpr_sweep){ ctx, FPR_SWEEP_MAPPING, start, end }, true);
}

/*
 * Leave no page of zeros noted in a range, unless somebody else keeps it for over a
 * millisecond. It waits no longer, as the CPU that has the page may be busy.
 * Returns true if such a page is being migrated.
 */
bool fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	for (int naps = 0; fpr_is_noted(ctx, start, end); naps++) {
		struct fpr_sweep sweep = { ctx, cause, start, end };

		if (naps)
			fsleep(FPR_NAP_US);
		fpr_run_sweep(&sweep, true);
		if (!sweep.incomplete || naps == FPR_NR_NAPS)
			return sweep.migrating;
	}
	return false;
}
