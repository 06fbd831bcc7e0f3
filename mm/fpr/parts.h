/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what the parts above unmap/ keep in a context. */
#ifndef _MM_FPR_PARTS_H
#define _MM_FPR_PARTS_H

#include "unmap/context.h"

/* Notes are sorted by the address of their @slice, and then by @anon_vma. */
struct fpr_note_key {
	unsigned long slice;
	struct anon_vma *anon_vma;
};

/**
 * struct fpr_notes - the discarded pages of a context; see discard/notes.c
 * @root: The notes.
 * @serial: The last value of &fpr_note.serial.
 * @hand: The note that is swept next to make room.
 * @hand_round: The value of &fpr_context.round for which @hand is valid.
 */
struct fpr_notes {
	struct rb_root root;
	unsigned long serial;
	struct fpr_note_key hand;
	unsigned long hand_round;
};

/**
 * struct fpr_lazy - whether MADV_FREE in place pays; see discard/lazy.c
 * @debt: The work that its calls have not paid for.
 * @rest: The number of calls that are still to fall back.
 */
struct fpr_lazy {
	atomic_long_t debt;
	atomic_t rest;
};

#define FPR_NR_SHELVES	64

/**
 * struct fpr_shelves - the parcels of a context that can be reused; see discard/parcels.c
 * @since: The value of &fpr_context.nr_flushes for which the shelves are valid.
 * @heap: The parcels of brk().
 * @by_size: The others, hashed by their length.
 */
struct fpr_shelves {
	unsigned long since;
	struct fpr_parcel *heap;
	struct fpr_parcel *by_size[FPR_NR_SHELVES];
};

/**
 * struct fpr_mappings - the mappings of a context that have their own IDs; see recycle/mapping.c
 * @since: The value of &fpr_context.nr_flushes for which @slots is valid.
 * @nr: The number of @slots in use.
 * @slots: The mappings, or NULL before the first one.
 */
struct fpr_mappings {
	unsigned long since;
	unsigned int nr;
	struct fpr_mapping *slots;
};

/**
 * struct fpr_parts - a context, and what the parts keep in it
 * @ctx: The context, whose lock protects the rest.
 * @notes: The discarded pages.
 * @lazy: The debt of MADV_FREE, which needs no lock.
 * @shelves: The parcels that can be reused.
 * @mappings: The state of the mmap scope.
 */
struct fpr_parts {
	struct fpr_context ctx;
	struct fpr_notes notes;
	struct fpr_lazy lazy;
	struct fpr_shelves shelves;
	struct fpr_mappings mappings;
};

static inline struct fpr_parts *fpr_parts(struct fpr_context *ctx)
{
	return container_of(ctx, struct fpr_parts, ctx);
}

#endif /* _MM_FPR_PARTS_H */
