/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: the cursor, which keeps new mappings off stale addresses. */
#ifndef _MM_FPR_UNMAP_CURSOR_H
#define _MM_FPR_UNMAP_CURSOR_H

#include "unmap.h"

/* Between two flushes, the cursor gives out at most this many addresses. */
#define FPR_REACH		(64UL * SZ_1G)

/* tables.c */
void fpr_reap_tables(struct mm_struct *mm, unsigned long start, unsigned long end);
void fpr_move_cursor(struct mm_struct *mm, unsigned long addr);
void fpr_exit_tables(struct mm_struct *mm);

/* An unmap is under way that is to spare the page tables of the cursor, if there is one. */
static inline void fpr_keep_tables(struct mm_struct *mm)
{
	/* Where nothing is deferred, reaping them would take a shootdown of its own. */
	if (mm->fpr.cursor && !mm_has_notifiers(mm) && READ_ONCE(fpr_enabled))
		mm->fpr.keep_tables = true;
}

/* cursor.c */

/**
 * struct fpr_placement - a mapping for which the kernel has chosen an address
 * @file: The file that it maps, or NULL.
 * @hint: The address that the program would have liked, or 0.
 * @addr: The first choice of the kernel.
 * @len: The length of the mapping.
 * @vm_flags: Its flags, or 0 if the caller is not mmap().
 */
struct fpr_placement {
	struct file *file;
	unsigned long hint;
	unsigned long addr;
	unsigned long len;
	vm_flags_t vm_flags;
};

bool fpr_follows_cursor(struct mm_struct *mm, const struct fpr_placement *p);
unsigned long fpr_next_choice(struct mm_struct *mm, const struct fpr_placement *p,
			      unsigned long offer);

/* The first choice for any size may have changed. */
static inline void fpr_end_stride(struct mm_struct *mm)
{
	struct fpr_context *ctx;

	/* A truncation gets here with no reference to @mm, which may be exiting. */
	rcu_read_lock();
	ctx = READ_ONCE(mm->fpr.ctx);
	if (ctx && READ_ONCE(ctx->stride))
		WRITE_ONCE(ctx->stride, 0);
	rcu_read_unlock();
}

/* Return true if the kernel's search has come down to @addr, as in the usual layout. */
static inline bool fpr_grows_down(struct mm_struct *mm, unsigned long addr)
{
	return addr < mm->mmap_base;
}

/* Return true if anonymous memory with these flags may get huge pages without asking. */
static inline bool fpr_gets_huge_pages(vm_flags_t vm_flags)
{
#ifdef CONFIG_TRANSPARENT_HUGEPAGE
	return hugepage_global_always() && !(vm_flags & VM_NOHUGEPAGE);
#else
	return false;
#endif
}

#endif /* _MM_FPR_UNMAP_CURSOR_H */
