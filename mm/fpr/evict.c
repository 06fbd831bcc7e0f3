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
 * together empty the cache. So only one prolongs its reclaim, and the others
 * wait for it, briefly. If it stalls, one of them stands in.
 */
#include <linux/memcontrol.h>
#include <linux/pagemap.h>
#include <linux/rmap.h>
#include <linux/sched/signal.h>
#include <linux/swap.h>
#include <linux/compaction.h>
#include <trace/events/fpr.h>

#include "../internal.h"
#include "evict.h"
#include "internal.h"

#define FPR_MIN_BATCH		(SZ_2M / PAGE_SIZE)

/*
 * The largest batch, whatever the size of the machine. All of its folios are
 * locked while it is unmapped, and none is freed before that. One IPI for
 * 8,192 pages leaves nothing to gain that would be worth a longer wait.
 */
#define FPR_MAX_BATCH		(SZ_32M / PAGE_SIZE)

/* The share of a node, and of a cgroup's limit, that a batch is at least. */
#define FPR_NODE_SHARE		128
#define FPR_MEMCG_SHARE		32

/* A batch is not worth more than this share of the page cache that there is. */
#define FPR_CACHE_SHARE		8

/*
 * Give up on filling a batch after scanning this many times its size, or after
 * so many passes that found nothing. Rotating hot pages any faster would make
 * them look cold.
 */
#define FPR_SCAN_FACTOR		4
#define FPR_MAX_IDLE_PASSES	8

/* For another batch, and about the longest that one keeps a folio locked. */
#define FPR_MAX_WAIT		(HZ / 10)

/* Gathered folios can be neither migrated nor reclaimed by anybody else. */
#define FPR_MAX_AGE		(2 * HZ)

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
	unsigned long deficit = 0, cache = 0, least;
	bool can_wait = false;

	for (int i = 0; i <= batch->highest_zoneidx; i++) {
		struct zone *zone = &pgdat->node_zones[i];
		unsigned long free = zone_page_state(zone, NR_FREE_PAGES);

		if (!managed_zone(zone))
			continue;
		deficit += max(high_wmark_pages(zone), free) - free;
		cache += zone_page_state(zone, NR_ZONE_INACTIVE_FILE) +
			 zone_page_state(zone, NR_ZONE_ACTIVE_FILE);
		can_wait |= zone_watermark_ok_safe(zone, batch->order,
						   fpr_late_mark(zone),
						   batch->highest_zoneidx);
	}

	least = min(pgdat->node_present_pages / FPR_NODE_SHARE,
		    cache / FPR_CACHE_SHARE);
	batch->target = max(deficit, clamp(least, FPR_MIN_BATCH, FPR_MAX_BATCH));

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
	unsigned long target = clamp(limit / FPR_MEMCG_SHARE, FPR_MIN_BATCH, FPR_MAX_BATCH);
	unsigned long room = limit - min(limit, page_counter_read(&memcg->memory));

	/* Another batch may have made room while we waited for a stalled one. */
	if (limit != PAGE_COUNTER_MAX && room < target)
		return target - room;
#endif
	return 0;
}

