/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_DEBUG_H
#define _MM_FPR_DEBUG_H

#include <linux/cpumask.h>
#include <linux/fpr.h>
#include <linux/fpr_check.h>
#include <linux/rbtree.h>

#include "hooks.h"

/*
 * This stands in for the address of an entry that led to a page table. Those
 * need none, as all paging-structure caches are flushed alike.
 */
#define FPR_TABLE	ULONG_MAX

/**
 * struct fpr_entry - a page table entry that the checker watches
 * @mm: Its address space, or NULL if this slot is free.
 * @addr: The address that it mapped, or FPR_TABLE if it led to a page table.
 * @pfn: The frame that it led to.
 * @time: The number of entries that were cleared up to this one.
 * @gather: The gather that cleared it, or NULL for reclaim and migration.
 * @writable: It allowed writes without a new walk.
 * @executable: It allowed execution.
 * @flagged: Its VMA was flagged.
 * @special: Its frame can be reused without the page allocator.
 * @left: Its gather has finished, and some CPU may still have had it.
 * @aged: Only its accessed bit was cleared. No CPU can cache it anew without
 *	setting that bit again.
 * @invalidated: The CPUs that have flushed just this address since.
 * @by_addr: Links it into the tree that is sorted by @mm and @addr.
 * @by_pfn: Links it into the hash table of frames.
 */
struct fpr_entry {
	struct mm_struct *mm;
	unsigned long addr;
	unsigned long pfn;
	u64 time;
	const struct mmu_gather *gather;
	bool writable;
	bool executable;
	bool flagged;
	bool special;
	bool left;
	bool aged;
	cpumask_var_t invalidated;
	struct rb_node by_addr;
	struct hlist_node by_pfn;
};

/**
 * struct fpr_check_stats - how much the checker has had to check
 * @cleared: The number of entries. It is also the clock that orders them
 *	against flushes.
 * @left: The number of entries that outlived their gather.
 * @recycled: How often such an entry led to a frame that was rightly handed out.
 * @forgotten: The number of entries dropped for lack of room while still usable.
 * @violations: How often a rule was broken. Each rule is logged only once.
 */
struct fpr_check_stats {
	u64 cleared;
	u64 left;
	u64 recycled;
	u64 forgotten;
	u64 violations;
};

/* These are in stale.c. The lock protects the statistics and all entries. */
extern bool fpr_checking;
extern raw_spinlock_t fpr_check_lock;
extern struct fpr_check_stats fpr_check_stats;

int fpr_entries_init(void);
struct fpr_entry *fpr_entry_at(u64 time);
struct fpr_entry *fpr_entry_from(struct mm_struct *mm, unsigned long addr);
struct fpr_entry *fpr_entry_next(struct fpr_entry *entry);
struct hlist_head *fpr_entries_of(unsigned long pfn);
void fpr_drop_entry(struct fpr_entry *entry);
int fpr_entry_holder(struct fpr_entry *entry);

/* These are in tlb.c. */
int fpr_tlbs_init(void);
bool fpr_tlb_may_use(int cpu, const struct fpr_entry *entry);

#endif /* _MM_FPR_DEBUG_H */
