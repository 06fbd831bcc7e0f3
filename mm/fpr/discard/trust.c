// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: predict whether a process will write to the new pages that it reads.
 *
 * lend.c saves a shootdown if it does, and wastes a page if it does not. So each *try* there
 * has to be paid for with *trust*, at the rates of enum fpr_trust. They have these effects:
 *
 *	A process earns no trust unless it writes to more than half of what it reads.
 *	It keeps its trust as long as it writes to two thirds of the lent pages.
 *	If no try ever pays, there is at most one for every eight shootdowns.
 *
 * Threads update the trust without a lock, as a lost update only blurs a guess.
 */
#include "discard.h"

/* When a process turns to reading, this many tries are in vain. */
#define FPR_MAX_TRIES	512

void fpr_add_trust(struct mm_struct *mm, int trust)
{
	int old = READ_ONCE(mm->fpr.trust);
	/* Reads cost FPR nothing, so they run up no debt. */
	int least = trust == FPR_TRUST_READ ? min(old, 0) : FPR_TRUST_RESTORED;

	/* Threads that only read, or only write, then leave the cache line alone. */
	trust = clamp(old + trust, least, -FPR_MAX_TRIES * FPR_TRUST_TRIED);
	if (trust != old)
		WRITE_ONCE(mm->fpr.trust, trust);
}

/* Return true if FPR acts for @mm, and has trust enough for this many @tries. */
bool fpr_trusts(struct mm_struct *mm, unsigned int tries)
{
	return (READ_ONCE(mm->fpr.trust) + (int)tries * FPR_TRUST_TRIED >= 0 || fpr_forced()) &&
	       fpr_discards(mm) && fpr_acts(mm);
}

/* @nr writes would have replaced the zero page with a shootdown. Each earns this @trust. */
void fpr_writes_spared(struct mm_struct *mm, unsigned int nr, enum fpr_trust trust)
{
	unsigned int ipis;

	if (!nr)
		return;
	fpr_count(FPR_ZERO_SPARED, nr);
	fpr_add_trust(mm, nr * trust);
	for (ipis = fpr_other_cpus(mm).awake; ipis && nr; nr--)
		fpr_account_shootdown(mm, ipis);
}
