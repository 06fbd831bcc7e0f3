// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: give memory back when the system needs it.
 *
 * Memory that only waits for a flush is as good as free. It must not make an
 * allocation fail, cause an OOM kill or keep a range from being migrated.
 */
#include <linux/shrinker.h>
#include <linux/swap.h>

#include "parts.h"
#include "pressure.h"

static unsigned long fpr_free_discarded(enum fpr_event cause)
{
	return IS_ENABLED(CONFIG_FPR_DISCARD) ? fpr_sweep_all(cause) : 0;
}

/* Give everything back, so that nothing is left that goes by the old settings. */
void fpr_settings_changed(void)
{
	fpr_flush_and_stop_timer();
	fpr_free_discarded(FPR_SWEEP_SETTING);
}

void __fpr_prepare_migration(void)
{
	fpr_flush(FPR_FLUSH_MIGRATE);
}

void __fpr_drain(void)
{
	if (fpr_flush_frees_memory())
		fpr_flush(FPR_FLUSH_PRESSURE);
	fpr_free_discarded(FPR_SWEEP_PRESSURE);
}

static unsigned long fpr_shrink_count(struct shrinker *shrinker,
				      struct shrink_control *sc)
{
	unsigned long nr = fpr_nr_held();

	nr += fpr_nr_parked();
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		nr += fpr_nr_noting() * FPR_MAX_HELD;
	return nr;
}

static unsigned long fpr_shrink_scan(struct shrinker *shrinker,
				     struct shrink_control *sc)
{
	mm_account_reclaimed_pages(fpr_flush(FPR_FLUSH_PRESSURE));
	mm_account_reclaimed_pages(fpr_free_discarded(FPR_SWEEP_PRESSURE));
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
