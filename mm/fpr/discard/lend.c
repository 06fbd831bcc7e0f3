// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: new pages that are read before they are written.
 *
 * Such a read maps the zero page, and the write then needs a shootdown to replace it. For a
 * process that trust.c expects to write, FPR sees to it that no TLB has the zero page there:
 *
 *	        read                             write
 *	empty --------> lent ------------------------------------> in use
 *	                 |  ^                                        ^
 *	   sweep: still  |  | read                                   |
 *	   not written   |  +------------ withdrawn -----------------+
 *	                 v                 ^     |          write
 *	             zero page ------------+     | a read that is not trusted
 *	                 ^   a write next to it  |
 *	                 +-----------------------+
 *
 * A *lent* page is a new, writable page of zeros with a clean PTE. It is noted as a discarded
 * one is, so it counts towards the budget, and a sweep puts the zero page in its place.
 *
 * A write that does find the zero page *withdraws* it from the whole page table, under the
 * one shootdown that it needs anyway. Those PTEs become inaccessible, as for a NUMA hinting
 * fault. They still count as present, and they cost no memory. That also deals with the huge
 * zero page, on kernels that split it into 512 small ones at the first write.
 */
#include <linux/memcontrol.h>
#include <linux/oom.h>
#include <linux/swap.h>

#include <asm/tlbflush.h>

#include "discard.h"

/* A withdrawal is of little use unless there is trust left for the first reads. */
#define FPR_TRIES_TO_WITHDRAW	3

/* A lent page is not worth waiting for reclaim, nor exceeding the limit of a cgroup. */
#define FPR_GFP_LENT	((GFP_HIGHUSER_MOVABLE & ~__GFP_DIRECT_RECLAIM) | __GFP_ZERO | \
			 __GFP_NORETRY | __GFP_NOWARN)

/* KSM counts the zero pages that it has placed, and marks their PTEs dirty. */
static bool fpr_is_zero_pte(pte_t pte)
{
	return pte_present(pte) && is_zero_pfn(pte_pfn(pte)) && !pte_dirty(pte);
}

/* Nothing else makes the zero page inaccessible in a mapping that allows access. */
bool __fpr_is_withdrawn(struct vm_area_struct *vma, pte_t pte)
{
	return fpr_is_zero_pte(pte) && !(pte_flags(pte) & _PAGE_PRESENT) &&
	       vma_is_anonymous(vma) && vma_is_accessible(vma);
}

/*
 * An anon_vma can keep mappings from merging, so only a write may create one. Memory that
 * fork() wipes may be MAP_DROPPABLE, whose pages must never go to swap.
 */
static bool fpr_may_lend(struct vm_area_struct *vma)
{
	return !fpr_judge_vma_for_notes(vma) && !fpr_judge_mm(vma->vm_mm) && vma->anon_vma &&
	       !(vma->vm_flags & VM_WIPEONFORK);
}

/* Learn which lent pages in the slice of @addr have been written. */
static void fpr_review_loans(struct vm_area_struct *vma, unsigned long addr)
{
	struct fpr_context *ctx = READ_ONCE(vma->vm_mm->fpr.ctx);
	unsigned long slice = addr & FPR_SLICE_MASK;
	spinlock_t *ptl;	/* This locks @ptes. */
	unsigned int nr;
	pte_t *ptes;

	if (!ctx || !READ_ONCE(ctx->nr_noted))
		return;
	ptes = fpr_lock_table(vma->vm_mm, slice, &ptl);
	if (!ptes)
		return;
	__acquire(RCU);
	nr = fpr_end_loans(ctx, vma, slice, ptes);
	pte_unmap_unlock(ptes, ptl);

	fpr_writes_spared(vma->vm_mm, nr, FPR_TRUST_REPAID);
	fpr_account_pages(vma->vm_mm, nr, 0, 0);
}

static struct folio *fpr_new_folio(struct vm_fault *vmf)
{
	struct folio *folio = vma_alloc_folio(FPR_GFP_LENT, 0, vmf->vma, vmf->address, false);

	if (!folio)
		return NULL;
	if (mem_cgroup_charge(folio, vmf->vma->vm_mm, FPR_GFP_LENT)) {
		folio_put(folio);
		return NULL;
	}
	__folio_set_swapbacked(folio);
	__folio_mark_uptodate(folio);
	return folio;
}

