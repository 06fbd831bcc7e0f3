// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give held pages to the next mapping, where they were.
 *
 * A loop that maps, fills and unmaps 256 KiB reaches the bound on held pages every 16
 * rounds, and flushes. A heap that shrinks and grows again cannot even avoid its stale
 * addresses. With PR_FPR_AUTO_DISCARD, the unmap and the next mmap() or brk() make one
 * discard instead. The mapping gets the old address, and each held page goes back to its
 * old place, cleared and noted. Every stale entry of the range is then a true one, so
 * nothing needs a flush. If any page cannot go back, the call flushes.
 *
 * The call takes these steps:
 *
 *	1) it chooses parcels and clears their pages, without mmap_lock
 *	2) it gets an address, and flushes unless its parcels have all that is stale there
 *	3) it creates the VMA, and maps the pages before it releases mmap_lock
 *	4) it drops any parcel that it has not used, so that nobody clears it in vain again
 *
 * Step 1) comes first so that threads clear side by side. A stale write after it lands
 * in the new mapping. It could do so on any kernel, as it comes after the call began.
 */
#include <linux/highmem.h>
#include <linux/memcontrol.h>
#include <linux/rmap.h>

#include "discard.h"

/* This many pages are cleared between two looks at the context. */
#define FPR_CLEAR_BATCH	32U

/* Clear the pages of the chosen parcels. This drops the lock, so a flush may free them. */
static void fpr_clear_parcels(struct fpr_context *ctx)
	__must_hold(&ctx->lock)
{
	struct fpr_parcel *parcel;
	unsigned long from = 0;
	unsigned int done = 0;

	while ((parcel = fpr_own_parcel(ctx, from, ULONG_MAX))) {
		struct page *pages[FPR_CLEAR_BATCH];
		unsigned int nr;

		/* An unmap may have pushed the parcel that was in hand off the list. */
		if (parcel->start != from)
			done = 0;
		nr = min(parcel->nr - done, FPR_CLEAR_BATCH);
		for (unsigned int i = 0; i < nr; i++) {
			pages[i] = encoded_page_ptr(ctx->held[parcel->first + done++]);
			get_page(pages[i]);
		}
		from = parcel->start;
		if (done == parcel->nr) {
			from = parcel->end;
			done = 0;
		}

		spin_unlock(&ctx->lock);
		for (unsigned int i = 0; i < nr; i++) {
			clear_highpage(pages[i]);
			put_page(pages[i]);
		}
		cond_resched();
		spin_lock(&ctx->lock);
	}
}

/* Do step 1) for a heap that grows from @addr, or for a mapping if that is 0. */
static void fpr_take_parcels(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	if (!ctx || !READ_ONCE(ctx->parts.parcels.nr) || !fpr_reuses(mm))
		return;

	spin_lock(&ctx->lock);
	if (addr)
		fpr_choose_by_range(ctx, addr, addr + len);
	else
		fpr_choose_by_size(ctx, len);
	fpr_clear_parcels(ctx);
	spin_unlock(&ctx->lock);
}

/* mmap() was given these arguments. */
void fpr_prepare_reuse(unsigned long addr, unsigned long len, unsigned long prot,
		       unsigned long flags)
{
	/* A sweep would undo MAP_POPULATE. */
	const unsigned long judged = MAP_TYPE | MAP_ANONYMOUS | MAP_FIXED | MAP_POPULATE;

	/* A larger mapping may yet ask for a huge page where the old pages would be. */
	if (prot != (PROT_READ | PROT_WRITE) || len > PMD_SIZE - PAGE_SIZE ||
	    (flags & judged) != (MAP_PRIVATE | MAP_ANONYMOUS))
		return;

	/*
	 * Nor does a program get pages if it lays out its memory with hints. They give the
	 * VMA an anon_vma before its first write, and so could keep it from merging.
	 */
	if (!addr)
		fpr_take_parcels(current->mm, 0, PAGE_ALIGN(len));
}

