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
 */
#include <linux/cgroup.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

#include "discard.h"

bool __fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	struct fpr_notes *notes;

	guard(rcu)();
	notes = fpr_notes_of(vma->vm_mm);
	return notes && fpr_is_noted(notes, addr, addr + PAGE_SIZE) &&
	       fpr_maps_zeros(vma, addr, pte);
}

void __fpr_finish_discards(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	fpr_sweep_range(mm, start, end, FPR_SWEEP_MAPPING);
}

/* The pages that a program populates must stay, even if they remain all zero. */
void __fpr_populate(struct mm_struct *mm, unsigned long start, unsigned long end, bool write)
{
	VMA_ITERATOR(vmi, mm, start);
	unsigned long reached = start;
	struct vm_area_struct *vma;

	if (!fpr_notes_of(mm))
		return;

	/* The call will stop at a hole, or at a mapping that denies the access. */
	for_each_vma_range(vmi, vma, end) {
		if (vma->vm_start > reached || !(vma->vm_flags & (write ? VM_WRITE : VM_READ)))
			break;
		reached = min(vma->vm_end, end);
	}
	if (reached == start)
		return;

	/* A read is to get the zero page. */
	if (!write)
		__fpr_finish_discards(mm, start, reached);
	fpr_forget_discards(mm, start, reached);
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
	/* This lock keeps out discards, mmap() and fork(). */
	mmap_write_lock(mm);
	WRITE_ONCE(mm->fpr.had_uffd, true);
	/* Outwait a migration, as a fault would. The page would hide the handler's data. */
	while (fpr_sweep_range(mm, 0, ULONG_MAX, FPR_SWEEP_MAPPING) &&
	       !fatal_signal_pending(current))
		;
	/* Somebody has touched the remaining pages, so no kernel would find them missing. */
	fpr_forget_discards(mm, 0, ULONG_MAX);
	mmap_write_unlock(mm);
}
