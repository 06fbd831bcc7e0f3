// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: free the discarded pages that are still all zero.
 *
 * A private page that is all zero reads like no page at all, so a *sweep* can free it
 * whatever has happened since it was noted. But no CPU may write to the page, or go on
 * reading it, once the sweep has looked. x86 sets the accessed bit of a PTE before it
 * caches the entry, so one shootdown ensures that for all pages:
 *
 *	1) clear the accessed bits of the pages that look all zero
 *	2) flush the address space
 *	3) under the page table lock, take each PTE away. If it is still old, no TLB
 *	   has it. Then free the page if nobody else has it, and it is all zero.
 *	   Otherwise put the PTE back; a fault has waited for the lock meanwhile.
 *
 * If anybody else may have cleared an accessed bit after 2), then 3) flushes again.
 *
 * A sweep takes no mmap_lock, because a fault that reaches the limit of its cgroup
 * has that lock already. It keeps VMAs and page tables in place as rmap walks do.
 */
#include <linux/delay.h>
#include <linux/highmem.h>
#include <linux/hugetlb.h>
#include <linux/ksm.h>
#include <linux/mm_inline.h>
#include <linux/mmu_notifier.h>
#include <linux/rmap.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/swap.h>
#include <linux/swapops.h>
#include <linux/userfaultfd_k.h>

#include <asm/tlbflush.h>

#include "discard.h"

/* A page that is read or referenced in this many sweeps is in use, although zero. */
#define FPR_MAX_TRIES	4

/**
 * struct fpr_sweep - the progress of one sweep
 * @notes: The notes that it works on.
 * @start: It looks at the page tables from this address on.
 * @end: It stops before this address.
 * @flushed: The flush is done, and this is step 3).
 * @found: Step 1) has found a page to free.
 * @blocked: Another try would first have to wait for another user of a page.
 * @note: A copy of the present note.
 * @busy: One of the pages of that note needs another try.
 * @kept: The pages of that note that stay noted.
 */
struct fpr_sweep {
	struct fpr_notes *notes;
	unsigned long start;
	unsigned long end;
	bool flushed;
	bool found;
	bool blocked;
	struct fpr_note note;
	bool busy;
	DECLARE_BITMAP(kept, PTRS_PER_PTE);
};

/* Return true if @pte maps the zero page, or a small anonymous page of zeros. */
static bool fpr_maps_zeros(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	struct folio *folio = vm_normal_folio(vma, addr, pte);
	bool zero;
	void *data;

	if (!folio)
		return is_zero_pfn(pte_pfn(pte));
	if (!folio_test_anon(folio) || folio_test_large(folio) || folio_is_zone_device(folio) ||
	    folio_test_hwpoison(folio))
		return false;

	data = kmap_local_folio(folio, 0);
	zero = !memchr_inv(data, 0, PAGE_SIZE);
	kunmap_local(data);
	return zero;
}

/* Return true if the kernel can tell that the program has written or wants the page. */
static bool fpr_is_wanted(struct vm_area_struct *vma, pte_t pte)
{
	return (vma->vm_flags & VM_LOCKED) || userfaultfd_armed(vma) ||
	       (vma_soft_dirty_enabled(vma) && pte_soft_dirty(pte));
}

/* Whoever else has the page may write to it, or expect to see later writes. */
static bool fpr_is_shared(struct folio *folio)
{
	return folio && !folio_test_ksm(folio) &&
	       !fpr_only_we_have_it(folio, 1 + folio_test_swapcache(folio));
}

static void fpr_drop_page(struct vm_area_struct *vma, struct folio *folio, pte_t pte)
{
	if (!folio) {
		ksm_might_unmap_zero_page(vma->vm_mm, pte);
		return;
	}

	fpr_check_swept(&folio->page);
	update_hiwater_rss(vma->vm_mm);
	dec_mm_counter(vma->vm_mm, MM_ANONPAGES);
	folio_remove_rmap_pte(folio, &folio->page, vma);
	free_swap_cache(folio);
	folio_put(folio);
}

/* Do step 3) for one page. Returns false if the page may deserve another try. */
static bool fpr_take_page(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			  unsigned long addr, pte_t *ptep)
{
	/* This is a full barrier, so GUP-fast finds no PTE or we find its reference. */
	pte_t pte = ptep_get_and_clear(vma->vm_mm, addr, ptep);
	struct folio *folio = vm_normal_folio(vma, addr, pte);
	bool shared = fpr_is_shared(folio);
	bool busy = shared || pte_young(pte);

	sweep->blocked |= shared;
	/* Whoever has dropped a reference has finished writing. */
	smp_rmb();
	if (busy || !fpr_maps_zeros(vma, addr, pte)) {
		set_pte_at(vma->vm_mm, addr, ptep, pte);
		return !busy;
	}

	fpr_check_spared(vma, addr, pte);
	fpr_drop_page(vma, folio, pte);
	if (folio) {
		WRITE_ONCE(sweep->notes->nr_freed, sweep->notes->nr_freed + 1);
		fpr_count(FPR_DISCARD_PAGES_FREED, 1);
	}
	return true;
}

