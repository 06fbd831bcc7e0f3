// SPDX-License-Identifier: GPL-2.0
/* Fast page recycling: when kswapd starts, with vm.fpr_evict_watermark=min. */
#include "evict.h"
#include "internal.h"

/* The nodes on which kswapd waits for the lower watermark. */
static nodemask_t fpr_late_nodes;

static bool fpr_evicts_late(void)
{
	return READ_ONCE(fpr_enabled) && READ_ONCE(fpr_evict_watermark) == WMARK_MIN;
}

unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	/* Memory tiering asks for another mark, and needs that room. */
	if (fpr_evicts_late() && node_isset(zone_to_nid(zone), fpr_late_nodes) &&
	    mark == high_wmark_pages(zone))
		return (min_wmark_pages(zone) + low_wmark_pages(zone)) / 2;
	return mark;
}

/* If most cold pages were flagged, the node has memory that is quick to get. */
void __fpr_kswapd_progress(int nid, unsigned long flagged, unsigned long all)
{
	if (fpr_evicts_late() && flagged > all / 2) {
		node_set(nid, fpr_late_nodes);
		fpr_count(FPR_EVICT_POSTPONED, 1);
	} else {
		node_clear(nid, fpr_late_nodes);
	}
}
