// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: an ID for each mapping, in the mmap scope.
 *
 * A mapping can recycle only if it outlives an unmap, that is, if it loses a
 * part. Few mappings do, so the VMA has no room for an ID. Instead, such an
 * unmap takes a slot in the context, and notes there the range that the mapping
 * covers:
 *
 *	start                                                end
 *	  [#### remains ####]---- unmapped ----[#### remains ####]
 *
 * All of that range counts as stale, so no other mapping enters it without a
 * flush, and a flush frees all slots. Any other unmap stamps with the ID of the
 * context itself, for which no fault asks in this scope.
 */
#include <linux/slab.h>

#include "recycle.h"

/**
 * struct fpr_mapping - a mapping that has lost a part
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

/* This many mappings of a process can recycle at a time. */
static unsigned int fpr_nr_slots(void)
{
	return max(16U, 2 * num_possible_cpus());
}

/* Return the slots of @ctx, all of which are free if a flush has passed. */
static struct fpr_mappings *fpr_mappings_of(struct fpr_context *ctx)
{
	struct fpr_mappings *mappings = &fpr_parts(ctx)->mappings;

	lockdep_assert_held(&ctx->lock);

	if (mappings->since != ctx->nr_flushes) {
		mappings->since = ctx->nr_flushes;
		mappings->nr = 0;
	}
	return mappings;
}

static struct fpr_mapping *fpr_find_mapping(struct fpr_context *ctx,
					    struct vm_area_struct *vma)
{
	struct fpr_mappings *mappings = fpr_mappings_of(ctx);

	for (unsigned int i = 0; i < mappings->nr; i++) {
		struct fpr_mapping *mapping = &mappings->slots[i];

		if (mapping->start <= vma->vm_start && vma->vm_end <= mapping->end)
			return mapping;
	}
	return NULL;
}

/* Return true if the two would be one VMA, had nothing split them. */
static bool fpr_same_mapping(struct vm_area_struct *vma,
			     struct vm_area_struct *other)
{
	return other && other->vm_file == vma->vm_file &&
	       !((other->vm_flags ^ vma->vm_flags) & VM_MAYSHARE) &&
	       other->vm_pgoff - PHYS_PFN(other->vm_start) ==
	       vma->vm_pgoff - PHYS_PFN(vma->vm_start);
}

/* @vma has left the VMA tree. Returns NULL if nothing is left of its mapping. */
static struct fpr_mapping *fpr_add_mapping(struct fpr_context *ctx,
					   struct vm_area_struct *vma)
{
	struct fpr_mappings *mappings = fpr_mappings_of(ctx);
	struct vm_area_struct *prev, *next;
	struct fpr_mapping *mapping;

	if (!vma->vm_file || mappings->nr == fpr_nr_slots())
		return NULL;

	next = find_vma_prev(ctx->mm, vma->vm_start, &prev);
	if (!fpr_same_mapping(vma, prev))
		prev = vma;
	if (!fpr_same_mapping(vma, next))
		next = vma;
	if (prev == next)
		return NULL;

	if (!mappings->slots)
		mappings->slots = kcalloc(fpr_nr_slots(), sizeof(*mapping), FPR_GFP_ENTRY);
	if (!mappings->slots)
		return NULL;

	mapping = &mappings->slots[mappings->nr];
	if (!mapping->id)
		WRITE_ONCE(mapping->id, fpr_alloc_id(NULL, GFP_NOWAIT));
	if (!mapping->id)
		return NULL;

	/* A ticket leads back to its slot, and is never given out twice. */
	WRITE_ONCE(mapping->ticket,
		   (mapping->ticket ?: mappings->nr) + fpr_nr_slots());
	mapping->start = prev->vm_start;
	mapping->end = next->vm_end;
	mappings->nr++;
	return mapping;
}

/*
 * Return the ID for the frames that @vma has just lost, or 0, and widen the range
 * that is @stale to the mapping that has the ID. @ctx is locked.
 */
u32 fpr_mapping_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma,
			 struct fpr_range *stale)
{
	struct fpr_mapping *mapping = fpr_find_mapping(ctx, vma);

	if (!mapping)
		mapping = fpr_add_mapping(ctx, vma);
	if (!mapping)
		return 0;
	stale->start = mapping->start;
	stale->end = mapping->end;
	return mapping->id;
}

/* Return the ticket that a fault on @vma shows to the allocator, or 0. */
unsigned long fpr_mapping_ticket(struct vm_area_struct *vma)
{
	struct fpr_context *ctx = READ_ONCE(vma->vm_mm->fpr.ctx);
	struct fpr_mapping *mapping;
	unsigned long ticket;

	if (!ctx || READ_ONCE(vma->vm_mm->fpr.scope) != PR_FPR_CONTEXT_MMAP)
		return 0;

	spin_lock(&ctx->lock);
	mapping = fpr_find_mapping(ctx, vma);
	ticket = mapping ? mapping->ticket : 0;
	spin_unlock(&ctx->lock);
	return ticket;
}

/*
 * Return the ID that @ticket stands for. That is 0 if the slot has gone to
 * another mapping while the fault slept.
 */
u32 fpr_mapping_recycle_id(struct fpr_context *ctx, unsigned long ticket)
{
	struct fpr_mapping *mapping = READ_ONCE(fpr_parts(ctx)->mappings.slots);

	if (!ticket || !mapping)
		return 0;
	mapping += ticket % fpr_nr_slots();
	return READ_ONCE(mapping->ticket) == ticket ? READ_ONCE(mapping->id) : 0;
}

/* The address space is exiting, and @ctx has been flushed for the last time. */
void fpr_free_mappings(struct fpr_context *ctx)
{
	struct fpr_mapping *slots = fpr_parts(ctx)->mappings.slots;

	for (unsigned int i = 0; slots && i < fpr_nr_slots(); i++)
		fpr_free_id(slots[i].id);
	kfree(slots);
}
