/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what an unmap that defers its flush needs and offers. */
#ifndef _MM_FPR_UNMAP_UNMAP_H
#define _MM_FPR_UNMAP_UNMAP_H

#include "frames.h"

/* A context tells one range of stale addresses apart for this many pages of its budget. */
#define FPR_PAGES_PER_RANGE	4

/* One unmap may stamp this many frames. For more, an IPI is cheaper. */
#define FPR_MAX_STAMPED		(SZ_4M / PAGE_SIZE)

/* One unmap may have this many folios, so that its parcel is not a costly allocation. */
#define FPR_MAX_FOLIOS		4000

/* ranges.c */
void fpr_free_ranges(struct fpr_context *ctx);
bool fpr_add_range(struct fpr_context *ctx, unsigned long flushes, unsigned long start,
		   unsigned long end);
bool fpr_remove_range(struct fpr_context *ctx, unsigned long start, unsigned long end);
const struct fpr_range *fpr_find_stale(struct fpr_context *ctx, unsigned long start,
				       unsigned long end);
unsigned long fpr_stale_bytes(struct fpr_context *ctx, unsigned long start, unsigned long end);

/* unmap.c */
bool fpr_gather_vma(struct mmu_gather *tlb, struct vm_area_struct *vma);
bool fpr_cleared_pages(struct mmu_gather *tlb);
int fpr_defer(struct mmu_gather *tlb);
int fpr_finish_gather(struct mmu_gather *tlb);

/* Return the VMA that a gather has unmapped, or NULL if there were several. */
static inline struct vm_area_struct *fpr_only_vma(const struct fpr_gather *gather)
{
	return gather->start == gather->vma->vm_start ? gather->vma : NULL;
}

/* premap.c */
void fpr_premap(unsigned long addr, unsigned long len);

#endif /* _MM_FPR_UNMAP_UNMAP_H */
