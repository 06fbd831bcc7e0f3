/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the hooks for deferred unmaps. */
#ifndef _MM_FPR_UNMAP_HOOKS_H
#define _MM_FPR_UNMAP_HOOKS_H

#include <linux/cleanup.h>
#include <linux/fpr.h>
#include <linux/swap.h>

struct mmu_gather;
struct page_counter;

/* The page allocator and the page cache */

void __fpr_page_freed(struct page *page, unsigned int order);
bool __fpr_park(struct page *page, unsigned int order, bool may_recycle);
void __fpr_folio_detached(struct folio *folio);

/**
 * struct fpr_versions - the progress of global flushes; see flush.c
 * @open: The version that stamps get now.
 * @enlisted: The last version in which a context has joined the next flush.
 * @stamped: The last version that was given to a stamp.
 * @completed: The last version whose flush has finished.
 */
struct fpr_versions {
	u64 open;
	u64 enlisted;
	u64 stamped;
	u64 completed;
};

/*
 * A block that is stale when it is freed gets this value as its index, a field
 * that the allocator does not use. If a block has the value by chance, its
 * records are read in vain, and nothing worse happens.
 */
#define FPR_FREED_STALE		((pgoff_t)-0x465052)

extern struct fpr_versions fpr_versions;

static __always_inline u64 fpr_completed(void)
{
	/* This pairs with fpr_flush_end(), which has flushed the TLBs first. */
	return smp_load_acquire(&fpr_versions.completed);
}

static __always_inline bool fpr_any_stamp_stale(void)
{
	return READ_ONCE(fpr_versions.stamped) > fpr_completed();
}

static __always_inline pgoff_t *fpr_mark_of(struct page *page)
{
	return &page->index;
}

/* Mark a block that is being freed if it is stale. This takes no lock. */
static __always_inline void fpr_mark_if_stale(struct page *page, unsigned int order)
{
	/* An anonymous page is held until its flush, and is never stamped. */
	if (fpr_active() && !PageAnon(page) && fpr_any_stamp_stale())
		__fpr_page_freed(page, order);
}

/* A block of frames is being freed. */
static __always_inline void fpr_page_freed(struct page *page, unsigned int order)
{
	fpr_mark_if_stale(page, order);
	fpr_check_free(page, order);
}

/* Returns true if a free block has the mark, so that fpr_park() may take a lock for it. */
static __always_inline bool fpr_may_park(struct page *page)
{
	return fpr_active() && unlikely(*fpr_mark_of(page) == FPR_FREED_STALE);
}

/*
 * A free block is on its way to the buddy lists or to a new owner. Returns true
 * if the block is stale and FPR has taken it.
 */
static __always_inline bool fpr_park(struct page *page, unsigned int order,
				     bool may_recycle)
{
	return fpr_may_park(page) && __fpr_park(page, order, may_recycle);
}

/* @folio has left its file, although others may still use it. This may sleep. */
static inline void fpr_folio_detached(struct folio *folio)
{
	if (fpr_active())
		__fpr_folio_detached(folio);
	fpr_check_detached(folio);
}

/* Memory pressure */

void __fpr_drain(void);
void __fpr_kswapd_drain(void);
void __fpr_prepare_migration(void);
unsigned long __fpr_uncharge(struct mem_cgroup *memcg);
bool __fpr_fits_once_uncharged(struct mem_cgroup *memcg,
			       struct page_counter *counter,
			       unsigned long nr_pages);

/* Give back all memory that waits for a flush. This may sleep. */
static inline void fpr_drain(void)
{
	if (fpr_active())
		__fpr_drain();
}

/* kswapd begins a round. It waits only for what is worth a flush. */
static inline void fpr_kswapd_drain(void)
{
	if (fpr_active())
		__fpr_kswapd_drain();
}

/* Retire all stale entries. Nothing is deferred while lru_cache_disabled(). */
static inline void fpr_prepare_migration(void)
{
	if (fpr_active())
		__fpr_prepare_migration();
}

/*
 * Free the pages that FPR holds back from @memcg and its descendants, and return
 * their number. This may sleep.
 */
static inline unsigned long fpr_uncharge(struct mem_cgroup *memcg)
{
	return IS_ENABLED(CONFIG_MEMCG) && fpr_active() ? __fpr_uncharge(memcg) : 0;
}

/*
 * Reclaim of @wanted pages from @memcg begins. Held pages make room below a
 * limit, so they lower the @goal, but a @proactive caller wants other pages.
 * Returns the number of pages freed if they are enough, and otherwise 0.
 */
