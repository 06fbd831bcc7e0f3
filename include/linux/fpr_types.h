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
 * @ctx: Set by the first deferred unmap or discard, and then fixed until exit_mmap().
 * @base: Where flagged mappings start, or 0 before the first one.
 * @limit: ... and where they end, out of the reach of stacks.
 * @cursor: The end of the last one.
 * @nr_deferred: Unmaps that sent no IPI.
 * @tables: The least size of the page tables since the last review of the layout.
 * @map_count: The number of VMAs at that review.
 * @nr_placed: Flagged mappings since then.
 * @scattered: The review found too many holes to add more.
 * @used: It has had a flagged mapping, or has set a scope or @auto_bits.
 * @keep_tables: Page tables may cover @cursor although no VMA does.
 * @has_pkeys: It has allocated a protection key.
 * @scope: A PR_FPR_CONTEXT_* value.
 * @auto_bits: The PR_FPR_AUTO_* bits.
 * @aged: An anonymous PTE has lost its accessed bit; see mm/fpr/sweep.c.
 * @scope_lock: For changes to @scope and @group.
 * @group: The processes that it recycles with, in the two wide scopes.
 *
 * Writers of @cursor and what depends on them hold mmap_lock for write,
 * or for read as the munmap() that has downgraded it, of which there is only
 * one at a time.
 */
struct fpr_mm {
#ifdef CONFIG_FPR
	struct fpr_context *ctx;
	unsigned long base;
	unsigned long limit;
	unsigned long cursor;
	unsigned long nr_deferred;
	unsigned long tables;
	int map_count;
	int nr_placed;
	bool scattered;
	bool used;
	bool keep_tables;
	bool has_pkeys;
	u8 scope;
	u8 auto_bits;
	bool aged;
	spinlock_t scope_lock;	/* mm/fpr/flush.c has the lock order */
	struct fpr_group __rcu *group;
#endif
};

/**
 * struct fpr_gather - what an mmu_gather has learned about its VMAs
 * @vma: The last VM_FPR mapping that it has unmapped for munmap(), or NULL.
 * @start: The first address that it has unmapped, or unlinked a table for.
 * @end: ... and the one after the last, or 0.
 * @several: There were more VMAs than @vma.
 * @zero_page: It has cleared a PTE for which it lists no page.
 * @fallback: The FPR_FALLBACK_* event that rules out deferral, or 0.
 * @first_cleared: For the checker: when it cleared its first entry, or 0.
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
