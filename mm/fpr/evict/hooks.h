/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the hooks of reclaim; see evict.c. */
#ifndef _MM_FPR_EVICT_HOOKS_H
#define _MM_FPR_EVICT_HOOKS_H

#include <linux/fpr.h>
#include <linux/rmap.h>

#include "../base/stats.h"

/* These count the flagged pages of one run of reclaim, in its scan_control. */
struct fpr_reclaim {
	unsigned long kept;
	unsigned long evicted;
};

/**
 * struct fpr_pass - the state of one call of shrink_folio_list()
 * @reclaim: The run that the call belongs to.
 * @memcg: The target of that run, or NULL.
 * @nr_to_reclaim: The goal of that run.
 * @priority: Its priority.
 * @may_swap: It may swap.
 * @kept: The folios that get one more trip around the LRU.
 * @waiting: The folios that are unmapped, but need a flush before they are freed.
 * @closing: The address spaces whose epochs that flush closes.
 * @nr_closing: Their number.
 * @time: The time up to which the flush covers their ageing.
 * @retrying: The flush is done, and this is the second try of those folios.
 * @keep: A PTE of the present folio has stayed in place.
 * @cached: One is gone, and a TLB may still have it.
 * @flagged: The last folio that had a flagged PTE.
 */
struct fpr_pass {
	struct fpr_reclaim *reclaim;
	struct mem_cgroup *memcg;
	unsigned long nr_to_reclaim;
	int priority;
	bool may_swap;
	struct list_head kept;
	struct list_head waiting;
	struct mm_struct *closing[8];
	unsigned int nr_closing;
	u64 time;
	bool retrying;
	bool keep;
	bool cached;
	struct folio *flagged;
};

void __fpr_begin_unmap(struct fpr_pass *pass);
bool __fpr_takes_folio(struct folio *folio, unsigned long *nr_scanned);
bool __fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios);
void __fpr_flush_waiting(struct folio *folio);
void __fpr_age_behind(struct vm_fault *vmf);
unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark);
void __fpr_kswapd_progress(int nid, unsigned long flagged, unsigned long all);
void fpr_watermark_init(void);

static __always_inline bool fpr_evict_active(void)
{
	return IS_ENABLED(CONFIG_FPR_EVICT) && fpr_active();
}

static inline void fpr_begin_pass(struct fpr_pass *pass, struct fpr_reclaim *reclaim,
				  struct mem_cgroup *memcg, unsigned long nr_to_reclaim,
				  int priority, bool may_swap)
{
	*pass = (struct fpr_pass){ reclaim, memcg, nr_to_reclaim, priority, may_swap };
	INIT_LIST_HEAD(&pass->kept);
	INIT_LIST_HEAD(&pass->waiting);
}

#ifdef CONFIG_MMU
bool __fpr_keeps_ptes(struct folio *folio, struct page_vma_mapped_walk *pvmw, unsigned int nr);
bool __fpr_spares_flush(struct folio *folio, struct page_vma_mapped_walk *pvmw, pte_t pte,
			unsigned int nr);
pmd_t __fpr_clear_pmd(struct vm_area_struct *vma, unsigned long addr, pmd_t *pmdp);

/* try_to_unmap() is about to clear @nr PTEs. Returns true if reclaim keeps them. */
static inline bool fpr_keeps_ptes(struct folio *folio, struct page_vma_mapped_walk *pvmw,
				  unsigned int nr)
{
	return fpr_evict_active() && __fpr_keeps_ptes(folio, pvmw, nr);
}

/* It has cleared them, and @pte has all their flags. Returns true if no TLB has any. */
static inline bool fpr_spares_flush(struct folio *folio, struct page_vma_mapped_walk *pvmw,
				    pte_t pte, unsigned int nr)
{
	return fpr_evict_active() && __fpr_spares_flush(folio, pvmw, pte, nr);
}

/* This is pmdp_huge_clear_flush() for a file, which may leave out the flush for reclaim. */
static inline pmd_t fpr_clear_pmd(struct vm_area_struct *vma, unsigned long addr, pmd_t *pmdp)
{
	return fpr_evict_active() ? __fpr_clear_pmd(vma, addr, pmdp) :
				    pmdp_huge_clear_flush(vma, addr, pmdp);
}
#endif

/* Reclaim is about to call try_to_unmap(), and then fpr_takes_folio(). */
static inline void fpr_begin_unmap(struct fpr_pass *pass)
{
	if (fpr_evict_active())
		__fpr_begin_unmap(pass);
}

/*
 * Return true if the pass has taken @folio and unlocked it. The static key does not
 * guard this hook, because it is turned on one site at a time.
 */
static inline bool fpr_takes_folio(struct folio *folio, unsigned long *nr_scanned)
{
#ifdef CONFIG_FPR_EVICT
	if (current->fpr.pass)
		return __fpr_takes_folio(folio, nr_scanned);
#endif
	return false;
}

static inline void fpr_folio_reclaimed(struct fpr_pass *pass, struct folio *folio)
{
	if (fpr_evict_active() && (folio == pass->flagged || pass->retrying)) {
		pass->reclaim->evicted += folio_nr_pages(folio);
		fpr_count(FPR_EVICT_PAGES, folio_nr_pages(folio));
	}
}

/*
 * Give back the folios that @pass has taken. Returns true if some of them are
 * now on @folios, for a second try. The static key does not guard this either.
 */
static inline bool fpr_retry_folios(struct fpr_pass *pass, struct list_head *folios)
{
	pass->retrying = false;
	return IS_ENABLED(CONFIG_FPR_EVICT) &&
	       (pass->nr_closing || !list_empty(&pass->kept) || !list_empty(&pass->waiting)) &&
	       __fpr_retry_folios(pass, folios);
}

/* @folio is locked, and is about to leave its file. Reclaim may have it too. This may sleep. */
static inline void fpr_flush_waiting(struct folio *folio)
{
	if (fpr_evict_active() && !folio_test_lru(folio))
		__fpr_flush_waiting(folio);
	if (IS_ENABLED(CONFIG_FPR_EVICT) && !folio_mapped(folio))
		fpr_check_evicted(folio);
}

/* A read fault on a file begins, with its VMA locked. */
static inline void fpr_age_behind(struct vm_fault *vmf)
{
	if (IS_ENABLED(CONFIG_FPR_EVICT) && fpr_flagged(vmf->vma))
		__fpr_age_behind(vmf);
}

/* Return the watermark below which kswapd has work to do in @zone. */
static inline unsigned long fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	return fpr_evict_active() ? __fpr_kswapd_mark(zone, mark) : mark;
}

/* kswapd begins a round, with no pages reclaimed yet, or has ended one. */
static inline void fpr_kswapd_progress(pg_data_t *pgdat, struct fpr_reclaim *reclaim,
				       unsigned long nr_reclaimed)
{
	if (fpr_evict_active())
		__fpr_kswapd_progress(pgdat->node_id, reclaim->evicted, nr_reclaimed);
}

#endif /* _MM_FPR_EVICT_HOOKS_H */
