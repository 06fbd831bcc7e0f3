/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: the hooks that only mm/ calls. Like those in
 * <linux/fpr.h>, they cost next to nothing until a process asks for FPR.
 */
#ifndef _MM_FPR_HOOKS_H
#define _MM_FPR_HOOKS_H

#include <linux/cleanup.h>
#include <linux/fpr.h>
#include <linux/mman.h>
#include <linux/swap.h>

#include "reclaim.h"

struct mmu_gather;
struct page_counter;

/* mmap() and the layout of an address space */

void __fpr_prepare_mmap(unsigned long addr, unsigned long len,
			unsigned long prot, unsigned long flags);
unsigned long __fpr_mmap_flags(struct file *file, unsigned long *flags);
unsigned long __fpr_cursor_hint(struct file *file, unsigned long len, unsigned long flags,
				vm_flags_t vm_flags);
unsigned long __fpr_place(struct file *file, unsigned long hint, unsigned long addr,
			  unsigned long len, unsigned long flags, vm_flags_t vm_flags);
void __fpr_claim_range(struct mm_struct *mm, unsigned long addr,
		       unsigned long len, vm_flags_t vm_flags);
void __fpr_mapped(struct mm_struct *mm, unsigned long addr, unsigned long len);
void __fpr_finish_mmap(struct file *file, unsigned long addr, unsigned long len,
		       unsigned long flags);
void __fpr_prepare_brk(unsigned long brk);
void __fpr_drop_parcels(void);
void __fpr_pkey_allocated(struct mm_struct *mm);
struct anon_vma *__fpr_find_anon_vma(struct vm_area_struct *vma);

/*
 * The mmap() system call begins. It has yet to take mmap_lock, so this may
 * patch text. Returns the flags that the call goes on with.
 */
static inline unsigned long fpr_prepare_mmap(unsigned long addr, unsigned long len,
					     unsigned long prot, unsigned long flags)
{
	flags |= fpr_debug_mmap_flags();
	if ((IS_ENABLED(CONFIG_FPR) && unlikely(flags & MAP_FPR)) || fpr_discards(current->mm))
		__fpr_prepare_mmap(addr, len, prot, flags);
	return flags;
}

/* Consume MAP_FPR from @flags, and return the VMA flag that it stands for. */
static inline unsigned long fpr_mmap_flags(struct file *file,
					   unsigned long *flags)
{
	if (unlikely(*flags & MAP_FPR) && fpr_active())
		return __fpr_mmap_flags(file, flags);
	return 0;
}

static __always_inline bool fpr_has_parcels(void)
{
#ifdef CONFIG_FPR_DISCARD
	return fpr_active() && unlikely(current->fpr.parcel);
#else
	return false;
#endif
}

/* Return the address to propose for a new mapping, which is @addr if that is set. */
static inline unsigned long fpr_cursor_hint(struct file *file, unsigned long addr,
					    unsigned long len, unsigned long flags,
					    vm_flags_t vm_flags)
{
	if (fpr_used(current->mm) && !addr && !fpr_has_parcels())
		return __fpr_cursor_hint(file, len, flags, vm_flags);
	return addr;
}

/*
 * get_unmapped_area() was given @hint and has come up with @addr. Returns the
 * address that the mapping is to get, for which it need not call fpr_claim_range().
 */
static inline unsigned long fpr_place(struct file *file, unsigned long hint, unsigned long addr,
				      unsigned long len, unsigned long flags, vm_flags_t vm_flags)
{
	if (fpr_used(current->mm))
		return __fpr_place(file, hint, addr, len, flags, vm_flags);
	return addr;
}

/* A mapping is about to be created in, moved to or grown over this range. */
static inline void fpr_claim_range(struct mm_struct *mm, unsigned long addr,
				   unsigned long len, vm_flags_t vm_flags)
{
	if (fpr_used(mm))
		__fpr_claim_range(mm, addr, len, vm_flags);
}

/* mmap() or brk() has mapped @addr, which may be an error, and still holds mmap_lock. */
static inline void fpr_mapped(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	if (fpr_has_parcels() && !IS_ERR_VALUE(addr))
		__fpr_mapped(mm, addr, len);
}

