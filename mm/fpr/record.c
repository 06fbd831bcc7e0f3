// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the record of each page frame.
 *
 *	63       62        61         40 39     24 23      0
 *	+--------+---------+------------+---------+---------+
 *	| SHARED | STAMPED | context ID |  epoch  | version |
 *	+--------+---------+------------+---------+---------+
 *
 * A stamp says: this context may have read-only stale entries to the frame
 * until the flush of this version has completed. Nobody ever clears a stamp;
 * it expires as flushes pass. It belongs to the frame and not to its
 * contents, so freeing, splitting and migrating a folio leave it alone.
 *
 * The epoch is not part of the stamp. It belongs to age.c.
 */
#include <linux/bitfield.h>
#include <linux/mm.h>
#include <xen/xen.h>

#include "internal.h"

static bool fpr_wanted __initdata = true;
static bool fpr_have_records __ro_after_init;

static int __init fpr_param(char *buf)
{
	return kstrtobool(buf, &fpr_wanted);
}
early_param("fpr", fpr_param);

static bool __init fpr_need_records(void)
{
	/* Xen validates page tables by rules that a held table may break. */
	return fpr_wanted && !xen_pv_domain();
}

static void __init fpr_init_records(void)
{
	fpr_have_records = fpr_need_records();
}

struct page_ext_operations fpr_page_ext_ops = {
	.size = sizeof(atomic64_t),
	.need = fpr_need_records,
	.init = fpr_init_records,
};

bool fpr_records_ready(void)
{
	return fpr_have_records;
}

/* How many flushes must complete before the one that covers @version? */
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

/* The record that covers both @old and a new stamp. */
u64 fpr_record_merge(u64 old, u32 id, u64 version, u64 completed)
{
	u64 new = FPR_STAMPED | FIELD_PREP(FPR_ID_MASK, id) | (old & FPR_EPOCH_MASK);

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

/* Until then nobody reads a record, so a context that only holds pages costs others nothing. */
static void fpr_note_stamped(u64 version)
{
	u64 last = READ_ONCE(fpr_versions.stamped);

	while (last < version && !try_cmpxchg(&fpr_versions.stamped, &last, version))
		;
}

/**
 * fpr_stamp - note that a context may have stale entries to some frames
 * @page: The first frame. The caller holds a reference.
 * @nr: The number of frames, all in one folio and so in one section.
 * @id: The context, whose lock the caller holds.
 * @version: From fpr_enlist().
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
 * @id: The asking context, or 0.
 *
 * Return: The state of the worst frame.
 */
enum fpr_state fpr_frames_state(struct page *page, unsigned long nr, u32 id)
{
	enum fpr_state state = FPR_CLEAN;
	u64 completed = fpr_completed();
	struct page_ext *first, *ext;

	/* Such folios span sections, but only hugetlb and DAX have them. */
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
