// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: munmap() without a shootdown.
 *
 * munmap() clears PTEs and unlinks page tables as it always does, and any flush
 * that it needs on the way takes place. Only the last flush, in
 * tlb_finish_mmu(), may be deferred. At that point the mmu_gather still has a
 * reference to every frame that a stale entry can reach, and each of those
 * frames must be accounted for:
 *
 *	anonymous	The entry may be writable. The folio is held, whatever
 *			its size, provided that nobody else has any of it.
 *	page table	A CPU may still walk the table, so it is held, and empty.
 *	page cache	The entry cannot write. The frame is stamped and let go.
 *	zero page	The gather does not list it. It is never written, and even
 *			the huge one is not freed before the process exits.
 *
 * If one VMA or one frame does not fit, the gather flushes as usual. That is
 * called a *fallback*.
 *
 * An entry allows a write only if its PTE was dirty. Otherwise the CPU has to walk
 * the tables to set that bit, and then faults. Reclaim relies on the same rule.
 *
 * A new mapping may get another table in the place of a held one. A CPU that still
 * walks the old table then takes a page fault, which makes it forget that table. The
 * kernel finds nothing to do, and the access is repeated. So only the addresses of
 * pages are stale, and not all that their tables covered.
 */
#include <linux/compat.h>
#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/slab.h>
#include <linux/userfaultfd_k.h>
#include <trace/events/fpr.h>

#include <asm/tlb.h>

#include "account.h"
#include "unmap.h"

/**
 * struct fpr_walk - the progress of one deferral
 * @ctx: The context.
 * @nr_left: The number of entries of the gather that are yet to be looked at.
 * @id: The ID to stamp frames with.
 * @last: The last folio that is to be held, and is not in @parcel yet, or NULL.
 * @nr_refs: The references to @last that the gather has been seen to have.
 * @stamped: The number of frames that need a stamp and have none yet.
 * @parcel: The folios to hold, each with a reference, or NULL.
 * @nr_pages: The total size of those folios.
 * @memcg: Their cgroup, with a reference, or NULL.
 */
struct fpr_walk {
	struct fpr_context *ctx;
	unsigned long nr_left;
	u32 id;
	struct folio *last;
	unsigned int nr_refs;
	unsigned int stamped;
	struct fpr_parcel *parcel;
	unsigned long nr_pages;
	struct mem_cgroup *memcg;
};

static int fpr_judge_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	if (!fpr_flagged(vma))
		return FPR_FALLBACK_UNFLAGGED;
	if (!fpr_acts_on(vma))
		return FPR_FALLBACK_ASIDE;

	/* Only drivers map another memory type, and their frames bypass the allocator. */
	if ((vma->vm_flags & (VM_SPECIAL | VM_SHADOW_STACK)) || userfaultfd_armed(vma) ||
	    !(vma_is_anonymous(vma) || fpr_maps_page_cache(vma)))
		return FPR_FALLBACK_MAPPING;

	/* An executable entry would run whatever its frame holds next. */
	if (vma->vm_flags & VM_EXEC)
		return FPR_FALLBACK_EXECUTABLE;

	/* The next mapping would need the address again; see fpr_may_move(). */
	if (in_compat_syscall())
		return FPR_FALLBACK_ADDRESS;

	/* The gather lists a huge page as a single one, and only that would get a stamp. */
	if ((tlb->cleared_pmds && !vma_is_anonymous(vma)) || tlb->cleared_puds)
		return FPR_FALLBACK_HUGE;

	return 0;
}

void __fpr_zapped_dirty(struct mmu_gather *tlb)
{
	tlb->fpr.fallback = FPR_FALLBACK_WRITABLE;
}

void __fpr_zapped_special(struct mmu_gather *tlb)
{
	tlb->fpr.zero_page = true;
}

/*
 * An access below a stack is valid, and must fault so that the stack grows. A stale
 * entry would swallow that fault. So no address is stale whose next VMA is a stack.
 *
 * Returns true if a stack can grow further down once @vma is gone. That may take it to
 * older stale entries as well, and those are retired.
 */
static bool fpr_bares_stack(struct vm_area_struct *vma)
{
	struct vm_area_struct *next = find_vma(vma->vm_mm, vma->vm_end);
	struct fpr_context *ctx = vma->vm_mm->fpr.ctx;

	if (!next || !(next->vm_flags & VM_GROWSDOWN))
		return false;
	if (fpr_find_stale(ctx, 0, next->vm_start))
		fpr_flush_context(ctx, FPR_FLUSH_ADDRESS);
	return true;
}

