// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: contexts, and the pages that they hold back.
 *
 * A frame that a stale entry can write, or that a CPU may still walk as a page
 * table, is of no use to anyone until a flush. The context keeps a reference to
 * such a frame, so the frame stays allocated and charged to its cgroup.
 */
#include <linux/idr.h>
#include <linux/ksm.h>
#include <linux/memcontrol.h>
#include <linux/slab.h>
#include <linux/swap.h>

#include <asm/tlbflush.h>

#include "core.h"

static DEFINE_IDA(fpr_ids);

/* This counts the contexts that hold anything. */
static atomic_long_t fpr_nr_holders;

/* Return an upper bound on the held pages that is zero only if none is held. */
unsigned long fpr_nr_held(void)
{
	return atomic_long_read(&fpr_nr_holders) * FPR_MAX_HELD;
}

/* Return an unused ID, or 0 if there is none. */
u32 fpr_alloc_id(gfp_t gfp)
{
	int id = ida_alloc_range(&fpr_ids, 1, READ_ONCE(fpr_max_id), gfp);

	return max(id, 0);
}

/*
 * Every context that has stamped with @id must have been flushed since. Its
 * stamps remain, but they stand for no TLB entry, so the next owner of the ID
 * may take them for its own.
 */
void fpr_free_id(u32 id)
{
	if (id)
		ida_free(&fpr_ids, id);
}

/**
 * fpr_get_context - find or create the context of an address space
 * @mm: The address space, with mmap_lock held in either mode.
 *
 * Return: The context, or NULL if there is no memory or no ID for one.
 */
struct fpr_context *fpr_get_context(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);
	u32 id;

	if (ctx)
		return ctx;

	id = fpr_alloc_id(FPR_GFP & ~__GFP_ACCOUNT);
	if (!id)
		return NULL;

	ctx = kzalloc(sizeof(*ctx), FPR_GFP);
	if (!ctx)
		goto free_id;

	ctx->held = kmalloc_array(FPR_MAX_HELD, sizeof(*ctx->held), FPR_GFP);
	if (!ctx->held)
		goto free_ctx;

	ctx->mm = mm;
	ctx->id = id;
	spin_lock_init(&ctx->lock);
	INIT_LIST_HEAD(&ctx->node);
	/* This is fully ordered, for those who look at the context without a lock. */
	if (!cmpxchg(&mm->fpr.ctx, NULL, ctx))
		return ctx;

	kfree(ctx->held);
free_ctx:
	kfree(ctx);
free_id:
	fpr_free_id(id);
	return READ_ONCE(mm->fpr.ctx);
}

/* The address space is exiting, and @ctx is flushed and on no list. */
void fpr_free_context(struct fpr_context *ctx)
{
	ctx->mm->fpr.ctx = NULL;
	fpr_free_id(ctx->id);
	kfree(ctx->held);
	kfree_rcu(ctx, rcu);
}

/**
 * fpr_only_we_have_it - check that nobody else can see or change a folio
 * @folio: The folio.
 * @refs: The references that the caller can account for.
 *
 * A page that another CPU has just faulted in waits in that CPU's LRU batch, with
 * a reference. Whoever keeps a folio off the LRU has such a reference, and keeps
 * it until the folio is back, which takes the lru_lock. So under that lock, one
 * extra reference to a folio that is off the LRU cannot be anybody else's.
 *
 * Return: true if there is no other reference, or only that extra one.
 */