void __fpr_prepare_brk(unsigned long brk)
{
	/* If another thread moves the break first, the parcels are merely of no use. */
	unsigned long old = PAGE_ALIGN(data_race(current->mm->brk));

	if (PAGE_ALIGN(brk) > old)
		fpr_take_parcels(current->mm, old, PAGE_ALIGN(brk) - old);
}

/* Return the address of a chosen parcel that suits such a mapping, or 0. */
unsigned long fpr_offer_parcel(struct fpr_context *ctx, unsigned long len, vm_flags_t vm_flags)
{
	struct fpr_parcel *parcel;
	unsigned long addr = 0;

	spin_lock(&ctx->lock);
	parcel = fpr_own_parcel(ctx, 0, ULONG_MAX);
	if (parcel && parcel->end - parcel->start == len && fpr_plain_memory(vm_flags))
		addr = parcel->start;
	spin_unlock(&ctx->lock);
	return addr;
}

/*
 * Return true if a part of the range is stale, and the chosen parcels have all of that.
 * While mmap_lock is held for write, only a flush can change the answer.
 */
bool fpr_will_reuse(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	unsigned long bytes = 0, from = start;
	struct fpr_parcel *parcel;
	bool all;

	spin_lock(&ctx->lock);
	for (; (parcel = fpr_own_parcel(ctx, from, end)); from = parcel->end)
		bytes += parcel->end - parcel->start;
	all = bytes && bytes == fpr_stale_bytes(ctx, start, end);
	spin_unlock(&ctx->lock);
	return all;
}

/* The context's reference to @folio becomes that of the PTE. */
static bool fpr_map_again(struct vm_area_struct *vma, unsigned long addr, pte_t *ptep,
			  struct folio *folio)
{
	pte_t pte = mk_pte(&folio->page, vma->vm_page_prot);

	if (!folio_trylock(folio))
		return false;

	/* The folio is on the LRU. Nobody who finds it there may see its old anon_vma. */
	if (!folio_ref_freeze(folio, 1)) {
		folio_unlock(folio);
		return false;
	}
	folio_move_anon_rmap(folio, vma);
	folio->index = linear_page_index(vma, addr);
	folio_ref_unfreeze(folio, 1);

	folio_add_anon_rmap_pte(folio, &folio->page, vma, addr, RMAP_EXCLUSIVE);
	inc_mm_counter(vma->vm_mm, MM_ANONPAGES);
	set_pte_at(vma->vm_mm, addr, ptep, pte_mkwrite(pte_mkdirty(pte_mkyoung(pte)), vma));
	fpr_check_mapped_again(vma->vm_mm, addr, ptep_get(ptep));
	folio_unlock(folio);
	return true;
}

/*
 * Map those pages of @parcel that belong into @table, which starts at @base. The
 * context and @table are locked. Returns false if a stale entry is left.
 */
static bool fpr_fill_table(struct fpr_notes *notes, struct fpr_parcel *parcel,
			   struct vm_area_struct *vma, unsigned long base, pte_t *table,
			   struct mem_cgroup *memcg)
{
	DECLARE_BITMAP(pages, PTRS_PER_PTE) = {};
	struct fpr_context *ctx = notes->ctx;
	unsigned int i, nr;
	unsigned long addr;

	/* The task may have gone to another node or cgroup since it chose the parcel. */
	if (!fpr_parcel_fits(ctx, parcel, memcg))
		return false;

	for (nr = 0; nr < parcel->nr; nr++) {
		fpr_parcel_folio(ctx, parcel, nr, &addr);
		if ((addr & PMD_MASK) != base)
			break;
		__set_bit(pte_index(addr), pages);
	}
	if (!nr || fpr_note_pages(notes, vma, base, pages, nr, memcg))
		return false;

	for (i = 0; i < nr; i++) {
		struct folio *folio = fpr_parcel_folio(ctx, parcel, i, &addr);

		if (!fpr_map_again(vma, addr, table + pte_index(addr), folio))
			break;
	}
	fpr_unhold_parcel(ctx, parcel, i);
	return i == nr;
}

