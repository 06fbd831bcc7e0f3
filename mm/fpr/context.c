// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: contexts, and the pages that they hold back.
 *
 * A frame that a stale entry can write, or that a CPU may still walk as a
 * page table, is of no use to anyone until a flush. Its context keeps a
 * reference, so it stays allocated and charged to its cgroup.
 */
#include <linux/idr.h>
#include <linux/slab.h>
#include <linux/swap.h>
#include <trace/events/fpr.h>

#include <asm/tlbflush.h>

#include "internal.h"

static DEFINE_IDA(fpr_ids);

/* Contexts that hold something count here as if they were full. */
static atomic_long_t fpr_nr_holders;

/* An upper bound that is zero only if nothing is held. */
unsigned long fpr_nr_held(void)
{
	return atomic_long_read(&fpr_nr_holders) * FPR_MAX_HELD;
}

/* Returns 0 if there is none. */
u32 fpr_alloc_id(gfp_t gfp)
{
	int id = ida_alloc_range(&fpr_ids, 1, READ_ONCE(fpr_max_id), gfp);

	return max(id, 0);
}

/*
 * All who stamped with @id have been flushed since. Their stamps remain, but
 * stand for no TLB entry, so the ID's next owner may take them for its own.
 */
void fpr_free_id(u32 id)
{
	if (id)
		ida_free(&fpr_ids, id);
}

/**
 * fpr_get_context - find or create the context of an address space
 * @mm: The address space; see &struct fpr_mm for the locking.
 *
 * Return: The context, or NULL if there is no memory or no ID for one.
 */
struct fpr_context *fpr_get_context(struct mm_struct *mm)
{
	const gfp_t gfp = GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN;
	struct fpr_context *ctx = mm->fpr.ctx;
	u32 id;

	if (ctx)
		return ctx;

	id = fpr_alloc_id(gfp & ~__GFP_ACCOUNT);
	if (!id)
		return NULL;

	ctx = kzalloc(sizeof(*ctx), gfp);
	if (!ctx)
		goto free_id;

	ctx->held = kmalloc_array(FPR_MAX_HELD, sizeof(*ctx->held), gfp);
	if (!ctx->held)
		goto free_ctx;

	ctx->mm = mm;
	ctx->id = id;
	spin_lock_init(&ctx->lock);
	INIT_LIST_HEAD(&ctx->node);
	/* Fully ordered, for fpr_id() and for fpr_switch_scope(). */
	xchg(&mm->fpr.ctx, ctx);
	return ctx;

free_ctx:
	kfree(ctx);
free_id:
	fpr_free_id(id);
	return NULL;
}

void fpr_destroy_context(struct mm_struct *mm)
{
	struct fpr_context *ctx = mm->fpr.ctx;

	if (!ctx)
		return;

	fpr_flush_context(ctx, FPR_FLUSH_EXIT);
	fpr_delist(ctx);
	mm->fpr.ctx = NULL;
	fpr_free_id(ctx->id);
	for (int i = 0; i < FPR_NR_MAPPINGS; i++)
		fpr_free_id(ctx->mappings[i].id);
	kfree(ctx->held);
	kfree_rcu(ctx, rcu);
}

/**
 * fpr_hold - keep folios from being freed until the next flush
 * @ctx: The context, locked.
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

/**
 * fpr_retire - retire the stale entries of a context and free what it holds
 * @ctx: The context, locked.
 *
 * flush_tlb_mm() advances the TLB generation of the address space, so a CPU
 * that has its entries under an idle PCID drops them before it runs it again.
 * It also interrupts lazy CPUs, which may walk the tables that we hold.
 *
 * Return: false if there was nothing to retire.
 */
bool fpr_retire(struct fpr_context *ctx)
{
	bool stale = ctx->stale;

	lockdep_assert_held(&ctx->lock);

	if (stale)
		flush_tlb_mm(ctx->mm);
	ctx->stale = false;
	ctx->nr_mappings = 0;
	/* Pairs with fpr_stale_ranges(). */
	smp_store_release(&ctx->nr_ranges, 0);

	if (ctx->nr_held) {
		free_pages_and_swap_cache(ctx->held, ctx->nr_held);
		fpr_count(FPR_PAGES_RELEASED, ctx->nr_pages);
		fpr_remove_holder(ctx);
		ctx->nr_held = 0;
		WRITE_ONCE(ctx->nr_pages, 0);
		atomic_long_dec(&fpr_nr_holders);
	}
	return stale;
}

/* Flush one context. Its stamps stand until the next global flush. */
void fpr_flush_context(struct fpr_context *ctx, enum fpr_event cause)
{
	spin_lock(&ctx->lock);
	if (fpr_retire(ctx)) {
		fpr_count(cause, 1);
		trace_fpr_flush(ctx->id, fpr_event_names[cause]);
	}
	spin_unlock(&ctx->lock);
}
