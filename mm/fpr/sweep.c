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
 * If a PTE is young again, or anybody else may have cleared an accessed bit after 2),
 * then 3) flushes once it has taken the PTEs away.
 *
 * Any number of sweeps can run side by side, so whoever needs the pages never waits
 * for a task that is throttled in the middle of one.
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
#include <linux/slab.h>
#include <linux/swap.h>
#include <linux/swapops.h>

#include <asm/tlbflush.h>

#include "discard.h"

/* Step 3) takes this many PTEs away at a time. */
#define FPR_TAKE_BATCH	64

/* A scanner, such as that of KSM, lets go of a page within these naps. */
#define FPR_NR_NAPS	4
#define FPR_NAP_US	250

/**
 * struct fpr_sweep - the progress of one sweep
 * @notes: The notes that it works on.
 * @start: It looks at the pages from this address on.
 * @end: It stops before this address.
 * @due_only: It spares the pages that were noted since the last tick of the timer.
 * @found: Step 1) has found a page to free.
 * @flushed: The flush is done, and this is step 3).
 * @ageing: The value of &fpr_mm.ageing just before that flush.
 * @incomplete: It has left a page because somebody else has it.
 * @migrating: One of those pages is being migrated.
 * @slot: The place of the present note.
 * @note: A copy of that note.
 * @done: The pages of the present table that need no note any more.
 * @blocked: The pages of that table that somebody else has.
 */
struct fpr_sweep {
	struct fpr_notes *notes;
	unsigned long start;
	unsigned long end;
	bool due_only;
	bool found;
	bool flushed;
	int ageing;
	bool incomplete;
	bool migrating;
	unsigned int slot;
	struct fpr_note note;
	DECLARE_BITMAP(done, PTRS_PER_PTE);
	DECLARE_BITMAP(blocked, PTRS_PER_PTE);
};

/*
 * An anonymous PTE of @mm has lost its accessed bit. That makes &fpr_mm.ageing odd,
 * and each sweep rounds it up before its flush. So the value changes with the first
 * ageing that follows any flush, and is hardly ever written.
 */
void fpr_note_anon_aged(struct mm_struct *mm)
{
	if (!(atomic_read(&mm->fpr.ageing) & 1))
		atomic_or(1, &mm->fpr.ageing);
}

static int fpr_reset_ageing(struct mm_struct *mm)
{
	int old = atomic_read(&mm->fpr.ageing), new;

	do {
		new = old + (old & 1);
	} while (!atomic_try_cmpxchg(&mm->fpr.ageing, &old, new));
	return new;
}