/* @tlb has cleared the PTEs of @vma. Returns true if its flush may still be deferred. */
bool fpr_gather_vma(struct mmu_gather *tlb, struct vm_area_struct *vma)
{
	struct fpr_gather *gather = &tlb->fpr;
	bool bares_stack;

	if (tlb->fullmm || !(current->fpr.in_munmap || READ_ONCE(tlb->mm->fpr.ctx)))
		return false;
	bares_stack = fpr_bares_stack(vma);
	if (!current->fpr.in_munmap)
		return false;

	if (fpr_flagged(vma)) {
		if (!gather->vma)
			gather->start = vma->vm_start;
		gather->vma = vma;
	}
	if (!gather->fallback)
		gather->fallback = fpr_judge_vma(tlb, vma);
	if (!gather->fallback && bares_stack)
		gather->fallback = FPR_FALLBACK_ADDRESS;
	if (gather->fallback)
		return false;

	/* Later on, that bit will also stand for the page tables that are unlinked. */
	gather->huge |= tlb->cleared_pmds;

	/* Unlocking the pages has left references to them in a batch. */
	if (vma->vm_flags & VM_LOCKED)
		mlock_drain_local();
	return true;
}

/* Return true if the pending flush of @tlb is for pages, and not only for tables. */
bool fpr_cleared_pages(struct mmu_gather *tlb)
{
	return tlb->cleared_ptes || (tlb->fpr.huge && tlb->cleared_pmds);
}

static bool fpr_in_page_cache(struct folio *folio)
{
	return !folio_test_anon(folio) && READ_ONCE(folio->mapping);
}

/* Put @folio into the parcel of @walk. */
static int fpr_pack(struct fpr_walk *walk, struct folio *folio)
{
	struct mem_cgroup *memcg = folio_memcg(folio);
	struct fpr_parcel *parcel = walk->parcel;

	if (walk->nr_pages + folio_nr_pages(folio) > fpr_context_budget(walk->ctx))
		return FPR_FALLBACK_LARGE;

	if (memcg && memcg != walk->memcg) {
		if (walk->memcg || !mem_cgroup_tryget(memcg))
			return FPR_FLUSH_HELD;
		walk->memcg = memcg;
	}

	if (!parcel) {
		parcel = kmalloc(struct_size(parcel, pages, walk->nr_left + 1), FPR_GFP_ENTRY);
		if (!parcel)
			return FPR_FALLBACK_CONTEXT;
		parcel->first = 0;
		parcel->nr = 0;
		walk->parcel = parcel;
	}
	folio_get(folio);
	parcel->pages[parcel->nr++] = encode_page(&folio->page, 0);
	walk->nr_pages += folio_nr_pages(folio);
	return 0;
}

/* Pack the last folio, all of whose pages the gather has listed by now. */
static int fpr_pack_last(struct fpr_walk *walk)
{
	struct folio *folio = walk->last;

	if (!folio)
		return 0;
	if (folio_ref_count(folio) != walk->nr_refs)
		lru_add_drain();

	/*
	 * This is anonymous memory, a page table, or page cache that has just been
	 * truncated.
	 *
	 * Any other reference belongs to somebody who could see a stale write, or
	 * whose writes a stale entry could see: a child, a pipe, a pin or the swap
	 * cache. GUP-fast cannot add one, as it checks the PTE after taking it.
	 */
	if (!fpr_only_we_have_it(folio, walk->nr_refs))
		return FPR_FALLBACK_IN_USE;
	return fpr_pack(walk, folio);
}

/* Account for @nr frames of one folio. The gather has a reference for each. */
static int fpr_sort_pages(struct fpr_walk *walk, struct page *page, unsigned int nr)
{
	struct folio *folio = page_folio(page);
	int cause = 0;

	if (fpr_in_page_cache(folio)) {
		walk->stamped += nr;
		return 0;
	}

	/* A large folio with holes is listed in several pieces. */
	if (folio != walk->last) {
		cause = fpr_pack_last(walk);
		walk->last = folio;
		walk->nr_refs = 0;
	}
	walk->nr_refs += nr;
	return cause;
}

/* Stamp @nr frames of one folio if they are page cache. The context is locked. */
static int fpr_stamp_pages(struct fpr_walk *walk, struct page *page, unsigned int nr)
{
	struct folio *folio = page_folio(page);

	if (!fpr_in_page_cache(folio))
		return 0;
	if (!fpr_stamp(page, nr, walk->id, walk->ctx->version))
		return FPR_FALLBACK_MAPPING;
	/* A new stamp is a full barrier, which pairs with __fpr_folio_detached(). */
	if (READ_ONCE(folio->mapping))
		walk->stamped -= nr;
	return 0;
}

