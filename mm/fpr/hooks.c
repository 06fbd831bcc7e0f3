// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the hooks that concern more than one file.
 *
 * Each of them calls the files below in the right order, so that those need not
 * know of each other. A hook that concerns only one file is defined there.
 */
#include <linux/hugetlb.h>

#include <asm/tlb.h>

#include "parts.h"

void __fpr_prepare_mmap(unsigned long addr, unsigned long len, unsigned long prot,
			unsigned long flags)
{
	fpr_activate();
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		fpr_clear_parcel(addr, len, prot, flags);
}

unsigned long __fpr_mmap_flags(struct file *file, unsigned long *flags)
{
	struct mm_struct *mm = current->mm;

	/* Once the flag is gone, MAP_SHARED_VALIDATE has nothing to refuse. */
	*flags &= ~MAP_FPR;
	WRITE_ONCE(mm->fpr.used, true);

	fpr_review_layout(mm);
	if (mm->fpr.scattered) {
		fpr_count(FPR_MAP_SCATTERED, 1);
		/* Outside the window, the flag would only keep VMAs from merging. */
		if (!file)
			return 0;
	}
	return file && is_file_hugepages(file) ? 0 : VM_FPR;
}

/* Returns 0 to leave the choice to get_unmapped_area(). */
unsigned long __fpr_cursor_hint(struct file *file, unsigned long len,
				unsigned long pgoff, unsigned long flags,
				vm_flags_t vm_flags)
{
	unsigned long addr = 0;

	if (current->mm->fpr.scattered || !fpr_open_window(file, flags))
		return 0;
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		addr = fpr_parcel_hint(current->mm, vm_flags);
	return addr ?: fpr_next_address(len, pgoff);
}

void __fpr_claim_range(struct mm_struct *mm, unsigned long addr,
		       unsigned long len, vm_flags_t vm_flags)
{
	if (addr + len <= FPR_START)
		return;

	if (vm_flags & VM_GROWSDOWN) {
		fpr_make_way_for_stack(mm, addr);
		return;
	}

	if (addr >= FPR_END)
		return;

	fpr_unflag_around(mm, addr, addr + len, vm_flags);

	/* fpr_reuse_parcel() will make those stale entries true, or retire them. */
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && (vm_flags & VM_FPR) && fpr_is_parcel(mm, addr, len))
		return;

	fpr_clear_addresses(mm, addr, len, vm_flags);
}

void __fpr_advance_cursor(struct mm_struct *mm, unsigned long addr,
			  unsigned long len)
{
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		fpr_reuse_parcel(mm, addr, len);
	fpr_move_cursor(mm, addr, len);
}

void __fpr_unmapped_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		fpr_forget_discards(tlb->mm, vma->vm_start, vma->vm_end);
	if (fpr_gather_vma(tlb, vma))
		fpr_keep_tables(tlb->mm);
}

void __fpr_finish_mmu(struct mmu_gather *tlb)
{
	static const struct fpr_defer_ops ops = {
		.stamp_id = fpr_stamp_id,
		.held = PTR_IF(IS_ENABLED(CONFIG_FPR_DISCARD), fpr_add_parcel),
	};
	int cause = fpr_finish_gather(tlb, &ops);

	if (cause)
		fpr_count_fallback(fpr_id(tlb->mm), cause);
}

void __fpr_exit_mmap(struct mm_struct *mm)
{
	struct fpr_context *ctx = mm->fpr.ctx;

	fpr_exit_cursor(mm);
	if (ctx) {
		if (IS_ENABLED(CONFIG_FPR_DISCARD))
			fpr_destroy_notes(ctx);
		fpr_flush_context(ctx, FPR_FLUSH_EXIT);
		fpr_delist(ctx);
		fpr_free_mappings(ctx);
		fpr_free_context(ctx);
	}
	if (IS_ENABLED(CONFIG_FPR_EVICT))
		fpr_exit_aged(mm);
	fpr_exit_scope(mm);
}

bool __fpr_park(struct page *page, unsigned int order, bool may_recycle)
{
	return fpr_park_if_stale(page, order, may_recycle ? fpr_recycle_id() : 0);
}

void __fpr_pte_aged(struct vm_area_struct *vma, pte_t pte)
{
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && vma_is_anonymous(vma))
		fpr_note_anon_aged(vma->vm_mm);
	if (IS_ENABLED(CONFIG_FPR_EVICT))
		fpr_note_epoch(vma, pte);
}