static inline unsigned long fpr_reclaim_held(struct mem_cgroup *memcg, unsigned long wanted,
					     bool proactive, unsigned long *goal)
{
	unsigned long freed = fpr_uncharge(memcg);

	if (!freed || proactive)
		return 0;
	if (freed >= wanted)
		return freed;
	*goal = max(wanted - freed, SWAP_CLUSTER_MAX);
	return 0;
}

/*
 * A charge that cannot sleep has found @counter of @memcg full. Returns true if
 * the charge would fit without the held pages, and its caller has no other way.
 */
static inline bool fpr_fits_once_uncharged(struct mem_cgroup *memcg,
					   struct page_counter *counter,
					   gfp_t gfp, unsigned long nr_pages)
{
	return fpr_active() && !(gfp & __GFP_NORETRY) &&
	       __fpr_fits_once_uncharged(memcg, counter, nr_pages);
}

/* The layout of an address space */

void __fpr_claim_range(struct mm_struct *mm, unsigned long addr,
		       unsigned long len, vm_flags_t vm_flags);
struct anon_vma *__fpr_find_anon_vma(struct vm_area_struct *vma);
void __fpr_free_tables(struct mm_struct *mm, unsigned long addr, unsigned long end,
		       unsigned long *floor, unsigned long *ceiling);

/* A mapping is about to be created in, moved to or grown over this range. */
static inline void fpr_claim_range(struct mm_struct *mm, unsigned long addr,
				   unsigned long len, vm_flags_t vm_flags)
{
	if (fpr_used(mm))
		__fpr_claim_range(mm, addr, len, vm_flags);
}

/* Return the anon_vma of a mapping that only holes part from @vma, or NULL. */
static inline struct anon_vma *fpr_find_anon_vma(struct vm_area_struct *vma)
{
	if (fpr_used(vma->vm_mm))
		return __fpr_find_anon_vma(vma);
	return NULL;
}

/* Narrow the limits of free_pgd_range() so that the cursor keeps its page tables. */
static inline void fpr_free_tables(struct mm_struct *mm, unsigned long addr, unsigned long end,
				   unsigned long *floor, unsigned long *ceiling)
{
	if (fpr_used(mm))
		__fpr_free_tables(mm, addr, end, floor, ceiling);
}

/* Unmapping */

void __fpr_zapped_dirty(struct mmu_gather *tlb);
void __fpr_zapped_special(struct mmu_gather *tlb);
void __fpr_unmapped_vma(struct mmu_gather *tlb, struct vm_area_struct *vma);
void __fpr_finish_mmu(struct mmu_gather *tlb);
void __fpr_exit_mmap(struct mm_struct *mm);

/*
 * The static key does not guard this. It is turned on one site at a time, so
 * a task could set the field and then skip the site that clears it.
 */
static inline void fpr_set_in_munmap(bool in_munmap)
{
#ifdef CONFIG_FPR
	current->fpr.in_munmap = in_munmap;
#endif
}

/* @tlb has cleared a dirty PTE that mapped page cache. */
static inline void fpr_zapped_dirty(struct mmu_gather *tlb,
				    struct vm_area_struct *vma)
{
	if (fpr_used(vma->vm_mm))
		__fpr_zapped_dirty(tlb);
}

/* @tlb is about to clear a PTE that maps the zero page, or no struct page. */
static inline void fpr_zap_special(struct mmu_gather *tlb, struct vm_area_struct *vma,
				   unsigned long addr, pte_t *ptep)
{
	fpr_check_zap(tlb, vma, addr, ptep, 1);
	if (fpr_used(vma->vm_mm))
		__fpr_zapped_special(tlb);
}

/* unmap_vmas() has cleared the PTEs of @vma, and has freed no page table yet. */
static inline void fpr_unmapped_vma(struct mmu_gather *tlb,
				    struct vm_area_struct *vma)
{
	if (fpr_used(vma->vm_mm))
		__fpr_unmapped_vma(tlb, vma);
}

/* Take over the final flush of @tlb, if that is safe. */
static inline void fpr_finish_mmu(struct mmu_gather *tlb, struct mm_struct *mm)
{
	if (fpr_used(mm))
		__fpr_finish_mmu(tlb);
}

static inline void fpr_exit_mmap(struct mm_struct *mm)
{
	if (fpr_used(mm))
		__fpr_exit_mmap(mm);
}

/* Page faults */

unsigned long __fpr_fault_around(struct vm_fault *vmf, unsigned long from,
				 unsigned long to);

/* Fault-around is to map the PTEs from @from to @to. Returns a new value for @to. */
static inline unsigned long fpr_fault_around(struct vm_fault *vmf,
					     unsigned long from, unsigned long to)
{
	if (fpr_flagged(vmf->vma))
		return __fpr_fault_around(vmf, from, to);
	return to;
}

#endif /* _MM_FPR_UNMAP_HOOKS_H */
