// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give held pages to the next mapping, where they were.
 *
 * A loop that maps, fills and unmaps 256 KiB reaches the bound on held pages every 16
 * rounds, and flushes. With PR_FPR_AUTO_DISCARD, munmap() and the next mmap() of the
 * same size make one discard instead. The mapping gets the old address, and each held
 * page goes back to its old place, cleared and noted. Every stale entry of the range
 * is then a true one, so nothing needs a flush.
 *
 * That takes a *parcel*, which is an unmapped range in one page table that is still
 * linked, and all of whose stale entries lead to held pages. If any page cannot go back,
 * mmap() flushes.
 *
 * mmap() clears the pages before it takes mmap_lock, so that threads do so side by side.
 * A stale write after that lands in the new mapping. It could do so on any kernel, as it
 * comes after mmap() was called.
 */
#include <linux/highmem.h>
#include <linux/memcontrol.h>
#include <linux/rmap.h>

#include <asm/tlb.h>

#include "discard.h"

/* This many pages are cleared between two looks at the context. */
#define FPR_CLEAR_BATCH	32U

/* Return true for plain memory, whose entries all have the same rights. */
static bool fpr_plain_memory(vm_flags_t vm_flags)
{
	const vm_flags_t ignored = VM_MAYREAD | VM_MAYWRITE | VM_MAYEXEC | VM_ACCOUNT |
				   VM_NORESERVE | VM_SOFTDIRTY | VM_MERGEABLE | VM_NOHUGEPAGE;

	return (vm_flags & ~ignored) == (VM_READ | VM_WRITE | VM_FPR);
}

static bool fpr_reuses(struct mm_struct *mm)
{
	return fpr_discards(mm) && !fpr_judge_mm(mm);
}

/* Return the parcels of @ctx, of which none is left if a flush has passed. */
static struct fpr_parcels *fpr_parcels_of(struct fpr_context *ctx)
{
	struct fpr_parcels *parcels = &ctx->parts.parcels;

	lockdep_assert_held(&ctx->lock);

	if (parcels->since != ctx->nr_flushes) {
		parcels->since = ctx->nr_flushes;
		/* This pairs with fpr_context_with_parcels(). */
		smp_store_release(&parcels->nr, 0);
	}
	return parcels;
}

/* @ctx, which is locked, has just put the @nr folios of @tlb at the end of what it holds. */
void fpr_add_parcel(struct fpr_context *ctx, struct mmu_gather *tlb, unsigned int nr)
{
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);
	struct vm_area_struct *vma = tlb->fpr.vma;

	if (!fpr_reuses(ctx->mm) || tlb->fpr.several || tlb->fpr.zero_page ||
	    tlb->freed_tables || !vma_is_anonymous(vma) || !fpr_plain_memory(vma->vm_flags) ||
	    vma_pages(vma) == PTRS_PER_PTE || ((vma->vm_start ^ (vma->vm_end - 1)) & PMD_MASK))
		return;

	/* The oldest parcel makes way, and its pages stay held. */
	if (parcels->nr == FPR_NR_PARCELS)
		memmove(parcels->slots, parcels->slots + 1,
			--parcels->nr * sizeof(*parcels->slots));
	parcels->slots[parcels->nr] = (struct fpr_parcel){
		.start = vma->vm_start,
		.len = vma->vm_end - vma->vm_start,
		.pgoff = linear_page_index(vma, vma->vm_start),
		.first = ctx->nr_held - nr,
		.nr = nr,
	};
	WRITE_ONCE(parcels->nr, parcels->nr + 1);
}

static struct fpr_context *fpr_context_with_parcels(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	/* If fpr_parcels_of() has dropped them, the TLBs were flushed first. */
	return ctx && smp_load_acquire(&ctx->parts.parcels.nr) ? ctx : NULL;
}

/* Return the parcel that this call of mmap() has chosen, or NULL if it is gone. */
static struct fpr_parcel *fpr_own_parcel(struct fpr_context *ctx)
{
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);

	for (unsigned int i = 0; i < parcels->nr; i++)
		if (parcels->slots[i].taker == current)
			return &parcels->slots[i];
	return NULL;
}

