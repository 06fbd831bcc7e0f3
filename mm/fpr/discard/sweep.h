/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what sweep.c and sweep_huge.c share. */
#ifndef _MM_FPR_SWEEP_H
#define _MM_FPR_SWEEP_H

#include <linux/swap.h>

#include "discard.h"

/**
 * struct fpr_sweep - the progress of one sweep
 * @ctx: The context.
 * @cause: The FPR_SWEEP_* event to count for a flush.
 * @start: It looks at the pages from this address on.
 * @end: It stops before this address.
 * @found: The first pass has left a page that needs a flush.
 * @second: This is the second pass.
 * @incomplete: It has left a page because somebody else has it.
 * @migrating: One of those pages is being migrated.
 * @note: A copy of the present note.
 * @reached: The pages of that note whose PTEs were found.
 * @done: Those that need no note any more.
 * @used: Those that the program has written or wants.
 * @freed: Those that are freed.
 * @nr_marked: The number of those that are marked for lazy freeing.
 * @folio: The last large folio that was read as a whole under the present lock, or NULL.
 * @folio_used: It had data.
 */
struct fpr_sweep {
	struct fpr_context *ctx;
	enum fpr_event cause;
	unsigned long start;
	unsigned long end;
	bool found;
	bool second;
	bool incomplete;
	bool migrating;
	struct fpr_note note;
	unsigned long reached;
	unsigned long done;
	unsigned long used;
	unsigned long freed;
	unsigned int nr_marked;
	struct folio *folio;
	bool folio_used;
};

/* sweep_huge.c, with CONFIG_FPR_HUGE */
bool fpr_sweep_huge(struct fpr_sweep *sweep, struct vm_area_struct *vma, pmd_t *pmd,
		    unsigned long pages);

/* Return true if the program has locked or written a page, as far as its mapping tells. */
static inline bool fpr_mapping_wants(struct vm_area_struct *vma, bool soft_dirty)
{
	return (vma->vm_flags & VM_LOCKED) || (vma_soft_dirty_enabled(vma) && soft_dirty);
}

/* Whoever has a reference beyond @nr_mapped may write to @folio, or expect to see later writes. */
static inline bool fpr_is_shared(struct folio *folio, unsigned int nr_mapped)
{
	bool shared;

	if (folio_test_swapcache(folio))
		nr_mapped += folio_nr_pages(folio);
	shared = !folio_test_ksm(folio) && !fpr_only_we_have_it(folio, nr_mapped);

	/* Whoever has dropped a reference has finished writing. */
	smp_rmb();
	return shared;
}

/* Drop the reference of a mapping that the sweep has removed. */
static inline void fpr_put_swept(struct fpr_sweep *sweep, struct folio *folio)
{
	/* The rest of a large folio waits for the deferred split, as after any discard. */
	if (!folio_mapped(folio))
		atomic_long_add(folio_nr_pages(folio), &sweep->ctx->nr_freed);
	free_swap_cache(folio);
	folio_put(folio);
}

#endif /* _MM_FPR_SWEEP_H */
