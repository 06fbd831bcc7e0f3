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
 * Lock order:
 *
 *	mmap_lock, oom_lock, fs_reclaim
 *	  fpr_flush_mutex
 *	    fpr_context.lock
 *	      fpr_list_lock
 */
#include <linux/irq_work.h>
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
	.newest = FPR_INITIAL_VERSION,
	.completed = FPR_INITIAL_VERSION,
};

/* Serializes global flushes, and keeps the contexts of one alive. */
static DEFINE_MUTEX(fpr_flush_mutex);

/* Protects the list, and the open and newest versions. */
static DEFINE_SPINLOCK(fpr_list_lock);
static LIST_HEAD(fpr_contexts);

static struct workqueue_struct *fpr_wq __ro_after_init;

static void fpr_timer_workfn(struct work_struct *work)
{
	fpr_flush(FPR_FLUSH_TIMER);
}

static DECLARE_WORK(fpr_timer_work, fpr_timer_workfn);

static void fpr_timer_fn(struct timer_list *timer)
{
	queue_work(fpr_wq, &fpr_timer_work);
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
	lockdep_assert_held(&ctx->lock);

	*version = READ_ONCE(fpr_versions.open);
	if (ctx->listed && READ_ONCE(fpr_versions.newest) == *version)
		return true;

	guard(spinlock)(&fpr_list_lock);

	if (!READ_ONCE(fpr_enabled) || lru_cache_disabled())
		return false;

	/* A running flush that has yet to visit @ctx serves just as well. */
	if (!ctx->listed)
		list_add_tail(&ctx->node, &fpr_contexts);
	ctx->listed = true;

	*version = fpr_versions.open;
	WRITE_ONCE(fpr_versions.newest, *version);
	fpr_arm_timer();
	return true;
}

/* @ctx is about to be freed. */
void fpr_delist(struct fpr_context *ctx)
{
	guard(mutex)(&fpr_flush_mutex);
	guard(spinlock)(&fpr_list_lock);

	list_del(&ctx->node);
}

/* Step a). Returns false if no stamp carries the open version. */
static bool fpr_close_version(struct list_head *contexts, u64 *version)
{
	guard(spinlock)(&fpr_list_lock);

	*version = fpr_versions.open;
	if (fpr_versions.newest != *version)
		return false;

	WRITE_ONCE(fpr_versions.open, *version + 1);
	list_splice_init(&fpr_contexts, contexts);
	return true;
}

/**
 * fpr_flush - retire all stale entries and free all that waited for it
 * @cause: The FPR_FLUSH_* event to count.
 *
 * Context: May sleep. Allocates nothing, so reclaim may call it.
 * Return: The number of pages given back.
 */
unsigned long fpr_flush(enum vm_event_item cause)
{
	struct fpr_context *ctx, *next;
	unsigned long freed;
	LIST_HEAD(contexts);
	LIST_HEAD(parked);
	u64 version;

	guard(mutex)(&fpr_flush_mutex);

	/* Blocks parked after this may carry the next version. */
	freed = fpr_take_parked(&parked);

	if (fpr_close_version(&contexts, &version)) {
		list_for_each_entry_safe(ctx, next, &contexts, node) {
			mutex_lock(&ctx->lock);
			freed += ctx->nr_pages;
			fpr_retire(ctx);
			list_del_init(&ctx->node);
			ctx->listed = false;
			mutex_unlock(&ctx->lock);
			cond_resched();
		}
		/* Pairs with fpr_completed(). */
		smp_store_release(&fpr_versions.completed, version);
		count_vm_event(cause);
		trace_fpr_flush(0, cause);
	}

	fpr_free_parked(&parked);
	return freed;
}

static void fpr_alloc_workfn(struct work_struct *work)
{
	if (fpr_nr_parked() >= FPR_PARK_BATCH)
		fpr_flush(FPR_FLUSH_ALLOC);
}

static DECLARE_WORK(fpr_alloc_work, fpr_alloc_workfn);

static void fpr_kick_fn(struct irq_work *work)
{
	if (fpr_nr_parked() >= FPR_PARK_BATCH)
		queue_work(fpr_wq, &fpr_alloc_work);
	else
		fpr_arm_timer();
}

static DEFINE_IRQ_WORK(fpr_kick, fpr_kick_fn);

/* Schedule the flush that parked blocks wait for. Safe under zone->lock. */
void fpr_kick_flush(void)
{
	irq_work_queue(&fpr_kick);
}

/* Start afresh, so that nothing is left that goes by the old settings. */
void fpr_settings_changed(void)
{
	timer_delete_sync(&fpr_timer);
	flush_work(&fpr_timer_work);
	fpr_flush(FPR_FLUSH_SYSCTL);
}

void __fpr_prepare_migration(void)
{
	fpr_flush(FPR_FLUSH_MIGRATE);
}

void __fpr_drain(void)
{
	if (fpr_nr_held() || fpr_nr_parked())
		fpr_flush(FPR_FLUSH_PRESSURE);
}

static unsigned long fpr_shrink_count(struct shrinker *shrinker,
				      struct shrink_control *sc)
{
	return fpr_nr_held() + fpr_nr_parked();
}

static unsigned long fpr_shrink_scan(struct shrinker *shrinker,
				     struct shrink_control *sc)
{
	mm_account_reclaimed_pages(fpr_flush(FPR_FLUSH_PRESSURE));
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