/* Return true if @pte maps the zero page, or a small anonymous page of zeros. */
bool fpr_maps_zeros(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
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
static bool fpr_is_wanted(struct vm_area_struct *vma, pte_t pte, struct folio *folio)
{
	return (vma->vm_flags & VM_LOCKED) || (folio && folio_maybe_dma_pinned(folio)) ||
	       (vma_soft_dirty_enabled(vma) && pte_soft_dirty(pte));
}

/* Whoever else has the page may write to it, or expect to see later writes. */
static bool fpr_is_shared(struct folio *folio)
{
	return folio && !folio_test_ksm(folio) &&
	       !fpr_only_we_have_it(folio, 1 + folio_test_swapcache(folio));
}

static void fpr_drop_page(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			  unsigned long addr, pte_t pte)
{
	struct folio *folio = vm_normal_folio(vma, addr, pte);

	/* The root stays with the hole across fork() and mremap(). */
	WRITE_ONCE(sweep->note.anon_vma->root->fpr_swept, true);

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
	atomic_long_inc(&sweep->notes->nr_freed);
	fpr_count(FPR_DISCARD_PAGES_FREED, 1);
}

/* Return true if the page of @pte can go. Otherwise record what becomes of its note. */
static bool fpr_may_free(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			 unsigned long addr, pte_t pte)
{
	bool blocked = is_swap_pte(pte) && is_migration_entry(pte_to_swp_entry(pte));

	sweep->migrating |= blocked;
	if (pte_present(pte)) {
		struct folio *folio = vm_normal_folio(vma, addr, pte);
		bool shared = fpr_is_shared(folio);

		/* Whoever has dropped a reference has finished writing. */
		smp_rmb();
		if (!fpr_is_wanted(vma, pte, folio) && fpr_maps_zeros(vma, addr, pte)) {
			if (!shared)
				return true;
			blocked = true;
		}
	}
	sweep->incomplete |= blocked;
	__set_bit(pte_index(addr), blocked ? sweep->blocked : sweep->done);
	return false;
}

/* Do step 3) for the @nr PTEs of @table that have these @indexes. */
static void fpr_take_pages(struct fpr_sweep *sweep, struct vm_area_struct *vma, pte_t *table,
			   const u16 *indexes, unsigned int nr)
{
	struct mm_struct *mm = vma->vm_mm;
	unsigned long base = sweep->note.addr;
	pte_t ptes[FPR_TAKE_BATCH];
	/* madvise() ages PTEs without the hook, but flushes them before it returns. */
	bool cached = atomic_read(&mm->fpr.ageing) != sweep->ageing || mm_tlb_flush_pending(mm);

	for (unsigned int i = 0; i < nr; i++) {
		unsigned long addr = base + indexes[i] * PAGE_SIZE;

		/* This is a full barrier, so GUP-fast finds no PTE or we find its reference. */
		ptes[i] = ptep_get_and_clear(mm, addr, table + indexes[i]);
		if (pte_young(ptes[i])) {
			fpr_check_aged(vma, addr, ptes[i]);
			cached = true;
		}
	}
	if (cached)
		flush_tlb_range(vma, base + indexes[0] * PAGE_SIZE,
				base + (indexes[nr - 1] + 1) * PAGE_SIZE);

	for (unsigned int i = 0; i < nr; i++) {
		unsigned long addr = base + indexes[i] * PAGE_SIZE;

		if (!fpr_may_free(sweep, vma, addr, ptes[i])) {
			set_pte_at(mm, addr, table + indexes[i], ptes[i]);
			continue;
		}
		fpr_check_spared(vma, addr, pte_mkold(ptes[i]));
		fpr_drop_page(sweep, vma, addr, ptes[i]);
		__set_bit(indexes[i], sweep->done);
	}
}

/* Do step 1) or step 3) for the part of @table, which is locked, that @vma covers. */
static void fpr_sweep_ptes(struct fpr_sweep *sweep, struct vm_area_struct *vma, pte_t *table,
			   unsigned long start, unsigned long end)
{
	struct fpr_note *note = &sweep->note;
	unsigned int i = pte_index(start), nr = 0;
	u16 indexes[FPR_TAKE_BATCH];

	if (!sweep->due_only)
		bitmap_or(note->due, note->due, note->fresh, PTRS_PER_PTE);

	for_each_set_bit_from(i, note->due, PHYS_PFN(end - note->addr)) {
		unsigned long addr = note->addr + i * PAGE_SIZE;

		if (!fpr_may_free(sweep, vma, addr, ptep_get(table + i)))
			continue;
		if (!sweep->flushed) {
			ptep_test_and_clear_young(vma, addr, table + i);
			sweep->found = true;
			continue;
		}
		indexes[nr++] = i;
		if (nr == FPR_TAKE_BATCH) {
			fpr_take_pages(sweep, vma, table, indexes, nr);
			nr = 0;
		}
	}
	if (nr)
		fpr_take_pages(sweep, vma, table, indexes, nr);
}

/* A discard notes pages under the lock of their table, so a sweep reads and forgets them so. */
static void fpr_sweep_table(struct fpr_sweep *sweep, struct vm_area_struct *vma,
			    unsigned long start, unsigned long end)
{
	spinlock_t *ptl;	/* This locks @table. */
	pte_t *table = fpr_lock_table(vma->vm_mm, sweep->note.addr, &ptl);

	if (!table)
		return;
	__acquire(RCU);

	bitmap_zero(sweep->done, PTRS_PER_PTE);
	bitmap_zero(sweep->blocked, PTRS_PER_PTE);
	fpr_refresh_copy(sweep->notes, sweep->slot, &sweep->note);
	fpr_sweep_ptes(sweep, vma, table, start, end);
	fpr_update_note(sweep->notes, sweep->slot, &sweep->note, sweep->done, sweep->blocked);
	pte_unmap_unlock(table, ptl);
}

static void fpr_sweep_vma(struct fpr_sweep *sweep, struct vm_area_struct *vma)
{
	unsigned long start = max3(sweep->start, vma->vm_start, sweep->note.addr);
	unsigned long end = min3(sweep->end, vma->vm_end, sweep->note.addr + PMD_SIZE);
	struct mmu_notifier_range range;

	if (vma->vm_mm != sweep->notes->ctx->mm || !vma_is_anonymous(vma) || start >= end)
		return;

	/* A notifier may have been registered since the discard. */
	mmu_notifier_range_init(&range, MMU_NOTIFY_CLEAR, 0, vma->vm_mm, start, end);
	mmu_notifier_invalidate_range_start(&range);
	fpr_sweep_table(sweep, vma, start, end);
	mmu_notifier_invalidate_range_end(&range);
}

static void fpr_sweep_note(struct fpr_sweep *sweep, struct fpr_note *note)
{
	struct anon_vma_chain *avc;

	anon_vma_lock_read(note->anon_vma);
	anon_vma_interval_tree_foreach(avc, &note->anon_vma->rb_root, note->first, note->last)
		fpr_sweep_vma(sweep, avc->vma);
	anon_vma_unlock_read(note->anon_vma);
}

/* Do step 1) or step 3) for all notes. */
static void fpr_sweep_notes(struct fpr_sweep *sweep)
{
	struct fpr_note *note = &sweep->note;

	for (sweep->slot = 0; sweep->slot < READ_ONCE(sweep->notes->nr_slots); sweep->slot++) {
		if (!fpr_copy_note(sweep->notes, sweep->slot, note))
			continue;
		if (fpr_note_overlaps(note, sweep->start, sweep->end) &&
		    !(sweep->due_only && bitmap_empty(note->due, PTRS_PER_PTE)))
			fpr_sweep_note(sweep, note);
		put_anon_vma(note->anon_vma);
		cond_resched();
	}
}

static void fpr_run_sweep(struct fpr_sweep *sweep, enum fpr_event cause)
{
	struct fpr_notes *notes = sweep->notes;
	struct mm_struct *mm = notes->ctx->mm;

	lru_add_drain();
	fpr_sweep_notes(sweep);
	if (sweep->found && sweep->end != ULONG_MAX) {
		/* Let the flush serve all pages, or each piece of a discard might cost one. */
		sweep->start = 0;
		sweep->end = ULONG_MAX;
		fpr_sweep_notes(sweep);
	}
	if (sweep->found) {
		/* Either a PTE is aged before this flush, or the value changes again. */
		sweep->ageing = fpr_reset_ageing(mm);
		flush_tlb_mm_range(mm, 0, TLB_FLUSH_ALL, PAGE_SHIFT, false);
		fpr_count_flush(notes->ctx->id, cause);

		sweep->flushed = true;
		fpr_sweep_notes(sweep);
	}

	if (sweep->due_only)
		fpr_advance_notes(notes);
	if (cause == FPR_SWEEP_SETTING) {
		spin_lock(&notes->ctx->lock);
		fpr_set_timer(notes);
		spin_unlock(&notes->ctx->lock);
	}
	fpr_tidy_notes(notes);
}

static void fpr_sweep_on_tick(struct work_struct *work)
{
	struct fpr_notes *notes = container_of(work, struct fpr_notes, timer.work);

	fpr_run_sweep(&(struct fpr_sweep){ notes, 0, ULONG_MAX, .due_only = true },
		      FPR_SWEEP_TIMER);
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
	INIT_DELAYED_WORK(&notes->timer, fpr_sweep_on_tick);
	INIT_LIST_HEAD(&notes->node);

	if (cmpxchg(&ctx->parts.notes, NULL, notes))
		kfree(notes);
	return ctx->parts.notes;
}

/**
 * fpr_sweep - free the discarded pages of an address space
 * @mm: The address space, with a reference that keeps it from exiting.
 * @cause: The FPR_SWEEP_* event to count.
 *
 * Context: Sleeps. Allocates nothing, so reclaim may call it.
 * Return: The number of pages freed, also by other sweeps in the meantime.
 */
unsigned long fpr_sweep(struct mm_struct *mm, enum fpr_event cause)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);
	struct fpr_notes *notes = ctx ? READ_ONCE(ctx->parts.notes) : NULL;
	long before;

	if (!notes)
		return 0;

	before = atomic_long_read(&notes->nr_freed);
	fpr_run_sweep(&(struct fpr_sweep){ notes, 0, ULONG_MAX }, cause);
	return atomic_long_read(&notes->nr_freed) - before;
}

/* Sweep all address spaces that have noted pages. */
unsigned long fpr_sweep_all(enum fpr_event cause)
{
	unsigned long freed = 0;

	for (unsigned long nr = fpr_nr_noting(); nr; nr--) {
		struct mm_struct *mm = fpr_next_noting_mm();

		if (!mm)
			continue;
		freed += fpr_sweep(mm, cause);
		mmput_async(mm);
	}
	return freed;
}

/*
 * Leave no page of zeros noted in a range, unless somebody else keeps it for over a
 * millisecond. Returns true if such a page is being migrated.
 */
bool fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause)
{
	struct fpr_notes *notes = fpr_notes_of(mm);

	for (int naps = 0; notes && fpr_is_noted(notes, start, end); naps++) {
		struct fpr_sweep sweep = { notes, start, end };

		if (naps)
			fsleep(FPR_NAP_US);
		fpr_run_sweep(&sweep, cause);
		if (!sweep.incomplete || naps == FPR_NR_NAPS)
			return sweep.migrating;
	}
	return false;
}
