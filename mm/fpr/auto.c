// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling for a whole process: PR_SET_FPR_AUTO and /proc/PID/fpr_auto.
 *
 * The bits belong to the address space. A mapping of their kind counts as flagged,
 * however and whenever it was made; see fpr_flagged(). No VMA changes, so mappings
 * merge as they do without the bits.
 */
#include <linux/sched.h>
#include <linux/sched/coredump.h>

#include "discard/discard.h"
#include "recycle/recycle.h"
#include "unmap/cursor.h"

#define FPR_AUTO_BITS	(PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON | \
			 (IS_ENABLED(CONFIG_FPR_DISCARD) ? PR_FPR_AUTO_DISCARD : 0))

/* A privileged program must behave as it was tested, whoever starts it. */
void __fpr_exec(struct mm_struct *mm, bool secure)
{
	if (secure || get_dumpable(mm) != SUID_DUMP_USER) {
		WRITE_ONCE(mm->fpr.auto_bits, 0);
		WRITE_ONCE(mm->fpr.used, false);
		WRITE_ONCE(mm->fpr.notes_ageing, false);
		WRITE_ONCE(mm->fpr.exec_scope, PR_FPR_CONTEXT_PROCESS);
	}
	/* If this fails, the program keeps the default scope, which is safe. */
	fpr_set_scope(mm->fpr.exec_scope);
}

/*
 * Eviction trusts an old PTE of a flagged mapping to have been aged under the eyes of
 * evict/age.c. Before the mappings of @mm become flagged, that has to be made true:
 *
 *	ageing					fpr_set_auto()
 *
 *	1) clear the accessed bit		a) have ageing noted
 *	2) see whether ageing is noted		b) flush the TLBs
 *						c) set the bit
 *
 * If 2) misses a), then b) comes after 1).
 */
static void fpr_start_noting(struct mm_struct *mm)
{
	smp_store_mb(mm->fpr.notes_ageing, true);	/* See above. */
	flush_tlb_mm(mm);
}

/* The caller is a user of @mm, but need not run it. */
int fpr_set_auto(struct mm_struct *mm, unsigned long bits)
{
	if (!fpr_available || (bits & ~FPR_AUTO_BITS))
		return -EINVAL;
	if (bits)
		fpr_activate();

	/* Keep unmaps and discards out, and let fork() copy the bits together with the VMAs. */
	if (mmap_write_lock_killable(mm))
		return -EINTR;
	if (bits)
		WRITE_ONCE(mm->fpr.used, true);
	if (fpr_discards(mm) && !(bits & PR_FPR_AUTO_DISCARD)) {
		fpr_lock_vmas(mm, 0, ULONG_MAX);
		fpr_sweep_range(mm, 0, ULONG_MAX, FPR_SWEEP_SETTING);
	}
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && (bits & ~mm->fpr.auto_bits & PR_FPR_AUTO_DISCARD))
		fpr_finish_zaps(mm);
	if (IS_ENABLED(CONFIG_FPR_EVICT) && (bits & ~mm->fpr.auto_bits & PR_FPR_AUTO_FILE))
		fpr_start_noting(mm);
	if (mm->fpr.ctx && (mm->fpr.auto_bits & ~bits)) {
		fpr_reap_tables(mm, 0, ULONG_MAX);
		fpr_flush_tlbs(mm->fpr.ctx, FPR_FLUSH_SYSCTL, false);
		fpr_free_released(mm->fpr.ctx, LONG_MAX);
	}
	WRITE_ONCE(mm->fpr.auto_bits, bits);
	/* Whoever finds that ageing is no longer noted also finds the bit clear. */
	smp_store_release(&mm->fpr.notes_ageing, bits & PR_FPR_AUTO_FILE);
	mmap_write_unlock(mm);
	return 0;
}
