// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the calls that would notice a cleared page.
 *
 * A noted page of zeros stands in for an empty PTE. Code that would treat the two
 * differently does one of three things:
 *
 *	it passes over the page		reclaim, MADV_FREE, MADV_COLD and MADV_PAGEOUT
 *	it sweeps first			whatever copies, moves, locks or collapses
 *					pages, takes them for reading, or changes
 *					where new ones go
 *	it rules such pages out		userfaultfd
 *
 * Advice and references apply to all of a large folio. So whatever gives or takes those
 * sweeps its cleared parts first, even if they are outside the range that it was asked for.
 */
#include <linux/cgroup.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

#include "discard.h"

bool __fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	struct fpr_context *ctx;
	struct page *page;

	guard(rcu)();
	ctx = READ_ONCE(vma->vm_mm->fpr.ctx);
	if (!ctx || !READ_ONCE(ctx->nr_noted))
		return false;

	page = vm_normal_page(vma, addr, pte);
	if (page && PageCompound(page)) {
		struct folio *folio = page_folio(page);
		unsigned long back = folio_page_idx(folio, page) * PAGE_SIZE;

		return fpr_large_is_noted(ctx, addr - min(back, addr),
					  addr - back + folio_size(folio));
	}

	if (!fpr_is_noted(ctx, addr, addr + PAGE_SIZE))
		return false;
	if (fpr_maps_zeros(vma, addr, pte))
		return true;

	/* The page is in use, and madvise() may be about to age it without telling the note. */
	fpr_forget_range(ctx, vma, addr, addr + PAGE_SIZE);
	return false;
}

bool __fpr_pmd_awaits_sweep(struct mm_struct *mm, unsigned long addr)
{
	addr &= PMD_MASK;
	return fpr_large_is_noted(READ_ONCE(mm->fpr.ctx), addr, addr + PMD_SIZE);
}

/* GUP-fast has no reference to the page yet, but it checks the PTE again once it has. */
bool __fpr_maps_anon(pte_t pte)
{
	return !pte_special(pte) && pfn_valid(pte_pfn(pte)) && PageAnon(pte_page(pte));
}

/* The PTE of an anonymous page has lost its accessed bit, and is still locked. */
void fpr_anon_aged(struct vm_area_struct *vma, unsigned long addr)
{
	struct fpr_context *ctx;

	guard(rcu)();
	ctx = READ_ONCE(vma->vm_mm->fpr.ctx);
	if (ctx && READ_ONCE(ctx->nr_noted))
		fpr_note_aged(ctx, vma, addr & FPR_SLICE_MASK, BIT(fpr_slice_index(addr)));
}

void __fpr_finish_discards(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	fpr_sweep_range(mm, start, end, FPR_SWEEP_MAPPING);
}

void __fpr_finish_large(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	start = ALIGN_DOWN(start, PMD_SIZE);
	end = ALIGN(end, PMD_SIZE);
	if (fpr_large_is_noted(READ_ONCE(mm->fpr.ctx), start, end))
		fpr_sweep_once(mm->fpr.ctx, start, end);
}

void __fpr_finish_discards_locked(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	if (fpr_discards(mm))
		fpr_lock_vmas(mm, start, end);
	__fpr_finish_discards(mm, start, end);
	__fpr_finish_large(mm, start, end);
}

/* The pages that a program populates must stay, even if they remain all zero. */
void __fpr_populate(struct mm_struct *mm, unsigned long start, unsigned long end, bool write)
{
	VMA_ITERATOR(vmi, mm, start);
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);
	struct vm_area_struct *vma;

	if (!fpr_is_noted(ctx, start, end))
		return;

	/* The call will stop at a hole, or at a mapping that denies the access. */
	for_each_vma_range(vmi, vma, end) {
		unsigned long next = min(vma->vm_end, end);

		if (vma->vm_start > start || !(vma->vm_flags & (write ? VM_WRITE : VM_READ)))
			break;
		/* A read is to get the zero page. */
		if (!write)
			__fpr_finish_discards(mm, start, next);
		fpr_forget_range(ctx, vma, start, next);
		start = next;
	}
}

#ifdef CONFIG_CGROUPS
void __fpr_cgroup_migrated(struct cgroup_taskset *tset)
{
	struct cgroup_subsys_state *css;
	struct task_struct *task;

	cgroup_taskset_for_each(task, css, tset) {
		struct mm_struct *mm = get_task_mm(task);

		if (mm) {
			fpr_finish_discards(mm, 0, ULONG_MAX);
			mmput_async(mm);
		}
	}
}
#endif

/* Nearly all that userfaultfd does depends on whether a page is there. */
void __fpr_new_userfaultfd(struct mm_struct *mm)
{
	if (!fpr_available)
		return;

	/* These locks keep out discards, mmap(), fork() and the faults that get lent pages. */
	mmap_write_lock(mm);
	if (fpr_used(mm))
		fpr_lock_vmas(mm, 0, ULONG_MAX);
	WRITE_ONCE(mm->fpr.had_uffd, true);
	/* Outwait a migration, as a fault would. The page would hide the handler's data. */
	while (fpr_sweep_range(mm, 0, ULONG_MAX, FPR_SWEEP_MAPPING) &&
	       !fatal_signal_pending(current))
		;
	/* Somebody has touched the remaining pages, so no kernel would find them missing. */
	if (mm->fpr.ctx)
		fpr_forget_all(mm->fpr.ctx);
	mmap_write_unlock(mm);
}
