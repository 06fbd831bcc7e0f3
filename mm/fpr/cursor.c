// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: keep new mappings off stale addresses.
 *
 * Flagged mappings are placed at a cursor that only moves up, through a
 * window that ordinary mappings reach last:
 *
 *	FPR_START                     cursor                     FPR_END
 *	|     live or maybe stale       |        never stale        |
 *	+---[###]--------[##]----[#####]^---------------------------+
 *
 * Only unmaps behind the cursor are deferred. Anything else that enters the
 * window flushes first, and so does the cursor when it starts over.
 *
 * With no VMA nearby, each unmap would free the page tables that the next
 * mapping needs. So free_pgd_range() treats the cursor as a one-page VMA and
 * spares the tables above it, at most one per level. A mapping that starts at
 * the cursor takes them over. In all other cases they are reaped, before the
 * cursor moves or anybody can assume that they are not there.
 */
#include <linux/compat.h>
#include <linux/random.h>
#include <linux/shmem_fs.h>

#include <asm/tlb.h>

#include "internal.h"

/*
 * 72 TiB to 80 TiB: just below PIE executables, so that the largest gap in
 * the address space stays nearly whole. No PUD table crosses these limits.
 */
#define FPR_START	(72 * SZ_1T)
#define FPR_END		(80 * SZ_1T)

/* No stack grows this far in one step. */
#define FPR_STACK_REACH	SZ_1T

/* May @vma's addresses go stale? */
bool fpr_behind_cursor(struct vm_area_struct *vma)
{
	struct fpr_mm *fpr = &vma->vm_mm->fpr;

	return vma->vm_start >= FPR_START && vma->vm_end <= fpr->cursor &&
	       !fpr->has_stack;
}

void __fpr_keep_tables(struct mm_struct *mm, unsigned long addr,
		       unsigned long end, unsigned long *floor,
		       unsigned long *ceiling)
{
	unsigned long cursor = mm->fpr.cursor;

	if (!mm->fpr.keep_tables)
		return;

	/* A ceiling of 0 is the top of the address space. */
	if (cursor >= end && cursor <= *ceiling - 1)
		*ceiling = cursor;
	else if (cursor < addr && cursor >= *floor)
		*floor = cursor + PAGE_SIZE;
}

/*
 * Free the tables that only the cursor uses. The flush may be deferred if the
 * cursor is about to move past them.
 */
static void fpr_reap_tables(struct mm_struct *mm, bool may_defer)
{
	unsigned long cursor = mm->fpr.cursor;
	struct vm_area_struct *prev, *next;
	struct mmu_gather tlb;

	mmap_assert_write_locked(mm);

	if (!mm->fpr.keep_tables)
		return;
	mm->fpr.keep_tables = false;

	next = find_vma_prev(mm, cursor, &prev);
	if (next && next->vm_start <= cursor)
		return;

	tlb_gather_mmu(&tlb, mm);
	free_pgd_range(&tlb, cursor, cursor + PAGE_SIZE,
		       prev ? prev->vm_end : FIRST_USER_ADDRESS,
		       next ? next->vm_start : USER_PGTABLES_CEILING);
	if (may_defer && tlb.freed_tables)
		fpr_defer(&tlb);
	tlb_finish_mmu(&tlb);
}

/* Leave the window as a stock kernel would have it. */
static void fpr_vacate_window(struct mm_struct *mm, enum fpr_event cause)
{
	fpr_reap_tables(mm, false);
	if (mm->fpr.ctx)
		fpr_flush_context(mm->fpr.ctx, cause);
}

/* For stacks that were mapped before the first flagged mapping. */
static void fpr_look_for_stacks(struct mm_struct *mm)
{
	VMA_ITERATOR(vmi, mm, FPR_START);
	struct vm_area_struct *vma;

	for_each_vma_range(vmi, vma, FPR_END + FPR_STACK_REACH)
		if (vma->vm_flags & VM_GROWSDOWN)
			mm->fpr.has_stack = true;
}

/* Somewhere in the lower half of the window. */
static unsigned long fpr_first_address(void)
{
	if (!(current->flags & PF_RANDOMIZE))
		return FPR_START;
	return randomize_page(FPR_START, (FPR_END - FPR_START) / 2);
}

static unsigned long fpr_find_gap(unsigned long from, unsigned long len,
				  unsigned long pgoff)
{
	struct vm_unmapped_area_info info = {
		.length = len,
		.low_limit = from,
		.high_limit = FPR_END - PAGE_SIZE,
	};

	/* get_unmapped_area() takes a hint as it is, aligned or not. */
	if (IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) && len >= PMD_SIZE) {
		info.align_mask = PAGE_MASK & ~PMD_MASK;
		info.align_offset = pgoff << PAGE_SHIFT;
	} else if (from + len <= info.high_limit &&
		   !find_vma_intersection(current->mm, from, from + len)) {
		/* Nearly always so, and quicker to see than by a search. */
		return from;
	}
	return vm_unmapped_area(&info);
}

