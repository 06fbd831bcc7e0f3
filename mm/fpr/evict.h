/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what mm/vmscan.c needs to evict in batches. */
#ifndef _MM_FPR_EVICT_H
#define _MM_FPR_EVICT_H

#include <linux/fpr.h>
#include <linux/sizes.h>

/*
 * The largest batch, whatever the size of the machine. All of its folios are
 * locked while it is unmapped, and none is freed before that. One IPI for
 * 8,192 pages leaves nothing to gain that would be worth a longer wait.
 */
#define FPR_MAX_BATCH	(SZ_32M / PAGE_SIZE)

/* Folios that are isolated from their LRU, cold, and still mapped. */
struct fpr_folios {
	struct list_head list;
	unsigned long nr;	/* pages */
	unsigned long credit;	/* those that were reported as reclaimed */
};

/**
 * struct fpr_batch - the FPR folios of one round of reclaim
 * @memcg: The cgroup that is over its limit, or NULL.
 * @pgdat: The node, in kswapd; NULL in direct reclaim.
 * @order: What reclaim is for.
 * @highest_zoneidx: Likewise.
 * @proactive: The user has asked for an exact amount.
 * @folios: What was gathered since the last shootdown.
 * @donated: What other reclaimers have added; under fpr_batch_lock.
 * @node: On the list of batches that others can join; under the same lock.
 * @serial: Identifies the batch on that list, or is 0.
 * @nid: The node that it serves there.
 * @open: It takes donations.
 * @may_postpone: kswapd may still decide to leave the folios alone.
 * @postponed: It has.
 * @target: Pages, of any kind, to reclaim in this round.
 * @reclaimed: How many that are so far, with the gathered ones.
 * @scanned: The scan count after the last pass.
 * @idle_passes: Passes in a row that scanned nothing.
 * @lost: Pages that were reported as reclaimed and then not freed.
 *
 * The caller sets the first five, and leaves the rest zero.
 */
struct fpr_batch {
	struct mem_cgroup *memcg;
	struct pglist_data *pgdat;
	int order;
	int highest_zoneidx;
	bool proactive;

	struct fpr_folios folios;
	struct fpr_folios donated;
	struct list_head node;
	unsigned long serial;
	int nid;
	bool open;
	bool may_postpone;
	bool postponed;
	unsigned long target;
	unsigned long reclaimed;
	unsigned long scanned;
	unsigned int idle_passes;
	long lost;
};

bool fpr_batch_begin(struct fpr_batch *batch);
bool __fpr_gather(struct fpr_batch *batch, struct folio *folio,
		  unsigned int *nr_reclaimed);
bool fpr_batch_progress(struct fpr_batch *batch, unsigned int nr_reclaimed);
bool fpr_batch_wants_more(struct fpr_batch *batch, unsigned long nr_scanned);
void fpr_batch_unmap(struct fpr_batch *batch);
struct pglist_data *fpr_batch_take(struct fpr_batch *batch,
				   struct list_head *folios);
void fpr_batch_putback(struct fpr_batch *batch, struct list_head *folios,
		       unsigned int nr_freed);
unsigned long fpr_batch_end(struct fpr_batch *batch);
unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark);

/*
 * Offer a locked folio that reclaim is about to unmap. Returns true if the
 * batch has taken and unlocked it.
 */
static inline bool fpr_gather(struct fpr_batch *batch, struct folio *folio,
			      unsigned int *nr_reclaimed)
{
	return fpr_active() && batch && __fpr_gather(batch, folio, nr_reclaimed);
}

/* The watermark below which kswapd has work to do in @zone. */
static inline unsigned long fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	return fpr_active() ? __fpr_kswapd_mark(zone, mark) : mark;
}

#endif /* _MM_FPR_EVICT_H */
