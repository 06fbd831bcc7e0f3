// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: remember which pages were cleared in place.
 *
 * A *note* names the addresses of such pages but has no reference to them, so
 * migration and KSM need not know of it. The program may be using a noted page
 * again, and only a sweep can tell. A page is *fresh* in the round in which it was
 * last cleared, and *due* to be swept after that.
 *
 * Whoever clears the accessed bit of a noted page tells the note before it unlocks the
 * page table. So the note knows whether the context has been flushed since.
 *
 * Notes do not follow their pages to another address or process. mremap() and
 * fork() sweep first, and whatever zaps a range forgets its notes.
 *
 * The lock of the context protects the notes. It is held for one note at a time.
 */
#include <linux/rmap.h>
#include <linux/slab.h>

#include "discard.h"

static struct fpr_note *fpr_note_of(struct rb_node *node)
{
	return rb_entry_safe(node, struct fpr_note, node);
}

static bool fpr_key_less(struct fpr_note_key a, struct fpr_note_key b)
{
	return a.slice != b.slice ? a.slice < b.slice : a.anon_vma < b.anon_vma;
}

static bool fpr_note_less(struct rb_node *a, const struct rb_node *b)
{
	return fpr_key_less(fpr_note_of(a)->key, rb_entry(b, struct fpr_note, node)->key);
}

static void fpr_make_due(struct fpr_note *note)
{
	if (note->fresh)
		note->due_aged = max(note->due_aged, note->fresh_aged);
	note->due |= note->fresh;
	note->fresh = 0;
}

/* Return the first note that is not below @key, brought up to the present round, or NULL. */
static struct fpr_note *fpr_note_from(struct fpr_context *ctx, struct fpr_note_key key)
{
	struct rb_node *node = fpr_parts(ctx)->notes.root.rb_node;
	struct fpr_note *note = NULL;

	lockdep_assert_held(&ctx->lock);

	while (node) {
		if (fpr_key_less(fpr_note_of(node)->key, key)) {
			node = node->rb_right;
		} else {
			note = fpr_note_of(node);
			node = node->rb_left;
		}
	}
	if (note && note->round != ctx->round) {
		note->round = ctx->round;
		fpr_make_due(note);
	}
	return note;
}

static struct fpr_note *fpr_find_note(struct fpr_context *ctx, struct fpr_note_key key)
{
	struct fpr_note *note = fpr_note_from(ctx, key);

	return note && !fpr_key_less(key, note->key) ? note : NULL;
}

/* Return the lowest key that is above @key. */
static struct fpr_note_key fpr_key_after(struct fpr_note_key key)
{
	return (struct fpr_note_key){ key.slice, key.anon_vma + 1 };
}

static struct fpr_note *fpr_new_note(struct fpr_context *ctx, struct fpr_note_key key)
{
	struct fpr_note *note = kmalloc(sizeof(*note), FPR_GFP_ENTRY);

	if (note) {
		*note = (struct fpr_note){ .key = key, .first = ULONG_MAX, .round = ctx->round };
		get_anon_vma(key.anon_vma);
		rb_add(&note->node, &fpr_parts(ctx)->notes.root, fpr_note_less);
	}
	return note;
}

static void fpr_set_kinds(struct fpr_note *note, unsigned long pages, struct fpr_kinds kinds)
{
	note->kinds.large = (note->kinds.large & ~pages) | (kinds.large & pages);
	note->kinds.whole = (note->kinds.whole & ~pages) | (kinds.whole & pages);
	note->kinds.lazy = (note->kinds.lazy & ~pages) | (kinds.lazy & pages);
	note->kinds.lent = (note->kinds.lent & ~pages) | (kinds.lent & pages);
}

static void fpr_make_fresh(struct fpr_context *ctx, struct fpr_note *note, unsigned long pages,
			   struct fpr_kinds kinds)
{
	fpr_set_kinds(note, pages, kinds);
	note->fresh |= pages;
	note->due &= ~pages;
	note->fresh_aged = ctx->nr_flushes;
	note->serial = ++fpr_parts(ctx)->notes.serial;
}

/**
 * fpr_note_pages - note pages that are cleared, or are about to be
 * @ctx: The context, which is locked.
 * @vma: The mapping of the pages.
 * @slice: The first address of their slice, whose page table is locked.
 * @pages: The pages. None of their PTEs has been young since this lock was taken.
 * @kinds: What is special about them.
 * @noted: Is set to those of them that were noted already.
 * @memcg: The cgroup that they are charged to, or NULL.
 *
 * Return: 0, or an FPR_DISCARD_FALLBACK_* event if no new page is noted.
 */
int fpr_note_pages(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long slice,
		   unsigned long pages, struct fpr_kinds kinds, unsigned long *noted,
		   struct mem_cgroup *memcg)
{
	struct fpr_note_key key = { slice, vma->anon_vma };
	struct fpr_note *note = fpr_find_note(ctx, key);
	pgoff_t pgoff;
	unsigned int nr;