/* Some drivers choose their own addresses, and fail when given a hint. */
static bool fpr_takes_hint(struct file *file)
{
	return !file || !file->f_op->get_unmapped_area || shmem_file(file) ||
	       file->f_mapping->a_ops->read_folio;
}

/* Returns 0 to leave the choice to get_unmapped_area(). */
unsigned long __fpr_cursor_hint(struct file *file, unsigned long len,
				unsigned long pgoff, unsigned long flags)
{
	struct mm_struct *mm = current->mm;
	unsigned long addr, first;

	if (flags & (MAP_FIXED | MAP_32BIT | MAP_GROWSDOWN))
		return 0;
	if (in_compat_syscall() || TASK_SIZE < FPR_END || !fpr_takes_hint(file))
		return 0;

	if (mm->fpr.cursor) {
		addr = fpr_find_gap(mm->fpr.cursor, len, pgoff);
		if (!IS_ERR_VALUE(addr))
			return addr;
	} else {
		fpr_look_for_stacks(mm);
	}

	first = fpr_first_address();
	addr = fpr_find_gap(first, len, pgoff);
	if (IS_ERR_VALUE(addr))
		return 0;

	fpr_vacate_window(mm, FPR_FLUSH_WRAP);
	mm->fpr.cursor = addr;
	return addr;
}

void __fpr_claim_range(struct mm_struct *mm, unsigned long addr,
		       unsigned long len, vm_flags_t vm_flags)
{
	if (addr + len <= FPR_START)
		return;

	/*
	 * The addresses below a stack are valid before they are mapped. A stale
	 * entry there would swallow the fault that makes the stack grow.
	 */
	if ((vm_flags & VM_GROWSDOWN) && addr < FPR_END + FPR_STACK_REACH) {
		mm->fpr.has_stack = true;
		fpr_vacate_window(mm, FPR_FLUSH_ADDRESS);
		return;
	}

	if (addr >= FPR_END)
		return;

	/*
	 * A new flagged mapping copes with the tables that it finds. hugetlb
	 * and the page table moves of mremap() do not, and never pass VM_FPR.
	 */
	if ((vm_flags & VM_FPR) && addr >= mm->fpr.cursor)
		return;

	fpr_vacate_window(mm, FPR_FLUSH_ADDRESS);
}

void __fpr_advance_cursor(struct mm_struct *mm, unsigned long addr,
			  unsigned long len)
{
	if (!mm->fpr.cursor || addr < mm->fpr.cursor || addr + len >= FPR_END)
		return;

	if (addr != mm->fpr.cursor)
		fpr_reap_tables(mm, true);
	mm->fpr.cursor = addr + len;
}

void __fpr_exit_mmap(struct mm_struct *mm)
{
	if (mm->fpr.keep_tables) {
		mmap_write_lock(mm);
		fpr_reap_tables(mm, false);
		mmap_write_unlock(mm);
	}
	fpr_destroy_context(mm);
	fpr_exit_scope(mm);
}