static bool fpr_note_loan(struct fpr_context *ctx, struct vm_fault *vmf, struct folio *folio)
{
	unsigned long page = BIT(fpr_slice_index(vmf->address)), noted;
	int cause;

	spin_lock(&ctx->lock);
	cause = fpr_note_pages(ctx, vmf->vma, vmf->address & FPR_SLICE_MASK, page,
			       (struct fpr_kinds){ .lent = page }, &noted, folio_memcg(folio));
	spin_unlock(&ctx->lock);
	return !cause;
}

/* Map a lent page in the place of @old. Returns false on failure, or if the PTE has changed. */
static bool fpr_map_loan(struct fpr_context *ctx, struct vm_fault *vmf, pte_t old)
{
	struct folio *folio = fpr_new_folio(vmf);
	struct vm_area_struct *vma = vmf->vma;
	struct mm_struct *mm = vma->vm_mm;
	unsigned long addr = vmf->address;
	spinlock_t *ptl;	/* This locks @ptep. */
	bool mapped;
	pte_t *ptep;

	if (!folio)
		return false;
	ptep = pte_offset_map_lock(mm, vmf->pmd, addr, &ptl);
	if (!ptep) {
		folio_put(folio);
		return false;
	}
	__acquire(RCU);

	mapped = pte_same(ptep_get(ptep), old) && !check_stable_address_space(mm) &&
		 fpr_note_loan(ctx, vmf, folio) && fpr_map_cleared(vma, addr, ptep, folio, false);
	if (mapped) {
		fpr_check_replaced(vma, addr, old);
		inc_mm_counter(mm, MM_ANONPAGES);
		folio_add_lru(folio);
	}
	pte_unmap_unlock(ptep, ptl);

	if (!mapped)
		folio_put(folio);
	return mapped;
}

static bool fpr_try_loan(struct vm_fault *vmf, pte_t old)
{
	struct mm_struct *mm = vmf->vma->vm_mm;
	struct fpr_context *ctx = fpr_get_context(mm);
	struct mem_cgroup *memcg;
	bool room;

	if (!ctx)
		return false;
	if (!READ_ONCE(ctx->nr_cpus))
		fpr_grow_budget(ctx, fpr_other_cpus(mm));

	memcg = get_mem_cgroup_from_mm(mm);
	room = fpr_make_room(ctx, 1, memcg, FPR_SWEEP_FULL);
	mem_cgroup_put(memcg);
	return room && fpr_map_loan(ctx, vmf, old);
}

/* A read has found @old, which is empty or withdrawn. Returns true if it has got a page. */
static bool fpr_lend(struct vm_fault *vmf, pte_t old)
{
	struct vm_area_struct *vma = vmf->vma;
	unsigned long last = current->fpr.lent;
	struct mm_struct *mm = vma->vm_mm;

	/* What the kernel reads for a program, it takes as it is. */
	if (!(vmf->flags & FAULT_FLAG_USER))
		return false;

	/* The last page is usually written by now. Only this mapping is locked, though. */
	if (last) {
		current->fpr.lent = 0;
		fpr_review_loans(vma, range_in_vma(vma, last, last + 1) ? last : vmf->address);
	}

	if (!fpr_trusts(mm, 1) || !fpr_may_lend(vma) || !fpr_try_loan(vmf, old)) {
		fpr_add_trust(mm, FPR_TRUST_READ);
		return false;
	}
	current->fpr.lent = vmf->address;
	fpr_add_trust(mm, FPR_TRUST_TRIED);
	fpr_count(FPR_ZERO_LENT, 1);
	return true;
}

bool __fpr_lend_page(struct vm_fault *vmf)
{
	return fpr_lend(vmf, __pte(0));
}

