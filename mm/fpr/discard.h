/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: what the files for discards share; see discard.c.
 *
 * Their locks nest in this order:
 *
 *	mmap_lock
 *	  the lock of an anon_vma
 *	    a page table lock
 *	      fpr_context.lock
 *	        fpr_noting_lock
 */
#ifndef _MM_FPR_DISCARD_H
#define _MM_FPR_DISCARD_H

#include <linux/workqueue.h>

#include "parts.h"

/* Noted pages count towards FPR_MAX_HELD, and leave some of that for unmaps. */
#define FPR_MAX_NOTED	(3 * SZ_1M / PAGE_SIZE)

#define FPR_NR_NOTES	40

/**
 * struct fpr_note - the pages in one page table that were cleared in place
 * @anon_vma: The anon_vma of the pages, with a reference, or NULL in a free slot.
 * @addr: The first address that the table covers.
 * @first: The lowest offset of such a page in @anon_vma.
 * @last: The highest such offset.
 * @fresh: The pages that were cleared since the last tick of the timer.
 * @due: The other pages, which the next tick frees.
 */
struct fpr_note {
	struct anon_vma *anon_vma;
	unsigned long addr;
	pgoff_t first;
	pgoff_t last;
	DECLARE_BITMAP(fresh, PTRS_PER_PTE);
	DECLARE_BITMAP(due, PTRS_PER_PTE);
};

/**
 * struct fpr_notes - the discards of a context, whose lock protects the slots
 * @ctx: The context.
 * @nr_freed: The number of pages that sweeps have freed so far.
 * @credit: The number of discards that must come before a sweep to make room.
 * @timer: Ticks twice in vm.fpr_max_stale_ms, as long as a page is noted.
 * @quiet_ticks: The number of its ticks since a page was last noted.
 * @node: Links this into the list of notes.c, as long as a page is noted.
 * @rcu: Delays freeing, as reclaim may find the notes just before the exit.
 * @nr_slots: No slot from this one on is in use.
 * @slots: The notes.
 */
struct fpr_notes {
	struct fpr_context *ctx;
	atomic_long_t nr_freed;
	int credit;
	struct delayed_work timer;
	unsigned int quiet_ticks;
	struct list_head node;
	struct rcu_head rcu;
	unsigned int nr_slots;
	struct fpr_note slots[FPR_NR_NOTES];
};

/* notes.c */
int fpr_note_pages(struct fpr_notes *notes, struct vm_area_struct *vma, unsigned long table,
		   const unsigned long *pages, unsigned int held, struct mem_cgroup *memcg);
bool fpr_is_noted(struct fpr_notes *notes, unsigned long start, unsigned long end);
bool fpr_copy_note(struct fpr_notes *notes, unsigned int slot, struct fpr_note *copy);
void fpr_refresh_copy(struct fpr_notes *notes, unsigned int slot, struct fpr_note *copy);
void fpr_update_note(struct fpr_notes *notes, unsigned int slot, const struct fpr_note *copy,
		     const unsigned long *done, const unsigned long *blocked);
void fpr_advance_notes(struct fpr_notes *notes);
void fpr_tidy_notes(struct fpr_notes *notes);
void fpr_set_timer(struct fpr_notes *notes);
struct mm_struct *fpr_next_noting_mm(void);

/* sweep.c */
struct fpr_notes *fpr_get_notes(struct mm_struct *mm);
bool fpr_maps_zeros(struct vm_area_struct *vma, unsigned long addr, pte_t pte);

/* clear.c */
int fpr_judge_mm(struct mm_struct *mm);
int fpr_judge_folio(struct folio *folio, pgoff_t index, struct mem_cgroup *memcg);

/* parcels.c */
bool fpr_reuses(struct mm_struct *mm);
bool fpr_plain_memory(vm_flags_t vm_flags);
struct folio *fpr_parcel_folio(struct fpr_context *ctx, const struct fpr_parcel *parcel,
			       unsigned int i, unsigned long *addr);
bool fpr_parcel_fits(struct fpr_context *ctx, const struct fpr_parcel *parcel,
		     struct mem_cgroup *memcg);
void fpr_choose_by_size(struct fpr_context *ctx, unsigned long len);
void fpr_choose_by_range(struct fpr_context *ctx, unsigned long start, unsigned long end);
struct fpr_parcel *fpr_own_parcel(struct fpr_context *ctx, unsigned long start,
				  unsigned long end);
void fpr_unhold_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned int nr);
void fpr_remove_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel);

/* Return the notes of @mm if it has any page noted, and otherwise NULL. */
static inline struct fpr_notes *fpr_notes_of(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	/* This pairs with fpr_note_pages(). */
	return ctx && smp_load_acquire(&ctx->nr_noted) ? ctx->parts.notes : NULL;
}

static inline bool fpr_note_overlaps(const struct fpr_note *note, unsigned long start,
				     unsigned long end)
{
	return note->anon_vma && note->addr < end && start < note->addr + PMD_SIZE;
}

#endif /* _MM_FPR_DISCARD_H */
