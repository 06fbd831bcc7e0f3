// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give held pages to the next mapping, where they were.
 *
 * A loop that maps, fills and unmaps 256 KiB uses up a budget of 4 MiB every 16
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
#include <linux/memcontrol.h>

#include "discard.h"

/**
 * struct fpr_batch - pages of one slice of a parcel, each with a reference
 * @slice: The first address of the slice.
 * @pages: The pages that are there.
 * @folios: Their folios, by their place in the slice.
 */
struct fpr_batch {
	unsigned long slice;
	unsigned long pages;
	struct folio *folios[FPR_BATCH];
};

/* Fill @batch with pages of @parcel from entry @i on, and below @end. Returns their number. */
static unsigned int fpr_fill_batch(struct fpr_batch *batch, struct fpr_parcel *parcel,
				   unsigned int i, unsigned long end)
{
	unsigned int nr;

	batch->pages = 0;
	for (nr = 0; i + nr < fpr_label(parcel)->nr; nr++) {
		unsigned long addr;
		struct folio *folio = fpr_parcel_folio(parcel, i + nr, &addr);

		if (!nr)
			batch->slice = addr & FPR_SLICE_MASK;
		if (addr >= end || (addr & FPR_SLICE_MASK) != batch->slice ||
		    (batch->pages & BIT(fpr_slice_index(addr))))
			break;
		batch->pages |= BIT(fpr_slice_index(addr));
		batch->folios[fpr_slice_index(addr)] = folio;
	}
	return nr;
}

/* Clear the pages of @batch, and put them. Returns false if one is unfit. */
static bool fpr_clear_batch(struct fpr_batch *batch, struct mem_cgroup *memcg, bool heap)
{
	bool fit = true;
	unsigned int i;

	guard(rcu)();
	for_each_set_bit(i, &batch->pages, FPR_BATCH) {
		struct folio *folio = batch->folios[i];

		/* Only in the heap can a page do without being frozen; see fpr_map_cleared(). */
		fit = fit && (heap || folio_ref_count(folio) == 2) &&
		      fpr_fit_for_reuse(folio, batch->slice + i * PAGE_SIZE, memcg);
		if (fit)
			fpr_clear_page(&folio->page);
		folio_put(folio);
	}
	return fit;
}

/*
 * Clear the pages of @parcel below @end. This drops the lock, so a flush may free them.
 * Returns false if it has, or if a page is unfit.
 */
static bool fpr_clear_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel,
			     unsigned long end, struct mem_cgroup *memcg, bool heap)
	__must_hold(&ctx->lock)
{
	unsigned int i, nr, done = 0;
	struct fpr_batch batch;

	fpr_label(parcel)->cleared = min(fpr_label(parcel)->end, end);
	while ((nr = fpr_fill_batch(&batch, parcel, parcel->first + done, end))) {
		bool fit;

		for_each_set_bit(i, &batch.pages, FPR_BATCH)
			folio_get(batch.folios[i]);
		done += nr;

		spin_unlock(&ctx->lock);
		fit = fpr_clear_batch(&batch, memcg, heap);
		cond_resched();
		spin_lock(&ctx->lock);
		if (!fit || !fpr_chosen(ctx))
			return false;
	}
	return true;
}

/* Do step 1) for a heap that grows from @addr, or for a mapping if that is 0. */
static void fpr_take_parcels(struct mm_struct *mm, unsigned long addr, unsigned long len)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);
	unsigned long end = addr ? addr + len : ULONG_MAX;
	struct fpr_parcel *parcel;
	struct mem_cgroup *memcg;

	if (!ctx || !atomic_long_read(&ctx->nr_held) || !len || !fpr_reuses(mm))
		return;

	lru_add_drain();
	memcg = get_mem_cgroup_from_mm(mm);
	spin_lock(&ctx->lock);
	if (addr)
		fpr_choose_heap(ctx);
	else
		fpr_choose_by_size(ctx, len, memcg);

	for (parcel = fpr_chosen(ctx); parcel && fpr_label(parcel)->start < end;
	     parcel = fpr_label(parcel)->next) {
		if (!fpr_clear_parcel(ctx, parcel, end, memcg, addr)) {
			current->fpr.parcel = NULL;
			break;
		}
	}
	spin_unlock(&ctx->lock);
	mem_cgroup_put(memcg);
}

