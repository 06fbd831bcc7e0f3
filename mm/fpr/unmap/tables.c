// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: keep the page tables that the next mapping needs.
 *
 * The cursor leads mappings away from all others, so each unmap would free the page
 * tables that the next mapping allocates again. Instead, free_pgd_range() treats the
 * cursor as a one-page VMA and spares the tables that cover it, which is at most one
 * for each level.
 *
 * hugetlb, mremap() and exit_mmap() do not expect a table without a VMA, and a fault
 * that finds one maps no huge page. So the tables are *reaped*, that is, freed, before
 * any of those can meet them. That flush is deferred like the one of an unmap.
 */
#include <linux/mm.h>

#include <asm/tlb.h>

#include "cursor.h"

void __fpr_free_tables(struct mm_struct *mm, unsigned long addr, unsigned long end,
		       unsigned long *floor, unsigned long *ceiling)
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

/* Free the tables that cover @addr, other than those that a VMA or the cursor needs. */
static void fpr_reap_at(struct mm_struct *mm, unsigned long addr)
{
	struct vm_area_struct *prev, *next = find_vma_prev(mm, addr, &prev);
	struct mmu_gather tlb;

	mmap_assert_write_locked(mm);

	if (next && next->vm_start <= addr)
		return;

	tlb_gather_mmu(&tlb, mm);
	free_pgd_range(&tlb, addr, addr + PAGE_SIZE, prev ? prev->vm_end : FIRST_USER_ADDRESS,
		       next ? next->vm_start : USER_PGTABLES_CEILING);
	if (tlb.freed_tables)
		fpr_defer(&tlb);
	tlb_finish_mmu(&tlb);
}

/* Reap the tables of the cursor if the lowest of them covers a part of this range. */
void fpr_reap_tables(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	unsigned long table = mm->fpr.cursor & PMD_MASK;

	if (mm->fpr.keep_tables && start < table + PMD_SIZE && table < end) {
		mm->fpr.keep_tables = false;
		fpr_reap_at(mm, mm->fpr.cursor);
	}
}

/* Set the cursor to @addr, and reap the tables that it leaves behind. */
void fpr_move_cursor(struct mm_struct *mm, unsigned long addr)
{
	unsigned long old = mm->fpr.cursor;

	mm->fpr.cursor = addr;
	if (mm->fpr.keep_tables && ((old ^ addr) & PMD_MASK))
		fpr_reap_at(mm, old);
}

/* The address space is exiting, and its context has yet to be flushed. */
void fpr_exit_tables(struct mm_struct *mm)
{
	if (mm->fpr.keep_tables) {
		mmap_write_lock(mm);
		fpr_reap_tables(mm, 0, ULONG_MAX);
		mmap_write_unlock(mm);
	}
}