bool fpr_only_we_have_it(struct folio *folio, int refs)
{
	struct lruvec *lruvec;
	bool off_lru, only;

	/* KSM can take a new reference at any time, through its stable tree. */
	if (folio_test_ksm(folio))
		return false;
	if (folio_ref_count(folio) == refs)
		return true;

	/* Device pages are never on the LRU. */
	if (!folio_test_anon(folio) || folio_is_zone_device(folio))
		return false;

	/*
	 * Migration also isolates a folio, and its entries stand for further
	 * mappings.
	 */
	if (folio_test_large(folio) || !PageAnonExclusive(&folio->page))
		return false;

	rcu_read_lock();
	lruvec = folio_lruvec(folio);
	spin_lock_irq(&lruvec->lru_lock);
	off_lru = !folio_test_lru(folio);
	/* Isolation takes its reference before it clears the flag. */
	smp_rmb();
	/* The folio may have gone to another cgroup, and so to another lock. */
	only = folio_ref_count(folio) == refs + off_lru && folio_lruvec(folio) == lruvec;
	spin_unlock_irq(&lruvec->lru_lock);
	rcu_read_unlock();
	return only;
}

/**
 * fpr_hold - keep folios from being freed until the next flush
 * @ctx: The context, which is locked.
 * @nr: The number of folios, which the caller has put after the last entry
 *	of @ctx->held and still has references to.
 * @nr_pages: Their total size.
 */
void fpr_hold(struct fpr_context *ctx, unsigned int nr, unsigned int nr_pages)
{
	lockdep_assert_held(&ctx->lock);

	if (!nr)
		return;
	if (!ctx->nr_held)
		atomic_long_inc(&fpr_nr_holders);

	while (nr--)
		get_page(encoded_page_ptr(ctx->held[ctx->nr_held++]));
	WRITE_ONCE(ctx->nr_pages, ctx->nr_pages + nr_pages);
	fpr_count(FPR_PAGES_HELD, nr_pages);
}

/* @ctx has let go of @nr entries, which had @nr_pages in all. */
static void fpr_count_released(struct fpr_context *ctx, unsigned int nr, unsigned int nr_pages)
{
	ctx->nr_held -= nr;
	WRITE_ONCE(ctx->nr_pages, ctx->nr_pages - nr_pages);
	fpr_count(FPR_PAGES_RELEASED, nr_pages);
	fpr_remove_holder(ctx);
	if (nr && !ctx->nr_held)
		atomic_long_dec(&fpr_nr_holders);
}

/*
 * The caller has taken over the references to @nr small folios, from entry
 * @first of @ctx->held on.
 */
void fpr_unhold(struct fpr_context *ctx, unsigned int first, unsigned int nr)
{
	lockdep_assert_held(&ctx->lock);

	memmove(ctx->held + first, ctx->held + first + nr,
		(ctx->nr_held - first - nr) * sizeof(*ctx->held));
	fpr_count_released(ctx, nr, nr);
}

/**
 * fpr_retire - retire the stale entries of a context and free what it holds
 * @ctx: The context, which is locked.
 *
 * The flush advances the TLB generation of the address space, so a CPU that is
 * lazy, or has its entries under an idle PCID, drops them before it runs it again.
 * A lazy CPU may walk the tables that are held, so for those it is interrupted.
 *
 * Return: false if there was nothing to retire.
 */
bool fpr_retire(struct fpr_context *ctx)
{
	bool stale = ctx->stale;

	lockdep_assert_held(&ctx->lock);

	if (stale)
		flush_tlb_mm_range(ctx->mm, 0, TLB_FLUSH_ALL, 0, ctx->freed_tables);
	ctx->stale = false;
	ctx->freed_tables = false;
	/* This voids what the parts have noted about the ranges and pages. */
	WRITE_ONCE(ctx->nr_flushes, ctx->nr_flushes + 1);
	/* This pairs with fpr_find_stale(). */
	smp_store_release(&ctx->nr_ranges, 0);

	if (ctx->nr_held) {
		free_pages_and_swap_cache(ctx->held, ctx->nr_held);
		fpr_count_released(ctx, ctx->nr_held, ctx->nr_pages);
	}
	return stale;
}

/* Flush one context. Its stamps stay valid until the next global flush. */
void fpr_flush_context(struct fpr_context *ctx, enum fpr_event cause)
{
	spin_lock(&ctx->lock);
	if (fpr_retire(ctx))
		fpr_count_flush(ctx->id, cause);
	spin_unlock(&ctx->lock);
}
