/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: the hooks that the rest of the kernel calls.
 * See Documentation/mm/fpr.rst.
 *
 * Until a process first asks for FPR, with MAP_FPR or a prctl, each hook is a
 * static branch or the test of a flag that is at hand. Even then, one for an
 * address space that has not asked makes no call.
 */
#ifndef _LINUX_FPR_H
#define _LINUX_FPR_H

#include <linux/jump_label.h>
#include <linux/mm.h>
#include <linux/mman.h>
#include <linux/prctl.h>
#include <linux/sched.h>

struct device;
struct gendisk;
struct mmu_gather;
struct page_counter;
struct seq_file;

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
 * The index of a free block that was stale when it was freed. The allocator has no use
 * for that field. A block that has this value by chance only gets its records read.
 */
#define FPR_FREED_STALE		((pgoff_t)-0x465052)

DECLARE_STATIC_KEY_FALSE(fpr_key);
extern struct fpr_versions fpr_versions;
extern struct page_ext_operations fpr_page_ext_ops;

void __fpr_prepare_mmap(unsigned long addr, unsigned long len,
			unsigned long prot, unsigned long flags);
void __fpr_premap(unsigned long addr, unsigned long len);
unsigned long __fpr_fault_around(struct vm_fault *vmf, unsigned long from,
				 unsigned long to);
unsigned long __fpr_auto_flags(struct file *file, unsigned long addr,
			       unsigned long prot, unsigned long flags);
void __fpr_exec(struct mm_struct *mm, bool secure);
unsigned long __fpr_mmap_flags(struct file *file, unsigned long *flags);
unsigned long __fpr_cursor_hint(struct file *file, unsigned long len,
				unsigned long pgoff, unsigned long flags,
				vm_flags_t vm_flags);
void __fpr_claim_range(struct mm_struct *mm, unsigned long addr,
		       unsigned long len, vm_flags_t vm_flags);
void __fpr_advance_cursor(struct mm_struct *mm, unsigned long addr,
			  unsigned long len);
void __fpr_free_tables(struct mmu_gather *tlb, unsigned long addr,
		       unsigned long end, unsigned long *floor,
		       unsigned long *ceiling);
struct anon_vma *__fpr_find_anon_vma(struct vm_area_struct *vma);
void __fpr_zapped_dirty(struct mmu_gather *tlb);
void __fpr_zapped_special(struct mmu_gather *tlb);
void __fpr_unmapped_vma(struct mmu_gather *tlb, struct vm_area_struct *vma);
void __fpr_finish_mmu(struct mmu_gather *tlb);
void __fpr_exit_mmap(struct mm_struct *mm);
void __fpr_pte_aged(struct vm_area_struct *vma, pte_t pte);
bool __fpr_discard(struct vm_area_struct *vma, unsigned long start,
		   unsigned long end);
void __fpr_finish_discards(struct mm_struct *mm, unsigned long start,
			   unsigned long end);
void __fpr_forget_discards(struct mm_struct *mm, unsigned long start,
			   unsigned long end);
gfp_t __fpr_fault_gfp(struct vm_area_struct *vma);
void __fpr_add_disk(struct gendisk *disk, struct device *parent);
void __fpr_pkey_allocated(struct mm_struct *mm);
void __fpr_page_freed(struct page *page, unsigned int order);
bool __fpr_park(struct page *page, unsigned int order, bool may_recycle);
void __fpr_page_stolen(struct page *page);
void __fpr_folio_detached(struct folio *folio);
void __fpr_drain(void);
unsigned long __fpr_uncharge(struct mem_cgroup *memcg);
bool __fpr_fits_once_uncharged(struct mem_cgroup *memcg,
			       struct page_counter *counter,
			       unsigned long nr_pages);
void __fpr_prepare_migration(void);
int __fpr_prctl(int option, unsigned long arg, unsigned long unused);
void __fpr_fork(struct task_struct *child);
void __fpr_leave_group(struct mm_struct *mm);
void __fpr_roots_changed(void);
void __fpr_show_vmstat(struct seq_file *m);
void __fpr_show_status(struct seq_file *m, struct mm_struct *mm);

