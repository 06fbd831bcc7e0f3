// SPDX-License-Identifier: GPL-2.0
/* Fast page recycling: the static key, and the settings that all layers read. */
#include <linux/fpr.h>
#include <xen/xen.h>

#include "settings.h"

DEFINE_STATIC_KEY_FALSE(fpr_key);

bool fpr_available __ro_after_init;
int fpr_enabled __read_mostly = 1;
int fpr_max_stale_ms __read_mostly = 100;
int fpr_max_held_kb __read_mostly = SZ_4M / SZ_1K;
u32 fpr_max_id __read_mostly = FPR_MAX_ID;
bool fpr_always __read_mostly;

static bool fpr_wanted __initdata = true;

static int __init fpr_param(char *buf)
{
	return kstrtobool(buf, &fpr_wanted);
}
early_param("fpr", fpr_param);

bool __init fpr_supported(void)
{
	/* Xen validates page tables by rules that a held table may break. */
	return fpr_wanted && !xen_pv_domain();
}

/*
 * Turn the hooks on, and return once every CPU runs them. The key reads as
 * enabled while its sites are still being patched, so the key itself cannot
 * tell a second caller whether to wait.
 */
void fpr_activate(void)
{
	static bool patched;

	/* This pairs with the store below. */
	if (!fpr_available || smp_load_acquire(&patched))
		return;

	static_branch_enable(&fpr_key);
	/* Whoever sees this store finds all sites patched. */
	smp_store_release(&patched, true);
}