/* Returns false if reclaim is to go without a batch. */
bool fpr_batch_begin(struct fpr_batch *batch)
{
	/* Migration cannot wait for folios that are isolated this long. */
	if (!READ_ONCE(fpr_enabled) || lru_cache_disabled())
		return false;

	INIT_LIST_HEAD(&batch->folios);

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

/*
 * Are all mappings of this locked page cache folio flagged, and none mlocked?
 * One would not do: anybody who can read a file could choose for its other users.
 */
static bool fpr_folio_flagged(struct folio *folio)
{
	struct address_space *mapping = folio->mapping;
	struct vm_area_struct *vma;
	bool flagged = false;

	if (!mapping || !i_mmap_trylock_read(mapping))
		return false;

	vma_interval_tree_foreach(vma, &mapping->i_mmap, folio->index,
				  folio_next_index(folio) - 1) {
		flagged = (vma->vm_flags & (VM_FPR | VM_LOCKED)) == VM_FPR;
		if (!flagged)
			break;
		cond_resched();
	}
	i_mmap_unlock_read(mapping);
	return flagged;
}

/*
 * Does anybody but the page cache, the mappings and us hold this folio? Reclaim
 * would then fail to free it, whereas a batch could outlast that reference. It
 * may be that of a pending folio_activate(), and the only sign of a hot folio.
 */
static bool fpr_folio_held(struct folio *folio)
{
	return folio_ref_count(folio) > folio_nr_pages(folio) + folio_mapcount(folio) +
					folio_test_private(folio) + 1;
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
		       max(min, low) + batch->nr;
#endif
	return false;
}

bool __fpr_batch_add(struct fpr_batch *batch, struct folio *folio,
		     unsigned int *nr_reclaimed)
{
	unsigned int nr = folio_nr_pages(folio);

	if (folio_test_anon(folio) || !folio_mapped(folio) || fpr_folio_held(folio) ||
	    !fpr_folio_flagged(folio) || fpr_near_protection(batch, folio))
		return false;

	/*
	 * Report it as reclaimed now, or reclaim would go on and take the pages
	 * of others instead. A dirty file's folio will only be unmapped.
	 */
	if (!folio_test_dirty(folio) || folio_test_swapbacked(folio)) {
		batch->credit += nr;
		*nr_reclaimed += nr;
	}
	if (!batch->nr)
		batch->since = jiffies;
	batch->nr += nr;
	list_add_tail(&folio->lru, &batch->folios);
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
	if (batch->may_postpone && batch->credit >= SWAP_CLUSTER_MAX &&
	    2 * batch->credit >= batch->reclaimed)
		batch->postponed = true;

	return batch->pgdat && batch->nr &&
	       (batch->postponed || batch->reclaimed >= batch->target);
}

/* Does somebody else need what we have gathered, or might they by now? */
static bool fpr_batch_overdue(struct fpr_batch *batch)
{
	return batch->nr && (lru_cache_disabled() ||
			     time_after(jiffies, batch->since + FPR_MAX_AGE));
}

/* Is it time for a shootdown, in the middle of a pass? */
bool fpr_batch_full(struct fpr_batch *batch)
{
	/* Reclaim for compaction goes on until it sees the pages free. */
	if (batch->order && batch->nr >= max(compact_gap(batch->order), batch->target))
		return true;
	return batch->nr >= FPR_MAX_BATCH || fpr_batch_overdue(batch);
}

static struct fpr_batch *fpr_find_batch(unsigned long serial)
{
	struct fpr_batch *batch;

	list_for_each_entry(batch, &fpr_batches, node)
		if (batch->serial == serial)
			return batch;
	return NULL;
}

/* Is the batch gone? If not, and we are tired of waiting, warn the others. */
static bool fpr_batch_over(unsigned long serial, bool stalled)
{
	struct fpr_batch *batch;

	spin_lock(&fpr_batch_lock);
	batch = fpr_find_batch(serial);
	if (batch && stalled)
		batch->stalled = true;
	spin_unlock(&fpr_batch_lock);
	return !batch;
}

/* Not for long: the owner may be throttled, or need a lock of ours. */
static bool fpr_wait_for_batch(unsigned long serial)
{
	fpr_count(FPR_EVICT_WAITS, 1);
	if (wait_event_killable_timeout(fpr_batch_wait, fpr_batch_over(serial, false),
					FPR_MAX_WAIT) < 0)
		return false;
	return fpr_batch_over(serial, true);
}

/* As in reclaim_throttle(): others may depend on these to make progress. */
static bool fpr_may_wait(void)
{
	return !(current->flags & (PF_KTHREAD | PF_USER_WORKER));
}

/* Do the two reclaim from some of the same pages? */
static bool fpr_batches_overlap(struct fpr_batch *a, struct fpr_batch *b)
{
#ifdef CONFIG_MEMCG
	if (a->memcg && b->memcg)
		return mem_cgroup_is_descendant(a->memcg, b->memcg) ||
		       mem_cgroup_is_descendant(b->memcg, a->memcg);
#endif
	return true;
}

/* What reclaim is looking for may be in somebody's batch. Do not rush to OOM. */
static void fpr_wait_for_oldest(struct fpr_batch *batch)
{
	unsigned long serial = 0;
	struct fpr_batch *other;

	spin_lock(&fpr_batch_lock);
	list_for_each_entry(other, &fpr_batches, node) {
		if (other != batch && fpr_batches_overlap(batch, other)) {
			serial = other->serial;
			break;
		}
	}
	spin_unlock(&fpr_batch_lock);

	if (serial && fpr_may_wait())
		fpr_wait_for_batch(serial);
}

/* Return what was gathered to the LRUs. */
static void fpr_abandon(struct fpr_batch *batch)
{
	fpr_batch_putback(batch, &batch->folios, 0);
	batch->nr = 0;
	batch->credit = 0;
}

/*
 * Become the one batch of our cgroup or node, and return true. If there already
 * is one, let it do the work. If that has stalled, stand in for it; if the
 * stand-in has too, evict our handful.
 */
static bool fpr_take_lead(struct fpr_batch *batch)
{
	struct folio *first = list_first_entry(&batch->folios, struct folio, lru);
	unsigned long serial = 0;
	struct fpr_batch *other;
	bool stalled = false;
	int leaders = 0;

	batch->nid = batch->memcg ? NUMA_NO_NODE : folio_nid(first);

	spin_lock(&fpr_batch_lock);
	list_for_each_entry(other, &fpr_batches, node) {
		/* kswapd gives way to nobody. */
		if (!batch->pgdat && other->memcg == batch->memcg &&
		    other->nid == batch->nid) {
			serial = other->serial;
			stalled = other->stalled;
			leaders++;
		}
	}
	if (stalled && leaders == 1)
		serial = 0;
	if (!serial) {
		batch->serial = ++fpr_batch_serial;
		list_add_tail(&batch->node, &fpr_batches);
	}
	spin_unlock(&fpr_batch_lock);

	/* Fresh statistics have a price, so only the leader asks for them. */
	if (!serial && batch->memcg) {
		mem_cgroup_flush_stats(batch->memcg);
		batch->target = min(batch->target,
				    memcg_page_state(batch->memcg, NR_FILE_PAGES) /
				    FPR_CACHE_SHARE);
	}

	if (serial && !stalled && fpr_may_wait()) {
		batch->correction -= batch->credit;
		fpr_abandon(batch);
		/* Enough for our caller to try its allocation again. */
		if (fpr_wait_for_batch(serial))
			batch->correction += SWAP_CLUSTER_MAX;
	}
	return !serial;
}

/**
 * fpr_batch_wants_more - decide whether to make another pass over the LRUs
 * @batch: The batch.
 * @nr_scanned: The pages scanned in all passes so far.
 *
 * Return: true to go on.
 */
bool fpr_batch_wants_more(struct fpr_batch *batch, unsigned long nr_scanned)
{
	if (!batch->nr) {
		if (batch->desperate && !batch->reclaimed)
			fpr_wait_for_oldest(batch);
		return false;
	}

	if (batch->postponed || max(batch->reclaimed, batch->nr) >= batch->target)
		return false;

	/* With few pages of ours, a longer round would be at the cost of others. */
	if (batch->reclaimed >= 2 * SWAP_CLUSTER_MAX && batch->nr < batch->reclaimed / 4)
		return false;

	batch->idle_passes += batch->nr == batch->last_nr;
	batch->last_nr = batch->nr;
	if (nr_scanned >= FPR_SCAN_FACTOR * batch->target ||
	    batch->idle_passes >= FPR_MAX_IDLE_PASSES ||
	    fpr_batch_overdue(batch) || fatal_signal_pending(current))
		return false;

	return batch->serial || batch->may_postpone || fpr_take_lead(batch);
}

/*
 * Steps 2) and 3), for as many folios as a batch may have. A file with thousands
 * of mappings makes that slow, and must not keep the folios of others locked.
 */
static void fpr_unmap_folios(struct list_head *from, struct list_head *to)
{
	unsigned long end = jiffies + FPR_MAX_WAIT;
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

		if (time_after(jiffies, end) && !list_empty(from)) {
			fpr_count(FPR_EVICT_SLOW, 1);
			break;
		}
	}

	try_to_unmap_flush();

	list_for_each_entry(folio, &locked, lru) {
		fpr_check_evicted(folio);
		folio_unlock(folio);
	}
	list_splice_tail(&locked, to);

	fpr_count(FPR_EVICT_BATCHES, 1);
	trace_fpr_evict(nr);
}

