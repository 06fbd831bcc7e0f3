/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _LINUX_FPR_TYPES_H
#define _LINUX_FPR_TYPES_H

#include <linux/spinlock_types.h>
#include <linux/stddef.h>
#include <linux/types.h>

struct fpr_context;
struct fpr_group;
struct fpr_parcel;
struct fpr_pass;
struct vm_area_struct;

/**
 * struct fpr_account - whether FPR pays for a process; see mm/fpr/unmap/account.c
 * @balance: The IPIs that FPR has saved, less those that it has cost. While it rests,
 *	this is minus the number of shootdowns that it still has to sit out.
 * @pages: What cleared pages have saved, less those that were cleared in vain.
 * @since: The time of the first shootdown in @count, in jiffies.
 * @count: The shootdowns that were sent since then, or saved since the timer's flush.
 * @state: An enum fpr_stance.
 * @strikes: The number of times in a row that FPR has stepped aside with a loss.
 */
struct fpr_account {
	long balance;
	long pages;
	unsigned long since;
	unsigned int count;
	u8 state;
	u8 strikes;
};

/**
 * struct fpr_epoch - what eviction knows of an address space; see mm/fpr/evict/age.c
 * @flushed: A flush has followed all ageing up to this time of the clock.
 * @since: The beginning of the epoch, in jiffies.
 * @met: Counts the PTEs that reclaim has met. It may miss some, and so may the next three.
 * @met_before: The value of @met when the epoch began.
 * @aged_behind: Counts the PTEs that faults have aged; see mm/fpr/evict/age_early.c.
 * @aged_around: Counts those that reclaim has aged before it met them.
 */
struct fpr_epoch {
	u64 flushed;
	unsigned long since;
	unsigned long met;
	unsigned long met_before;
	unsigned long aged_behind;
	unsigned long aged_around;
};

/**
 * struct fpr_mm - fast page recycling state of an address space
 * @inherited: The fields before @ctx, which fork() copies.
 * @ceiling: The number of VMAs up to which the cursor may leave holes.
 * @nr_steps: The number of steps by which @ceiling has been raised.
 * @nr_refused: The number of flushes that it has caused since the last step.
 * @used: The process has asked for FPR, so the hooks must look at it.
 * @has_pkeys: The process has allocated a protection key.
 * @auto_bits: The PR_FPR_AUTO_* bits of the process.
 * @exec_scope: The PR_FPR_CONTEXT_* value that exec() asks for.
 * @notes_ageing: The ageing of all its page cache is noted; see mm/fpr/auto.c.
 * @had_uffd: It has created a userfaultfd, and so gets no more cleared pages.
 * @ctx: The context. It is created when it is first needed, and then stays
 *	until exit_mmap().
 * @nr_deferred: The number of unmaps that have sent no IPI.
 * @cursor: The page that follows the last mapping which had to pass stale
 *	addresses, or 0 if none has; see mm/fpr/unmap/cursor.c.
 * @cursor_since: The value of &fpr_context.nr_flushes for which @distance is valid.
 * @distance: The addresses that the cursor has given out since that flush.
 * @keep_tables: Page tables may cover @cursor although no VMA does.
 * @scope: The PR_FPR_CONTEXT_* value of the process.
 * @scope_lock: Serializes changes of the scope.
 * @group: The group of processes that it recycles with, or NULL.
 * @lock: Protects @account and @zapping.
 * @account: Decides whether FPR acts on @auto_bits.
 * @zapping: The gathers that a discard must not overtake; see mm/fpr/discard/zap.c.
 * @trust: Grows while it writes to the new pages that it reads; see mm/fpr/discard/trust.c.
 * @epoch: The state of eviction.
 *
 * A task changes @ceiling, @cursor and the fields that depend on them with
 * mmap_lock held for write. An unmap that has downgraded the lock may set
 * @keep_tables, as there is only one of those at a time.
 */
struct fpr_mm {
#ifdef CONFIG_FPR
	struct_group(inherited,	/* See fpr_dup_mmap(). */
		int ceiling;
		int nr_steps;
		unsigned long nr_refused;
		bool used;
		bool has_pkeys;
		u8 auto_bits;
		u8 exec_scope;
		bool notes_ageing;
		bool had_uffd;
	);
	struct fpr_context *ctx;
	unsigned long nr_deferred;
	unsigned long cursor;
	unsigned long cursor_since;
	unsigned long distance;
	bool keep_tables;
	u8 scope;
	spinlock_t scope_lock;	/* This nests outside &fpr_context.lock. */
	struct fpr_group __rcu *group;
	spinlock_t lock;	/* No other lock nests in this one. */
	struct fpr_account account;
	struct hlist_head zapping;
	int trust;
	struct fpr_epoch epoch;
#endif
};

/**
 * struct fpr_task - fast page recycling state of a task
 * @pass: The state of reclaim while the task unmaps a folio for it, or NULL.
 * @last_fault: The address of its last read fault under MADV_RANDOM.
 * @in_munmap: The task is in munmap() or brk(), so what it unmaps stays unmapped.
 * @parcel: The held pages that its mmap() or brk() has chosen; see mm/fpr/discard/parcels.c.
 * @parcel_since: The value of &fpr_context.nr_flushes for which @parcel is valid.
 * @lent: The address of the page that its last read fault has got, or 0.
 * @ticket: Names the mapping of its last fault to the page allocator.
 *
 * A field either lasts from one call to the next, or has to pass through code that
 * serves many other callers, such as an rmap walk or the allocator, as tlb_ubc does.
 */
struct fpr_task {
#ifdef CONFIG_FPR
	struct fpr_pass *pass;
	unsigned long last_fault;
	bool in_munmap;
	struct fpr_parcel *parcel;
	unsigned long parcel_since;
	unsigned long lent;
	unsigned long ticket;
#endif
};

/**
 * struct fpr_gather - what an mmu_gather has learned about its VMAs
 * @vma: The last flagged VMA that it has unmapped for munmap(), or NULL.
 * @start: The first address of the first such VMA, or of what it zaps while it has a @node.
 * @end: The address after the last one that it zaps.
 * @node: Links it into &fpr_mm.zapping.
 * @nr_noted: The number of cleared pages that were in its way.
 * @zero_page: It has cleared a PTE for which it lists no page.
 * @huge: It has cleared a PMD that mapped anonymous memory.
 * @fallback: The FPR_FALLBACK_* event that rules out deferral, or 0.
 * @first_cleared: The checker's time when it cleared its first entry, or 0.
 */
struct fpr_gather {
#ifdef CONFIG_FPR
	struct vm_area_struct *vma;
	unsigned long start;
	unsigned long end;
	struct hlist_node node;
	unsigned int nr_noted;
	bool zero_page;
	bool huge;
	u16 fallback;
#endif
#ifdef CONFIG_DEBUG_FPR
	u64 first_cleared;
#endif
};

#endif /* _LINUX_FPR_TYPES_H */
