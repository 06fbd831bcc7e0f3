/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the hooks of reclaim; see mm/fpr/evict.c. */
#ifndef _MM_FPR_EVICT_H
#define _MM_FPR_EVICT_H

#include <linux/fpr.h>
#include <linux/rmap.h>

/* The state of one run of reclaim, in its scan_control. */
struct fpr_reclaim {
	unsigned long folios_kept;
	unsigned long folios_evicted;	/* of flagged mappings */
	unsigned long pages_evicted;
};

/* The state of one call of shrink_folio_list(), which sets it up as far as @waiting. */
struct fpr_pass {
	struct fpr_reclaim *reclaim;
	struct mem_cgroup *memcg;	/* the target of reclaim, or NULL */
	unsigned long nr_to_reclaim;
	int priority;
	bool may_swap;
	struct list_head kept;		/* folios that get one more trip */
	struct list_head waiting;	/* folios that wait for a flush */
	u64 epoch;			/* the one that they wait for */
	unsigned long served;		/* the evictions in the open epoch, or 0 */
	bool flushed;			/* this is their second try */
	bool left;			/* a PTE of the present folio stays */
	bool aged;			/* ... because it was young */
	bool own;			/* ... in a process of @memcg */
	bool cached;			/* one is gone that a TLB may have */
	struct folio *flagged;		/* the last one that had a flagged PTE */
};

bool __fpr_leaves_pte(struct folio *folio, struct page_vma_mapped_walk *pvmw);
bool __fpr_spares_flush(struct folio *folio, struct page_vma_mapped_walk *pvmw, pte_t pte);
bool __fpr_try_to_unmap(struct fpr_pass *pass, struct folio *folio, enum ttu_flags flags);
void __fpr_folio_reclaimed(struct fpr_pass *pass, struct folio *folio);
bool __fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios);
void __fpr_age_last_fault(struct vm_fault *vmf);
unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark);
void __fpr_kswapd_progress(int nid, unsigned long flagged, unsigned long all);

/* Reclaim is about to clear a PTE. Returns true if it is to stay for now. */
static inline bool fpr_leaves_pte(struct folio *folio, struct page_vma_mapped_walk *pvmw)
{
	return fpr_used(pvmw->vma->vm_mm) && __fpr_leaves_pte(folio, pvmw);
}

/* Reclaim has cleared @pte. Returns true if no TLB has it. */
static inline bool fpr_spares_flush(struct folio *folio, struct page_vma_mapped_walk *pvmw,
				    pte_t pte)
{
	return unlikely(pvmw->vma->vm_flags & VM_FPR) && __fpr_spares_flush(folio, pvmw, pte);
}

/* Returns false if @pass has taken and unlocked @folio, which is still mapped. */
static inline bool fpr_try_to_unmap(struct fpr_pass *pass, struct folio *folio,
				    enum ttu_flags flags)
{
	if (fpr_active())
		return __fpr_try_to_unmap(pass, folio, flags);
	try_to_unmap(folio, flags);
	return true;
}

static inline void fpr_folio_reclaimed(struct fpr_pass *pass, struct folio *folio)
{
	if (fpr_active() && folio == pass->flagged)
		__fpr_folio_reclaimed(pass, folio);
}

/*
 * Give back what @pass has taken. Returns true if some of it is now on @folios.
 * Not under the static key, which is turned on one site at a time.
 */
static inline bool fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios)
{
	pass->flushed = false;
	return IS_ENABLED(CONFIG_FPR) && !(list_empty(&pass->kept) && list_empty(&pass->waiting)) &&
	       __fpr_retry_folios(pass, folios);
}

/* A read fault on a file begins, with its VMA locked. */
static inline void fpr_age_last_fault(struct vm_fault *vmf)
{
	if (unlikely(vmf->vma->vm_flags & VM_FPR) && (vmf->vma->vm_flags & VM_RAND_READ))
		__fpr_age_last_fault(vmf);
}

/* The watermark below which kswapd has work to do in @zone. */
static inline unsigned long fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	return fpr_active() ? __fpr_kswapd_mark(zone, mark) : mark;
}

/* kswapd begins a round, with no pages reclaimed, or has ended it. */
static inline void fpr_kswapd_progress(pg_data_t *pgdat, struct fpr_reclaim *reclaim,
				       unsigned long nr_reclaimed)
{
	if (fpr_active())
		__fpr_kswapd_progress(pgdat->node_id, reclaim->pages_evicted, nr_reclaimed);
}

#endif /* _MM_FPR_EVICT_H */
