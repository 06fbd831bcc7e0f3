// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: keep new mappings off stale addresses.
 *
 * Flagged mappings go to a window that ordinary mappings reach last. Each goes
 * to the lowest address there that is neither in use nor stale. In a loop, that
 * makes a *cursor*, which moves up until a flush and then starts over:
 *
 *	FPR_START  base                          cursor             limit  FPR_END
 *	|          |      live or stale          |                      |        |
 *	+----------+[###]xxxxxxxx[##]xxxx[#######]^----------------------+--------+
 *
 * Only unmaps in the window are deferred, and ranges.c remembers where they
 * were. Any mapping without the flag flushes the context before it enters the
 * window.
 *
 * With no VMA nearby, each unmap would free the page tables that the next
 * mapping needs. So free_pgd_range() treats the cursor as a one-page VMA and
 * spares the tables that cover it, which is at most one for each level. A
 * mapping that starts at the cursor takes those tables over. In all other cases
 * they are *reaped*, that is, freed, before the cursor moves or anybody can
 * assume that they are gone.
 */
#include <linux/compat.h>
#include <linux/random.h>
#include <linux/shmem_fs.h>

#include <asm/tlb.h>

#include "core.h"

/* No stack grows this far in one step. */
#define FPR_STACK_REACH	SZ_1T

void __fpr_free_tables(struct mmu_gather *tlb, unsigned long addr,
		       unsigned long end, unsigned long *floor,
		       unsigned long *ceiling)
{
	struct fpr_mm *fpr = &tlb->mm->fpr;
	unsigned long cursor = fpr->cursor;

	/* A ceiling of 0 is the top of the address space. */
	if (fpr->keep_tables && cursor >= end && cursor <= *ceiling - 1)
		*ceiling = cursor;
	else if (fpr->keep_tables && cursor < addr && cursor >= *floor)
		*floor = cursor + PAGE_SIZE;

	fpr_gather_tables(tlb, addr, end, *floor, *ceiling);
}

/*
 * Free the tables that only the cursor uses. The flush may be deferred if no
 * mapping is about to take their place.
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
		fpr_defer(&tlb, NULL);
	tlb_finish_mmu(&tlb);
}

/* Leave the window with no stale entries and no spare page tables. */
static void fpr_vacate_window(struct mm_struct *mm, enum fpr_event cause)
{
	fpr_reap_tables(mm, false);
	if (mm->fpr.ctx)
		fpr_flush_context(mm->fpr.ctx, cause);
}

/*
 * The addresses below a stack are valid before they are mapped. A stale entry
 * there would swallow the fault that makes the stack grow.
 */
static unsigned long fpr_limit_below(unsigned long stack)
{
	return clamp(stack, FPR_START + FPR_STACK_REACH, FPR_END + FPR_STACK_REACH) -
	       FPR_STACK_REACH;
}

static unsigned long fpr_find_limit(struct mm_struct *mm)
{
	VMA_ITERATOR(vmi, mm, FPR_START);
	struct vm_area_struct *vma;

	for_each_vma_range(vmi, vma, FPR_END + FPR_STACK_REACH)
		if (vma->vm_flags & VM_GROWSDOWN)
			return fpr_limit_below(vma->vm_start);
	return FPR_END;
}

/* Choose the base, which is somewhere in the lower half of the window. */
static unsigned long fpr_first_address(void)
{
	if (!(current->flags & PF_RANDOMIZE))
		return FPR_START;
	return randomize_page(FPR_START, (FPR_END - FPR_START) / 2);
}

/* Return true if the cursor's empty table would keep a huge page out of a range. */
static bool fpr_covers_table(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	unsigned long table = round_down(mm->fpr.cursor, PMD_SIZE);

	return mm->fpr.keep_tables && addr <= table && table + PMD_SIZE <= addr + len &&
	       fpr_has_table(mm, table);
}

/* Return the lowest free address from @from on, or 0 if @len would pass @to. */
static unsigned long fpr_find_gap(unsigned long from, unsigned long to,
				  unsigned long len, unsigned long pgoff)
{
	struct mm_struct *mm = current->mm;
	struct vm_unmapped_area_info info = {
		.length = len,
		.low_limit = from,
		/* The cursor, which follows the mapping, must stay in the window. */
		.high_limit = min(to, mm->fpr.limit - PAGE_SIZE),
	};
	unsigned long addr;

	if (from + len > info.high_limit)
		return 0;

	/* get_unmapped_area() keeps an aligned hint only if there is room to spare. */
	if (IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) && len >= PMD_SIZE) {
		info.length += PMD_SIZE;
		info.align_mask = PAGE_MASK & ~PMD_MASK;
		info.align_offset = pgoff << PAGE_SHIFT;
	} else if (!find_vma_intersection(mm, from, from + len)) {
		/* This is nearly always so, and it is quicker to see than to search. */
		return from;
	}

	addr = vm_unmapped_area(&info);
	if (!IS_ERR_VALUE(addr) && fpr_covers_table(mm, addr, len)) {
		info.low_limit = mm->fpr.cursor + PAGE_SIZE;
		addr = vm_unmapped_area(&info);
	}
	return IS_ERR_VALUE(addr) ? 0 : addr;
}

