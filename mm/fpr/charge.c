// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give memory back when a cgroup needs it.
 *
 * The pages that FPR holds back stay charged, although the program has given them
 * up. So a cgroup that reaches a limit gets them back first, before it counts an
 * event, reclaims or throttles. Only the holders of that cgroup are flushed.
 */
#include <linux/irq_work.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "parts.h"

/*
 * Have the next holder of @memcg give its pages back, and add them to @freed. If
 * @memcg is NULL, take a holder that is wanted. Returns false if there is none.
 */
static bool fpr_flush_holder(struct mem_cgroup *memcg, unsigned long *freed)
{
	struct mm_struct *noting = NULL;
	struct fpr_context *ctx;
	unsigned long held = 0;

	rcu_read_lock();
	ctx = fpr_next_holder(memcg, &held, &noting);
	if (held)
		fpr_flush_context(ctx, FPR_FLUSH_PRESSURE);
	rcu_read_unlock();

	/* The pages count even if another task has got to free them. */
	*freed += held;
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && noting) {
		*freed += fpr_sweep(noting, FPR_SWEEP_PRESSURE);
		mmput_async(noting);
	}
	return ctx;
}

unsigned long __fpr_uncharge(struct mem_cgroup *memcg)
{
	unsigned long freed = 0;

	if (!memcg)
		return 0;

	/* Contexts that begin to hold pages meanwhile must not prolong the loop. */
	for (int nr = atomic_read(&memcg->fpr_holders); nr > 0; nr--) {
		fpr_flush_holder(memcg, &freed);
		cond_resched();
	}
	return freed;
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

/*
 * If the charge would fit, the caller may exceed the limit until a worker has
 * flushed the holders. This is safe under any lock.
 */
bool __fpr_fits_once_uncharged(struct mem_cgroup *memcg,
			       struct page_counter *counter,
			       unsigned long nr_pages)
{
	static DEFINE_IRQ_WORK(kick, fpr_queue_wanted);
	unsigned long held;

	if (!atomic_read(&memcg->fpr_holders) || in_nmi())
		return false;

	/* Noted pages may be in use again, so they cannot justify a huge page. */
	held = fpr_held_by(memcg, nr_pages <= MEMCG_CHARGE_BATCH);

	/* The charge has failed at the lowest full level, and has not tried the others. */
	for (; counter; counter = counter->parent)
		if (page_counter_read(counter) + nr_pages > READ_ONCE(counter->max) + held)
			return false;

	fpr_mark_wanted(memcg);
	irq_work_queue(&kick);
	return true;
}