/* Constant false without CONFIG_FPR, so the calls below need no stubs. */
static __always_inline bool fpr_active(void)
{
	return IS_ENABLED(CONFIG_FPR) && static_branch_unlikely(&fpr_key);
}

static __always_inline u64 fpr_completed(void)
{
	/* Pairs with fpr_flush_end(): the TLBs were flushed first. */
	return smp_load_acquire(&fpr_versions.completed);
}

static __always_inline bool fpr_any_stamp_stale(void)
{
	return READ_ONCE(fpr_versions.stamped) > fpr_completed();
}

#ifdef CONFIG_FPR
static __always_inline bool fpr_used(struct mm_struct *mm)
{
	return fpr_active() && unlikely(READ_ONCE(mm->fpr.used));
}

static __always_inline unsigned int fpr_auto_bits(struct mm_struct *mm)
{
	return fpr_active() ? READ_ONCE(mm->fpr.auto_bits) : 0;
}

/*
 * A forked child inherits the layout, but no stale entries and no tables. A new
 * program inherits only the PR_FPR_AUTO_* bits, subject to fpr_exec().
 */
static inline void fpr_mm_init(struct mm_struct *mm)
{
	mm->fpr.auto_bits = current->mm ? fpr_auto_bits(current->mm) : 0;
	mm->fpr.used |= mm->fpr.auto_bits;
	mm->fpr.ctx = NULL;
	mm->fpr.nr_deferred = 0;
	mm->fpr.keep_tables = false;
	mm->fpr.scope = PR_FPR_CONTEXT_PROCESS;
	spin_lock_init(&mm->fpr.scope_lock);
	RCU_INIT_POINTER(mm->fpr.group, NULL);
}

/*
 * Bracket munmap(), the only unmap whose flush may be deferred. Not under the
 * static key, which is turned on one site at a time: the bit could stay set.
 */
static inline void fpr_set_in_munmap(bool in_munmap)
{
	current->in_munmap = in_munmap;
}
#else
static inline bool fpr_used(struct mm_struct *mm)
{
	return false;
}

static inline unsigned int fpr_auto_bits(struct mm_struct *mm)
{
	return 0;
}

static inline void fpr_mm_init(struct mm_struct *mm)
{
}

static inline void fpr_set_in_munmap(bool in_munmap)
{
}
#endif

/* The credentials of a new program are final. */
static inline void fpr_exec(struct mm_struct *mm, bool secure)
{
	if (fpr_auto_bits(mm))
		__fpr_exec(mm, secure);
}

/* MAP_FPR, if the mmap() system call is to add it to these arguments. */
static inline unsigned long fpr_auto_flags(struct file *file, unsigned long addr,
					   unsigned long prot, unsigned long flags)
{
	if (unlikely(fpr_auto_bits(current->mm)))
		return __fpr_auto_flags(file, addr, prot, flags);
	return 0;
}

/* The mmap() system call has yet to take mmap_lock, so this may patch text. */
static inline void fpr_prepare_mmap(unsigned long addr, unsigned long len,
				    unsigned long prot, unsigned long flags)
{
	if (IS_ENABLED(CONFIG_FPR) && unlikely(flags & MAP_FPR))
		__fpr_prepare_mmap(addr, len, prot, flags);
}

/* The same call has released mmap_lock, and returns @addr, which may be an error. */
static inline void fpr_premap(struct file *file, unsigned long addr,
			      unsigned long len, unsigned long flags)
{
	if (IS_ENABLED(CONFIG_FPR) && unlikely(flags & MAP_FPR) && file &&
	    !(flags & MAP_POPULATE) && !IS_ERR_VALUE(addr))
		__fpr_premap(addr, len);
}

/* Fault-around is to map the PTEs from @from to @to. Returns the new last one. */
static inline unsigned long fpr_fault_around(struct vm_fault *vmf,
					     unsigned long from, unsigned long to)
{
	if (unlikely(vmf->vma->vm_flags & VM_FPR))
		return __fpr_fault_around(vmf, from, to);
	return to;
}

/* Consume MAP_FPR from @flags and return the VMA flag that it stands for. */
static inline unsigned long fpr_mmap_flags(struct file *file,
					   unsigned long *flags)
{
	if (unlikely(*flags & MAP_FPR) && fpr_active())
		return __fpr_mmap_flags(file, flags);
	return 0;
}