	*noted = note ? pages & (note->fresh | note->due) : 0;
	nr = hweight_long(pages & ~*noted);
	/* Where an earlier discard has left no page, MADV_FREE must not bring one back. */
	if (note)
		kinds.lazy &= ~*noted | note->kinds.lazy;
	/* These have been aged, whatever becomes of the others. */
	if (*noted)
		fpr_make_fresh(ctx, note, *noted, kinds);

	if (!fpr_enlist(ctx))
		return FPR_DISCARD_FALLBACK_DISABLED;
	if (nr && !fpr_has_room(ctx, nr, memcg))
		return FPR_DISCARD_FALLBACK_FULL;
	note = note ?: fpr_new_note(ctx, key);
	if (!note)
		return FPR_DISCARD_FALLBACK_CONTEXT;

	pgoff = linear_page_index(vma, slice + __ffs(pages) * PAGE_SIZE);
	note->first = min(note->first, pgoff);
	note->last = max(note->last, pgoff + __fls(pages) - __ffs(pages));
	fpr_make_fresh(ctx, note, pages, kinds);
	if (nr)
		fpr_set_memcg(ctx, memcg);
	WRITE_ONCE(ctx->nr_noted, ctx->nr_noted + nr);
	return 0;
}

/* The PTEs of some @pages have lost their accessed bits, and are still locked. */
void fpr_note_aged(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long slice,
		   unsigned long pages)
{
	struct fpr_note *note;

	spin_lock(&ctx->lock);
	note = fpr_find_note(ctx, (struct fpr_note_key){ slice, vma->anon_vma });
	if (note && (note->fresh & pages))
		note->fresh_aged = ctx->nr_flushes;
	if (note && (note->due & pages))
		note->due_aged = ctx->nr_flushes;
	spin_unlock(&ctx->lock);
}

/* Return the number of noted pages in a range of @vma. @ctx is locked. */
unsigned int fpr_count_noted(struct fpr_context *ctx, struct vm_area_struct *vma,
			     unsigned long start, unsigned long end)
{
	struct fpr_note_key key = { start & FPR_SLICE_MASK, vma->anon_vma };
	unsigned int nr = 0;

	for (; key.slice < end; key.slice += FPR_SLICE_SIZE) {
		struct fpr_note *note = fpr_find_note(ctx, key);

		if (note)
			nr += hweight_long((note->fresh | note->due) &
					   fpr_slice_bits(key.slice, start, end));
	}
	return nr;
}

static bool fpr_any_noted(struct fpr_context *ctx, unsigned long start, unsigned long end,
			  bool large)
{
	struct fpr_note_key key = { start & FPR_SLICE_MASK };
	struct fpr_note *note;
	bool noted = false;

	if (!ctx || !READ_ONCE(ctx->nr_noted) || start >= end)
		return false;

	spin_lock(&ctx->lock);
	while (!noted && (note = fpr_note_from(ctx, key)) && note->key.slice < end) {
		noted = (large ? note->kinds.large : note->fresh | note->due) &
			fpr_slice_bits(note->key.slice, start, end);
		key = fpr_key_after(note->key);
	}
	spin_unlock(&ctx->lock);
	return noted;
}

/* Return true if any page in a range is noted. No note is empty, so any length is quick. */
bool fpr_is_noted(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	return fpr_any_noted(ctx, start, end, false);
}

/* Return true if any page of a large folio is noted in a range. */
bool fpr_large_is_noted(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	return fpr_any_noted(ctx, start, end, true);
}

static bool fpr_copy_locked(struct fpr_context *ctx, struct fpr_note_key *from,
			    unsigned long end, bool fresh_too, struct fpr_note *copy)
{
	struct fpr_note *note = fpr_note_from(ctx, *from);

	if (!note || note->key.slice >= end)
		return false;
	if (fresh_too)
		fpr_make_due(note);
	*copy = *note;
	*from = fpr_key_after(note->key);
	get_anon_vma(note->key.anon_vma);
	return true;
}

/**
 * fpr_copy_note - take one step through the notes
 * @ctx: The context.
 * @from: The lowest key to look at, which this moves past the note.
 * @end: The address at which to stop.
 * @fresh_too: Make all pages of the note due first.
 * @copy: Is set to the note, with a reference to its anon_vma.
 *
 * Return: false if no note is left.
 */
bool fpr_copy_note(struct fpr_context *ctx, struct fpr_note_key *from, unsigned long end,
		   bool fresh_too, struct fpr_note *copy)
{
	bool found;

	spin_lock(&ctx->lock);
	found = fpr_copy_locked(ctx, from, end, fresh_too, copy);
	spin_unlock(&ctx->lock);
	return found;
}

/* Do the same with the *hand*, which all callers share and which starts over in each round. */
bool fpr_copy_next_note(struct fpr_context *ctx, struct fpr_note *copy)
{
	struct fpr_notes *notes = &fpr_parts(ctx)->notes;
	bool found;

	spin_lock(&ctx->lock);
	if (notes->hand_round != ctx->round) {
		notes->hand_round = ctx->round;
		notes->hand = (struct fpr_note_key){};
	}
	found = fpr_copy_locked(ctx, &notes->hand, ULONG_MAX, false, copy);
	spin_unlock(&ctx->lock);
	return found;
}

