/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: the hooks that only mm/ calls. Each part has a header for
 * its own, and this file adds those that concern several parts.
 */
#ifndef _MM_FPR_HOOKS_H
#define _MM_FPR_HOOKS_H

#include <linux/fpr.h>
#include <linux/mman.h>

#include "discard/hooks.h"
#include "evict/hooks.h"
#include "recycle/hooks.h"
#include "unmap/hooks.h"

void __fpr_show_vmstat(struct seq_file *m);
void __fpr_prepare_mmap(unsigned long addr, unsigned long len,
			unsigned long prot, unsigned long flags);
unsigned long __fpr_mmap_flags(struct file *file, unsigned long *flags);
unsigned long __fpr_cursor_hint(struct file *file, unsigned long len, unsigned long flags,
				vm_flags_t vm_flags);
unsigned long __fpr_place(struct file *file, unsigned long hint, unsigned long addr,
			  unsigned long len, unsigned long flags, vm_flags_t vm_flags);
void __fpr_finish_mmap(struct file *file, unsigned long addr, unsigned long len,
		       unsigned long flags);
void __fpr_prepare_brk(unsigned long brk);
void __fpr_drop_parcels(void);

static inline void fpr_show_vmstat(struct seq_file *m)
{
	if (IS_ENABLED(CONFIG_FPR))
		__fpr_show_vmstat(m);
}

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

/* mmap() has released mmap_lock, and is to return @addr, which may be an error. */
static inline void fpr_finish_mmap(struct file *file, unsigned long addr,
				   unsigned long len, unsigned long flags)
{
	if (fpr_used(current->mm))
		__fpr_finish_mmap(file, addr, len, flags);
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

#ifdef CONFIG_MMU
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

#endif /* _MM_FPR_HOOKS_H */
