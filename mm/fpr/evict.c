// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: evict the pages of flagged mappings in large batches.
 *
 * Reclaim takes 32 or 64 folios from an LRU at a time, and needs a shootdown
 * for each such handful. Their addresses stay valid, so it cannot be deferred,
 * but it can be shared. Reclaim ages and picks folios as ever. Those of flagged
 * mappings it then leaves with a batch, and it goes on until the batch is worth
 * an IPI:
 *
 *	1) gather	isolated, but unlocked and still mapped
 *	2) unmap	lock and unmap them all
 *	3) flush	one shootdown, and only then unlock
 *	4) free		by shrink_folio_list(), which now needs no flush
 *
 * The locks of 2) and 3) keep a folio in the page cache while a TLB entry can
 * reach it. Otherwise write() could fill a new folio and return, and a reader
 * would still see the old one. Truncation could do the same, as it skips the
 * flush for a folio that looks unmapped.
 *
 * Tasks that hit the same limit would each build a batch of their own, and
 * together empty the cache. So the later ones donate their first handful to the
 * batch that is running, and wait for that.
 */
#include <linux/memcontrol.h>
#include <linux/pagemap.h>
#include <linux/rmap.h>
#include <linux/sched/signal.h>
#include <linux/swap.h>
#include <trace/events/fpr.h>

#include "../internal.h"
#include "evict.h"
#include "internal.h"

#define FPR_MIN_BATCH		(SZ_2M / PAGE_SIZE)

/* The share of a node, and of a cgroup's limit, that a batch is at least. */
#define FPR_NODE_SHARE		128
#define FPR_MEMCG_SHARE		32

/* Give up on a batch after scanning this many times its size. */
#define FPR_SCAN_FACTOR		8

/* MGLRU may spend a pass on aging alone. */
#define FPR_MAX_IDLE_PASSES	3

#define FPR_MAX_WAIT		(HZ / 10)

/* For vm.fpr_evict_watermark=min. Only the node's kswapd changes it. */
enum fpr_node_state {
	FPR_NODE_IDLE,
	FPR_NODE_POSTPONED,	/* asleep until just above the min watermark */
	FPR_NODE_EVICTING,	/* on the way back up to high */
};

static u8 fpr_node_state[MAX_NUMNODES];

static DEFINE_SPINLOCK(fpr_batch_lock);
static LIST_HEAD(fpr_batches);
static unsigned long fpr_batch_serial;
static DECLARE_WAIT_QUEUE_HEAD(fpr_batch_wait);

/* Early enough for the batch to be done before allocations stall. */
static unsigned long fpr_late_mark(struct zone *zone)
{
	return (min_wmark_pages(zone) + low_wmark_pages(zone)) / 2;
}

static bool fpr_evicts_late(void)
{
	return READ_ONCE(fpr_enabled) &&
	       READ_ONCE(fpr_evict_watermark) == WMARK_MIN;
}

unsigned long __fpr_kswapd_mark(struct zone *zone, unsigned long mark)
{
	if (fpr_evicts_late() &&
	    READ_ONCE(fpr_node_state[zone_to_nid(zone)]) == FPR_NODE_POSTPONED)
		return fpr_late_mark(zone);
	return mark;
}

static void fpr_begin_kswapd(struct fpr_batch *batch)
{
	struct pglist_data *pgdat = batch->pgdat;
	u8 *state = &fpr_node_state[pgdat->node_id];
	unsigned long deficit = 0, least;
	bool can_wait = false;

	for (int i = 0; i <= batch->highest_zoneidx; i++) {
		struct zone *zone = &pgdat->node_zones[i];
		unsigned long free = zone_page_state(zone, NR_FREE_PAGES);

		if (!managed_zone(zone))
			continue;
		deficit += max(high_wmark_pages(zone), free) - free;
		can_wait |= zone_watermark_ok_safe(zone, batch->order,
						   fpr_late_mark(zone),
						   batch->highest_zoneidx);
	}

	least = clamp(pgdat->node_present_pages / FPR_NODE_SHARE,
		      FPR_MIN_BATCH, FPR_MAX_BATCH);
	batch->target = max(deficit, least);

	if (*state == FPR_NODE_POSTPONED)
		WRITE_ONCE(*state, FPR_NODE_EVICTING);
	batch->may_postpone = fpr_evicts_late() && can_wait &&
			      *state == FPR_NODE_IDLE;
}

static unsigned long fpr_memcg_target(struct mem_cgroup *memcg)
{
#ifdef CONFIG_MEMCG
	unsigned long limit = min(READ_ONCE(memcg->memory.max),
				  READ_ONCE(memcg->memory.high));

	/* A small cgroup needs its cache more than it needs fewer IPIs. */
	if (limit != PAGE_COUNTER_MAX)
		return min(clamp(limit / FPR_MEMCG_SHARE, FPR_MIN_BATCH,
				 FPR_MAX_BATCH), limit / 8);
#endif
	return 0;
}

