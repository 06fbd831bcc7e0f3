// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the global flush, and the timer that sets it off.
 *
 * A global flush visits the listed contexts, and flushes those that have stale
 * entries. So it interrupts no CPU that has not run one of them.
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
 *	1) clear the PTEs			a) close the version
 *	2) join the list and read the open	b) flush each listed context
 *	   version				c) mark the version completed
 *	3) stamp or hold each frame
 *	4) drop the references
 *
 * Steps 2) and 3) run under the lock of the context, and so does b). If 2) has
 * read the version that a) closes, then b) comes after 3). Otherwise the stamp
 * carries the next version, which c) leaves stale.
 *
 * Global flushes run in a worker. Any user can ask for one and reclaim waits for
 * it, so it must not depend on the asking task getting CPU time.
 *
 * The timer ticks twice in vm.fpr_max_stale_ms, as long as any context is listed. A
 * version is flushed at its second tick. At every tick, each context gets a worker
 * of its own to free what is due, so no process delays the flush of another.
 */
#include <linux/irq_work.h>
#include <linux/mutex.h>
#include <linux/swap.h>
#include <linux/timer.h>
#include <linux/workqueue.h>

#include "frames.h"

/* A global flush holds this mutex from its beginning to its end. */
static DEFINE_MUTEX(fpr_flush_mutex);

static struct workqueue_struct *fpr_wq __ro_after_init;

struct fpr_request {
	struct work_struct work;
	enum fpr_event cause;
	unsigned long freed;
};

/* Do step a). Returns the version to flush, or 0 if no context has used it. */
u64 fpr_flush_begin(void)
{
	u64 version = 0;

	mutex_lock(&fpr_flush_mutex);

	/* This lock also protects the open and enlisted versions. */
	xa_lock(&fpr_contexts);
	if (fpr_versions.enlisted == fpr_versions.open) {
		version = fpr_versions.open;
		WRITE_ONCE(fpr_versions.open, version + 1);
	}
	xa_unlock(&fpr_contexts);
	return version;
}

/* Do step b). Returns true if any context had stale entries. */
static bool fpr_retire_all(enum fpr_event cause)
{
	struct fpr_context *ctx = NULL;
	bool any = false;

	while ((ctx = fpr_next_context(ctx))) {
		spin_lock(&ctx->lock);
		if (ctx->stale) {
			fpr_retire(ctx, cause);
			any = true;
		}
		spin_unlock(&ctx->lock);
		/* Most contexts hold so little that they need no worker for it. */
		fpr_free_released(ctx, FPR_BATCH);
	}
	return any;
}

/* Do steps b) and c). Returns the number of parked frames given back. */
unsigned long fpr_flush_end(u64 version, enum fpr_event cause)
{
	unsigned long freed = 0;

	if (version) {
		bool any = fpr_retire_all(cause);

		/* This pairs with fpr_completed(). */
		smp_store_release(&fpr_versions.completed, version);
		freed = fpr_unpark();
		if (any || freed)
			fpr_count_flush(0, cause);
	}

	mutex_unlock(&fpr_flush_mutex);
	return freed;
}

