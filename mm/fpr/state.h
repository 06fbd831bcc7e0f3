/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the state that the parts keep in each context. */
#ifndef _MM_FPR_STATE_H
#define _MM_FPR_STATE_H

#include <linux/types.h>

/* In the mmap scope, this many mappings of a process can recycle at a time. */
#define FPR_NR_MAPPINGS		16

/**
 * struct fpr_mapping - a mapping that has lost a part; see mapping.c
 * @start: Its first address.
 * @end: The address after its last one.
 * @ticket: A number that names this use of the slot, and that is not 0.
 * @id: The ID that its stamps carry. Once allocated, it stays with the slot.
 */
struct fpr_mapping {
	unsigned long start;
	unsigned long end;
	unsigned long ticket;
	u32 id;
};

/**
 * struct fpr_mappings - the mappings of a context that have their own IDs
 * @since: The value of &fpr_context.nr_flushes for which @slots is valid.
 * @nr: The number of @slots in use.
 * @slots: The mappings.
 */
struct fpr_mappings {
	unsigned long since;
	unsigned int nr;
	struct fpr_mapping slots[FPR_NR_MAPPINGS];
};

/* This many unmapped ranges of a process can get their pages back at a time. */
#define FPR_NR_PARCELS		16

/**
 * struct fpr_parcel - an unmapped range whose pages are all held; see parcels.c
 * @start: Its first address.
 * @end: The address after its last one.
 * @pgoff: The index that a folio at @start has.
 * @first: The place of its first folio in &fpr_context.held.
 * @nr: The number of its folios.
 * @taker: The task whose mmap() or brk() has chosen it, or NULL.
 */
struct fpr_parcel {
	unsigned long start;
	unsigned long end;
	pgoff_t pgoff;
	unsigned int first;
	unsigned int nr;
	struct task_struct *taker;
};

/**
 * struct fpr_parcels - the parcels of a context
 * @since: The value of &fpr_context.nr_flushes for which @slots is valid.
 * @nr: The number of @slots in use.
 * @slots: The parcels, in the order of their folios in &fpr_context.held. Two
 *	slots are kept for cutting parcels to size.
 */
struct fpr_parcels {
	unsigned long since;
	unsigned int nr;
	struct fpr_parcel slots[FPR_NR_PARCELS + 2];
};

/**
 * struct fpr_parts - what the parts keep in a context
 * @premap_credit: The number of mmap() calls that may still map pages early.
 *	It needs no lock; see premap.c.
 * @mappings: The state of the mmap scope, under the lock of the context.
 * @notes: The discarded pages, or NULL before the first discard; see notes.c.
 * @parcels: The ranges that can be reused, under the lock of the context.
 */
struct fpr_parts {
	int premap_credit;
	struct fpr_mappings mappings;
	struct fpr_notes *notes;
	struct fpr_parcels parcels;
};

#endif /* _MM_FPR_STATE_H */
