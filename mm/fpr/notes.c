// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: remember which pages were cleared in place.
 *
 * A *note* names the addresses of such pages but has no reference to them, so
 * migration and KSM need not know of it. The program may be using a noted page
 * again, and only a sweep can tell.
 *
 * Notes do not follow their pages to another address or process. mremap() and
 * fork() sweep first, and an unmap forgets the notes in its range.
 */
#include <linux/rmap.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "discard.h"

static DEFINE_SPINLOCK(fpr_noting_lock);
static LIST_HEAD(fpr_noting);
static unsigned long fpr_noting_count;

/*
 * Start the timer anew, or stop it if nothing is noted. The context is locked.
 *
 * Only a page that somebody else has a reference to outlasts two ticks. That can
 * go on for ever, so each further tick waits twice as long as the one before.
 */
void fpr_set_timer(struct fpr_notes *notes)
{
	u64 ms = DIV_ROUND_UP_ULL(READ_ONCE(fpr_max_stale_ms), 2);

	ms <<= clamp(notes->quiet_ticks, 1U, 32U) - 1;
	if (ms && notes->ctx->nr_noted)
		mod_delayed_work(system_unbound_wq, &notes->timer,
				 msecs_to_jiffies(min_t(u64, ms, INT_MAX)));
	else
		cancel_delayed_work(&notes->timer);
}

static void fpr_set_listed(struct fpr_notes *notes, bool listed)
{
	spin_lock(&fpr_noting_lock);
	if (listed && list_empty(&notes->node)) {
		list_add_tail(&notes->node, &fpr_noting);
		WRITE_ONCE(fpr_noting_count, fpr_noting_count + 1);
	} else if (!listed && !list_empty(&notes->node)) {
		list_del_init(&notes->node);
		WRITE_ONCE(fpr_noting_count, fpr_noting_count - 1);
	}
	spin_unlock(&fpr_noting_lock);
}

/* Return the number of address spaces that may have noted pages. */
unsigned long fpr_nr_noting(void)
{
	return READ_ONCE(fpr_noting_count);
}

/* Return each of those in turn, with a reference, or NULL if it is exiting. */
struct mm_struct *fpr_next_noting_mm(void)
{
	struct mm_struct *mm = NULL;
	struct fpr_notes *notes;

	spin_lock(&fpr_noting_lock);
	notes = list_first_entry_or_null(&fpr_noting, struct fpr_notes, node);
	if (notes && mmget_not_zero(notes->ctx->mm))
		mm = notes->ctx->mm;
	list_rotate_left(&fpr_noting);
	spin_unlock(&fpr_noting_lock);
	return mm;
}

static unsigned int fpr_note_weight(const struct fpr_note *note)
{
	return bitmap_weight(note->fresh, PTRS_PER_PTE) + bitmap_weight(note->due, PTRS_PER_PTE);
}

/* Return the note for @vma in the table at @table, or else a free slot, or NULL. */
static struct fpr_note *fpr_find_slot(struct fpr_notes *notes, struct vm_area_struct *vma,
				      unsigned long table)
{
	struct fpr_note *unused = NULL;

	for (unsigned int i = 0; i < notes->nr_slots; i++) {
		struct fpr_note *note = &notes->slots[i];

		if (!note->anon_vma)
			unused = unused ?: note;
		else if (note->anon_vma == vma->anon_vma && note->addr == table)
			return note;
	}
	if (!unused && notes->nr_slots < FPR_NR_NOTES) {
		unused = &notes->slots[notes->nr_slots];
		WRITE_ONCE(notes->nr_slots, notes->nr_slots + 1);
	}
	return unused;
}

/**
 * fpr_note_pages - note pages that are about to be cleared
 * @notes: The notes of a context, which is locked.
 * @vma: The mapping of the pages.
 * @table: The first address of their page table, which is locked.
 * @pages: A bitmap of their PTEs in that table.
 * @held: How many of them the context holds now, and is about to give up.
 * @memcg: The cgroup that they are charged to, or NULL.
 *
 * Return: 0, or an FPR_DISCARD_FALLBACK_* event if none is noted.
 */