/* Call @fn for the folios of @tlb until it returns an event. */
static __always_inline int fpr_walk_folios(struct fpr_walk *walk, struct mmu_gather *tlb,
					   typeof(fpr_sort_pages) *fn)
{
	for (struct mmu_gather_batch *batch = &tlb->local; batch; batch = batch->next) {
		for (unsigned int i = 0; i < batch->nr; i++, walk->nr_left--) {
			struct encoded_page *enc = batch->encoded_pages[i];
			unsigned int nr = 1;
			int cause;

			if (encoded_page_flags(enc) & ENCODED_PAGE_BIT_NR_PAGES_NEXT)
				nr = encoded_nr_pages(batch->encoded_pages[++i]);
			cause = fn(walk, encoded_page_ptr(enc), nr);
			if (cause)
				return cause;
		}
	}
	return 0;
}

/* Make a parcel of the frames to hold, and count those to stamp. This needs no lock. */
static int fpr_sort_gather(struct fpr_walk *walk, struct mmu_gather *tlb)
{
	unsigned int nr_tables = 0;
	void **tables = NULL;
	int cause;

#ifdef CONFIG_MMU_GATHER_TABLE_FREE
	/*
	 * Page tables that are freed by RCU have a list of their own. The context's
	 * reference makes them wait for the flush as well as for the grace period.
	 */
	if (tlb->batch) {
		tables = tlb->batch->tables;
		nr_tables = tlb->batch->nr;
	}
#endif
	walk->nr_left = nr_tables;
	for (struct mmu_gather_batch *batch = &tlb->local; batch; batch = batch->next)
		walk->nr_left += batch->nr;
	if (walk->nr_left > FPR_MAX_FOLIOS)
		return FPR_FALLBACK_LARGE;

	guard(rcu)();
	cause = fpr_walk_folios(walk, tlb, fpr_sort_pages);
	for (unsigned int i = 0; i < nr_tables && !cause; i++, walk->nr_left--)
		cause = fpr_sort_pages(walk, tables[i], 1);
	cause = cause ?: fpr_pack_last(walk);

	/* Stamping goes through all folios under the lock of the context. */
	if (!cause && walk->stamped && walk->stamped + walk->nr_pages > FPR_MAX_STAMPED + nr_tables)
		return FPR_FALLBACK_LARGE;

	/* The parcel may have room for much that has turned out to be page cache. */
	if (!cause && walk->parcel && walk->stamped > FPR_BATCH) {
		struct fpr_parcel *old = walk->parcel, *new;

		new = kmemdup(old, struct_size(old, pages, old->nr), FPR_GFP_ENTRY);
		if (!new)
			return FPR_FALLBACK_CONTEXT;
		walk->parcel = new;
		kfree(old);
	}
	return cause;
}

/* Return true if @cause says that the context is full, rather than the gather unfit. */
static bool fpr_is_full(int cause)
{
	return cause == FPR_FLUSH_HELD || cause == FPR_FLUSH_WRAP;
}

/* Stamp and hold the frames of @tlb, and say which addresses are @stale. The context is locked. */
static int fpr_take_frames(struct fpr_walk *walk, struct mmu_gather *tlb, struct fpr_range *stale)
{
	struct fpr_context *ctx = walk->ctx;
	unsigned int stamped = walk->stamped;

	if (walk->parcel && !fpr_has_room(ctx, walk->nr_pages, walk->memcg))
		return FPR_FLUSH_HELD;

	/* A gather that has many tables may have flushed its pages on the way. */
	if (fpr_cleared_pages(tlb))
		*stale = (struct fpr_range){ .start = tlb->fpr.start, .end = tlb->fpr.vma->vm_end };
	walk->id = ctx->id;
	if (fpr_cleared_pages(tlb) && fpr_ops->stamp_id)
		walk->id = fpr_ops->stamp_id(ctx, tlb, stale);

	/* If any frame is left, its file has just been truncated. */
	if (stamped && (fpr_walk_folios(walk, tlb, fpr_stamp_pages) || walk->stamped))
		return FPR_FALLBACK_IN_USE;

	if (walk->parcel) {
		fpr_set_memcg(ctx, walk->memcg ?: ctx->memcg);
		fpr_hold(ctx, walk->parcel, walk->nr_pages);
		if (fpr_cleared_pages(tlb) && fpr_ops->held)
			fpr_ops->held(ctx, tlb, walk->parcel);
		walk->parcel = NULL;
	}
	trace_fpr_defer(walk->id, ctx->version, stamped, walk->nr_pages);
	return 0;
}