/* Return the address of the lowest chosen page in the range that is still held, or @end. */
static unsigned long fpr_next_page(struct fpr_context *ctx, unsigned long start,
				   unsigned long end)
{
	struct fpr_parcel *parcel;
	unsigned long addr = end;

	spin_lock(&ctx->lock);
	while ((parcel = fpr_own_parcel(ctx, start, end)) && !parcel->nr)
		fpr_remove_parcel(ctx, parcel);
	if (parcel)
		fpr_parcel_folio(ctx, parcel, 0, &addr);
	spin_unlock(&ctx->lock);
	return addr;
}

/* Return true if a fault could map a huge page at @base, as long as no table is there. */
static bool fpr_awaits_huge_page(struct vm_area_struct *vma, unsigned long base)
{
	pmd_t *pmd;

	if (!fpr_gets_huge_pages(vma->vm_flags) || !range_in_vma(vma, base, base + PMD_SIZE))
		return false;
	pmd = mm_find_pmd(vma->vm_mm, base);
	return !pmd || pmd_none(pmdp_get_lockless(pmd));
}

/* Map the chosen pages of a range, one page table at a time. */
static bool fpr_unpack(struct fpr_notes *notes, struct vm_area_struct *vma, unsigned long start,
		       unsigned long end, struct mem_cgroup *memcg)
{
	struct fpr_context *ctx = notes->ctx;
	unsigned long addr;
	bool mapped = true;

	while (mapped && (addr = fpr_next_page(ctx, start, end)) != end) {
		unsigned long base = addr & PMD_MASK;
		struct fpr_parcel *parcel;
		spinlock_t *ptl;	/* This locks @table. */
		pte_t *table;

		if (fpr_awaits_huge_page(vma, base))
			return false;
		table = get_locked_pte(vma->vm_mm, base, &ptl);
		if (!table)
			return false;
		__acquire(RCU);
		spin_lock(&ctx->lock);
		parcel = fpr_own_parcel(ctx, start, end);
		mapped = parcel && fpr_fill_table(notes, parcel, vma, base, table, memcg);
		spin_unlock(&ctx->lock);
		pte_unmap_unlock(table, ptl);
	}
	return mapped;
}

static bool fpr_try_reuse(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	struct mm_struct *mm = vma->vm_mm;
	struct fpr_context *ctx = mm->fpr.ctx;
	struct mem_cgroup *memcg;
	struct fpr_notes *notes;
	bool reused;

	if (!fpr_reuses(mm) || !vma_is_anonymous(vma) || !fpr_plain_memory(vma->vm_flags))
		return false;
	notes = fpr_get_notes(mm);
	if (!notes || anon_vma_prepare(vma))
		return false;
	lru_add_drain();

	memcg = get_mem_cgroup_from_mm(mm);
	reused = fpr_unpack(notes, vma, start, end, memcg);
	mem_cgroup_put(memcg);

	spin_lock(&ctx->lock);
	reused = reused && fpr_has_room(ctx);
	if (reused)
		fpr_remove_range(ctx, start, end);
	spin_unlock(&ctx->lock);
	return reused;
}

/* Do step 3). No fault can reach the new part of the VMA yet. */
void __fpr_mapped(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	struct fpr_context *ctx = mm->fpr.ctx;

	/* If anything is still stale here, step 2) has found all of it in the parcels. */
	if (!fpr_find_stale(ctx, addr, addr + len))
		return;

	if (fpr_try_reuse(vma_lookup(mm, addr), addr, addr + len))
		fpr_count(FPR_MAP_REUSED, 1);
	else
		fpr_flush_context(ctx, FPR_FLUSH_ADDRESS);
}

/* Do step 4). */
void __fpr_drop_parcels(void)
{
	struct fpr_context *ctx = current->mm->fpr.ctx;
	struct fpr_parcel *parcel;

	current->fpr.has_parcels = false;
	spin_lock(&ctx->lock);
	while ((parcel = fpr_own_parcel(ctx, 0, ULONG_MAX)))
		fpr_remove_parcel(ctx, parcel);
	spin_unlock(&ctx->lock);
}