/* Unmap all that was gathered. fpr_batch_take() then hands it out. */
void fpr_batch_unmap(struct fpr_batch *batch)
{
	LIST_HEAD(mapped);

	/* The credit stands: kswapd has not failed. */
	if (batch->postponed) {
		fpr_abandon(batch);
		return;
	}

	list_splice_init(&batch->folios, &mapped);
	while (!list_empty(&mapped))
		fpr_unmap_folios(&mapped, &batch->folios);

	batch->correction -= batch->credit;
	batch->nr = 0;
	batch->credit = 0;
}

/* Move some unmapped folios of one node to @folios. Returns NULL at the end. */
struct pglist_data *fpr_batch_take(struct fpr_batch *batch,
				   struct list_head *folios)
{
	struct pglist_data *pgdat = NULL;
	struct folio *folio, *next;

	list_for_each_entry_safe(folio, next, &batch->folios, lru) {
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

	batch->correction += nr_freed;
	fpr_count(FPR_EVICT_PAGES, nr_freed);

	list_for_each_entry_safe(folio, next, folios, lru) {
		list_del(&folio->lru);
		folio_putback_lru(folio);
	}
}

/* Returns what to add to the number of pages that was reported. */
long fpr_batch_end(struct fpr_batch *batch)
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
			fpr_count(FPR_EVICT_POSTPONED, 1);
		} else if (batch->reclaimed >= batch->target) {
			WRITE_ONCE(*state, FPR_NODE_IDLE);
		}
	}
	return batch->correction;
}
