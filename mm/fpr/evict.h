/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the hooks of reclaim; see mm/fpr/evict.c. */
#ifndef _MM_FPR_EVICT_H
#define _MM_FPR_EVICT_H

#include <linux/fpr.h>
#include <linux/rmap.h>

/* The state of one run of reclaim, in its scan_control. */
struct fpr_reclaim {
	unsigned long nr_evicted;	/* pages of flagged mappings */
	unsigned int kept_in_a_row;	/* folios, since one was last freed */
};

/* The state of one call of shrink_folio_list(). */
struct fpr_pass {
	struct fpr_reclaim *reclaim;
	struct mem_cgroup *memcg;	/* the target of reclaim, or NULL */
	int priority;
	struct list_head kept;		/* folios that get one more trip */
	struct list_head waiting;	/* folios that wait for a flush */
	u64 epoch;			/* the one that they wait for */
	bool flushed;			/* this is their second try */
	bool left;			/* a PTE of the present folio stays */
	bool aged;			/* ... because it was young */
	struct folio *unmapped;		/* the last one to lose a flagged PTE */
};

#define DEFINE_FPR_PASS(name, state, target, prio)			\
	struct fpr_pass name = {					\
		.reclaim = state, .memcg = target, .priority = prio,	\
		.kept = LIST_HEAD_INIT(name.kept),			\
		.waiting = LIST_HEAD_INIT(name.waiting),		\
	}

bool __fpr_evicts(struct folio *folio, struct page_vma_mapped_walk *pvmw);
bool fpr_evict_pte(struct folio *folio, struct page_vma_mapped_walk *pvmw, pte_t *pteval);
bool __fpr_try_to_unmap(struct fpr_pass *pass, struct folio *folio, enum ttu_flags flags);
void __fpr_folio_reclaimed(struct fpr_pass *pass, struct folio *folio);
bool __fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios);
unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark);
void __fpr_kswapd_progress(int nid, unsigned long flagged, unsigned long all);

/* Is this PTE for fpr_evict_pte() to clear? */
static inline bool fpr_evicts(struct folio *folio, struct page_vma_mapped_walk *pvmw)
{
	return unlikely(pvmw->vma->vm_flags & VM_FPR) && __fpr_evicts(folio, pvmw);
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
	if (fpr_active())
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
		__fpr_kswapd_progress(pgdat->node_id, reclaim->nr_evicted, nr_reclaimed);
}

#endif /* _MM_FPR_EVICT_H */
