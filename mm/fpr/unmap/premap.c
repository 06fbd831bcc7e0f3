// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: save the page faults of short-lived file mappings.
 *
 * A flagged mapping is usually read and then unmapped. So once a process has
 * deferred an unmap, the kernel maps cached pages before it is asked to, as
 * fault-around does:
 *
 *	up to 64 KiB	mmap() maps all pages, if all of them are cached.
 *	up to 4 MiB	A fault that continues a sequential read maps further ahead.
 *
 * Neither reads from the file, and ->map_pages() leaves out the page that starts
 * the next readahead. It also counts each page as a hit for readahead. That is
 * why mmap() maps all pages or none: a later fault would count them again.
 *
 * A program that does not read what it maps must not pay for this, nor make
 * those pages look used. So a read fault earns the process a *credit* of such
 * calls of mmap(), and once that is spent, no more follow until the next fault.
 */
#include <linux/mmu_notifier.h>
#include <linux/pagemap.h>
#include <linux/userfaultfd_k.h>

#include "account.h"
#include "unmap.h"

#define FPR_SMALL		SZ_64K
#define FPR_PREMAPS_PER_FAULT	255

/* A sequential read gets this many pages ahead for each one that it has passed. */
#define FPR_AHEAD		3

static bool fpr_may_premap(struct vm_area_struct *vma)
{
	/* The first write to a private page would have to flush the read-only entry. */
	if ((vma->vm_flags & (VM_WRITE | VM_SHARED)) == VM_WRITE)
		return false;

	/*
	 * userfaultfd may watch this later, and promises a fault for each
	 * untouched page.
	 */
	if (vma_is_shmem(vma) && (vma->vm_flags & VM_MAYWRITE))
		return false;

	/* An unmap that would have found no PTE must not flush because of these. */
	return (vma->vm_flags & (VM_READ | VM_EXEC | VM_LOCKED)) == VM_READ &&
	       fpr_flagged(vma) && fpr_maps_page_cache(vma) && !userfaultfd_armed(vma) &&
	       !mm_has_notifiers(vma->vm_mm) && READ_ONCE(fpr_enabled) && fpr_acts_on(vma);
}

static bool fpr_all_cached(struct address_space *mapping, pgoff_t first, pgoff_t last)
{
	XA_STATE(xas, &mapping->i_pages, first);
	void *entry = xas_load(&xas);

	/* A large folio may reach beyond the end of its file. */
	if (last >= DIV_ROUND_UP(i_size_read(mapping->host), PAGE_SIZE))
		return false;

	/* For a large folio, xas_load() has gone back to its first slot. */
	xas_advance(&xas, first);
	for (; entry && !xa_is_value(entry); entry = xas_next(&xas))
		if (xas.xa_index == last)
			return true;
	return false;
}

/* Map a range of @vma as far as its first page table goes. The caller holds the RCU lock. */
static bool fpr_map_cached(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	struct vm_fault vmf = {
		.vma = vma,
		.pgoff = linear_page_index(vma, start),
		.address = start,
		.real_address = start,
		.pmd = mm_find_pmd(vma->vm_mm, start),
	};
	pgoff_t last = vmf.pgoff + PHYS_PFN(pmd_addr_end(start, end) - start) - 1;

	if (!vmf.pmd || pmd_none(pmdp_get_lockless(vmf.pmd)) ||
	    !fpr_all_cached(vma->vm_file->f_mapping, vmf.pgoff, last))
		return false;

	vma->vm_ops->map_pages(&vmf, vmf.pgoff, last);
	return true;
}

/*
 * mmap_lock is released by now, so that other threads need not wait for this. If one of
 * them has replaced the mapping, the new one is judged instead. Threads also race for
 * the credit, which only makes it last a call or two longer.
 */
void fpr_premap(unsigned long addr, unsigned long len)
{
	struct fpr_context *ctx = READ_ONCE(current->mm->fpr.ctx);
	int credit = ctx ? READ_ONCE(ctx->premap_credit) : 0;
	struct vm_area_struct *vma;

	if (!credit || len > FPR_SMALL)
		return;

	vma = lock_vma_under_rcu(current->mm, addr);
	if (!vma)
		return;

	rcu_read_lock();
	if (fpr_may_premap(vma) &&
	    fpr_map_cached(vma, addr, min(addr + PAGE_ALIGN(len), vma->vm_end))) {
		WRITE_ONCE(ctx->premap_credit, credit - 1);
		fpr_count(FPR_MAP_PREMAPPED, 1);
	}
	rcu_read_unlock();
	vma_end_read(vma);
}

static bool fpr_is_mapped(struct mm_struct *mm, unsigned long addr)
{
	pmd_t *pmd = mm_find_pmd(mm, addr);
	pte_t *pte = pmd ? pte_offset_map(pmd, addr) : NULL;
	bool mapped;

	if (!pte)
		return false;
	__acquire(RCU);
	mapped = pte_present(ptep_get_lockless(pte));
	pte_unmap(pte);
	return mapped;
}

unsigned long __fpr_fault_around(struct vm_fault *vmf, unsigned long from, unsigned long to)
{
	struct vm_area_struct *vma = vmf->vma;
	struct fpr_context *ctx = READ_ONCE(vma->vm_mm->fpr.ctx);
	unsigned long behind = vmf->pgoff - vma->vm_pgoff;

	if (!ctx || vma_pages(vma) > FPR_MAX_STAMPED || !fpr_may_premap(vma))
		return to;

	if (vma->vm_end - vma->vm_start <= FPR_SMALL) {
		WRITE_ONCE(ctx->premap_credit, FPR_PREMAPS_PER_FAULT);
		return to;
	}

	if ((vma->vm_flags & VM_RAND_READ) || !behind || pte_index(vmf->address) != from ||
	    !fpr_is_mapped(vma->vm_mm, vmf->address - PAGE_SIZE))
		return to;
	return min3(to + FPR_AHEAD * behind, from + vma_pages(vma) - behind - 1,
		    PTRS_PER_PTE - 1UL);
}
