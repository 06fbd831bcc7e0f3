// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give memory back, in time and when the system needs it.
 *
 * Memory that only waits for a flush is as good as free. It must not make an
 * allocation fail, cause an OOM kill or keep a range from being migrated.
 */
#include <linux/shrinker.h>
#include <linux/swap.h>

#include "pressure.h"

/**
 * fpr_give_back - free all that a context keeps back, under one flush
 * @ctx: The context.
 * @cause: The FPR_SWEEP_* event to count if only noted pages need that flush.
 *
 * Context: Sleeps. Allocates nothing, so reclaim may call it.
 * Return: The number of pages freed, also by other tasks in the meantime.
 */
unsigned long fpr_give_back(struct fpr_context *ctx, enum fpr_event cause)
{
	long before = atomic_long_read(&ctx->nr_freed);

	if (cause == FPR_SWEEP_PRESSURE && atomic_long_read(&ctx->nr_held))
		fpr_flush_tlbs(ctx, FPR_FLUSH_PRESSURE, false);
	if (fpr_ops->sweep)
		fpr_ops->sweep(ctx, cause);
	fpr_free_released(ctx, LONG_MAX);
	fpr_stays_listed(ctx);
	return atomic_long_read(&ctx->nr_freed) - before;
}

/* Have a worker call fpr_give_back(). The RCU lock may be all that keeps @ctx. */
void fpr_want_back(struct fpr_context *ctx, enum fpr_event cause)
{
	WRITE_ONCE(ctx->wanted, cause);
	fpr_queue_context(ctx, system_highpri_wq);
}

/* Unless the worker was asked for everything, the timer has ticked and ends a round. */
void fpr_look_after(struct work_struct *work)
{
	struct fpr_context *ctx = container_of(work, struct fpr_context, work);

	fpr_give_back(ctx, xchg(&ctx->wanted, 0) ?: FPR_SWEEP_TIMER);
	spin_lock(&ctx->lock);
	ctx->round++;
	spin_unlock(&ctx->lock);
	fpr_put_context(ctx);
}

static unsigned long fpr_give_all_back(enum fpr_event cause)
{
	struct fpr_context *ctx = NULL;
	unsigned long freed = 0;

	while ((ctx = fpr_next_context(ctx)))
		freed += fpr_give_back(ctx, cause);
	return freed;
}

/* Give everything back, so that nothing is left that goes by the old settings. */
void fpr_settings_changed(void)
{
	fpr_flush_and_restart_timer();
	fpr_give_all_back(FPR_SWEEP_SETTING);
}

void __fpr_prepare_migration(void)
{
	fpr_flush(FPR_FLUSH_MIGRATE);
}

static unsigned long fpr_relieve(void)
{
	unsigned long freed = fpr_any_parked() ? fpr_flush(FPR_FLUSH_PRESSURE) : 0;

	return freed + fpr_give_all_back(FPR_SWEEP_PRESSURE);
}

void __fpr_drain(void)
{
	fpr_relieve();
}

/*
 * kswapd may come here hundreds of times a second. It waits for no global flush, and
 * asks for one only if enough frames are parked to pay for an IPI to every CPU. It
 * waits for a context only if that frees more than a flush of its own would.
 */
void __fpr_kswapd_drain(void)
{
	struct fpr_context *ctx = NULL;

	if (fpr_nr_parked() >= FPR_PRICE * num_online_cpus())
		fpr_kick_flush(FPR_FLUSH_PRESSURE);

	while ((ctx = fpr_next_context(ctx))) {
		if (fpr_nr_pages(ctx) > SWAP_CLUSTER_MAX)
			fpr_give_back(ctx, FPR_SWEEP_PRESSURE);
		else if (fpr_nr_pages(ctx))
			fpr_want_back(ctx, FPR_SWEEP_PRESSURE);
	}
}

static unsigned long fpr_shrink_count(struct shrinker *shrinker,
				      struct shrink_control *sc)
{
	unsigned long nr = fpr_nr_parked(), id;
	struct fpr_context *ctx;

	guard(rcu)();
	xa_for_each_marked(&fpr_contexts, id, ctx, FPR_LISTED)
		nr += fpr_nr_pages(ctx);
	return nr;
}

static unsigned long fpr_shrink_scan(struct shrinker *shrinker,
				     struct shrink_control *sc)
{
	mm_account_reclaimed_pages(fpr_relieve());
	return SHRINK_STOP;
}

int __init fpr_pressure_init(void)
{
	struct shrinker *shrinker = shrinker_alloc(0, "mm-fpr");

	if (!shrinker)
		return -ENOMEM;

	/* A scan frees everything, so it waits until reclaim wants that much. */
	shrinker->batch = LONG_MAX;
	shrinker->count_objects = fpr_shrink_count;
	shrinker->scan_objects = fpr_shrink_scan;
	shrinker_register(shrinker);
	return 0;
}
