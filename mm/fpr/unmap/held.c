// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the pages that a context holds, its flush, and its budget.
 *
 * A frame that a stale entry can write, or that a CPU may still walk as a page table, is
 * of no use to anyone until a flush. The context keeps a reference to such a frame, so
 * the frame stays allocated and charged to its cgroup. Those of one unmap form a *parcel*.
 *
 *	        unmap              flush                whoever needs room
 *	mapped -------> held ---------------> released --------------------> free
 *
 * The budget grows with the number of CPUs, and so would the pause if one task freed all
 * of it. So a flush only moves a list. The pages are freed a few at a time and without a
 * lock, by all tasks that need room, and a task that is throttled keeps hardly any.
 */
#include <linux/ksm.h>
#include <linux/memcontrol.h>
#include <linux/slab.h>
#include <linux/swap.h>

#include "account.h"
#include "context.h"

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

/* Keep @parcel, which has @nr_pages in all, until the next flush. @ctx is locked and stale. */
void fpr_hold(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned long nr_pages)
{
	lockdep_assert_held(&ctx->lock);

	list_add_tail(&parcel->node, &ctx->held);
	atomic_long_add(nr_pages, &ctx->nr_held);
	fpr_count(FPR_PAGES_HELD, nr_pages);
}

/* The caller has taken the references to @nr_pages out of a parcel. */
void fpr_unhold(struct fpr_context *ctx, unsigned long nr_pages)
{
	atomic_long_sub(nr_pages, &ctx->nr_held);
	fpr_count(FPR_PAGES_RELEASED, nr_pages);
}

/* Free @parcel if nothing is left in it. Its context is locked. */
void fpr_free_if_empty(struct fpr_parcel *parcel)
{
	if (parcel->first == parcel->nr) {
		list_del(&parcel->node);
		kfree(parcel);
	}
}

/* Free some of the pages that a flush has released. Returns false if there are none. */
static bool fpr_free_batch(struct fpr_context *ctx, long *freed)
{
	struct encoded_page *pages[FPR_BATCH];
	struct fpr_parcel *parcel;
	unsigned long nr_pages = 0;
	unsigned int nr = 0;

	spin_lock(&ctx->lock);
	parcel = list_first_entry_or_null(&ctx->released, struct fpr_parcel, node);
	if (parcel) {
		nr = min(parcel->nr - parcel->first, FPR_BATCH);
		memcpy(pages, parcel->pages + parcel->first, nr * sizeof(*pages));
		parcel->first += nr;
		fpr_free_if_empty(parcel);
	}
	spin_unlock(&ctx->lock);
	if (!parcel)
		return false;

	for (unsigned int i = 0; i < nr; i++)
		nr_pages += compound_nr(encoded_page_ptr(pages[i]));
	free_pages_and_swap_cache(pages, nr);
	fpr_unhold(ctx, nr_pages);
	atomic_long_add(nr_pages, &ctx->nr_freed);
	*freed += nr_pages;
	cond_resched();
	return true;
}

/* Free about @nr_pages released pages, or all that there are. Returns how many it has. */
long fpr_free_released(struct fpr_context *ctx, long nr_pages)
{
	long freed = 0;

	while (freed <= nr_pages && fpr_free_batch(ctx, &freed))
		;
	return freed;
}

/**
 * fpr_retire - flush the TLBs of a context, and release what it holds
 * @ctx: The context, which is locked.
 * @cause: The FPR_FLUSH_* or FPR_SWEEP_* event, which the caller counts.
 *
 * The flush advances the TLB generation of the address space, so a CPU that is
 * lazy, or has its entries under an idle PCID, drops them before it runs it again.
 * A lazy CPU may walk the tables that are held, so for those it is interrupted.
 */