/* mmap() has released mmap_lock, and is to return @addr, which may be an error. */
static inline void fpr_finish_mmap(struct file *file, unsigned long addr,
				   unsigned long len, unsigned long flags)
{
	if (fpr_used(current->mm))
		__fpr_finish_mmap(file, addr, len, flags);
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

/* Return the anon_vma of a mapping that only holes part from @vma, or NULL. */
static inline struct anon_vma *fpr_find_anon_vma(struct vm_area_struct *vma)
{
	if (fpr_used(vma->vm_mm))
		return __fpr_find_anon_vma(vma);
	return NULL;
}

/* Page faults */

gfp_t __fpr_fault_gfp(struct vm_area_struct *vma);
unsigned long __fpr_fault_around(struct vm_fault *vmf, unsigned long from,
				 unsigned long to);
bool __fpr_lend_page(struct vm_fault *vmf);

/* Return __GFP_RECYCLE if a fault on @vma may pass it for the file's pages. */
static inline gfp_t fpr_fault_gfp(struct vm_area_struct *vma)
{
	if (fpr_flagged(vma))
		return __fpr_fault_gfp(vma);
	return 0;
}

/* Fault-around is to map the PTEs from @from to @to. Returns a new value for @to. */
static inline unsigned long fpr_fault_around(struct vm_fault *vmf,
					     unsigned long from, unsigned long to)
{
	if (fpr_flagged(vmf->vma))
		return __fpr_fault_around(vmf, from, to);
	return to;
}

/* A read fault is about to map the zero page. Returns true if nothing is left to do. */
static inline bool fpr_lend_page(struct vm_fault *vmf)
{
	return fpr_discards(vmf->vma->vm_mm) && __fpr_lend_page(vmf);
}

#ifdef CONFIG_MMU
bool __fpr_zero_page_fault(struct vm_fault *vmf);
bool __fpr_is_withdrawn(struct vm_area_struct *vma, pte_t pte);
bool __fpr_maps_anon(pte_t pte);

/*
 * A fault has found a present PTE, which is mapped but not locked. Returns true if
 * nothing is left to do, and the PTE is no longer mapped.
 */
static inline bool fpr_zero_page_fault(struct vm_fault *vmf)
{
	return fpr_may_have_cleared(vmf->vma->vm_mm) && is_zero_pfn(pte_pfn(vmf->orig_pte)) &&
	       __fpr_zero_page_fault(vmf);
}

/* Return true if @pte maps the zero page, and only FPR has made it inaccessible. */
static inline bool fpr_is_withdrawn(struct vm_area_struct *vma, pte_t pte)
{
	return fpr_may_have_cleared(vma->vm_mm) && __fpr_is_withdrawn(vma, pte);
}

/*
 * Return true if the page of @pte must be made dirty before a pin or a device may write
 * to it. Such a write does not do that, and a sweep may have left the page to reclaim.
 */
static inline bool fpr_must_dirty(struct mm_struct *mm, pte_t pte)
{
	return fpr_may_have_cleared(mm) && pte_write(pte) && !pte_dirty(pte) &&
	       __fpr_maps_anon(pte);
}
#endif

/* Unmapping */

void __fpr_zapped_dirty(struct mmu_gather *tlb);
void __fpr_zapped_special(struct mmu_gather *tlb);
void __fpr_zap_range(struct mmu_gather *tlb, struct vm_area_struct *vma,
		     unsigned long start, unsigned long end);
void __fpr_unmapped_vma(struct mmu_gather *tlb, struct vm_area_struct *vma);
void __fpr_free_tables(struct mm_struct *mm, unsigned long addr, unsigned long end,
		       unsigned long *floor, unsigned long *ceiling);
void __fpr_finish_mmu(struct mmu_gather *tlb);
void __fpr_exit_mmap(struct mm_struct *mm);
bool __fpr_may_discard(struct mm_struct *mm);
bool __fpr_discard(struct vm_area_struct *vma, unsigned long start,
		   unsigned long end, bool lazy);
void __fpr_finish_large(struct mm_struct *mm, unsigned long start, unsigned long end);
bool __fpr_pmd_awaits_sweep(struct mm_struct *mm, unsigned long addr);
void __fpr_populate(struct mm_struct *mm, unsigned long start, unsigned long end,
		    bool write);

/* FPR asks mm/mempolicy.c this. */
int mpol_first_node(pgoff_t index);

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

/* Returns true if the call may have chosen parcels. */
static inline bool fpr_begin_brk(unsigned long brk)
{
	fpr_set_in_munmap(true);
	if (!fpr_discards(current->mm))
		return false;
	__fpr_prepare_brk(brk);
	return true;
}

static inline void fpr_end_brk(bool prepared)
{
	fpr_set_in_munmap(false);
	if (prepared && fpr_has_parcels())
		__fpr_drop_parcels();
}

/* These guards span munmap() and brk(), the only calls whose flush may be deferred. */
DEFINE_LOCK_GUARD_0(fpr_munmap, fpr_set_in_munmap(true), fpr_set_in_munmap(false))
DEFINE_CLASS(fpr_brk, bool, fpr_end_brk(_T), fpr_begin_brk(brk), unsigned long brk)

/* @tlb is about to clear the PTEs in a range of @vma. */
static inline void fpr_zap_range(struct mmu_gather *tlb, struct vm_area_struct *vma,
				 unsigned long start, unsigned long end)
{
	if (fpr_may_have_cleared(vma->vm_mm))
		__fpr_zap_range(tlb, vma, start, end);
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

/* Narrow the limits of free_pgd_range() so that the cursor keeps its page tables. */
static inline void fpr_free_tables(struct mm_struct *mm, unsigned long addr, unsigned long end,
				   unsigned long *floor, unsigned long *ceiling)
{
	if (fpr_used(mm))
		__fpr_free_tables(mm, addr, end, floor, ceiling);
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

/* Return true if MADV_DONTNEED or MADV_FREE is worth trying in place just now. */
static inline bool fpr_may_discard(struct mm_struct *mm)
{
	return fpr_discards(mm) && __fpr_may_discard(mm);
}

/* Try MADV_DONTNEED in place, or MADV_FREE if @lazy. Returns true if nothing is left to do. */
static inline bool fpr_discard(struct vm_area_struct *vma, unsigned long start,
			       unsigned long end, bool lazy)
{
	return fpr_may_discard(vma->vm_mm) && __fpr_discard(vma, start, end, lazy);
}

/*
 * The caller is about to give advice on the pages in a range, or to take references
 * to them. That affects whole folios, so free the cleared parts of large ones. This may sleep.
 */
static inline void fpr_finish_large(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	if (fpr_may_have_cleared(mm))
		__fpr_finish_large(mm, start, end);
}

/* GUP-fast is about to take the pages in a range. A reader is to get the zero page. */
static inline void fpr_before_gup(unsigned long start, unsigned long end, unsigned int gup_flags)
{
	if (!(gup_flags & FOLL_WRITE))
		fpr_finish_discards(current->mm, start, end);
	fpr_finish_large(current->mm, start, end);
}

/* This is fpr_awaits_sweep() for the huge page at @addr, whose PMD is locked. */
static inline bool fpr_pmd_awaits_sweep(struct mm_struct *mm, unsigned long addr)
{
	return fpr_may_have_cleared(mm) && __fpr_pmd_awaits_sweep(mm, addr);
}

/* madvise() is about to populate a range, and holds mmap_lock. */
static inline void fpr_populate(struct mm_struct *mm, unsigned long start, unsigned long end,
				bool write)
{
	if (fpr_may_have_cleared(mm))
		__fpr_populate(mm, start, end, write);
}

static inline void fpr_anon_vma_init(struct anon_vma *anon_vma)
{
#ifdef CONFIG_FPR_DISCARD
	anon_vma->fpr_swept = false;
#endif
}

/*
 * A sweep cannot tell a page that the program has filled with zeros from one that
 * it has not touched. Returns true if an empty PTE of @vma may have been such a page.
 */
static inline bool fpr_hole_may_be_zeros(struct vm_area_struct *vma)
{
#ifdef CONFIG_FPR_DISCARD
	struct anon_vma *anon_vma = READ_ONCE(vma->anon_vma);

	return anon_vma && READ_ONCE(anon_vma->root->fpr_swept);
#else
	return false;
#endif
}

/* The page allocator and the page cache */

/**
 * struct fpr_versions - the progress of global flushes; see mm/fpr/flush.c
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

void __fpr_page_freed(struct page *page, unsigned int order);
bool __fpr_park(struct page *page, unsigned int order, bool may_recycle);
void __fpr_folio_detached(struct folio *folio);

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

#ifdef CONFIG_MMU
bool __fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte);

/*
 * Return true if @pte, which is present and locked, maps a page of zeros that a
 * discard has left. That page stands in for an empty PTE, so no advice applies to
 * it. Nor must it be swapped, as no sweep could tell what a swap entry holds. The
 * pages of a large folio are handled together, so one such page stands for all.
 */
static inline bool fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	return fpr_may_have_cleared(vma->vm_mm) && __fpr_awaits_sweep(vma, addr, pte);
}

/*
 * try_to_unmap() is about to clear @nr PTEs of @folio. Returns true if the folio
 * is to stay in that VMA for now, which happens only if the caller is reclaim.
 */
static inline bool fpr_leaves_ptes(struct folio *folio, struct page_vma_mapped_walk *pvmw,
				   unsigned int nr, enum ttu_flags flags)
{
	if (!fpr_used(pvmw->vma->vm_mm) || !(flags & TTU_BATCH_FLUSH))
		return false;

	/* Only reclaim unmaps anonymous folios with that flag. */
	if (folio_test_anon(folio))
		return fpr_awaits_sweep(pvmw->vma, pvmw->address, ptep_get(pvmw->pte));
	return fpr_keeps_ptes(folio, pvmw, nr);
}
#endif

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

/* Statistics */

void __fpr_show_vmstat(struct seq_file *m);

static inline void fpr_show_vmstat(struct seq_file *m)
{
	if (IS_ENABLED(CONFIG_FPR))
		__fpr_show_vmstat(m);
}

#endif /* _MM_FPR_HOOKS_H */
