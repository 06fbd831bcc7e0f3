// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: held pages and the limits of their cgroup.
 *
 * Held and discarded pages stay charged, but nobody wants them. So a cgroup that
 * reaches a limit gets them back first, before it counts an event, reclaims or throttles.
 *
 * All that a context holds or has noted is charged to one cgroup. That cgroup and its
 * ancestors count the context as a holder, so that all others need only read a zero.
 */
#include <linux/irq_work.h>
#include <linux/memcontrol.h>
#include <linux/oom.h>
#include <linux/sched/mm.h>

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

/* @ctx, which is locked, has freed some of its pages. */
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

/* The next holder of @memcg, or with NULL the next one whose pages are wanted. */
static struct fpr_context *fpr_next_holder(struct mem_cgroup *memcg)
{
	struct fpr_context *ctx;

	lockdep_assert_held(&fpr_holders_lock);

	list_for_each_entry(ctx, &fpr_holders, holder) {
		if (memcg ? mem_cgroup_is_descendant(ctx->memcg, memcg) : ctx->wanted) {
			ctx->wanted = false;
			list_move_tail(&ctx->holder, &fpr_holders);
			return ctx;
		}
	}
	return NULL;
}

/* Have that one give its pages back, and add them to @freed. Returns false if there is none. */
static bool fpr_flush_holder(struct mem_cgroup *memcg, unsigned long *freed)
{
	struct mm_struct *noting = NULL;
	struct fpr_context *ctx;
	unsigned long held = 0;

	rcu_read_lock();
	spin_lock_irq(&fpr_holders_lock);
	ctx = fpr_next_holder(memcg);
	if (ctx) {
		/* They count even if another task gets to free them. */
		held = READ_ONCE(ctx->nr_pages);
		if (READ_ONCE(ctx->nr_noted) && mmget_not_zero(ctx->mm))
			noting = ctx->mm;
	}
	spin_unlock_irq(&fpr_holders_lock);

	if (held)
		fpr_flush_context(ctx, FPR_FLUSH_PRESSURE);
	rcu_read_unlock();
	*freed += held;

	if (!noting)
		return ctx;

	/*
	 * A task of this cgroup may be waited for, but not under the lock of all OOMs, nor
	 * by the worker of all cgroups.
	 */
	if (memcg)
		*freed += fpr_sweep(noting, FPR_SWEEP_PRESSURE, !mutex_is_locked(&oom_lock));
	else
		fpr_queue_sweep(noting);
	mmput_async(noting);
	return true;
}

unsigned long __fpr_uncharge(struct mem_cgroup *memcg)
{
	unsigned long freed = 0;

	if (!memcg)
		return 0;

	/* Those that begin to hold meanwhile must not keep us here. */
	for (int nr = atomic_read(&memcg->fpr_holders); nr > 0; nr--) {
		fpr_flush_holder(memcg, &freed);
		cond_resched();
	}
	return freed;
}

static unsigned long fpr_held_by(struct mem_cgroup *memcg, bool with_noted)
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

static void fpr_flush_wanted(struct work_struct *work)
{
	unsigned long freed = 0;

	while (fpr_flush_holder(NULL, &freed))
		cond_resched();
}

static void fpr_queue_wanted(struct irq_work *kick)
{
	static DECLARE_WORK(work, fpr_flush_wanted);

	queue_work(system_highpri_wq, &work);
}

/* Have a worker flush the holders of @memcg, and nobody else. Safe under any lock. */
static void fpr_want_pages(struct mem_cgroup *memcg)
{
	static DEFINE_IRQ_WORK(kick, fpr_queue_wanted);
	struct fpr_context *ctx;
	unsigned long flags;

	spin_lock_irqsave(&fpr_holders_lock, flags);
	list_for_each_entry(ctx, &fpr_holders, holder)
		ctx->wanted |= mem_cgroup_is_descendant(ctx->memcg, memcg);
	spin_unlock_irqrestore(&fpr_holders_lock, flags);
	irq_work_queue(&kick);
}

/* If so, the caller may exceed the limit until the flush that we ask for. */
bool __fpr_fits_once_uncharged(struct mem_cgroup *memcg,
			       struct page_counter *counter,
			       unsigned long nr_pages)
{
	unsigned long held;

	if (!atomic_read(&memcg->fpr_holders) || in_nmi())
		return false;

	/* Noted pages may be in use again. That is too weak a reason for a huge page. */
	held = fpr_held_by(memcg, nr_pages <= MEMCG_CHARGE_BATCH);

	/* The charge failed at the lowest level that is full, and never met the others. */
	for (; counter; counter = counter->parent)
		if (page_counter_read(counter) + nr_pages > READ_ONCE(counter->max) + held)
			return false;

	fpr_want_pages(memcg);
	return true;
}
