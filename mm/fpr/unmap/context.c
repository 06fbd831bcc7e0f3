// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: contexts, and the list of those that have anything to give back.
 *
 * The list is a mark in the table of IDs. So it can be walked without a lock, and by
 * somebody who sleeps on the way. A context joins it before it defers anything, and stays
 * until it is found empty. One that is busy thus has no need for the lock of the table.
 *
 * All pages that a context keeps back are charged to one cgroup. Each cgroup counts the
 * listed contexts in and below it, so a cgroup without any needs only to read a zero.
 */
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "context.h"

DEFINE_XARRAY_ALLOC1(fpr_contexts);

const struct fpr_ops *fpr_ops __ro_after_init;

/* Return an unused ID for @ctx, or for something else if that is NULL. Returns 0 on failure. */
u32 fpr_alloc_id(struct fpr_context *ctx, gfp_t gfp)
{
	u32 id;

	return xa_alloc(&fpr_contexts, &id, ctx, XA_LIMIT(1, READ_ONCE(fpr_max_id)), gfp) ? 0 : id;
}

/*
 * Every context that has stamped with @id must have been flushed since. Its
 * stamps remain, but they stand for no TLB entry, so the next owner of the ID
 * may take them for its own.
 */
void fpr_free_id(u32 id)
{
	if (id)
		xa_erase(&fpr_contexts, id);
}

/**
 * fpr_get_context - find or create the context of an address space
 * @mm: The address space, with mmap_lock held in either mode.
 *
 * Return: The context, or NULL if there is no memory or no ID for one. It stays
 * until the address space exits.
 */
struct fpr_context *fpr_get_context(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	if (ctx)
		return ctx;

	ctx = kzalloc(fpr_ops->size, FPR_GFP);
	if (!ctx)
		return NULL;

	mmgrab(mm);
	ctx->mm = mm;
	refcount_set(&ctx->refs, 1);
	spin_lock_init(&ctx->lock);
	INIT_LIST_HEAD(&ctx->held);
	INIT_LIST_HEAD(&ctx->released);
	INIT_WORK(&ctx->work, fpr_ops->work);
	ctx->id = fpr_alloc_id(ctx, FPR_GFP & ~__GFP_ACCOUNT);

	/* This is fully ordered, for those who look at the context without a lock. */
	if (!ctx->id || cmpxchg(&mm->fpr.ctx, NULL, ctx)) {
		fpr_free_id(ctx->id);
		fpr_put_context(ctx);
	}
	return READ_ONCE(mm->fpr.ctx);
}

void fpr_put_context(struct fpr_context *ctx)
{
	if (refcount_dec_and_test(&ctx->refs)) {
		mmdrop(ctx->mm);
		kfree_rcu(ctx, rcu);
	}
}

/*
 * Put @ctx, and return the listed context that follows it, with a reference. NULL stands for
 * either end. A loop over this may sleep.
 */
struct fpr_context *fpr_next_context(struct fpr_context *ctx)
{
	unsigned long id = 0;

	if (ctx) {
		id = ctx->id;
		fpr_put_context(ctx);
	}
	cond_resched();

	guard(rcu)();
	do {
		ctx = xa_find_after(&fpr_contexts, &id, ULONG_MAX, FPR_LISTED);
	} while (ctx && !refcount_inc_not_zero(&ctx->refs));
	return ctx;
}

/* Have a worker of @wq run &fpr_ops.work for @ctx, which the RCU lock may be all that keeps. */
void fpr_queue_context(struct fpr_context *ctx, struct workqueue_struct *wq)
{
	if (refcount_inc_not_zero(&ctx->refs) && !queue_work(wq, &ctx->work))
		fpr_put_context(ctx);
}

#ifdef CONFIG_MEMCG
static void fpr_count_holder(struct mem_cgroup *memcg, int nr)
{
	for (; memcg; memcg = parent_mem_cgroup(memcg))
		atomic_add(nr, &memcg->fpr_holders);
}

/* The pages of @ctx, which is locked, belong to @memcg from now on. The caller has a reference. */
void fpr_set_memcg(struct fpr_context *ctx, struct mem_cgroup *memcg)
{
	struct mem_cgroup *old = ctx->memcg;

	if (memcg == old)
		return;
	if (memcg)
		css_get(&memcg->css);
	WRITE_ONCE(ctx->memcg, memcg);
	fpr_count_holder(memcg, 1);
	fpr_count_holder(old, -1);
	mem_cgroup_put(old);
}
#endif

/* Take @ctx off the list if it has nothing to give back. Returns true if it has. */
bool fpr_stays_listed(struct fpr_context *ctx)
{
	bool stays;

	spin_lock(&ctx->lock);
	stays = ctx->stale || fpr_nr_pages(ctx) || !list_empty(&ctx->released);
	if (!stays && ctx->version) {
		fpr_set_memcg(ctx, NULL);
		ctx->version = 0;
		xa_clear_mark(&fpr_contexts, ctx->id, FPR_LISTED);
	}
	spin_unlock(&ctx->lock);
	return stays;
}

/* The address space is exiting, and @ctx has given everything back. */
void fpr_exit_context(struct fpr_context *ctx)
{
	spin_lock(&ctx->lock);
	fpr_set_memcg(ctx, NULL);
	/* Whoever still has a reference must leave the mark of the ID's next owner alone. */
	ctx->version = 0;
	spin_unlock(&ctx->lock);

	WRITE_ONCE(ctx->mm->fpr.ctx, NULL);
	fpr_free_id(ctx->id);
	fpr_put_context(ctx);
}
