/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what the files for discards share; see discard.c. */
#ifndef _MM_FPR_DISCARD_H
#define _MM_FPR_DISCARD_H

#include <linux/cpuset.h>
#include <linux/mempolicy.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "internal.h"

/* Noted pages count towards FPR_MAX_HELD, and leave some of that for unmaps. */
#define FPR_MAX_NOTED	(3 * SZ_1M / PAGE_SIZE)

#define FPR_NR_NOTES	40

/**
 * struct fpr_note - the pages in one page table that were cleared in place
 * @anon_vma: Theirs, with a reference, or NULL if this slot is free.
 * @addr: The first address of the table.
 * @first: The lowest offset of such a page in @anon_vma.
 * @last: ... and the highest.
 * @tries: The sweeps that have found one of @due all zero, but in use.
 * @fresh: Those that were cleared since the last tick of the timer.
 * @due: The others, which the next tick frees.
 */
struct fpr_note {
	struct anon_vma *anon_vma;
	unsigned long addr;
	pgoff_t first;
	pgoff_t last;
	unsigned int tries;
	DECLARE_BITMAP(fresh, PTRS_PER_PTE);
	DECLARE_BITMAP(due, PTRS_PER_PTE);
};

/**
 * struct fpr_notes - the discards of a context, whose lock protects the slots
 * @ctx: That context.
 * @sweeping: Held during a sweep.
 * @nr_freed: The pages that sweeps have freed so far.
 * @credit: The discards that must still come before a sweep for lack of room.
 * @timer: Ticks twice in vm.fpr_max_stale_ms, while a page is noted.
 * @on_request: Sweeps for a charge that could not wait.
 * @node: On the list in notes.c, while a page is noted.
 * @rcu: Reclaim may find the notes just before the process exits.
 * @nr_slots: No slot from this one on is in use.
 * @slots: The notes.
 */
struct fpr_notes {
	struct fpr_context *ctx;
	struct mutex sweeping;	/* flush.c has the lock order */
	unsigned long nr_freed;
	int credit;
	struct delayed_work timer;
	struct work_struct on_request;
	struct list_head node;
	struct rcu_head rcu;
	unsigned int nr_slots;
	struct fpr_note slots[FPR_NR_NOTES];
};

/* notes.c */
struct fpr_notes *fpr_get_notes(struct mm_struct *mm);
int fpr_note_pages(struct fpr_notes *notes, struct vm_area_struct *vma, unsigned long table,
		   const unsigned long *pages, unsigned int held, struct mem_cgroup *memcg);
bool fpr_is_noted(struct fpr_notes *notes, unsigned long start, unsigned long end);
void fpr_make_due(struct fpr_notes *notes, unsigned long start, unsigned long end);
bool fpr_copy_note(struct fpr_notes *notes, unsigned int slot, struct fpr_note *copy);
void fpr_update_note(struct fpr_notes *notes, unsigned int slot, struct fpr_note *copy,
		     const unsigned long *kept);
void fpr_tidy_notes(struct fpr_notes *notes);
void fpr_set_timer(struct fpr_notes *notes);
struct mm_struct *fpr_next_noting_mm(void);

/* sweep.c */
void fpr_sweep_on_tick(struct work_struct *work);
void fpr_sweep_on_request(struct work_struct *work);
void fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause);

/* The notes of @mm, if it has any page noted. */
static inline struct fpr_notes *fpr_notes_of(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	/* Pairs with fpr_note_pages(). */
	return ctx && smp_load_acquire(&ctx->nr_noted) ? ctx->notes : NULL;
}

static inline bool fpr_note_overlaps(const struct fpr_note *note, unsigned long start,
				     unsigned long end)
{
	return note->anon_vma && note->addr < end && start < note->addr + PMD_SIZE;
}

/* Could a fault of the current task have put a new page on the node of @folio? */
static inline bool fpr_on_allowed_node(struct folio *folio)
{
#ifdef CONFIG_NUMA
	struct mempolicy *policy = current->mempolicy;

	if (policy && !nodes_empty(policy->nodes) && !node_isset(folio_nid(folio), policy->nodes))
		return false;
#endif
	return node_isset(folio_nid(folio), cpuset_current_mems_allowed);
}

/* debug/rules.c */
#ifdef CONFIG_DEBUG_FPR
void fpr_check_cleared(struct vm_area_struct *vma, struct page *page);
void fpr_check_swept(struct page *page);
#else
static inline void fpr_check_cleared(struct vm_area_struct *vma, struct page *page) {}
static inline void fpr_check_swept(struct page *page) {}
#endif

#endif /* _MM_FPR_DISCARD_H */
