/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: recycling, and its scopes. */
#ifndef _MM_FPR_RECYCLE_RECYCLE_H
#define _MM_FPR_RECYCLE_RECYCLE_H

#include "../parts.h"
#include "../unmap/unmap.h"

/* recycle.c */
u32 fpr_stamp_id(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_range *stale);
u32 fpr_recycle_id(void);

/* mapping.c */
u32 fpr_mapping_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma,
			 struct fpr_range *stale);
unsigned long fpr_mapping_ticket(struct vm_area_struct *vma);
u32 fpr_mapping_recycle_id(struct fpr_context *ctx, unsigned long ticket);
void fpr_free_mappings(struct fpr_context *ctx);

/* scope.c */
u32 fpr_id(struct mm_struct *mm);
u32 fpr_scope_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma,
		       struct fpr_range *stale);
u32 fpr_scope_recycle_id(struct mm_struct *mm);
int fpr_set_scope(unsigned long scope);
void fpr_exit_scope(struct mm_struct *mm);

#endif /* _MM_FPR_RECYCLE_RECYCLE_H */