static struct folio *fpr_parcel_folio(struct fpr_context *ctx, const struct fpr_parcel *parcel,
				      unsigned int i, unsigned long *addr)
{
	struct folio *folio = page_folio(encoded_page_ptr(ctx->held[parcel->first + i]));

	*addr = parcel->start + (folio->index - parcel->pgoff) * PAGE_SIZE;
	return folio;
}

/* Return true if each page of @parcel could pass for one that this task faults in. */
static bool fpr_parcel_fits(struct fpr_context *ctx, const struct fpr_parcel *parcel,
			    struct mem_cgroup *memcg)
{
	for (unsigned int i = 0; i < parcel->nr; i++) {
		unsigned long addr;
		struct folio *folio = fpr_parcel_folio(ctx, parcel, i, &addr);

		if (fpr_judge_folio(folio, PHYS_PFN(addr), memcg) ||
		    WARN_ON_ONCE(addr - parcel->start >= parcel->len))
			return false;
	}
	return true;
}

/* Give up the choice of an earlier call, and take the newest parcel of @len that fits. */
static void fpr_choose_parcel(struct fpr_context *ctx, unsigned long len)
{
	struct mem_cgroup *memcg = get_mem_cgroup_from_mm(ctx->mm);
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);

	guard(rcu)();
	for (int i = parcels->nr - 1; i >= 0; i--) {
		struct fpr_parcel *it = &parcels->slots[i];

		if (it->taker == current)
			it->taker = NULL;
		if (it->len == len && !it->taker && ctx->nr_noted + it->nr <= FPR_MAX_NOTED &&
		    fpr_parcel_fits(ctx, it, memcg)) {
			it->taker = current;
			len = 0;
		}
	}
	mem_cgroup_put(memcg);
}

/**
 * fpr_clear_parcel - choose a parcel for a flagged mmap(), and clear its pages
 * @addr: The address that mmap() was given.
 * @len: The length that it was given.
 * @prot: The protection that it was given.
 * @flags: The flags that it was given.
 *
 * The caller holds no lock, so a flush may free the parcel meanwhile.
 */
void fpr_clear_parcel(unsigned long addr, unsigned long len, unsigned long prot,
		      unsigned long flags)
{
	/* A sweep would undo MAP_POPULATE. */
	const unsigned long judged = MAP_TYPE | MAP_ANONYMOUS | MAP_FIXED | MAP_POPULATE;
	struct fpr_context *ctx = fpr_context_with_parcels(current->mm);
	bool plain = !addr && prot == (PROT_READ | PROT_WRITE) &&
		     (flags & judged) == (MAP_PRIVATE | MAP_ANONYMOUS);
	struct fpr_parcel *parcel;
	unsigned int done = 0;

	if (!ctx)
		return;

	spin_lock(&ctx->lock);
	fpr_choose_parcel(ctx, plain && fpr_reuses(ctx->mm) ? PAGE_ALIGN(len) : 0);
	while ((parcel = fpr_own_parcel(ctx)) && done < parcel->nr) {
		struct page *pages[FPR_CLEAR_BATCH];
		unsigned int nr = min(parcel->nr - done, FPR_CLEAR_BATCH);

		for (unsigned int i = 0; i < nr; i++) {
			pages[i] = encoded_page_ptr(ctx->held[parcel->first + done++]);
			get_page(pages[i]);
		}
		spin_unlock(&ctx->lock);
		for (unsigned int i = 0; i < nr; i++) {
			clear_highpage(pages[i]);
			put_page(pages[i]);
		}
		cond_resched();
		spin_lock(&ctx->lock);
	}
	spin_unlock(&ctx->lock);
}

/* Take @parcel off the list, and the first @nr of its folios out of what @ctx holds. */
static void fpr_remove_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned int nr)
{
	struct fpr_parcels *parcels = &ctx->parts.parcels;

	fpr_unhold(ctx, parcel->first, nr);
	WRITE_ONCE(parcels->nr, parcels->nr - 1);
	for (; parcel < parcels->slots + parcels->nr; parcel++) {
		*parcel = parcel[1];
		parcel->first -= nr;
	}
}