static void fpr_flush_workfn(struct work_struct *work)
{
	struct fpr_request *req = container_of(work, struct fpr_request, work);
	enum fpr_event cause = READ_ONCE(req->cause);
	struct fpr_context *ctx = NULL;

	/* Another flush may have freed the parked frames by now. */
	if (cause == FPR_FLUSH_ALLOC && fpr_nr_parked() < fpr_park_batch())
		return;
	req->freed = fpr_flush_end(fpr_flush_begin(), cause);

	while ((ctx = fpr_next_context(ctx))) {
		req->freed += fpr_free_released(ctx, LONG_MAX);
		fpr_stays_listed(ctx);
	}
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

/* Return true if there may be parked frames, which only fpr_flush() gives back. */
bool fpr_any_parked(void)
{
	/* A running flush may be freeing pages that are no longer counted. */
	return fpr_nr_parked() || mutex_is_locked(&fpr_flush_mutex);
}

static struct fpr_request fpr_kicked = {
	.work = __WORK_INITIALIZER(fpr_kicked.work, fpr_flush_workfn),
};

static void fpr_kick_fn(struct irq_work *kick)
{
	queue_work(fpr_wq, &fpr_kicked.work);
}

/* Schedule a flush for the parked frames. This is safe under any lock. */
void fpr_kick_flush(enum fpr_event cause)
{
	static DEFINE_IRQ_WORK(kick, fpr_kick_fn);

	WRITE_ONCE(fpr_kicked.cause, cause);
	irq_work_queue(&kick);
}

static void fpr_tick(struct work_struct *work);
static DECLARE_WORK(fpr_tick_work, fpr_tick);

static void fpr_timer_fn(struct timer_list *timer)
{
	queue_work(fpr_wq, &fpr_tick_work);
}

static DEFINE_TIMER(fpr_timer, fpr_timer_fn);

/* This counts the ticks since a context last enlisted. */
static atomic_t fpr_quiet_ticks;

/*
 * Only a page that somebody else has a reference to outlasts three ticks. That can go
 * on for ever, so each further tick waits twice as long, and an idle system comes to rest.
 */
static void fpr_arm_timer(int quiet_ticks)
{
	u64 ms = DIV_ROUND_UP_ULL(READ_ONCE(fpr_max_stale_ms), 2);

	ms <<= clamp(quiet_ticks - 2, 0, 31);
	if (ms)
		timer_reduce(&fpr_timer, jiffies + msecs_to_jiffies(min_t(u64, ms, INT_MAX)));
}

static bool fpr_version_in_use(void)
{
	return READ_ONCE(fpr_versions.enlisted) == READ_ONCE(fpr_versions.open);
}

static void fpr_tick(struct work_struct *work)
{
	static u64 seen;	/* The last tick found this version in use. */
	int quiet_ticks = atomic_inc_return(&fpr_quiet_ticks);
	u64 version = READ_ONCE(fpr_versions.enlisted);
	struct fpr_context *ctx = NULL;
	bool again = false;

	if (!READ_ONCE(fpr_max_stale_ms))
		return;
	if (version == seen && fpr_version_in_use())
		fpr_flush_end(fpr_flush_begin(), FPR_FLUSH_TIMER);
	seen = version;

	while ((ctx = fpr_next_context(ctx))) {
		if (fpr_stays_listed(ctx)) {
			fpr_queue_context(ctx, system_unbound_wq);
			again = true;
		}
	}
	if (again || fpr_version_in_use())
		fpr_arm_timer(quiet_ticks);
}

/* A setting has changed, and nothing may go by the old one. */
void fpr_flush_and_restart_timer(void)
{
	flush_work(&fpr_tick_work);
	timer_delete_sync(&fpr_timer);
	fpr_flush(FPR_FLUSH_SYSCTL);

	atomic_set(&fpr_quiet_ticks, 0);
	if (xa_marked(&fpr_contexts, FPR_LISTED))
		fpr_arm_timer(0);
}

/**
 * fpr_enlist - have the next global flush and the timer visit a context
 * @ctx: The context, which is locked. The caller has already cleared the PTEs.
 *
 * This sets &fpr_context.version to the version to stamp with. It takes a global
 * lock only for the first call in each version.
 *
 * Whoever turns deferral off flushes afterwards. That flush closes the version, so
 * all later callers take the lock and see the change.
 *
 * Return: false if deferral is off.
 */
bool fpr_enlist(struct fpr_context *ctx)
{
	bool enabled;

	lockdep_assert_held(&ctx->lock);

	if (ctx->version == READ_ONCE(fpr_versions.open))
		return true;

	xa_lock(&fpr_contexts);
	enabled = READ_ONCE(fpr_enabled) && !lru_cache_disabled();
	if (enabled) {
		__xa_set_mark(&fpr_contexts, ctx->id, FPR_LISTED);
		ctx->version = fpr_versions.open;
		WRITE_ONCE(fpr_versions.enlisted, ctx->version);
		atomic_set(&fpr_quiet_ticks, 0);
		fpr_arm_timer(0);
	}
	xa_unlock(&fpr_contexts);
	return enabled;
}

int __init fpr_flush_init(void)
{
	fpr_wq = alloc_workqueue("fpr", WQ_UNBOUND | WQ_HIGHPRI | WQ_MEM_RECLAIM, 0);
	return fpr_wq ? 0 : -ENOMEM;
}
