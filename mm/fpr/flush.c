// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the global flush, and the timer that sets it off.
 *
 * A context that defers a flush joins a list. A global flush takes that list and
 * flushes each context on it, so it interrupts no CPU that has not run one.
 *
 * Global flushes cut time into *versions*. An unmap stamps frames with the open
 * version. A global flush closes that version, flushes every context that has
 * used it, and only then marks it completed:
 *
 *	       completed       being flushed        open
 *	... ------ v ------|------ v + 1 -----|----- v + 2 ----->
 *	         clean     |      stale       |      stale
 *
 * The flush of a version covers all of its stamps because of this order:
 *
 *	munmap()				fpr_flush()
 *
 *	1) clear the PTEs			a) close the version, and
 *	2) join the list and read the open	   take the list
 *	   version				b) flush each context on it
 *	3) stamp or hold each frame		c) mark the version completed
 *	4) drop the references
 *
 * Steps 2) and 3) run under the lock of the context, and so does b). If 2) has
 * read the version that a) closes, then b) comes after 3). Otherwise the stamp
 * carries the next version, which c) leaves stale.
 *
 * Global flushes run in a worker. Any user can ask for one and reclaim waits for
 * it, so it must not depend on the asking task getting CPU time.
 */
#include <linux/irq_work.h>
#include <linux/mutex.h>
#include <linux/swap.h>
#include <linux/timer.h>
#include <linux/workqueue.h>

#include "core.h"

/* A global flush holds this mutex from its beginning to its end. */
static DEFINE_MUTEX(fpr_flush_mutex);

/* This lock protects the two lists, and the open and enlisted versions. */
static DEFINE_SPINLOCK(fpr_list_lock);
static LIST_HEAD(fpr_waiting);	/* The next flush will visit these contexts. */
static LIST_HEAD(fpr_flushing);	/* The running flush has yet to visit these. */

static struct workqueue_struct *fpr_wq __ro_after_init;

struct fpr_request {
	struct work_struct work;
	enum fpr_event cause;
	unsigned long freed;
};

/* The caller sees to it that @ctx has no stale entries and gets none meanwhile. */
void fpr_delist(struct fpr_context *ctx)
{
	spin_lock(&fpr_list_lock);
	list_del_init(&ctx->node);
	ctx->listed = false;
	spin_unlock(&fpr_list_lock);
}

/* Flush one context of the running flush. Returns false when none is left. */
static bool fpr_flush_next(unsigned long *freed)
{
	struct fpr_context *ctx;

	rcu_read_lock();
	spin_lock(&fpr_list_lock);
	ctx = list_first_entry_or_null(&fpr_flushing, struct fpr_context, node);
	spin_unlock(&fpr_list_lock);

	if (ctx) {
		spin_lock(&ctx->lock);
		*freed += ctx->nr_pages;
		fpr_retire(ctx);
		fpr_delist(ctx);
		spin_unlock(&ctx->lock);
	}
	rcu_read_unlock();
	return ctx;
}

/* Do step a). Returns the version to flush, or 0 if no context has used it. */
u64 fpr_flush_begin(void)
{
	u64 version = 0;

	mutex_lock(&fpr_flush_mutex);

	spin_lock(&fpr_list_lock);
	if (fpr_versions.enlisted == fpr_versions.open) {
		version = fpr_versions.open;
		WRITE_ONCE(fpr_versions.open, version + 1);
		list_splice_init(&fpr_waiting, &fpr_flushing);
	}
	spin_unlock(&fpr_list_lock);
	return version;
}

/* Do steps b) and c). Returns the number of pages given back. */
unsigned long fpr_flush_end(u64 version, enum fpr_event cause)
{
	unsigned long freed = 0;

	if (version) {
		while (fpr_flush_next(&freed))
			cond_resched();

		/* This pairs with fpr_completed(). */
		smp_store_release(&fpr_versions.completed, version);
		freed += fpr_unpark();
		fpr_count_flush(0, cause);
	}

	mutex_unlock(&fpr_flush_mutex);
	return freed;
}

