// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the global flush, and what sets it off.
 *
 * Time is cut into versions. Unmaps stamp frames with the open version, and a
 * global flush closes it, flushes every context that used it and only then
 * marks it completed:
 *
 *	       completed       being flushed        open
 *	... ------ v ------|------ v + 1 -----|----- v + 2 ----->
 *	         clean     |      stale       |      stale
 *
 * A stamp is covered by the flush of its version because of this order:
 *
 *	munmap()				fpr_flush()
 *
 *	1) clear the PTEs			a) close the version, and
 *	2) join the list and read the open	   take the list
 *	   version				b) flush each context on it
 *	3) stamp or hold each frame		c) mark the version completed
 *	4) drop the references
 *
 * 2) and 3) run under the context's lock, and so does b). If 2) read the
 * version that a) closes, b) comes after 3). Otherwise the stamp carries the
 * next version, which c) leaves stale.
 *
 * Global flushes run in a worker. Any user can ask for one, and reclaim waits
 * for it, so it must not depend on the asking task getting CPU time.
 *
 * Lock order:
 *
 *	fpr_flush_mutex (the worker only), mmap_lock or fpr_mm.scope_lock
 *	  fpr_context.lock
 *	    fpr_list_lock, fpr_holders_lock or lruvec->lru_lock
 *	    zone->lock
 *	      fpr_lot.lock
 *
 *	mmap_lock
 *	  fpr_notes.sweeping
 *	    an anon_vma's lock
 *	      a page table lock
 *	        fpr_context.lock
 *	          fpr_noting_lock
 *	        fpr_epoch_lock, which also nests in fpr_close_lock
 */
#include <linux/irq_work.h>
#include <linux/mutex.h>
#include <linux/shrinker.h>
#include <linux/swap.h>
#include <linux/timer.h>
#include <linux/workqueue.h>
#include <trace/events/fpr.h>

#include "internal.h"

/* As with jiffies, the wrap comes early so that every machine tests it. */
#define FPR_INITIAL_VERSION	(FPR_VERSION_MASK - 100)

struct fpr_versions fpr_versions __cacheline_aligned = {
	.open = FPR_INITIAL_VERSION + 1,
	.enlisted = FPR_INITIAL_VERSION,
	.stamped = FPR_INITIAL_VERSION,
	.completed = FPR_INITIAL_VERSION,
};

/* Held from the beginning of a global flush to its end. */
static DEFINE_MUTEX(fpr_flush_mutex);

/* Protects the lists, and the open and enlisted versions. */
static DEFINE_SPINLOCK(fpr_list_lock);
static LIST_HEAD(fpr_waiting);	/* contexts for the next flush */
static LIST_HEAD(fpr_flushing);	/* ... and for the one that runs */

static struct workqueue_struct *fpr_wq __ro_after_init;

struct fpr_request {
	struct work_struct work;
	enum fpr_event cause;
	unsigned long freed;
};

static void fpr_flush_workfn(struct work_struct *work)
{
	struct fpr_request *req = container_of(work, struct fpr_request, work);

	/* Another flush may have come first. */
	if (req->cause == FPR_FLUSH_ALLOC && fpr_nr_parked() < FPR_PARK_BATCH)
		return;
	req->freed = fpr_flush_end(fpr_flush_begin(), req->cause);
}

#define FPR_REQUEST(name, event) {					\
	.work = __WORK_INITIALIZER((name).work, fpr_flush_workfn),	\
	.cause = event,							\
}

static struct fpr_request fpr_timer_request = FPR_REQUEST(fpr_timer_request, FPR_FLUSH_TIMER);
static struct fpr_request fpr_alloc_request = FPR_REQUEST(fpr_alloc_request, FPR_FLUSH_ALLOC);

static void fpr_timer_fn(struct timer_list *timer)
{
	queue_work(fpr_wq, &fpr_timer_request.work);
}

static DEFINE_TIMER(fpr_timer, fpr_timer_fn);

/* Only new work arms the timer, so an idle system has none. */
static void fpr_arm_timer(void)
{
	int ms = READ_ONCE(fpr_max_stale_ms);

	if (ms)
		timer_reduce(&fpr_timer, jiffies + msecs_to_jiffies(ms));
}