/* Returns false if reclaim is to go without a batch. */
bool fpr_batch_begin(struct fpr_batch *batch)
{
	if (!READ_ONCE(fpr_enabled))
		return false;

	INIT_LIST_HEAD(&batch->folios.list);
	INIT_LIST_HEAD(&batch->donated.list);

	if (batch->pgdat)
		fpr_begin_kswapd(batch);
	else if (batch->proactive)
		batch->target = 0;
	else if (batch->memcg)
		batch->target = fpr_memcg_target(batch->memcg);
	else
		batch->target = FPR_MIN_BATCH;
	return true;
}

/* Does a flagged mapping cover this locked page cache folio? */
static bool fpr_folio_flagged(struct folio *folio)
{
	struct address_space *mapping = folio->mapping;
	struct vm_area_struct *vma;

	if (!mapping || !i_mmap_trylock_read(mapping))
		return false;

	vma_interval_tree_foreach(vma, &mapping->i_mmap, folio->index,
				  folio_next_index(folio) - 1)
		if (vma->vm_flags & VM_FPR)
			break;
	i_mmap_unlock_read(mapping);
	return vma;
}

/* Gathered folios are still charged, so memory.min and .low do not see them go. */
static bool fpr_near_protection(struct fpr_batch *batch, struct folio *folio)
{
#ifdef CONFIG_MEMCG
	struct mem_cgroup *memcg = folio_memcg(folio);
	unsigned long min, low;

	mem_cgroup_protection(batch->memcg, memcg, &min, &low);
	if (min || low)
		return page_counter_read(&memcg->memory) <
		       max(min, low) + batch->folios.nr;
#endif
	return false;
}

bool __fpr_gather(struct fpr_batch *batch, struct folio *folio,
		  unsigned int *nr_reclaimed)
{
	unsigned int nr = folio_nr_pages(folio);

	if (folio_test_anon(folio) || !folio_mapped(folio) ||
	    !fpr_folio_flagged(folio) || fpr_near_protection(batch, folio))
		return false;

	/*
	 * Report it as reclaimed now, or reclaim would go on and take the pages
	 * of others instead. A dirty one will only be unmapped, for writeback.
	 */
	if (!folio_test_dirty(folio)) {
		batch->folios.credit += nr;
		*nr_reclaimed += nr;
	}
	batch->folios.nr += nr;
	list_add_tail(&folio->lru, &batch->folios.list);
	folio_unlock(folio);
	return true;
}

/**
 * fpr_batch_progress - account for one call of shrink_folio_list()
 * @batch: The batch.
 * @nr_reclaimed: What that call returns.
 *
 * Return: true if kswapd has enough, which the watermarks cannot tell it yet.
 */
bool fpr_batch_progress(struct fpr_batch *batch, unsigned int nr_reclaimed)
{
	batch->reclaimed += nr_reclaimed;

	/*
	 * If most cold pages are ours, the node has memory to spare that kswapd
	 * can get at later. If not, waiting would come at the cost of others.
	 */
	if (batch->may_postpone && batch->folios.nr >= SWAP_CLUSTER_MAX &&
	    2 * batch->folios.nr >= batch->reclaimed)
		batch->postponed = true;

	return batch->pgdat && batch->folios.nr &&
	       (batch->postponed || batch->reclaimed >= batch->target);
}

static void fpr_move_folios(struct fpr_folios *from, struct fpr_folios *to)
{
	list_splice_tail_init(&from->list, &to->list);
	to->nr += from->nr;
	to->credit += from->credit;
	from->nr = 0;
	from->credit = 0;
}

static bool fpr_batch_running(unsigned long serial)
{
	struct fpr_batch *batch;
	bool found = false;

	spin_lock(&fpr_batch_lock);
	list_for_each_entry(batch, &fpr_batches, node)
		found |= batch->serial == serial;
	spin_unlock(&fpr_batch_lock);
	return found;
}

/*
 * Donate to a batch that serves the same cgroup or node, and return its serial.
 * If there is none, become that batch and return 0.
 */
static unsigned long fpr_join_batch(struct fpr_batch *batch)
{
	struct folio *first = list_first_entry(&batch->folios.list, struct folio, lru);
	unsigned long serial = 0;
	struct fpr_batch *other;

	batch->nid = batch->memcg ? NUMA_NO_NODE : folio_nid(first);

	spin_lock(&fpr_batch_lock);
	list_for_each_entry(other, &fpr_batches, node) {
		/* kswapd waits for nobody. */
		if (batch->pgdat || !other->open ||
		    other->memcg != batch->memcg || other->nid != batch->nid)
			continue;
		fpr_move_folios(&batch->folios, &other->donated);
		serial = other->serial;
		break;
	}
	if (!serial) {
		batch->serial = ++fpr_batch_serial;
		batch->open = true;
		list_add_tail(&batch->node, &fpr_batches);
	}
	spin_unlock(&fpr_batch_lock);
	return serial;
}

/**
 * fpr_batch_wants_more - decide whether to make another pass over the LRUs
 * @batch: The batch.
 * @nr_scanned: The pages scanned in all passes so far.
 *
 * Reclaim that has found no FPR page is never prolonged, and never waits.
 *
 * Return: true to go on.
 */