static void fpr_flush_workfn(struct work_struct *work)
{
	struct fpr_request *req = container_of(work, struct fpr_request, work);

	/* Another flush may have freed the parked frames by now. */
	if (req->cause == FPR_FLUSH_ALLOC && fpr_nr_parked() < FPR_PARK_BATCH)
		return;
	req->freed = fpr_flush_end(fpr_flush_begin(), req->cause);
}

/**
 * fpr_flush - retire all stale entries, and free all that has waited for that
 * @cause: The FPR_FLUSH_* event to count.
 *
 * Context: This sleeps. It allocates nothing, so reclaim may call it.
 * Return: The number of pages given back.
 */
unsigned long fpr_flush(enum fpr_event cause)
{
	struct fpr_request req = { .cause = cause };

	INIT_WORK_ONSTACK(&req.work, fpr_flush_workfn);
	queue_work(fpr_wq, &req.work);
	flush_work(&req.work);
	destroy_work_on_stack(&req.work);
	return req.freed;
}

/* Return true if a caller that is short of memory gains by fpr_flush(). */
bool fpr_flush_frees_memory(void)
{
	/* A running flush may be freeing pages that are no longer counted. */
	return fpr_nr_held() || fpr_nr_parked() || mutex_is_locked(&fpr_flush_mutex);
}

static struct fpr_request fpr_alloc_request = {
	.work = __WORK_INITIALIZER(fpr_alloc_request.work, fpr_flush_workfn),
	.cause = FPR_FLUSH_ALLOC,
};

static void fpr_kick_fn(struct irq_work *kick)
{
	queue_work(fpr_wq, &fpr_alloc_request.work);
}

/* Schedule a flush for the parked frames. This is safe under any lock. */
void fpr_kick_flush(void)
{
	static DEFINE_IRQ_WORK(kick, fpr_kick_fn);

	irq_work_queue(&kick);
}

static struct fpr_request fpr_timer_request = {
	.work = __WORK_INITIALIZER(fpr_timer_request.work, fpr_flush_workfn),
	.cause = FPR_FLUSH_TIMER,
};

static void fpr_timer_fn(struct timer_list *timer)
{
	queue_work(fpr_wq, &fpr_timer_request.work);
}

static DEFINE_TIMER(fpr_timer, fpr_timer_fn);

/* Only a deferral arms the timer, so it does not run on an idle system. */
static void fpr_arm_timer(void)
{
	int ms = READ_ONCE(fpr_max_stale_ms);

	if (ms)
		timer_reduce(&fpr_timer, jiffies + msecs_to_jiffies(ms));
}

/* A setting has changed. The next deferral arms the timer by the new one. */
void fpr_flush_and_stop_timer(void)
{
	timer_delete_sync(&fpr_timer);
	flush_work(&fpr_timer_request.work);
	fpr_flush(FPR_FLUSH_SYSCTL);
}

/**
 * fpr_enlist - have the next global flush visit a context
 * @ctx: The context, which is locked. The caller has already cleared the PTEs.
 * @version: Returns the version to stamp with.
 *
 * Whoever turns deferral off flushes afterwards. That flush empties the list, so
 * all later callers take the lock of the list and see the change.
 *
 * Return: false if deferral is off.
 */
bool fpr_enlist(struct fpr_context *ctx, u64 *version)
{
	bool enabled;

	lockdep_assert_held(&ctx->lock);

	*version = READ_ONCE(fpr_versions.open);
	if (ctx->listed && READ_ONCE(fpr_versions.enlisted) == *version)
		return true;

	spin_lock(&fpr_list_lock);
	enabled = READ_ONCE(fpr_enabled) && !lru_cache_disabled();
	if (enabled) {
		/* A running flush that has yet to visit @ctx serves as well. */
		if (!ctx->listed)
			list_add_tail(&ctx->node, &fpr_waiting);
		ctx->listed = true;

		*version = fpr_versions.open;
		WRITE_ONCE(fpr_versions.enlisted, *version);
		fpr_arm_timer();
	}
	spin_unlock(&fpr_list_lock);
	return enabled;
}

int __init fpr_flush_init(void)
{
	fpr_wq = alloc_workqueue("fpr", WQ_UNBOUND | WQ_HIGHPRI | WQ_MEM_RECLAIM, 0);
	return fpr_wq ? 0 : -ENOMEM;
}
