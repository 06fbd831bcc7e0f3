// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: which contexts hold the pages of which cgroup.
 *
 * All pages that a context holds back are charged to one cgroup, and the context
 * is a *holder* of that cgroup and of its ancestors. Each cgroup counts its
 * holders, so a cgroup without any needs only to read a zero.
 */
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "core.h"

/* Charges fail in interrupts too, so this lock is taken with them off. */
static DEFINE_SPINLOCK(fpr_holders_lock);
static LIST_HEAD(fpr_holders);

static void fpr_count_holder(struct mem_cgroup *memcg, int nr)
{
	for (; memcg; memcg = parent_mem_cgroup(memcg))
		atomic_add(nr, &memcg->fpr_holders);
}

/* @ctx, which is locked, holds pages of @memcg. The caller keeps @memcg alive. */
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

/* @ctx, which is locked, has freed pages. It leaves the list if it has no more. */
void fpr_remove_holder(struct fpr_context *ctx)
{
	if (!ctx->memcg || ctx->nr_pages || ctx->nr_noted)
		return;

	spin_lock_irq(&fpr_holders_lock);
	fpr_count_holder(ctx->memcg, -1);
	list_del(&ctx->holder);
	ctx->wanted = false;
	spin_unlock_irq(&fpr_holders_lock);

	css_put(&ctx->memcg->css);
	ctx->memcg = NULL;
}

/**
 * fpr_next_holder - choose a holder to give its pages back, each in turn
 * @memcg: The cgroup that needs pages, or NULL for any holder marked as wanted.
 * @held: Is set to the number of pages that the holder holds.
 * @noting: Is set to its address space, with a reference, if it has noted pages
 *	and is not exiting.
 *
 * Return: The holder, which stays valid under the caller's RCU lock, or NULL.
 */
struct fpr_context *fpr_next_holder(struct mem_cgroup *memcg, unsigned long *held,
				    struct mm_struct **noting)
{
	struct fpr_context *ctx, *found = NULL;

	spin_lock_irq(&fpr_holders_lock);
	list_for_each_entry(ctx, &fpr_holders, holder) {
		if (memcg ? mem_cgroup_is_descendant(ctx->memcg, memcg) : ctx->wanted) {
			found = ctx;
			break;
		}
	}
	if (found) {
		found->wanted = false;
		list_move_tail(&found->holder, &fpr_holders);
		*held = READ_ONCE(found->nr_pages);
		if (READ_ONCE(found->nr_noted) && mmget_not_zero(found->mm))
			*noting = found->mm;
	}
	spin_unlock_irq(&fpr_holders_lock);
	return found;
}

/* Return the number of pages that are held back from @memcg and its descendants. */
unsigned long fpr_held_by(struct mem_cgroup *memcg, bool with_noted)
{
	struct fpr_context *ctx;
	unsigned long held = 0, flags;

	spin_lock_irqsave(&fpr_holders_lock, flags);
	list_for_each_entry(ctx, &fpr_holders, holder)
		if (mem_cgroup_is_descendant(ctx->memcg, memcg))
			held += READ_ONCE(ctx->nr_pages) + with_noted * READ_ONCE(ctx->nr_noted);
	spin_unlock_irqrestore(&fpr_holders_lock, flags);
	return held;
}

/* Mark the holders of @memcg as wanted, for fpr_next_holder(). */
void fpr_mark_wanted(struct mem_cgroup *memcg)
{
	struct fpr_context *ctx;
	unsigned long flags;

	spin_lock_irqsave(&fpr_holders_lock, flags);
	list_for_each_entry(ctx, &fpr_holders, holder)
		ctx->wanted |= mem_cgroup_is_descendant(ctx->memcg, memcg);
	spin_unlock_irqrestore(&fpr_holders_lock, flags);
}