/* The address to propose for a new mapping: the caller's, or the cursor's. */
static inline unsigned long fpr_cursor_hint(struct file *file,
					    unsigned long addr,
					    unsigned long len,
					    unsigned long pgoff,
					    unsigned long flags,
					    vm_flags_t vm_flags)
{
	if (unlikely(vm_flags & VM_FPR) && !addr)
		return __fpr_cursor_hint(file, len, pgoff, flags, vm_flags);
	return addr;
}

/* A mapping is about to be created in, moved to or grown over this range. */
static inline void fpr_claim_range(struct mm_struct *mm, unsigned long addr,
				   unsigned long len, vm_flags_t vm_flags)
{
	if (fpr_used(mm))
		__fpr_claim_range(mm, addr, len, vm_flags);
}

/* mmap_region() has returned @addr, which may be an error. */
static inline void fpr_advance_cursor(struct mm_struct *mm, unsigned long addr,
				      unsigned long len, vm_flags_t vm_flags)
{
	if (unlikely(vm_flags & VM_FPR) && !IS_ERR_VALUE(addr))
		__fpr_advance_cursor(mm, addr, len);
}

/*
 * Narrow free_pgd_range()'s limits so that the cursor keeps its tables, and note
 * which addresses lose theirs.
 */
static inline void fpr_free_tables(struct mmu_gather *tlb, struct mm_struct *mm,
				   unsigned long addr, unsigned long end,
				   unsigned long *floor, unsigned long *ceiling)
{
	if (fpr_used(mm))
		__fpr_free_tables(tlb, addr, end, floor, ceiling);
}

/* The anon_vma of a mapping that only holes keep from merging with @vma, or NULL. */
static inline struct anon_vma *fpr_find_anon_vma(struct vm_area_struct *vma)
{
	if (unlikely(vma->vm_flags & VM_FPR))
		return __fpr_find_anon_vma(vma);
	return NULL;
}

/* @tlb has cleared a dirty PTE to page cache. */
static inline void fpr_zapped_dirty(struct mmu_gather *tlb,
				    struct vm_area_struct *vma)
{
	if (unlikely(vma->vm_flags & VM_FPR))
		__fpr_zapped_dirty(tlb);
}

/* @tlb has cleared a PTE to the zero page, or to a frame without a struct page. */
static inline void fpr_zapped_special(struct mmu_gather *tlb,
				      struct vm_area_struct *vma)
{
	if (unlikely(vma->vm_flags & VM_FPR))
		__fpr_zapped_special(tlb);
}

/* unmap_vmas() has cleared the PTEs of @vma, and has freed no table yet. */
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

/* @pte has been made old, and a TLB may still have it. Its page table is locked. */
static inline void fpr_pte_aged(struct vm_area_struct *vma, pte_t pte)
{
	if (fpr_used(vma->vm_mm))
		__fpr_pte_aged(vma, pte);
}

/* Returns true if MADV_DONTNEED has nothing left to do in this range. */
static inline bool fpr_discard(struct vm_area_struct *vma, unsigned long start,
			       unsigned long end)
{
	return unlikely(fpr_auto_bits(vma->vm_mm) & PR_FPR_AUTO_DISCARD) &&
	       __fpr_discard(vma, start, end);
}

/*
 * Free the pages that discards have left in a range, which is about to be copied,
 * moved, bound to a node or watched for missing pages. May sleep.
 */
static inline void fpr_finish_discards(struct mm_struct *mm, unsigned long start,
				       unsigned long end)
{
	if (unlikely(fpr_auto_bits(mm) & PR_FPR_AUTO_DISCARD))
		__fpr_finish_discards(mm, start, end);
}

/* Those pages are gone, or are wanted even if they stay all zero. May sleep. */
static inline void fpr_forget_discards(struct mm_struct *mm, unsigned long start,
				       unsigned long end)
{
	if (unlikely(fpr_auto_bits(mm) & PR_FPR_AUTO_DISCARD))
		__fpr_forget_discards(mm, start, end);
}