int fpr_note_pages(struct fpr_notes *notes, struct vm_area_struct *vma, unsigned long table,
		   const unsigned long *pages, unsigned int held, struct mem_cgroup *memcg)
{
	unsigned long low = table + find_first_bit(pages, PTRS_PER_PTE) * PAGE_SIZE;
	unsigned long high = table + find_last_bit(pages, PTRS_PER_PTE) * PAGE_SIZE;
	struct fpr_note *note = fpr_find_slot(notes, vma, table);
	struct fpr_context *ctx = notes->ctx;
	unsigned int before = ctx->nr_noted, after;
	bool slowed = notes->quiet_ticks > 1;

	lockdep_assert_held(&ctx->lock);

	/* Only the zero page has been mapped here, and no sweep could find it. */
	if (!vma->anon_vma)
		return FPR_DISCARD_FALLBACK_MAPPING;
	if (!note || (ctx->memcg && ctx->memcg != memcg))
		return FPR_DISCARD_FALLBACK_FULL;

	after = before + bitmap_weight(pages, PTRS_PER_PTE) -
		bitmap_weight_and(pages, note->fresh, PTRS_PER_PTE) -
		bitmap_weight_and(pages, note->due, PTRS_PER_PTE);
	if (after > FPR_MAX_NOTED || after + ctx->nr_pages - held > FPR_MAX_HELD)
		return FPR_DISCARD_FALLBACK_FULL;

	/*
	 * Whoever turns FPR off then sweeps each context on the list, under its
	 * lock.
	 */
	if (!before)
		fpr_set_listed(notes, true);
	if (!READ_ONCE(fpr_enabled))
		return FPR_DISCARD_FALLBACK_DISABLED;

	if (!note->anon_vma) {
		get_anon_vma(vma->anon_vma);
		*note = (struct fpr_note){ vma->anon_vma, table, .first = ULONG_MAX };
	}
	note->first = min(note->first, linear_page_index(vma, low));
	note->last = max(note->last, linear_page_index(vma, high));
	bitmap_or(note->fresh, note->fresh, pages, PTRS_PER_PTE);
	bitmap_andnot(note->due, note->due, pages, PTRS_PER_PTE);

	/* This pairs with fpr_notes_of(). */
	smp_store_release(&ctx->nr_noted, after);
	fpr_add_holder(ctx, memcg);
	notes->quiet_ticks = 0;
	if (!before || slowed)
		fpr_set_timer(notes);
	return 0;
}

/* Set those @bits that stand for a range of addresses, which overlaps @note. */
static void fpr_range_bits(unsigned long *bits, const struct fpr_note *note,
			   unsigned long start, unsigned long end)
{
	start = max(start, note->addr);
	end = min(end, note->addr + PMD_SIZE);
	bitmap_zero(bits, PTRS_PER_PTE);
	bitmap_set(bits, pte_index(start), PHYS_PFN(end - start));
}

bool fpr_is_noted(struct fpr_notes *notes, unsigned long start, unsigned long end)
{
	DECLARE_BITMAP(bits, PTRS_PER_PTE);
	bool noted = false;

	spin_lock(&notes->ctx->lock);
	for (unsigned int i = 0; i < notes->nr_slots && !noted; i++) {
		struct fpr_note *note = &notes->slots[i];

		if (!fpr_note_overlaps(note, start, end))
			continue;
		fpr_range_bits(bits, note, start, end);
		noted = bitmap_intersects(bits, note->fresh, PTRS_PER_PTE) ||
			bitmap_intersects(bits, note->due, PTRS_PER_PTE);
	}
	spin_unlock(&notes->ctx->lock);
	return noted;
}

/* If @slot is in use, copy it, with a reference to its anon_vma. */
bool fpr_copy_note(struct fpr_notes *notes, unsigned int slot, struct fpr_note *copy)
{
	spin_lock(&notes->ctx->lock);
	*copy = notes->slots[slot];
	if (copy->anon_vma)
		get_anon_vma(copy->anon_vma);
	spin_unlock(&notes->ctx->lock);
	return copy->anon_vma;
}

/* Return the note that @copy was made from, or NULL if @slot has gone to another. */
static struct fpr_note *fpr_original(struct fpr_notes *notes, unsigned int slot,
				     const struct fpr_note *copy)
{
	struct fpr_note *note = &notes->slots[slot];

	return note->anon_vma == copy->anon_vma && note->addr == copy->addr ? note : NULL;
}

/* Bring the pages of @copy up to date. Their table is locked, so none can be added. */
void fpr_refresh_copy(struct fpr_notes *notes, unsigned int slot, struct fpr_note *copy)
{
	static const struct fpr_note none;
	const struct fpr_note *note;

	spin_lock(&notes->ctx->lock);
	note = fpr_original(notes, slot, copy) ?: &none;
	bitmap_copy(copy->fresh, note->fresh, PTRS_PER_PTE);
	bitmap_copy(copy->due, note->due, PTRS_PER_PTE);
	spin_unlock(&notes->ctx->lock);
}

