// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the stamps in the records of page frames.
 *
 * A stamp says that a context may have read-only stale entries to the frame until
 * the flush of a version has completed; flush.c explains versions. SHARED says
 * that other contexts may have such entries too. Nobody ever clears a stamp, as
 * it expires when its flush passes. It belongs to the frame and not to the
 * contents, so freeing, splitting and migrating a folio leave it alone.
 */
#include <linux/bitfield.h>
#include <linux/mm.h>

#include "frames.h"

/* As with jiffies, the wrap comes early, so that every machine tests it. */
#define FPR_INITIAL_VERSION	(FPR_VERSION_MASK - 100)

struct fpr_versions fpr_versions __cacheline_aligned = {
	.open = FPR_INITIAL_VERSION + 1,
	.enlisted = FPR_INITIAL_VERSION,
	.stamped = FPR_INITIAL_VERSION,
	.completed = FPR_INITIAL_VERSION,
};

/* Return the number of flushes that must complete before that of @version. */
static u64 fpr_distance(u64 version, u64 completed)
{
	return (version - completed - 1) & FPR_VERSION_MASK;
}

/*
 * Global flushes run one at a time, so only two versions can be stale: the
 * one being flushed and the open one. Testing for just those two makes the
 * wrap harmless. A stamp from 2^24 flushes ago looks stale for a moment,
 * which errs on the safe side.
 */
bool fpr_record_stale(u64 record, u64 completed)
{
	return (record & FPR_STAMPED) && fpr_distance(record, completed) < 2;
}

/* Return the record that covers both @old and a new stamp. */
u64 fpr_record_merge(u64 old, u32 id, u64 version, u64 completed)
{
	u64 new = FPR_STAMPED | FIELD_PREP(FPR_ID_MASK, id) |
		  (old & (BIT_ULL(FPR_AGEING_BIT) | FPR_TIME_MASK));

	if (fpr_record_stale(old, completed)) {
		if ((old & FPR_SHARED) || FIELD_GET(FPR_ID_MASK, old) != id)
			new |= FPR_SHARED;
		if (fpr_distance(old, completed) >
		    fpr_distance(version, completed))
			version = old;
	}
	return new | (version & FPR_VERSION_MASK);
}

static void fpr_stamp_record(atomic64_t *record, u32 id, u64 version)
{
	s64 old = atomic64_read_acquire(record);
	s64 new;

	/*
	 * The flush of @version waits for our caller, so the completed version
	 * is at most two behind it, and at most two behind any stamp that was
	 * read before it.
	 */
	do {
		new = fpr_record_merge(old, id, version, fpr_completed());
	} while (new != old && !atomic64_try_cmpxchg(record, &old, new));
}

/*
 * Nobody reads a record while no stamp is stale. That is why a context that only
 * holds pages costs other processes nothing.
 */
static void fpr_note_stamped(u64 version)
{
	u64 last = READ_ONCE(fpr_versions.stamped);

	while (last < version && !try_cmpxchg(&fpr_versions.stamped, &last, version))
		;
}

/**
 * fpr_stamp - note that a context may have stale entries to some frames
 * @page: The first frame, to which the caller has a reference.
 * @nr: The number of frames, which are all in one folio and so in one section.
 * @id: The ID to stamp with. The caller holds the lock of the context.
 * @version: The version that fpr_enlist() has returned.
 *
 * Return: false if the frames have no records.
 */
bool fpr_stamp(struct page *page, unsigned int nr, u32 id, u64 version)
{
	struct page_ext *first = page_ext_get(page);
	struct page_ext *ext;

	if (!first)
		return false;

	fpr_note_stamped(version);
	for (ext = first; nr--; ext = page_ext_next(ext))
		fpr_stamp_record(fpr_record(ext), id, version);
	page_ext_put(first);
	return true;
}

/**
 * fpr_frames_state - find out whose stale entries may reach some frames
 * @page: The first frame. Nobody can map it any more, so no new stamp matters.
 * @nr: The number of frames.
 * @id: The ID of the asking context, or 0.
 *
 * Return: The state of the worst frame.
 */
enum fpr_state fpr_frames_state(struct page *page, unsigned long nr, u32 id)
{
	enum fpr_state state = FPR_CLEAN;
	u64 completed = fpr_completed();
	struct page_ext *first, *ext;

	/* A folio of this size spans sections, but only hugetlb and DAX have one. */
	if (nr > MAX_ORDER_NR_PAGES)
		return FPR_CLEAN;

	if (READ_ONCE(fpr_versions.stamped) <= completed)
		return FPR_CLEAN;

	first = page_ext_get(page);
	if (!first)
		return FPR_CLEAN;

	for (ext = first; nr--; ext = page_ext_next(ext)) {
		u64 record = atomic64_read(fpr_record(ext));

		if (!fpr_record_stale(record, completed))
			continue;
		if ((record & FPR_SHARED) ||
		    FIELD_GET(FPR_ID_MASK, record) != id) {
			state = FPR_FOREIGN;
			break;
		}
		state = FPR_OWN;
	}
	page_ext_put(first);
	return state;
}
