/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_DEBUG_H
#define _MM_FPR_DEBUG_H

#include <linux/cpumask.h>
#include <linux/fpr.h>
#include <linux/fpr_check.h>
#include <linux/rbtree.h>

/* In place of an address. All paging-structure caches are flushed alike. */
#define FPR_TABLE	ULONG_MAX

/**
 * struct fpr_entry - a page table entry that was cleared, or made old
 * @mm: Its address space, or NULL if this slot is free.
 * @addr: What it mapped, or FPR_TABLE if it led to a page table.
 * @pfn: The frame that it led to.
 * @time: The number of entries that were cleared up to this one.
 * @gather: The gather that cleared it, or NULL for reclaim and migration.
 * @writable: It allowed writes without a new walk.
 * @executable: It allowed execution.
 * @flagged: Its VMA had VM_FPR.
 * @special: Its frame can be reused without the page allocator.
 * @left: Its gather has finished, and some CPU may still have had it.
 * @aged: Only its accessed bit was cleared. No CPU can cache it anew without
 *	setting that again.
 * @invalidated: The CPUs that have flushed just this address since.
 * @by_addr: In the tree that is sorted by @mm and @addr.
 * @by_pfn: In the hash table of frames.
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
 * @cleared: Entries; also the clock that orders them against flushes.
 * @left: Those that outlived their gather.
 * @recycled: Times that one of them led to a frame that was rightly handed out.
 * @forgotten: Those that were dropped while usable, for lack of room.
 * @violations: Broken rules. Only the first of each rule is logged.
 */
struct fpr_check_stats {
	u64 cleared;
	u64 left;
	u64 recycled;
	u64 forgotten;
	u64 violations;
};

/* stale.c. The lock protects the statistics and all entries. */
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

/* tlb.c */
int fpr_tlbs_init(void);
bool fpr_tlb_may_use(int cpu, const struct fpr_entry *entry);

#endif /* _MM_FPR_DEBUG_H */