/* Forget some @pages of @note. The context is locked. */
static void fpr_forget_pages(struct fpr_notes *notes, struct fpr_note *note,
			     const unsigned long *pages)
{
	unsigned int others = notes->ctx->nr_noted - fpr_note_weight(note);

	bitmap_andnot(note->fresh, note->fresh, pages, PTRS_PER_PTE);
	bitmap_andnot(note->due, note->due, pages, PTRS_PER_PTE);
	WRITE_ONCE(notes->ctx->nr_noted, others + fpr_note_weight(note));
}

/*
 * A sweep is @done with some pages of @copy, and leaves those that are @blocked
 * to a later tick. Their table is still locked.
 */
void fpr_update_note(struct fpr_notes *notes, unsigned int slot, const struct fpr_note *copy,
		     const unsigned long *done, const unsigned long *blocked)
{
	struct fpr_note *note;
	unsigned int i;

	spin_lock(&notes->ctx->lock);
	note = fpr_original(notes, slot, copy);
	if (note) {
		fpr_forget_pages(notes, note, done);
		for_each_set_bit(i, blocked, PTRS_PER_PTE)
			if (__test_and_clear_bit(i, note->due))
				__set_bit(i, note->fresh);
	}
	spin_unlock(&notes->ctx->lock);
}

/*
 * The timer has swept. Only it makes pages due, so those that still are have lost
 * their page table. All others become due for its next tick.
 */
void fpr_advance_notes(struct fpr_notes *notes)
{
	spin_lock(&notes->ctx->lock);
	for (unsigned int i = 0; i < notes->nr_slots; i++) {
		struct fpr_note *note = &notes->slots[i];

		fpr_forget_pages(notes, note, note->due);
		bitmap_copy(note->due, note->fresh, PTRS_PER_PTE);
		bitmap_zero(note->fresh, PTRS_PER_PTE);
	}
	notes->quiet_ticks++;
	fpr_set_timer(notes);
	spin_unlock(&notes->ctx->lock);
}

/*
 * Free the slots that have no pages. If no page is left at all, also leave the
 * lists and stop the timer.
 */
void fpr_tidy_notes(struct fpr_notes *notes)
{
	struct fpr_context *ctx = notes->ctx;

	spin_lock(&ctx->lock);
	for (unsigned int i = 0; i < notes->nr_slots; i++) {
		struct fpr_note *note = &notes->slots[i];
		struct anon_vma *anon_vma = note->anon_vma;

		if (!anon_vma || fpr_note_weight(note))
			continue;
		note->anon_vma = NULL;
		spin_unlock(&ctx->lock);
		put_anon_vma(anon_vma);
		spin_lock(&ctx->lock);
	}
	while (notes->nr_slots && !notes->slots[notes->nr_slots - 1].anon_vma)
		WRITE_ONCE(notes->nr_slots, notes->nr_slots - 1);

	if (!ctx->nr_noted) {
		fpr_set_listed(notes, false);
		fpr_remove_holder(ctx);
		fpr_set_timer(notes);
	}
	spin_unlock(&ctx->lock);
}

/* The pages of this range are going, or the program has asked for them. May sleep. */
void fpr_forget_discards(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	struct fpr_notes *notes = fpr_notes_of(mm);
	DECLARE_BITMAP(bits, PTRS_PER_PTE);
	bool emptied = false;

	if (!notes)
		return;

	spin_lock(&notes->ctx->lock);
	for (unsigned int i = 0; i < notes->nr_slots; i++) {
		struct fpr_note *note = &notes->slots[i];

		if (!fpr_note_overlaps(note, start, end))
			continue;
		fpr_range_bits(bits, note, start, end);
		fpr_forget_pages(notes, note, bits);
		emptied |= !fpr_note_weight(note);
	}
	spin_unlock(&notes->ctx->lock);

	if (emptied)
		fpr_tidy_notes(notes);
}

/*
 * The address space is exiting. Only the timer can be sweeping it, as any other
 * sweep would have a reference to it.
 */
void fpr_destroy_notes(struct fpr_context *ctx)
{
	if (!ctx->parts.notes)
		return;

	fpr_forget_discards(ctx->mm, 0, ULONG_MAX);
	cancel_delayed_work_sync(&ctx->parts.notes->timer);
	fpr_tidy_notes(ctx->parts.notes);
	kfree_rcu(ctx->parts.notes, rcu);
}
