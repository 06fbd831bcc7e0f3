// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: held pages and the limits of their cgroup.
 *
 * Held pages stay charged, but nobody wants them. So a cgroup that reaches a limit
 * gets them back first, before it counts an event, reclaims or throttles.
 *
 * All that a context holds is charged to one cgroup. That cgroup and its ancestors
 * count the context as a holder, so that all other cgroups need only read a zero.
 */
#include <linux/memcontrol.h>

#include "internal.h"

/* Charges fail in interrupts too. */
static DEFINE_SPINLOCK(fpr_holders_lock);
static LIST_HEAD(fpr_holders);

static void fpr_count_holder(struct mem_cgroup *memcg, int nr)
{
	for (; memcg; memcg = parent_mem_cgroup(memcg))
		atomic_add(nr, &memcg->fpr_holders);
}

/* @ctx, which is locked, holds pages of @memcg. RCU keeps that alive. */
void fpr_add_holder(struct fpr_context *ctx, struct mem_cgroup *memcg)
{
	if (!memcg || ctx->memcg || !css_tryget(&memcg->css))
		return;

	spin_lock_irq(&fpr_holders_lock);
	ctx->memcg = memcg;
	list_add_tail(&ctx->holder, &fpr_holders);
	fpr_count_holder(memcg, 1);
	spin_unlock_irq(&fpr_holders_lock);
}

/* @ctx, which is locked, has freed its pages. */
void fpr_remove_holder(struct fpr_context *ctx)
{
	if (!ctx->memcg)
		return;

	spin_lock_irq(&fpr_holders_lock);
	fpr_count_holder(ctx->memcg, -1);
	list_del(&ctx->holder);
	spin_unlock_irq(&fpr_holders_lock);

	css_put(&ctx->memcg->css);
	ctx->memcg = NULL;
}

/* Flush the oldest holder of @memcg, and return what it held, if there is one. */
static unsigned long fpr_flush_holder(struct mem_cgroup *memcg)
{
	struct fpr_context *ctx;
	unsigned long held = 0;

	guard(rcu)();
	spin_lock_irq(&fpr_holders_lock);
	list_for_each_entry(ctx, &fpr_holders, holder) {
		if (mem_cgroup_is_descendant(ctx->memcg, memcg)) {
			/* They count even if another task gets to free them. */
			held = READ_ONCE(ctx->nr_pages);
			break;
		}
	}
	spin_unlock_irq(&fpr_holders_lock);

	if (held)
		fpr_flush_context(ctx, FPR_FLUSH_PRESSURE);
	return held;
}

unsigned long __fpr_uncharge(struct mem_cgroup *memcg)
{
	unsigned long freed = 0;

	if (!memcg)
		return 0;

	/* Those that begin to hold meanwhile must not keep us here. */
	for (int nr = atomic_read(&memcg->fpr_holders); nr > 0; nr--) {
		freed += fpr_flush_holder(memcg);
		cond_resched();
	}
	return freed;
}

static unsigned long fpr_held_by(struct mem_cgroup *memcg)
{
	struct fpr_context *ctx;
	unsigned long held = 0, flags;

	spin_lock_irqsave(&fpr_holders_lock, flags);
	list_for_each_entry(ctx, &fpr_holders, holder)
		if (mem_cgroup_is_descendant(ctx->memcg, memcg))
			held += READ_ONCE(ctx->nr_pages);
	spin_unlock_irqrestore(&fpr_holders_lock, flags);
	return held;
}

/* If so, the caller may exceed the limit until the flush that we ask for. */
bool __fpr_fits_once_uncharged(struct mem_cgroup *memcg,
			       struct page_counter *counter,
			       unsigned long nr_pages)
{
	unsigned long held;

	if (!atomic_read(&memcg->fpr_holders) || in_nmi())
		return false;

	/* The charge failed at the lowest level that is full, and never met the others. */
	held = fpr_held_by(memcg);
	for (; counter; counter = counter->parent)
		if (page_counter_read(counter) + nr_pages > READ_ONCE(counter->max) + held)
			return false;

	fpr_kick_flush(FPR_FLUSH_PRESSURE);
	return true;
}
