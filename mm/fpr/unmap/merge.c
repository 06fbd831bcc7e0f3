// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: let mappings merge once the hole between them is filled.
 *
 * The cursor parts mappings that would be one VMA on a stock kernel. Later mappings
 * fill the holes, but two VMAs that each have their own anon_vma can never merge. So
 * anonymous mappings near the cursor share an anon_vma across holes.
 */
#include <linux/rmap.h>

#include "cursor.h"

/* The search for an anon_vma looks at this many VMAs. */
#define FPR_LOOK_BACK	8

/* Return true if the two could be one VMA without the hole between them. */
static bool fpr_could_merge(struct vm_area_struct *a, struct vm_area_struct *b)
{
	return vma_is_anonymous(a) && vma_is_anonymous(b) &&
	       !((a->vm_flags ^ b->vm_flags) & ~(VM_ACCESS_FLAGS | VM_SOFTDIRTY));
}

/* This goes by the rules of find_mergeable_anon_vma(), under the same lock. */
struct anon_vma *__fpr_find_anon_vma(struct vm_area_struct *vma)
{
	VMA_ITERATOR(vmi, vma->vm_mm, vma->vm_start);
	struct mm_struct *mm = vma->vm_mm;

	if (!mm->fpr.cursor || abs_diff(vma->vm_start, mm->fpr.cursor) > FPR_REACH ||
	    !vma_is_anonymous(vma) || vma_next(&vmi) != vma)
		return NULL;

	for (int i = 0; i < FPR_LOOK_BACK; i++) {
		struct vm_area_struct *older;
		struct anon_vma *anon_vma;

		older = fpr_grows_down(mm, vma->vm_start) ? vma_next(&vmi) : vma_prev(&vmi);
		if (!older)
			break;
		anon_vma = READ_ONCE(older->anon_vma);
		if (anon_vma && fpr_could_merge(older, vma) &&
		    list_is_singular(&older->anon_vma_chain))
			return anon_vma;
	}
	return NULL;
}