/**
 * fpr_enlist - have the next global flush visit a context
 * @ctx: The context, locked. Its PTEs are already cleared.
 * @version: Returns the version to stamp with.
 *
 * Whoever turns deferral off flushes afterwards. That empties the list and
 * closes the version, so all later callers take the lock and see the change.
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

/* @ctx has no stale entries, and cannot get new ones meanwhile. */
void fpr_delist(struct fpr_context *ctx)
{
	spin_lock(&fpr_list_lock);
	list_del_init(&ctx->node);
	ctx->listed = false;
	spin_unlock(&fpr_list_lock);
}

/* Step a). Returns the version to flush, or 0 if no context has used it. */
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

/* Step b), for one context. Returns false when none is left. */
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

/* Steps b) and c). Returns the number of pages given back. */
unsigned long fpr_flush_end(u64 version, enum fpr_event cause)
{
	unsigned long freed = 0;

	if (version) {
		while (fpr_flush_next(&freed))
			cond_resched();

		/* Pairs with fpr_completed(). */
		smp_store_release(&fpr_versions.completed, version);
		freed += fpr_unpark();
		fpr_count(cause, 1);
		trace_fpr_flush(0, fpr_event_names[cause]);
	}

	mutex_unlock(&fpr_flush_mutex);
	return freed;
}

/**
 * fpr_flush - retire all stale entries and free all that waited for it
 * @cause: The FPR_FLUSH_* event to count.
 *
 * Context: Sleeps. Allocates nothing, so reclaim may call it.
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

static void fpr_kick_fn(struct irq_work *kick)
{
	queue_work(fpr_wq, &fpr_alloc_request.work);
}

/* Schedule a flush for the parked frames. Safe under any lock. */
void fpr_kick_flush(void)
{
	static DEFINE_IRQ_WORK(kick, fpr_kick_fn);

	irq_work_queue(&kick);
}

/* Start afresh, so that nothing is left that goes by the old settings. */
void fpr_settings_changed(void)
{
	timer_delete_sync(&fpr_timer);
	flush_work(&fpr_timer_request.work);
	fpr_flush(FPR_FLUSH_SYSCTL);
	fpr_sweep_all(FPR_SWEEP_SETTING);
}

void __fpr_prepare_migration(void)
{
	fpr_flush(FPR_FLUSH_MIGRATE);
}

void __fpr_drain(void)
{
	/* A flush that runs may be freeing things that it no longer counts. */
	if (fpr_nr_held() || fpr_nr_parked() || mutex_is_locked(&fpr_flush_mutex))
		fpr_flush(FPR_FLUSH_PRESSURE);
	fpr_sweep_all(FPR_SWEEP_PRESSURE);
}

static unsigned long fpr_shrink_count(struct shrinker *shrinker,
				      struct shrink_control *sc)
{
	return fpr_nr_held() + fpr_nr_parked() + fpr_nr_noting() * FPR_MAX_HELD;
}

static unsigned long fpr_shrink_scan(struct shrinker *shrinker,
				     struct shrink_control *sc)
{
	mm_account_reclaimed_pages(fpr_flush(FPR_FLUSH_PRESSURE) +
				   fpr_sweep_all(FPR_SWEEP_PRESSURE));
	return SHRINK_STOP;
}

int __init fpr_flush_init(void)
{
	struct shrinker *shrinker;

	fpr_wq = alloc_workqueue("fpr", WQ_UNBOUND | WQ_HIGHPRI |
				 WQ_MEM_RECLAIM, 0);
	if (!fpr_wq)
		return -ENOMEM;

	shrinker = shrinker_alloc(0, "mm-fpr");
	if (!shrinker) {
		destroy_workqueue(fpr_wq);
		return -ENOMEM;
	}

	/* All or nothing: wait until reclaim is keen enough to want it all. */
	shrinker->batch = LONG_MAX;
	shrinker->count_objects = fpr_shrink_count;
	shrinker->scan_objects = fpr_shrink_scan;
	shrinker_register(shrinker);
	return 0;
}
