// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: let kswapd start late, with vm.fpr_evict_watermark=min.
 *
 * If most pages of its last round were flagged, a node has memory that is quick
 * to get. kswapd then waits until that node is just above the min watermark.
 */
#include <linux/sysctl.h>

#include "../base/base.h"

static enum zone_watermarks fpr_evict_watermark __read_mostly = WMARK_LOW;

/* On these nodes, kswapd waits for the lower watermark. */
static nodemask_t fpr_late_nodes;

static bool fpr_evicts_late(void)
{
	return READ_ONCE(fpr_enabled) && READ_ONCE(fpr_evict_watermark) == WMARK_MIN;
}

unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	/* Memory tiering asks for a higher mark, and it needs that room. */
	if (fpr_evicts_late() && node_isset(zone_to_nid(zone), fpr_late_nodes) &&
	    mark == high_wmark_pages(zone))
		return (min_wmark_pages(zone) + low_wmark_pages(zone)) / 2;
	return mark;
}

void __fpr_kswapd_progress(int nid, unsigned long flagged, unsigned long all)
{
	if (fpr_evicts_late() && flagged > all / 2) {
		node_set(nid, fpr_late_nodes);
		fpr_count(FPR_EVICT_POSTPONED, 1);
	} else {
		node_clear(nid, fpr_late_nodes);
	}
}

#ifdef CONFIG_SYSCTL
static int fpr_watermark_handler(fpr_ctl_table *table, int write, void *buffer,
				 size_t *lenp, loff_t *ppos)
{
	static const char * const names[] = {
		[WMARK_MIN] = "min",
		[WMARK_LOW] = "low",
	};
	char name[8];
	struct ctl_table text = { .data = name, .maxlen = sizeof(name) };
	int ret;

	strscpy(name, names[READ_ONCE(fpr_evict_watermark)]);
	ret = proc_dostring(&text, write, buffer, lenp, ppos);
	if (ret || !write)
		return ret;

	ret = sysfs_match_string(names, name);
	if (ret < 0)
		return ret;
	WRITE_ONCE(fpr_evict_watermark, ret);
	return 0;
}

static struct ctl_table fpr_watermark_sysctls[] = {
	{
		.procname	= "fpr_evict_watermark",
		.mode		= 0644,
		.proc_handler	= fpr_watermark_handler,
	},
};

void __init fpr_watermark_init(void)
{
	register_sysctl_init("vm", fpr_watermark_sysctls);
}
#endif