/* Return the lowest address in the window that is free and not stale, or 0. */
static unsigned long fpr_find_clean_gap(unsigned long len, unsigned long pgoff)
{
	unsigned long from = current->mm->fpr.base, addr;
	const struct range *stale;
	unsigned int nr = fpr_stale_ranges(current->mm, &stale);

	for (unsigned int i = 0; i < nr; i++) {
		addr = fpr_find_gap(from, stale[i].start, len, pgoff);
		if (addr)
			return addr;
		from = max_t(unsigned long, from, stale[i].end);
	}
	return fpr_find_gap(from, FPR_END, len, pgoff);
}

/* Some drivers choose their own addresses, and fail when given a hint. */
static bool fpr_takes_hint(struct file *file)
{
	return !file || !file->f_op->get_unmapped_area || shmem_file(file) ||
	       file->f_mapping->a_ops->read_folio;
}

/* Return true if the current mmap() can use the window, and set that up if so. */
bool fpr_open_window(struct file *file, unsigned long flags)
{
	struct fpr_mm *fpr = &current->mm->fpr;

	if (flags & (MAP_FIXED | MAP_32BIT | MAP_GROWSDOWN))
		return false;
	if (in_compat_syscall() || TASK_SIZE < FPR_END || !fpr_takes_hint(file))
		return false;

	if (!fpr->base) {
		fpr->base = fpr_first_address();
		fpr->cursor = fpr->base;
		fpr->limit = fpr_find_limit(current->mm);
	}
	return true;
}

/* Return the address for a flagged mapping, or 0 if the window has no room. */
unsigned long fpr_next_address(unsigned long len, unsigned long pgoff)
{
	unsigned long addr = fpr_find_clean_gap(len, pgoff);
	struct mm_struct *mm = current->mm;
	struct fpr_mm *fpr = &mm->fpr;

	if (addr)
		return addr;

	/* The stack that narrowed the window may be gone. */
	if (fpr->limit != FPR_END)
		fpr->limit = fpr_find_limit(mm);

	addr = fpr_find_gap(fpr->base, FPR_END, len, pgoff);
	if (addr)
		fpr_vacate_window(mm, FPR_FLUSH_WRAP);
	return addr;
}

/* A new stack at @addr must not be able to grow into the addresses of the cursor. */
void fpr_make_way_for_stack(struct mm_struct *mm, unsigned long addr)
{
	if (addr >= FPR_END + FPR_STACK_REACH)
		return;

	mm->fpr.limit = min(mm->fpr.limit, fpr_limit_below(addr));
	fpr_vacate_window(mm, FPR_FLUSH_ADDRESS);
}

/* Make sure that no stale entry or spare table is in the way of a mapping in the window. */
void fpr_clear_addresses(struct mm_struct *mm, unsigned long addr, unsigned long len,
			 vm_flags_t vm_flags)
{
	/*
	 * A new flagged mapping copes with the tables that it finds. hugetlb
	 * and the page table moves of mremap() do not, and never pass VM_FPR.
	 */
	if ((vm_flags & VM_FPR) && !fpr_range_is_stale(mm, addr, addr + len) &&
	    !fpr_covers_table(mm, addr, len))
		return;

	fpr_vacate_window(mm, FPR_FLUSH_ADDRESS);
}

/* mmap() has made a flagged mapping at @addr. */
void fpr_move_cursor(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	unsigned long cursor = mm->fpr.cursor;

	if (addr < FPR_START || addr + len >= mm->fpr.limit)
		return;

	if (addr != cursor && (cursor & PMD_MASK) != ((addr + len) & PMD_MASK))
		fpr_reap_tables(mm, true);
	mm->fpr.cursor = addr + len;
}

/* exit_mmap() frees only the page tables of VMAs, so it would miss the cursor's. */
void fpr_exit_cursor(struct mm_struct *mm)
{
	if (mm->fpr.keep_tables) {
		mmap_write_lock(mm);
		fpr_reap_tables(mm, false);
		mmap_write_unlock(mm);
	}
}
