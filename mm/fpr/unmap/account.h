/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what account.c offers. */
#ifndef _MM_FPR_UNMAP_ACCOUNT_H
#define _MM_FPR_UNMAP_ACCOUNT_H

#include "context.h"

/* A page fault costs at least as much as clearing this many pages. */
#define FPR_FAULT	3

/**
 * enum fpr_stance - what FPR does about the PR_FPR_AUTO_* bits of a process
 * @FPR_WATCHING: Nothing, as the process sends too few shootdowns.
 * @FPR_ACTING: It saves what shootdowns it can.
 * @FPR_LOST_FLUSHES: It rests, because it has caused more IPIs than it saved.
 * @FPR_LOST_CLEARING: It rests, because it has cleared too many pages in vain.
 */
enum fpr_stance {
	FPR_WATCHING,
	FPR_ACTING,
	FPR_LOST_FLUSHES,
	FPR_LOST_CLEARING,
};

enum fpr_stance fpr_stance(struct mm_struct *mm);
void fpr_account_shootdown(struct mm_struct *mm, unsigned int saved);
void fpr_account_flush(struct mm_struct *mm, unsigned int ipis, bool by_timer);
bool fpr_account_pages(struct mm_struct *mm, unsigned int used, unsigned int vain,
		       unsigned int cpus);

static inline bool fpr_acts(struct mm_struct *mm)
{
	return fpr_stance(mm) == FPR_ACTING;
}

/* Return true if FPR acts on the unmap of @vma, which is flagged. */
static inline bool fpr_acts_on(struct vm_area_struct *vma)
{
	return (vma->vm_flags & VM_FPR) || fpr_acts(vma->vm_mm);
}

#endif /* _MM_FPR_UNMAP_ACCOUNT_H */