/* Withdraw the zero page from the locked table of @vmf, or else restore it. */
static void fpr_change_table(struct vm_fault *vmf, bool withdraw)
{
	struct vm_area_struct *vma = vmf->vma;
	unsigned long addr = max(vmf->address & PMD_MASK, vma->vm_start), first = 0, last = 0;
	unsigned long end = pmd_addr_end(addr, vma->vm_end), nr = 0;
	pte_t *ptep = vmf->pte - PHYS_PFN(vmf->address - addr);
	pgprot_t prot = withdraw ? PAGE_NONE : vma->vm_page_prot;

	for (; addr < end; addr += PAGE_SIZE, ptep++) {
		pte_t pte = ptep_get(ptep);

		if (withdraw ? !fpr_is_zero_pte(pte) : !__fpr_is_withdrawn(vma, pte))
			continue;
		pte = ptep_modify_prot_start(vma, addr, ptep);
		ptep_modify_prot_commit(vma, addr, ptep, pte, pte_modify(pte, prot));
		if (withdraw)
			fpr_check_aged(vma, addr, pte);
		if (!nr++)
			first = addr;
		last = addr;
	}

	/* Whoever finds such a PTE under the lock relies on this flush. */
	if (withdraw)
		flush_tlb_mm_range(vma->vm_mm, first, last + PAGE_SIZE, PAGE_SHIFT, false);

	/* The faulting page alone is no try. If it cost trust, a loop might never get further. */
	if (nr > 1 || !withdraw)
		fpr_add_trust(vma->vm_mm, withdraw ? FPR_TRUST_TRIED : FPR_TRUST_RESTORED);
	fpr_count(withdraw ? FPR_ZERO_WITHDRAWN : FPR_ZERO_RESTORED, nr);
}

/* A write is about to replace the zero page. Returns true if it is to withdraw that first. */
static bool fpr_should_withdraw(struct vm_fault *vmf)
{
	struct mm_struct *mm = vmf->vma->vm_mm;
	struct fpr_cpus cpus;

	if (!fpr_discards(mm) || !vma_is_anonymous(vmf->vma) || !fpr_is_zero_pte(vmf->orig_pte))
		return false;
	cpus = fpr_other_cpus(mm);
	if (!fpr_worth_sparing(cpus, false))
		return false;

	if (cpus.awake) {
		fpr_count(FPR_ZERO_FLUSHED, 1);
		fpr_account_shootdown(mm, 0);
	}
	fpr_add_trust(mm, FPR_TRUST_FLUSHED);
	fpr_review_loans(vmf->vma, vmf->address);
	return fpr_trusts(mm, FPR_TRIES_TO_WITHDRAW) && fpr_may_lend(vmf->vma);
}

/* The usual copy-on-write follows, which flushes only a PTE that is accessible. */
static void fpr_write_fault(struct vm_fault *vmf, bool withdrawn)
{
	if (!withdrawn && !fpr_should_withdraw(vmf))
		return;

	spin_lock(vmf->ptl);
	if (pte_same(ptep_get(vmf->pte), vmf->orig_pte)) {
		if (withdrawn)
			fpr_writes_spared(vmf->vma->vm_mm, 1, FPR_TRUST_SPARED);
		else
			fpr_change_table(vmf, true);
		vmf->orig_pte = ptep_get(vmf->pte);
		fpr_check_replaced(vmf->vma, vmf->address, vmf->orig_pte);
	}
	spin_unlock(vmf->ptl);
}

/* A reader that gets no page is likely to go on reading, so it gets the whole table back. */
static void fpr_restore_table(struct vm_fault *vmf)
{
	pte_t *ptep = pte_offset_map_lock(vmf->vma->vm_mm, vmf->pmd, vmf->address, &vmf->ptl);

	if (!ptep)
		return;
	__acquire(RCU);
	vmf->pte = ptep;
	if (pte_same(ptep_get(vmf->pte), vmf->orig_pte))
		fpr_change_table(vmf, false);
	pte_unmap_unlock(vmf->pte, vmf->ptl);
}

bool __fpr_zero_page_fault(struct vm_fault *vmf)
{
	bool withdrawn = __fpr_is_withdrawn(vmf->vma, vmf->orig_pte);

	if (vmf->flags & FAULT_FLAG_WRITE) {
		fpr_write_fault(vmf, withdrawn);
		return false;
	}
	if (!withdrawn)
		return false;

	__acquire(RCU);
	pte_unmap(vmf->pte);
	if (!fpr_lend(vmf, vmf->orig_pte))
		fpr_restore_table(vmf);
	return true;
}