bool fpr_batch_wants_more(struct fpr_batch *batch, unsigned long nr_scanned)
{
	unsigned long serial;

	batch->idle_passes = nr_scanned == batch->scanned ? batch->idle_passes + 1 : 0;
	batch->scanned = nr_scanned;

	if (!batch->folios.nr || batch->postponed ||
	    batch->reclaimed >= batch->target ||
	    nr_scanned >= FPR_SCAN_FACTOR * batch->target ||
	    batch->idle_passes >= FPR_MAX_IDLE_PASSES ||
	    fatal_signal_pending(current))
		return false;

	if (batch->serial || batch->may_postpone)
		return true;

	serial = fpr_join_batch(batch);
	if (!serial)
		return true;

	/* Not for long: its owner may be throttled, or need a lock of ours. */
	count_vm_event(FPR_EVICT_WAITS);
	wait_event_timeout(fpr_batch_wait, !fpr_batch_running(serial), FPR_MAX_WAIT);
	return false;
}

/* Steps 2) and 3), for as many folios as a batch may have. */
static void fpr_unmap_folios(struct list_head *from, struct list_head *to)
{
	unsigned long nr = 0;
	struct folio *folio;
	LIST_HEAD(locked);

	while (!list_empty(from) && nr < FPR_MAX_BATCH) {
		enum ttu_flags flags = TTU_BATCH_FLUSH;

		/* A folio that stays mapped will go back to its LRU. */
		folio = list_first_entry(from, struct folio, lru);
		if (!folio_trylock(folio)) {
			list_move_tail(&folio->lru, to);
			continue;
		}
		list_move_tail(&folio->lru, &locked);

		if (folio_test_pmd_mappable(folio))
			flags |= TTU_SPLIT_HUGE_PMD;
		if (folio_test_large(folio))
			flags |= TTU_SYNC;
		if (folio_mapped(folio))
			try_to_unmap(folio, flags);
		nr += folio_nr_pages(folio);
		cond_resched();
	}

	try_to_unmap_flush();

	list_for_each_entry(folio, &locked, lru)
		folio_unlock(folio);
	list_splice_tail(&locked, to);

	count_vm_event(FPR_EVICT_BATCHES);
	trace_fpr_evict(nr);
}

/* Unmap all that was gathered. fpr_batch_take() then hands it out. */
void fpr_batch_unmap(struct fpr_batch *batch)
{
	LIST_HEAD(mapped);

	if (batch->open) {
		spin_lock(&fpr_batch_lock);
		batch->open = false;
		fpr_move_folios(&batch->donated, &batch->folios);
		spin_unlock(&fpr_batch_lock);
	}
	list_splice_init(&batch->folios.list, &mapped);

	if (batch->postponed) {
		/* The credit stands: kswapd has not failed. */
		fpr_batch_putback(batch, &mapped, 0);
	} else {
		batch->lost += batch->folios.credit;
		while (!list_empty(&mapped))
			fpr_unmap_folios(&mapped, &batch->folios.list);
	}
	batch->folios.nr = 0;
	batch->folios.credit = 0;
}

/* Move some unmapped folios of one node to @folios. Returns NULL at the end. */
struct pglist_data *fpr_batch_take(struct fpr_batch *batch,
				   struct list_head *folios)
{
	struct pglist_data *pgdat = NULL;
	struct folio *folio, *next;

	list_for_each_entry_safe(folio, next, &batch->folios.list, lru) {
		if (pgdat && pgdat != folio_pgdat(folio))
			break;
		pgdat = folio_pgdat(folio);
		list_move(&folio->lru, folios);
	}
	return pgdat;
}

/* @nr_freed pages are gone, and @folios are to stay after all. */
void fpr_batch_putback(struct fpr_batch *batch, struct list_head *folios,
		       unsigned int nr_freed)
{
	struct folio *folio, *next;

	batch->lost -= nr_freed;
	count_vm_events(FPR_EVICT_PAGES, nr_freed);

	list_for_each_entry_safe(folio, next, folios, lru) {
		list_del(&folio->lru);
		folio_putback_lru(folio);
	}
}

/* Returns the number of pages to take back from what was reported. */
unsigned long fpr_batch_end(struct fpr_batch *batch)
{
	if (batch->serial) {
		spin_lock(&fpr_batch_lock);
		list_del(&batch->node);
		spin_unlock(&fpr_batch_lock);
		wake_up_all(&fpr_batch_wait);
	}

	if (batch->pgdat) {
		u8 *state = &fpr_node_state[batch->pgdat->node_id];

		if (batch->postponed) {
			WRITE_ONCE(*state, FPR_NODE_POSTPONED);
			count_vm_event(FPR_EVICT_POSTPONED);
		} else if (batch->reclaimed >= batch->target) {
			WRITE_ONCE(*state, FPR_NODE_IDLE);
		}
	}
	return max(batch->lost, 0L);
}
