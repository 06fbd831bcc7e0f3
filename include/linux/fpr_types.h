/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _LINUX_FPR_TYPES_H
#define _LINUX_FPR_TYPES_H

#include <linux/spinlock_types.h>
#include <linux/stddef.h>
#include <linux/types.h>

struct fpr_context;
struct fpr_group;
struct fpr_pass;
struct vm_area_struct;

/**
 * struct fpr_mm - fast page recycling state of an address space
 * @inherited: The fields before @ctx, which fork() copies.
 * @base: The lowest address for flagged mappings, or 0 before the first one.
 * @limit: The end of the addresses for them, which no stack can reach.
 * @cursor: The end of the flagged mapping that was placed last.
 * @tables: The smallest size of the page tables since the layout was reviewed.
 * @map_count: The number of VMAs at that review.
 * @nr_placed: The number of flagged mappings since that review.
 * @scattered: The review has found so many holes that no more may be added.
 * @used: The process has asked for FPR, so the hooks must look at it.
 * @has_pkeys: The process has allocated a protection key.
 * @auto_bits: The PR_FPR_AUTO_* bits of the process.
 * @had_uffd: It has created a userfaultfd, and so gets no more cleared pages.
 * @ctx: The context. It is created when it is first needed, and then stays
 *	until exit_mmap().
 * @nr_deferred: The number of unmaps that have sent no IPI.
 * @keep_tables: Page tables may cover @cursor although no VMA does.
 * @scope: The PR_FPR_CONTEXT_* value of the process.
 * @ageing: Tells whether anonymous PTEs have lost their accessed bits; see
 *	mm/fpr/sweep.c.
 * @scope_lock: Serializes changes of the scope.
 * @group: The group of processes that it recycles with, or NULL.
 *
 * A task changes @cursor, and the fields that depend on it, with mmap_lock
 * held for write. A munmap() that has downgraded the lock may do so as well,
 * as there is only one of those at a time.
 */
struct fpr_mm {
#ifdef CONFIG_FPR
	struct_group(inherited,	/* See fpr_dup_mmap(). */
		unsigned long base;
		unsigned long limit;
		unsigned long cursor;
		unsigned long tables;
		int map_count;
		int nr_placed;
		bool scattered;
		bool used;
		bool has_pkeys;
		u8 auto_bits;
		bool had_uffd;
	);
	struct fpr_context *ctx;
	unsigned long nr_deferred;
	bool keep_tables;
	u8 scope;
	atomic_t ageing;
	spinlock_t scope_lock;	/* mm/fpr/core.h has the lock order. */
	struct fpr_group __rcu *group;
#endif
};

/**
 * struct fpr_task - fast page recycling state of a task
 * @pass: The state of reclaim while the task unmaps a folio for it, or NULL.
 * @ticket: Names the mapping of the task's last fault; see mm/fpr/mapping.c.
 * @in_munmap: The task is in munmap(), so what it unmaps will stay unmapped.
 */
struct fpr_task {
#ifdef CONFIG_FPR
	struct fpr_pass *pass;
	unsigned long ticket;
	bool in_munmap;
#endif
};

/**
 * struct fpr_gather - what an mmu_gather has learned about its VMAs
 * @vma: The last flagged VMA that it has unmapped for munmap(), or NULL.
 * @start: The first address that it has unmapped, or unlinked a table for.
 * @end: The address after the last such one, or 0 if there is none.
 * @several: It has unmapped other flagged VMAs before @vma.
 * @zero_page: It has cleared a PTE for which it lists no page.
 * @fallback: The FPR_FALLBACK_* event that rules out deferral, or 0.
 * @first_cleared: The checker's time when it cleared its first entry, or 0.
 */
struct fpr_gather {
#ifdef CONFIG_FPR
	struct vm_area_struct *vma;
	unsigned long start;
	unsigned long end;
	bool several;
	bool zero_page;
	u16 fallback;
#endif
#ifdef CONFIG_DEBUG_FPR
	u64 first_cleared;
#endif
};

#endif /* _LINUX_FPR_TYPES_H */
