/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _LINUX_FPR_TYPES_H
#define _LINUX_FPR_TYPES_H

#include <linux/types.h>

struct fpr_context;

/**
 * struct fpr_mm - fast page recycling state of an address space
 * @ctx: Set by the first deferred unmap, and then fixed until exit_mmap().
 * @cursor: Where the search for the next flagged mapping starts, or 0 before
 *	the first one. All stale addresses are below it.
 * @keep_tables: Page tables may cover @cursor although no VMA does.
 * @has_stack: A stack has been in or near the cursor's window.
 *
 * Writers hold mmap_lock for write, or for read as the munmap() that has
 * downgraded it, of which there is only one at a time.
 */
struct fpr_mm {
#ifdef CONFIG_FPR
	struct fpr_context *ctx;
	unsigned long cursor;
	bool keep_tables;
	bool has_stack;
#endif
};

/**
 * struct fpr_gather - what an mmu_gather has learned about its VMAs
 * @flagged: It belongs to munmap() and has unmapped a VM_FPR mapping.
 * @fallback: The FPR_FALLBACK_* event that rules out deferral, or 0.
 */
struct fpr_gather {
#ifdef CONFIG_FPR
	bool flagged;
	u16 fallback;
#endif
};

#endif /* _LINUX_FPR_TYPES_H */
