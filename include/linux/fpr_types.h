/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _LINUX_FPR_TYPES_H
#define _LINUX_FPR_TYPES_H

#include <linux/spinlock_types.h>
#include <linux/types.h>

struct fpr_context;
struct fpr_group;
struct vm_area_struct;

/**
 * struct fpr_mm - fast page recycling state of an address space
 * @ctx: Set by the first deferred unmap, and then fixed until exit_mmap().
 * @cursor: Where the search for the next flagged mapping starts, or 0 before
 *	the first one. All stale addresses are below it.
 * @nr_deferred: Unmaps that sent no IPI.
 * @used: It has had a flagged mapping, or has set a scope.
 * @keep_tables: Page tables may cover @cursor although no VMA does.
 * @has_stack: A stack has been in or near the cursor's window.
 * @scope: A PR_FPR_CONTEXT_* value.
 * @scope_lock: For changes to @scope and @group.
 * @group: The processes that it recycles with, in the two wide scopes.
 *
 * Writers of @ctx, @cursor and what depends on them hold mmap_lock for write,
 * or for read as the munmap() that has downgraded it, of which there is only
 * one at a time.
 */
struct fpr_mm {
#ifdef CONFIG_FPR
	struct fpr_context *ctx;
	unsigned long cursor;
	unsigned long nr_deferred;
	bool used;
	bool keep_tables;
	bool has_stack;
	u8 scope;
	spinlock_t scope_lock;	/* mm/fpr/flush.c has the lock order */
	struct fpr_group __rcu *group;
#endif
};

/**
 * struct fpr_gather - what an mmu_gather has learned about its VMAs
 * @vma: The last VM_FPR mapping that it has unmapped for munmap(), or NULL.
 * @several: There were more.
 * @fallback: The FPR_FALLBACK_* event that rules out deferral, or 0.
 * @first_cleared: For the checker: when it cleared its first entry, or 0.
 */
struct fpr_gather {
#ifdef CONFIG_FPR
	struct vm_area_struct *vma;
	bool several;
	u16 fallback;
#endif
#ifdef CONFIG_DEBUG_FPR
	u64 first_cleared;
#endif
};

#endif /* _LINUX_FPR_TYPES_H */
