/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what mm/vmscan.c needs to evict in batches. */
#ifndef _MM_FPR_EVICT_H
#define _MM_FPR_EVICT_H

#include <linux/fpr.h>

/**
 * struct fpr_batch - the FPR folios of one round of reclaim
 * @memcg: The cgroup that is over its limit, or NULL.
 * @pgdat: The node, in kswapd; NULL in direct reclaim.
 * @order: What reclaim is for.
 * @highest_zoneidx: Likewise.
 * @proactive: The user has asked for an exact amount.
 * @desperate: Reclaim is about to give up.
 * @folios: Isolated from their LRUs, cold, and until the shootdown mapped.
 * @nr: The pages gathered since the last shootdown.
 * @since: When the first of them was.
 * @credit: Those of them that were reported as reclaimed.
 * @node: On the list of prolonged batches, under fpr_batch_lock.
 * @serial: Identifies the batch on that list, or is 0.
 * @nid: The node that it serves, unless it serves a cgroup.
 * @stalled: Somebody has waited for it in vain.
 * @may_postpone: kswapd may still decide to leave the folios alone.
 * @postponed: It has.
 * @target: Pages, of any kind, to reclaim in this round.
 * @reclaimed: How many that are so far, with the gathered ones.
 * @last_nr: @nr after the last pass.
 * @idle_passes: Passes that gathered nothing.
 * @correction: Pages freed, less pages reported as reclaimed.
 *
 * The caller sets the first six, and leaves the rest zero.
 */
struct fpr_batch {
	struct mem_cgroup *memcg;
	struct pglist_data *pgdat;
	int order;
	int highest_zoneidx;
	bool proactive;
	bool desperate;

	struct list_head folios;
	unsigned long nr;
	unsigned long since;
	unsigned long credit;
	struct list_head node;
	unsigned long serial;
	int nid;
	bool stalled;
	bool may_postpone;
	bool postponed;
	unsigned long target;
	unsigned long reclaimed;
	unsigned long last_nr;
	unsigned int idle_passes;
	long correction;
};

bool fpr_batch_begin(struct fpr_batch *batch);
bool __fpr_batch_add(struct fpr_batch *batch, struct folio *folio,
		     unsigned int *nr_reclaimed);
bool fpr_batch_progress(struct fpr_batch *batch, unsigned int nr_reclaimed);
bool fpr_batch_full(struct fpr_batch *batch);
bool fpr_batch_wants_more(struct fpr_batch *batch, unsigned long nr_scanned);
void fpr_batch_unmap(struct fpr_batch *batch);
struct pglist_data *fpr_batch_take(struct fpr_batch *batch,
				   struct list_head *folios);
void fpr_batch_putback(struct fpr_batch *batch, struct list_head *folios,
		       unsigned int nr_freed);
long fpr_batch_end(struct fpr_batch *batch);
unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark);

/*
 * Offer a locked folio that reclaim is about to unmap. Returns true if the
 * batch has taken and unlocked it.
 */
static inline bool fpr_batch_add(struct fpr_batch *batch, struct folio *folio,
				 unsigned int *nr_reclaimed)
{
	return fpr_active() && batch && __fpr_batch_add(batch, folio, nr_reclaimed);
}

/* The watermark below which kswapd has work to do in @zone. */
static inline unsigned long fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	return fpr_active() ? __fpr_kswapd_mark(zone, mark) : mark;
}

#endif /* _MM_FPR_EVICT_H */