/*
 * Leave the flush of @tlb to the context. If that is full, or @cause says so, it
 * is flushed. Even if another task does that, it is after our PTEs have gone.
 */
static int fpr_hand_over(struct fpr_walk *walk, struct mmu_gather *tlb, int cause)
{
	struct fpr_context *ctx = walk->ctx;
	struct fpr_range stale = {};
	unsigned long flushes;

	spin_lock(&ctx->lock);
	if (!fpr_enlist(ctx)) {
		spin_unlock(&ctx->lock);
		return FPR_FALLBACK_DISABLED;
	}
	ctx->stale = true;
	ctx->freed_tables |= tlb->freed_tables;
	flushes = ctx->nr_flushes;

	while (!cause && (cause = fpr_take_frames(walk, tlb, &stale)) == FPR_FLUSH_HELD) {
		bool room;

		spin_unlock(&ctx->lock);
		room = fpr_make_room(ctx, walk->nr_pages, walk->memcg, cause);
		spin_lock(&ctx->lock);
		if (room && ctx->nr_flushes == flushes && fpr_enlist(ctx))
			cause = 0;
	}
	spin_unlock(&ctx->lock);

	if (stale.end && !fpr_add_range(ctx, flushes, stale.start, stale.end))
		cause = FPR_FLUSH_WRAP;
	if (fpr_is_full(cause))
		fpr_flush_context(ctx, cause);
	return cause;
}

/* An IPI makes a lazy CPU unload the address space. It gets no other until it has run again. */
static void fpr_account_unmap(struct fpr_context *ctx, struct fpr_cpus cpus, bool freed_tables)
{
	unsigned int ipis = fpr_ipis(cpus, freed_tables && cpus.switches != ctx->switches);

	if (freed_tables)
		ctx->switches = cpus.switches;
	if (ipis)
		fpr_account_shootdown(ctx->mm, ipis);
}

/**
 * fpr_defer - take over the pending flush of a gather
 * @tlb: A gather that has removed only approved PTEs, and tables.
 *
 * Return: 0 if the flush is deferred. An FPR_FLUSH_* event if the flush is done,
 * together with all that the context had deferred before. Any other value is an
 * FPR_FALLBACK_* event, and means that the gather is unchanged.
 */
int fpr_defer(struct mmu_gather *tlb)
{
	struct mm_struct *mm = tlb->mm;
	struct fpr_walk walk = {};
	struct fpr_cpus cpus;
	int cause;

	if (mm_has_notifiers(mm))
		return FPR_FALLBACK_NOTIFIER;

	cpus = fpr_other_cpus(mm);
	if (!fpr_worth_sparing(cpus, tlb->freed_tables))
		return FPR_FALLBACK_LOCAL;

	walk.ctx = fpr_get_context(mm);
	if (!walk.ctx)
		return FPR_FALLBACK_CONTEXT;
	fpr_grow_budget(walk.ctx, cpus);

	cause = fpr_sort_gather(&walk, tlb);
	if (!cause || fpr_is_full(cause)) {
		/* The gain must be in the account before the flush that it may lead to. */
		if (tlb->fpr.vma)
			fpr_account_unmap(walk.ctx, cpus, tlb->freed_tables);
		cause = fpr_hand_over(&walk, tlb, cause);
	}

	if (walk.parcel) {
		release_pages(walk.parcel->pages, walk.parcel->nr);
		kfree(walk.parcel);
	}
	mem_cgroup_put(walk.memcg);

	if (!cause || fpr_is_full(cause))
		__tlb_reset_range(tlb);
	return cause;
}

/*
 * Take over the final flush of @tlb if it has unmapped a flagged mapping. Returns
 * the FPR_FALLBACK_* event that leaves such a flush to the gather, or 0.
 */
int fpr_finish_gather(struct mmu_gather *tlb)
{
	struct mm_struct *mm = tlb->mm;
	int cause;

	if (!tlb->fpr.vma)
		return 0;
	if (tlb->fpr.fallback)
		return tlb->fpr.fallback;

	/* tlb_finish_mmu() has found another gather that relies on this flush. */
	if (tlb->fullmm)
		return FPR_FALLBACK_NESTED;
	if (!fpr_cleared_pages(tlb) && !tlb->freed_tables)
		return 0;

	cause = fpr_defer(tlb);
	if (!cause) {
		fpr_count(FPR_UNMAP_DEFERRED, 1);
		fpr_count(FPR_UNMAP_HUGE, tlb->fpr.huge);
		WRITE_ONCE(mm->fpr.nr_deferred, mm->fpr.nr_deferred + 1);
	}
	return fpr_is_full(cause) ? 0 : cause;
}
