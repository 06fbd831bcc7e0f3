/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the hooks for recycling. */
#ifndef _MM_FPR_RECYCLE_HOOKS_H
#define _MM_FPR_RECYCLE_HOOKS_H

#include <linux/fpr.h>

gfp_t __fpr_fault_gfp(struct vm_area_struct *vma);
void __fpr_pkey_allocated(struct mm_struct *mm);

/* Return __GFP_RECYCLE if a fault on @vma may pass it for the file's pages. */
static inline gfp_t fpr_fault_gfp(struct vm_area_struct *vma)
{
	if (fpr_flagged(vma))
		return __fpr_fault_gfp(vma);
	return 0;
}

/*
 * The process has allocated a protection key, and holds mmap_lock. The static
 * key does not guard this hook, as the process may pass the flag only later.
 */
static inline void fpr_pkey_allocated(struct mm_struct *mm)
{
	if (IS_ENABLED(CONFIG_FPR))
		__fpr_pkey_allocated(mm);
}

#endif /* _MM_FPR_RECYCLE_HOOKS_H */