/* __GFP_RECYCLE, if a fault on @vma may pass it for the file's page cache. */
static inline gfp_t fpr_fault_gfp(struct vm_area_struct *vma)
{
	if (unlikely(vma->vm_flags & VM_FPR))
		return __fpr_fault_gfp(vma);
	return 0;
}

/* Decide whether reads from @disk may recycle frames. */
static inline void fpr_add_disk(struct gendisk *disk, struct device *parent)
{
	if (IS_ENABLED(CONFIG_FPR))
		__fpr_add_disk(disk, parent);
}

/* Not under the static key, as the flag may come later. mmap_lock is held. */
static inline void fpr_pkey_allocated(struct mm_struct *mm)
{
	if (IS_ENABLED(CONFIG_FPR))
		__fpr_pkey_allocated(mm);
}

/* A block is being freed. An anonymous one was held, not stamped. */
static __always_inline void fpr_page_freed(struct page *page, unsigned int order)
{
	if (fpr_active() && !PageMappingFlags(page) && fpr_any_stamp_stale())
		__fpr_page_freed(page, order);
}

/*
 * Offer a free block that is on its way to the buddy lists or to a new owner.
 * Returns true if the block is stale and FPR has taken it.
 */
static __always_inline bool fpr_park(struct page *page, unsigned int order,
				     bool may_recycle)
{
	return fpr_active() && unlikely(page->index == FPR_FREED_STALE) &&
	       __fpr_park(page, order, may_recycle);
}

/* @page gets a new owner without passing the allocator. May sleep. */
static inline void fpr_page_stolen(struct page *page)
{
	if (fpr_active())
		__fpr_page_stolen(page);
}

/* @folio has been taken out of its file, whoever else has it. May sleep. */
static inline void fpr_folio_detached(struct folio *folio)
{
	if (fpr_active())
		__fpr_folio_detached(folio);
}

/* Give back all memory that waits for a flush. May sleep. */
static inline void fpr_drain(void)
{
	if (fpr_active())
		__fpr_drain();
}

/* Free what FPR holds back from @memcg and its descendants, and count it. May sleep. */
static inline unsigned long fpr_uncharge(struct mem_cgroup *memcg)
{
	return IS_ENABLED(CONFIG_MEMCG) && fpr_active() ? __fpr_uncharge(memcg) : 0;
}

/* For those who cannot sleep: is a @counter of @memcg full only of held pages? */
static inline bool fpr_fits_once_uncharged(struct mem_cgroup *memcg,
					   struct page_counter *counter,
					   unsigned long nr_pages)
{
	return fpr_active() && __fpr_fits_once_uncharged(memcg, counter, nr_pages);
}

/* Retire everything; nothing is deferred while lru_cache_disabled(). */
static inline void fpr_prepare_migration(void)
{
	if (fpr_active())
		__fpr_prepare_migration();
}

/* PR_{SET,GET}_FPR_{CONTEXT,AUTO}. @unused: the other arguments. */
static inline int fpr_prctl(int option, unsigned long arg, unsigned long unused)
{
	if (!IS_ENABLED(CONFIG_FPR))
		return -EINVAL;
	return __fpr_prctl(option, arg, unused);
}

/* Pass our scope on to @child, which is complete but does not run yet. */
static inline void fpr_fork(struct task_struct *child)
{
	if (current->mm && fpr_used(current->mm))
		__fpr_fork(child);
}

/* What we may do or know has changed: stop sharing with others. May sleep. */
static inline void fpr_leave_group(void)
{
	if (fpr_active() && current->mm)
		__fpr_leave_group(current->mm);
}

/* The same goes for other tasks, whose root directory we have changed. May sleep. */
static inline void fpr_roots_changed(void)
{
	if (fpr_active())
		__fpr_roots_changed();
}

static inline void fpr_show_vmstat(struct seq_file *m)
{
	if (IS_ENABLED(CONFIG_FPR))
		__fpr_show_vmstat(m);
}

static inline void fpr_show_status(struct seq_file *m, struct mm_struct *mm)
{
	if (fpr_used(mm))
		__fpr_show_status(m, mm);
}

#endif /* _LINUX_FPR_H */