/* mmap() was given these arguments. */
void fpr_prepare_reuse(unsigned long addr, unsigned long len, unsigned long prot,
		       unsigned long flags)
{
	/* A sweep would undo MAP_POPULATE. */
	const unsigned long judged = MAP_TYPE | MAP_ANONYMOUS | MAP_FIXED | MAP_POPULATE;

	if (prot != (PROT_READ | PROT_WRITE) || len > FPR_MAX_REUSED ||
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
	parcel = fpr_chosen(ctx);
	if (parcel && fpr_label(parcel)->end - fpr_label(parcel)->start == len &&
	    fpr_plain_memory(vm_flags))
		addr = fpr_label(parcel)->start;
	spin_unlock(&ctx->lock);
	return addr;
}

/*
 * Return true if a part of the range is stale, and the chosen parcels have all of that,
 * cleared. While mmap_lock is held for write, only a flush can change the answer.
 */
bool fpr_will_reuse(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	unsigned long stale = fpr_stale_bytes(ctx, start, end), bytes = 0;
	struct fpr_parcel *parcel;

	spin_lock(&ctx->lock);
	for (parcel = fpr_chosen(ctx); parcel; parcel = fpr_label(parcel)->next) {
		struct fpr_label *label = fpr_label(parcel);

		if (label->start < start || label->cleared <= label->start || label->cleared > end)
			break;
		bytes += label->cleared - label->start;
		start = label->cleared;
	}
	spin_unlock(&ctx->lock);
	return bytes && bytes == stale;
}

/* Move the next batch of the chosen pages from held to noted. Returns false on failure. */
static bool fpr_take_batch(struct fpr_context *ctx, struct vm_area_struct *vma,
			   struct fpr_batch *batch, struct mem_cgroup *memcg)
{
	struct fpr_parcel *parcel;
	unsigned long noted;
	bool taken = false;

	batch->pages = 0;
	spin_lock(&ctx->lock);
	parcel = fpr_chosen(ctx);
	if (parcel) {
		unsigned int nr = fpr_fill_batch(batch, parcel, parcel->first,
						 fpr_label(parcel)->cleared);

		parcel->first += nr;
		fpr_unhold(ctx, nr);
		taken = !fpr_note_pages(ctx, vma, batch->slice, batch->pages, (struct fpr_kinds){},
					&noted, memcg);
	}
	spin_unlock(&ctx->lock);
	return taken;
}

/* Map the chosen pages of @slice. Returns false if a stale entry is left. */
static bool fpr_unpack_slice(struct vm_area_struct *vma, unsigned long slice,
			     struct mem_cgroup *memcg)
{
	struct fpr_context *ctx = vma->vm_mm->fpr.ctx;
	spinlock_t *ptl;	/* This locks @ptes. */
	pte_t *ptes = get_locked_pte(vma->vm_mm, slice, &ptl);
	struct fpr_batch batch;
	unsigned int i, nr = 0;
	bool mapped;

	if (!ptes)
		return false;
	__acquire(RCU);

	mapped = fpr_take_batch(ctx, vma, &batch, memcg);
	for_each_set_bit(i, &batch.pages, FPR_BATCH) {
		unsigned long addr = slice + i * PAGE_SIZE;

		/* The task may have gone to another node or cgroup since it chose the parcel. */
		mapped = mapped && fpr_fit_for_reuse(batch.folios[i], addr, memcg) &&
			 fpr_map_cleared(vma, addr, ptes + i, batch.folios[i], true);
		if (!mapped)
			break;
		batch.pages &= ~BIT(i);
		nr++;
	}
	add_mm_counter(vma->vm_mm, MM_ANONPAGES, nr);
	pte_unmap_unlock(ptes, ptl);

	if (batch.pages)
		fpr_flush_context(ctx, FPR_FLUSH_ADDRESS);
	for_each_set_bit(i, &batch.pages, FPR_BATCH)
		folio_put(batch.folios[i]);
	return mapped;
}

/* Return the address of the next chosen page, @end if none is left, or 0 after a flush. */
static unsigned long fpr_next_page(struct fpr_context *ctx, unsigned long end)
{
	struct fpr_parcel *parcel;
	unsigned long addr = end;

	spin_lock(&ctx->lock);
	while ((parcel = fpr_chosen(ctx)) && fpr_label(parcel)->cleared) {
		struct fpr_label *label = fpr_label(parcel);

		if (parcel->first < label->nr)
			fpr_parcel_folio(parcel, parcel->first, &addr);
		if (addr < label->cleared)
			break;
		addr = end;
		fpr_use_chosen(ctx, label->cleared);
	}
	if (current->fpr.parcel_since != ctx->nr_flushes)
		addr = 0;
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

static bool fpr_try_reuse(struct vm_area_struct *vma, unsigned long start, unsigned long end)
{
	struct mm_struct *mm = vma->vm_mm;
	struct fpr_context *ctx = mm->fpr.ctx;
	struct mem_cgroup *memcg;
	unsigned long addr;

	if (!fpr_reuses(mm) || !vma_is_anonymous(vma) || !fpr_plain_memory(vma->vm_flags) ||
	    anon_vma_prepare(vma))
		return false;

	memcg = get_mem_cgroup_from_mm(mm);
	do {
		addr = fpr_next_page(ctx, end);
	} while (start <= addr && addr < end && !fpr_awaits_huge_page(vma, addr & PMD_MASK) &&
		 fpr_unpack_slice(vma, addr & FPR_SLICE_MASK, memcg));
	mem_cgroup_put(memcg);
	if (addr != end || !fpr_remove_range(ctx, start, end))
		return false;

	/* Spare the timer a flush if this was all that the context had deferred. */
	spin_lock(&ctx->lock);
	if (!ctx->ranges.nr && !ctx->freed_tables && list_empty(&ctx->held))
		ctx->stale = false;
	spin_unlock(&ctx->lock);
	return true;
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

	spin_lock(&ctx->lock);
	fpr_drop_chosen(ctx);
	spin_unlock(&ctx->lock);
}