void fpr_retire(struct fpr_context *ctx, enum fpr_event cause)
{
	struct fpr_cpus cpus = fpr_other_cpus(ctx->mm);

	lockdep_assert_held(&ctx->lock);

	flush_tlb_mm_range(ctx->mm, 0, TLB_FLUSH_ALL, 0, ctx->freed_tables);
	fpr_account_flush(ctx->mm, fpr_ipis(cpus, ctx->freed_tables),
			  cause == FPR_FLUSH_TIMER || cause == FPR_SWEEP_TIMER);

	ctx->stale = false;
	ctx->freed_tables = false;
	WRITE_ONCE(ctx->nr_cpus, fpr_budget_cpus(ctx->mm, cpus));
	list_splice_tail_init(&ctx->held, &ctx->released);
	/* This voids the stale ranges, and pairs with fpr_find_stale(). */
	smp_store_release(&ctx->nr_flushes, ctx->nr_flushes + 1);
}

/**
 * fpr_flush_tlbs - flush a context without freeing anything
 * @ctx: The context.
 * @cause: The FPR_FLUSH_* or FPR_SWEEP_* event to count.
 * @always: Flush even if no entry is stale.
 *
 * The stamps of @ctx stay valid until the next global flush.
 */
void fpr_flush_tlbs(struct fpr_context *ctx, enum fpr_event cause, bool always)
{
	spin_lock(&ctx->lock);
	if (always || ctx->stale) {
		fpr_retire(ctx, cause);
		fpr_count_flush(ctx->id, cause);
	}
	spin_unlock(&ctx->lock);
}

/* Whoever has flushed frees one CPU's share, or more if the budget has shrunk. This may sleep. */
void fpr_free_share(struct fpr_context *ctx)
{
	fpr_free_released(ctx, max_t(long, fpr_budget(1),
				     fpr_nr_pages(ctx) - fpr_context_budget(ctx)));
}

/* Retire the stale entries of @ctx, and begin to free its pages. This may sleep. */
void fpr_flush_context(struct fpr_context *ctx, enum fpr_event cause)
{
	fpr_flush_tlbs(ctx, cause, false);
	fpr_free_share(ctx);
}

/* Return true if @ctx can keep back @nr_pages more, which are charged to @memcg. */
bool fpr_has_room(struct fpr_context *ctx, unsigned long nr_pages, struct mem_cgroup *memcg)
{
	struct mem_cgroup *own = READ_ONCE(ctx->memcg);
	unsigned long used = fpr_nr_pages(ctx);

	/*
	 * A process has pages of two cgroups only for a while after it has moved. Its
	 * page tables may have none.
	 */
	if (used && memcg && own && memcg != own)
		return false;
	return used + nr_pages <= fpr_context_budget(ctx);
}

/**
 * fpr_make_room - give back the oldest memory of a context, as much as is needed
 * @ctx: The context.
 * @nr_pages: The pages that are to fit in its budget.
 * @memcg: Their cgroup.
 * @cause: The event to count if that takes a flush.
 *
 * One flush makes all of the budget ready to be freed, so the next is due only when
 * the callers have used up all of that.
 *
 * Return: false if even a flush is not enough.
 */
bool fpr_make_room(struct fpr_context *ctx, unsigned long nr_pages, struct mem_cgroup *memcg,
		   enum fpr_event cause)
{
	bool flushed = false;

	if (nr_pages > fpr_context_budget(ctx))
		return false;

	while (!fpr_has_room(ctx, nr_pages, memcg)) {
		unsigned long flushes = READ_ONCE(ctx->nr_flushes);
		long freed = 0;

		if (fpr_free_batch(ctx, &freed) ||
		    (fpr_ops->sweep_next && fpr_ops->sweep_next(ctx)))
			continue;
		if (flushed)
			return false;
		flushed = true;

		/* Of the tasks that get here together, only the first flushes. */
		spin_lock(&ctx->lock);
		if (ctx->nr_flushes == flushes) {
			fpr_retire(ctx, cause);
			fpr_count_flush(ctx->id, cause);
			ctx->round++;
		}
		spin_unlock(&ctx->lock);
		fpr_free_share(ctx);
	}
	return true;
}