/*
 * Return the pages that are due in the note of which @copy is one, and tell whether the
 * context was @flushed after they were aged. This also brings the kinds in @copy up to
 * date. All of that holds while their table stays locked.
 */
unsigned long fpr_due_pages(struct fpr_context *ctx, struct fpr_note *copy, bool *flushed)
{
	struct fpr_note *note;
	unsigned long due;

	spin_lock(&ctx->lock);
	note = fpr_find_note(ctx, copy->key);
	due = note ? note->due : 0;
	if (note)
		copy->kinds = note->kinds;
	*flushed = note && note->due_aged != ctx->nr_flushes;
	spin_unlock(&ctx->lock);
	return due;
}

/* Return how many of @pages were noted. The caller has another reference to the anon_vma. */
static unsigned int fpr_forget_locked(struct fpr_context *ctx, struct fpr_note *note,
				      unsigned long pages)
{
	unsigned int nr = hweight_long(pages & (note->fresh | note->due));

	note->fresh &= ~pages;
	note->due &= ~pages;
	fpr_set_kinds(note, pages, (struct fpr_kinds){});
	WRITE_ONCE(ctx->nr_noted, ctx->nr_noted - nr);
	if (!note->fresh && !note->due) {
		rb_erase(&note->node, &fpr_parts(ctx)->notes.root);
		put_anon_vma(note->key.anon_vma);
		kfree(note);
	}
	return nr;
}

/* Forget some @pages of @copy. A caller that has not locked their table must let a discard win. */
void fpr_forget_pages(struct fpr_context *ctx, const struct fpr_note *copy, unsigned long pages,
		      bool unless_noted_since)
{
	struct fpr_note *note;

	spin_lock(&ctx->lock);
	note = fpr_find_note(ctx, copy->key);
	if (note && !(unless_noted_since && note->serial != copy->serial))
		fpr_forget_locked(ctx, note, pages);
	spin_unlock(&ctx->lock);
}

/*
 * The pages in a range of @vma are going, or the program has asked for them. Returns
 * how many were noted. This does not sleep, as @vma keeps its anon_vma alive.
 */
unsigned long fpr_forget_range(struct fpr_context *ctx, struct vm_area_struct *vma,
			       unsigned long start, unsigned long end)
{
	struct fpr_note_key key = { start & FPR_SLICE_MASK };
	unsigned long nr = 0;

	while (ctx && READ_ONCE(ctx->nr_noted) && key.slice < end) {
		struct fpr_note *note;

		spin_lock(&ctx->lock);
		note = fpr_note_from(ctx, key);
		key = note ? fpr_key_after(note->key) : (struct fpr_note_key){ end };
		if (key.slice < end && note->key.anon_vma == vma->anon_vma)
			nr += fpr_forget_locked(ctx, note, fpr_slice_bits(key.slice, start, end));
		spin_unlock(&ctx->lock);
	}
	return nr;
}

/* The program uses the huge page at @addr, which is locked. Later discards of parts stay noted. */
void fpr_forget_whole(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long addr)
{
	struct fpr_note_key key = { addr, vma->anon_vma };

	spin_lock(&ctx->lock);
	for (; key.slice < addr + PMD_SIZE; key.slice += FPR_SLICE_SIZE) {
		struct fpr_note *note = fpr_find_note(ctx, key);

		if (note)
			fpr_forget_locked(ctx, note, note->kinds.whole);
	}
	spin_unlock(&ctx->lock);
}

/* Forget the lent pages of @slice that were written, and count them. Its @ptes are locked. */
unsigned int fpr_end_loans(struct fpr_context *ctx, struct vm_area_struct *vma,
			   unsigned long slice, pte_t *ptes)
{
	unsigned long written = 0;
	struct fpr_note *note;
	unsigned int i;

	spin_lock(&ctx->lock);
	note = fpr_find_note(ctx, (struct fpr_note_key){ slice, vma->anon_vma });
	if (note) {
		for_each_set_bit(i, &note->kinds.lent, FPR_BATCH)
			if (pte_present(ptep_get(ptes + i)) && pte_dirty(ptep_get(ptes + i)))
				written |= BIT(i);
		fpr_forget_locked(ctx, note, written);
	}
	spin_unlock(&ctx->lock);
	return hweight_long(written);
}

/* Forget all notes. No discard is under way. This may sleep. */
void fpr_forget_all(struct fpr_context *ctx)
{
	struct fpr_note_key from = {};
	struct fpr_note copy;

	while (fpr_copy_note(ctx, &from, ULONG_MAX, false, &copy)) {
		fpr_forget_pages(ctx, &copy, ULONG_MAX, false);
		put_anon_vma(copy.key.anon_vma);
	}
}