/* Returns true if the page is to stay noted. */
static bool fpr_sweep_pte(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			  unsigned long addr, pte_t *ptep)
{
	pte_t pte = ptep_get(ptep);

	if (is_swap_pte(pte) && is_migration_entry(pte_to_swp_entry(pte))) {
		sweep->blocked = true;
		return true;
	}
	if (!pte_present(pte) || fpr_is_wanted(vma, pte))
		return false;

	if (sweep->flushed) {
		if (fpr_take_page(sweep, vma, addr, ptep))
			return false;
		sweep->busy = true;
		return sweep->note.tries + 1 < FPR_MAX_TRIES;
	}

	if (!fpr_maps_zeros(vma, addr, pte))
		return false;
	ptep_test_and_clear_young(vma, addr, ptep);
	sweep->found = true;
	return true;
}

static void fpr_sweep_table(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			    unsigned long start, unsigned long end)
{
	struct mm_struct *mm = vma->vm_mm;
	unsigned int i = pte_index(start);
	unsigned long base = sweep->note.addr;
	spinlock_t *ptl;	/* This locks @table. */
	pte_t *table = fpr_lock_table(mm, base, &ptl);

	if (!table)
		return;
	__acquire(RCU);

	/* MADV_FREE ages PTEs without the hook, but flushes them before it returns. */
	if (sweep->flushed && (READ_ONCE(mm->fpr.aged) || mm_tlb_flush_pending(mm)))
		flush_tlb_range(vma, start, end);

	for_each_set_bit_from(i, sweep->note.due, PHYS_PFN(end - base))
		if (fpr_sweep_pte(sweep, vma, base + i * PAGE_SIZE, table + i))
			__set_bit(i, sweep->kept);
	pte_unmap_unlock(table, ptl);
}

static void fpr_sweep_vma(struct fpr_sweep *sweep, struct vm_area_struct *vma)
{
	unsigned long start = max(vma->vm_start, sweep->note.addr);
	unsigned long end = min(vma->vm_end, sweep->note.addr + PMD_SIZE);
	struct mmu_notifier_range range;

	if (vma->vm_mm != sweep->notes->ctx->mm || !vma_is_anonymous(vma) || start >= end)
		return;

	/* A notifier may have been registered since the discard. */
	mmu_notifier_range_init(&range, MMU_NOTIFY_CLEAR, 0, vma->vm_mm, start, end);
	mmu_notifier_invalidate_range_start(&range);
	fpr_sweep_table(sweep, vma, start, end);
	mmu_notifier_invalidate_range_end(&range);
}

/* Do step 1) or step 3) for all pages that are due. */
static void fpr_sweep_notes(struct fpr_sweep *sweep)
{
	struct fpr_note *note = &sweep->note;
	struct anon_vma_chain *avc;

	for (unsigned int slot = 0; slot < READ_ONCE(sweep->notes->nr_slots); slot++) {
		if (!fpr_copy_note(sweep->notes, slot, note))
			continue;
		if (!fpr_note_overlaps(note, sweep->start, sweep->end)) {
			put_anon_vma(note->anon_vma);
			continue;
		}

		sweep->busy = false;
		bitmap_zero(sweep->kept, PTRS_PER_PTE);
		anon_vma_lock_read(note->anon_vma);
		anon_vma_interval_tree_foreach(avc, &note->anon_vma->rb_root, note->first,
					       note->last)
			fpr_sweep_vma(sweep, avc->vma);
		anon_vma_unlock_read(note->anon_vma);

		note->tries += sweep->busy;
		fpr_update_note(sweep->notes, slot, note, sweep->kept);
		cond_resched();
	}
}

/*
 * Sweep a range. A sweep for the timer spares the pages that were discarded
 * since its last tick. Returns true if another user of a page was in the way.
 */
static bool fpr_sweep_locked(struct fpr_notes *notes, unsigned long start, unsigned long end,
			     enum fpr_event cause)
{
	struct fpr_sweep sweep = { notes, start, end };
	struct mm_struct *mm = notes->ctx->mm;

	lockdep_assert_held(&notes->sweeping);

	if (cause != FPR_SWEEP_TIMER)
		fpr_make_due(notes, start, end);
	fpr_sweep_notes(&sweep);

	if (sweep.found) {
		/*
		 * Either a PTE is aged before this flush, or we see
		 * fpr_note_anon_aged().
		 */
		smp_store_mb(mm->fpr.aged, false);
		flush_tlb_mm_range(mm, 0, TLB_FLUSH_ALL, PAGE_SHIFT, false);
		fpr_count_flush(notes->ctx->id, cause);

		sweep.flushed = true;
		fpr_sweep_notes(&sweep);
	}
	fpr_tidy_notes(notes);

