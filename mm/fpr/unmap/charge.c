// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give memory back when a cgroup needs it.
 *
 * The pages that FPR holds back stay charged, although the program has given them
 * up. So a cgroup that reaches a limit gets them back first, before it counts an
 * event, reclaims or throttles. Only the contexts that have its pages are
 * flushed.
 */
#include <linux/irq_work.h>
#include <linux/memcontrol.h>

#include "pressure.h"

/* Return true if the pages of @ctx are charged to @memcg or to a cgroup below it. */
static bool fpr_holds_from(struct fpr_context *ctx, struct mem_cgroup *memcg)
{
	struct mem_cgroup *own;

	guard(rcu)();
	own = READ_ONCE(ctx->memcg);
	return own && mem_cgroup_is_descendant(own, memcg);
}

unsigned long __fpr_uncharge(struct mem_cgroup *memcg)
{
	struct fpr_context *ctx = NULL;
	unsigned long freed = 0;

	if (!memcg || !atomic_read(&memcg->fpr_holders))
		return 0;

	while ((ctx = fpr_next_context(ctx)))
		if (fpr_holds_from(ctx, memcg))
			freed += fpr_give_back(ctx, FPR_SWEEP_PRESSURE);
	return freed;
}

static void fpr_serve_wanted(struct work_struct *work)
{
	struct fpr_context *ctx = NULL;

	while ((ctx = fpr_next_context(ctx)))
		if (READ_ONCE(ctx->wanted))
			fpr_queue_context(ctx, system_highpri_wq);
}

/* An interrupt must not be the one to drop the last reference to a context. */
static void fpr_queue_wanted(struct irq_work *kick)
{
	static DECLARE_WORK(work, fpr_serve_wanted);

	queue_work(system_highpri_wq, &work);
}

/*
 * If the charge would fit, the caller may exceed the limit until a worker has
 * flushed those contexts. This is safe under any lock.
 */
bool __fpr_fits_once_uncharged(struct mem_cgroup *memcg,
			       struct page_counter *counter,
			       unsigned long nr_pages)
{
	static DEFINE_IRQ_WORK(kick, fpr_queue_wanted);
	unsigned long held = 0, id;
	struct fpr_context *ctx;

	if (!atomic_read(&memcg->fpr_holders) || in_nmi())
		return false;

	/* Noted pages may be in use again, so they cannot justify a huge page. */
	guard(rcu)();
	xa_for_each_marked(&fpr_contexts, id, ctx, FPR_LISTED)
		if (fpr_holds_from(ctx, memcg))
			held += nr_pages <= MEMCG_CHARGE_BATCH ? fpr_nr_pages(ctx) :
								 atomic_long_read(&ctx->nr_held);

	/* The charge has failed at the lowest full level, and has not tried the others. */
	for (; counter; counter = counter->parent)
		if (page_counter_read(counter) + nr_pages > READ_ONCE(counter->max) + held)
			return false;

	xa_for_each_marked(&fpr_contexts, id, ctx, FPR_LISTED)
		if (fpr_holds_from(ctx, memcg))
			WRITE_ONCE(ctx->wanted, FPR_SWEEP_PRESSURE);
	irq_work_queue(&kick);
	return true;
}
