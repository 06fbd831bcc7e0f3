// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the hooks that concern more than one file.
 *
 * Each of them calls the files below in the right order, so that those need not
 * know of each other. A hook that concerns only one file is defined there.
 */
#include <linux/hugetlb.h>
#include <linux/memory_hotplug.h>

#include <asm/tlb.h>

#include "discard/discard.h"
#include "evict/age.h"
#include "recycle/recycle.h"
#include "unmap/account.h"
#include "unmap/cursor.h"
#include "unmap/frames.h"
#include "unmap/pressure.h"

void __fpr_prepare_mmap(unsigned long addr, unsigned long len, unsigned long prot,
			unsigned long flags)
{
	if (flags & MAP_FPR)
		fpr_activate();
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		fpr_prepare_reuse(addr, len, prot, flags);
}

unsigned long __fpr_mmap_flags(struct file *file, unsigned long *flags)
{
	/* Once the flag is gone, MAP_SHARED_VALIDATE has nothing to refuse. */
	*flags &= ~MAP_FPR;
	WRITE_ONCE(current->mm->fpr.used, true);
	return file && is_file_hugepages(file) ? 0 : VM_FPR;
}

unsigned long __fpr_place(struct file *file, unsigned long hint, unsigned long addr,
			  unsigned long len, unsigned long flags, vm_flags_t vm_flags)
{
	const struct fpr_placement p = { file, hint, addr, len, vm_flags };
	struct mm_struct *mm = current->mm;
	struct fpr_context *ctx = mm->fpr.ctx;
	unsigned long offer = 0;

	if (fpr_follows_cursor(mm, &p))
		return addr;

	if (!(flags & MAP_FIXED) && addr != hint && fpr_find_stale(ctx, addr, addr + len)) {
		if (fpr_has_parcels())
			offer = fpr_offer_parcel(ctx, len, vm_flags);
		addr = fpr_next_choice(mm, &p, offer);
		if (addr != p.addr && addr != offer)
			return addr;
	}

	/* __fpr_mapped() will make those stale entries true, or retire them. */
	if (fpr_has_parcels() && !(vm_flags & VM_GROWSDOWN) &&
	    fpr_will_reuse(ctx, addr, addr + len))
		return addr;

	__fpr_claim_range(mm, addr, len, vm_flags);
	return addr;
}

void __fpr_finish_mmap(struct file *file, unsigned long addr, unsigned long len,
		       unsigned long flags)
{
	/* A loader is about to map over what it has just mapped. */
	const unsigned long loading = MAP_DENYWRITE | MAP_FIXED;

	if (fpr_has_parcels())
		__fpr_drop_parcels();
	if (file && !IS_ERR_VALUE(addr) && !(flags & (MAP_POPULATE | loading)))
		fpr_premap(addr, len);
}

void __fpr_unmapped_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	if (fpr_gather_vma(tlb, vma))
		fpr_keep_tables(tlb->mm);
}

/* @tlb is about to flush by itself. Returns false if that interrupts no CPU. */
static bool fpr_account_gather(struct mmu_gather *tlb)
{
	struct mm_struct *mm = tlb->mm;
	unsigned int ipis = fpr_ipis(fpr_other_cpus(mm), tlb->freed_tables);
	struct fpr_context *ctx;

	if (!ipis)
		return false;

	/* A truncation gets here with no reference to @mm, which may be exiting. */
	guard(rcu)();
	ctx = READ_ONCE(mm->fpr.ctx);
	if (!IS_ENABLED(CONFIG_FPR_DISCARD) ||
	    !(tlb->fpr.nr_noted || fpr_is_noted(ctx, tlb->start, tlb->end))) {
		fpr_account_shootdown(mm, 0);
		return true;
	}

	/* A stock kernel might have found no PTE to change. */
	fpr_account_flush(mm, ipis, false);
	if (!ctx || fpr_acts(mm))
		return true;

	/* Get out of the way. With this flush in the place of the gather's, that needs no other. */
	if (!tlb->freed_tables && !tlb->cleared_pmds && !tlb->cleared_puds) {
		fpr_flush_tlbs(ctx, FPR_SWEEP_MAPPING, true);
		__tlb_reset_range(tlb);
	}
	fpr_want_back(ctx, FPR_SWEEP_MAPPING);
	return true;
}

void __fpr_finish_mmu(struct mmu_gather *tlb)
{
	struct mm_struct *mm = tlb->mm;
	unsigned long deferred = READ_ONCE(mm->fpr.nr_deferred);
	bool cleared = fpr_cleared_pages(tlb), interrupts = false;
	int cause = fpr_finish_gather(tlb);

	/* An unmap that leaves nothing stale makes room for the first choice. */
	if (!cleared || deferred == READ_ONCE(mm->fpr.nr_deferred))
		fpr_end_stride(mm);

	if (fpr_auto_bits(mm) && (tlb->cleared_ptes || tlb->cleared_pmds || tlb->freed_tables))
		interrupts = fpr_account_gather(tlb);
	if (cause == FPR_FALLBACK_ASIDE && !interrupts)
		cause = cleared || tlb->freed_tables ? FPR_FALLBACK_LOCAL : 0;
	if (cause)
		fpr_count_fallback(fpr_context_id(mm), cause);
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		fpr_end_zap(tlb);
}

void __fpr_exit_mmap(struct mm_struct *mm)
{
	struct fpr_context *ctx = mm->fpr.ctx;

	fpr_exit_tables(mm);
	if (ctx) {
		if (IS_ENABLED(CONFIG_FPR_DISCARD))
			fpr_forget_all(ctx);
		fpr_flush_tlbs(ctx, FPR_FLUSH_EXIT, false);
		fpr_free_released(ctx, LONG_MAX);
		fpr_free_ranges(ctx);
		fpr_free_mappings(ctx);
		fpr_exit_context(ctx);
	}
	fpr_exit_scope(mm);
}

bool __fpr_park(struct page *page, unsigned int order, bool may_recycle)
{
	return fpr_park_if_stale(page, order, may_recycle ? fpr_recycle_id() : 0);
}

void __fpr_pte_aged(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && vma_is_anonymous(vma))
		fpr_anon_aged(vma, addr);
	if (IS_ENABLED(CONFIG_FPR_EVICT) && fpr_notes_ageing(vma))
		fpr_note_ageing(pfn_to_online_page(pte_pfn(pte)));
}

void __fpr_pmd_aged(struct vm_area_struct *vma, unsigned long addr, pmd_t pmd)
{
	if (!pmd_leaf(pmd))
		return;
	if (IS_ENABLED(CONFIG_FPR_HUGE) && vma_is_anonymous(vma))
		fpr_huge_aged(vma, addr);
	if (IS_ENABLED(CONFIG_FPR_EVICT) && fpr_notes_ageing(vma))
		fpr_note_ageing(pfn_to_online_page(pmd_pfn(pmd)));
}