/* Return the address of the chosen parcel if it suits these flags, or else 0. */
unsigned long fpr_parcel_hint(struct mm_struct *mm, vm_flags_t vm_flags)
{
	struct fpr_context *ctx = fpr_context_with_parcels(mm);
	struct fpr_parcel *parcel;
	unsigned long addr = 0;

	if (!ctx)
		return 0;

	spin_lock(&ctx->lock);
	parcel = fpr_own_parcel(ctx);
	/* Drop a parcel that does not suit, so that nobody clears it in vain again. */
	if (parcel && !(fpr_has_table(mm, parcel->start) && fpr_plain_memory(vm_flags)))
		fpr_remove_parcel(ctx, parcel, 0);
	else if (parcel)
		addr = parcel->start;
	spin_unlock(&ctx->lock);
	return addr;
}

static struct fpr_parcel *fpr_find_parcel(struct fpr_context *ctx, unsigned long start,
					  unsigned long len)
{
	struct fpr_parcel *parcel = fpr_own_parcel(ctx);

	return parcel && parcel->start == start && parcel->len == len ? parcel : NULL;
}

/*
 * Return true if this range is the chosen parcel. While mmap_lock is held for
 * write, only a flush can change the answer.
 */
bool fpr_is_parcel(struct mm_struct *mm, unsigned long start, unsigned long len)
{
	struct fpr_context *ctx = fpr_context_with_parcels(mm);
	bool found;

	if (!ctx)
		return false;
	spin_lock(&ctx->lock);
	found = fpr_find_parcel(ctx, start, len);
	spin_unlock(&ctx->lock);
	return found;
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

/* The context and @table are locked. Returns false if a stale entry is left. */
static bool fpr_unpack_parcel(struct fpr_notes *notes, struct fpr_parcel *parcel,
			      struct vm_area_struct *vma, pte_t *table, struct mem_cgroup *memcg)
{
	DECLARE_BITMAP(pages, PTRS_PER_PTE) = {};
	struct fpr_context *ctx = notes->ctx;
	unsigned int i, nr = parcel->nr;
	unsigned long addr;

	/* The task may have gone to another node or cgroup since it chose the parcel. */
	if (!fpr_parcel_fits(ctx, parcel, memcg))
		return false;

	for (i = 0; i < nr; i++) {
		fpr_parcel_folio(ctx, parcel, i, &addr);
		__set_bit(pte_index(addr), pages);
	}
	if (fpr_note_pages(notes, vma, parcel->start & PMD_MASK, pages, nr, memcg))
		return false;

	for (i = 0; i < nr; i++) {
		struct folio *folio = fpr_parcel_folio(ctx, parcel, i, &addr);

		if (!fpr_map_again(vma, addr, table + pte_index(addr), folio))
			break;
	}
	fpr_remove_parcel(ctx, parcel, i);
	return i == nr;
}

static bool fpr_try_reuse(struct vm_area_struct *vma, unsigned long start, unsigned long len)
{
	struct mm_struct *mm = vma->vm_mm;
	struct fpr_parcel *parcel;
	struct mem_cgroup *memcg;
	struct fpr_notes *notes;
	bool reused = false;
	spinlock_t *ptl;	/* This locks @table. */
	pte_t *table;

	if (!fpr_reuses(mm) || !vma_is_anonymous(vma) || !fpr_plain_memory(vma->vm_flags))
		return false;
	notes = fpr_get_notes(mm);
	if (!notes || anon_vma_prepare(vma))
		return false;
	lru_add_drain();

	table = fpr_lock_table(mm, start & PMD_MASK, &ptl);
	if (!table)
		return false;
	__acquire(RCU);
	memcg = get_mem_cgroup_from_mm(mm);
	spin_lock(&notes->ctx->lock);
	parcel = fpr_find_parcel(notes->ctx, start, len);
	if (parcel)
		reused = fpr_unpack_parcel(notes, parcel, vma, table, memcg);
	spin_unlock(&notes->ctx->lock);
	mem_cgroup_put(memcg);
	pte_unmap_unlock(table, ptl);
	return reused;
}

/* mmap() has made a flagged mapping, and no fault can reach it yet. */
void fpr_reuse_parcel(struct mm_struct *mm, unsigned long start, unsigned long len)
{
	if (!fpr_is_parcel(mm, start, len))
		return;

	if (fpr_try_reuse(vma_lookup(mm, start), start, len))
		fpr_count(FPR_MAP_REUSED, 1);
	else
		fpr_flush_context(mm->fpr.ctx, FPR_FLUSH_ADDRESS);
}