	if (cause == FPR_SWEEP_TIMER)
		fpr_make_due(notes, start, end);
	if (cause == FPR_SWEEP_TIMER || cause == FPR_SWEEP_SETTING) {
		spin_lock(&notes->ctx->lock);
		fpr_set_timer(notes);
		spin_unlock(&notes->ctx->lock);
	}
	return sweep.blocked;
}

static void fpr_sweep_on_tick(struct work_struct *work)
{
	struct fpr_notes *notes = container_of(work, struct fpr_notes, timer.work);

	guard(mutex)(&notes->sweeping);
	fpr_sweep_locked(notes, 0, ULONG_MAX, FPR_SWEEP_TIMER);
}

static void fpr_sweep_on_request(struct work_struct *work)
{
	struct fpr_notes *notes = container_of(work, struct fpr_notes, on_request);

	guard(mutex)(&notes->sweeping);
	fpr_sweep_locked(notes, 0, ULONG_MAX, FPR_SWEEP_PRESSURE);
}

/* Find or create the notes of @mm, under mmap_lock. Returns NULL on failure. */
struct fpr_notes *fpr_get_notes(struct mm_struct *mm)
{
	struct fpr_context *ctx = fpr_get_context(mm);
	struct fpr_notes *notes;

	if (!ctx)
		return NULL;
	notes = READ_ONCE(ctx->parts.notes);
	if (notes)
		return notes;

	notes = kzalloc(sizeof(*notes), FPR_GFP);
	if (!notes)
		return NULL;
	notes->ctx = ctx;
	mutex_init(&notes->sweeping);
	INIT_DELAYED_WORK(&notes->timer, fpr_sweep_on_tick);
	INIT_WORK(&notes->on_request, fpr_sweep_on_request);
	INIT_LIST_HEAD(&notes->node);

	if (cmpxchg(&ctx->parts.notes, NULL, notes))
		kfree(notes);
	return ctx->parts.notes;
}

/* Have a worker sweep @mm, to which the caller has a reference. */
void fpr_queue_sweep(struct mm_struct *mm)
{
	struct fpr_notes *notes = fpr_notes_of(mm);

	if (notes)
		queue_work(system_unbound_wq, &notes->on_request);
}

/**
 * fpr_sweep - free the discarded pages of an address space
 * @mm: The address space, with a reference that keeps it from exiting.
 * @cause: The FPR_SWEEP_* event to count.
 * @wait: Wait for a task that is sweeping it already, and may be throttled.
 *
 * Context: Sleeps. Allocates nothing, so reclaim may call it.
 * Return: The number of pages freed, also by a sweep that we had to wait for.
 */
unsigned long fpr_sweep(struct mm_struct *mm, enum fpr_event cause, bool wait)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);
	struct fpr_notes *notes = ctx ? READ_ONCE(ctx->parts.notes) : NULL;
	unsigned long before;

	if (!notes)
		return 0;

	before = READ_ONCE(notes->nr_freed);
	if (wait)
		mutex_lock(&notes->sweeping);
	else if (!mutex_trylock(&notes->sweeping))
		return 0;
	fpr_sweep_locked(notes, 0, ULONG_MAX, cause);
	mutex_unlock(&notes->sweeping);
	return READ_ONCE(notes->nr_freed) - before;
}

/* Sweep all address spaces that have noted pages. */
unsigned long fpr_sweep_all(enum fpr_event cause)
{
	unsigned long freed = 0;

	for (unsigned long nr = fpr_nr_noting(); nr; nr--) {
		struct mm_struct *mm = fpr_next_noting_mm();

		if (!mm)
			continue;
		freed += fpr_sweep(mm, cause, cause == FPR_SWEEP_SETTING);
		mmput_async(mm);
	}
	return freed;
}

/* Sweep until a range has no noted page. The caller keeps new discards out. */
void fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause)
{
	struct fpr_notes *notes = fpr_notes_of(mm);

	while (notes && fpr_is_noted(notes, start, end) && !fatal_signal_pending(current)) {
		bool blocked;

		mutex_lock(&notes->sweeping);
		blocked = fpr_sweep_locked(notes, start, end, cause);
		mutex_unlock(&notes->sweeping);
		if (blocked) {
			lru_add_drain_all();
			fsleep(USEC_PER_MSEC / 4);
		}
	}
}

void __fpr_finish_discards(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	fpr_sweep_range(mm, start, end, FPR_SWEEP_MAPPING);
}

bool __fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	struct fpr_notes *notes;

	guard(rcu)();
	notes = fpr_notes_of(vma->vm_mm);
	return notes && fpr_is_noted(notes, addr, addr + PAGE_SIZE) &&
	       fpr_maps_zeros(vma, addr, pte);
}
