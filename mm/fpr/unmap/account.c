// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: act only where that pays.
 *
 * Most programs send few shootdowns, and some undo all that FPR does for them. So each
 * address space has an *account*, which decides whether PR_SET_FPR_AUTO has any effect:
 *
 *	                  eight shootdowns in one vm.fpr_max_stale_ms
 *	          +-------------------------------------------------------+
 *	          |                                                       v
 *	      watching <----- the timer flushes for too few calls ----- acting
 *	          ^                                                       |
 *	          +--- after 8, 16, 32, ... shootdowns <--- resting <-----+
 *	                                                       the balance is negative
 *
 * The *balance* counts IPIs. It gains those that a call would have sent. It loses those
 * that FPR sends or causes, and the price of the pages that were cleared *in vain*, that
 * is, without being used afterwards. Saved page faults make up for such pages, but they
 * never buy an IPI.
 *
 * Each try can lose a few shootdowns. A rest also lasts one shootdown for each IPI that was
 * lost, and the rests double, so those losses vanish among what the program sends anyway.
 */
#include <linux/jiffies.h>

#include "account.h"

/* This many shootdowns within vm.fpr_max_stale_ms are worth a try. */
#define FPR_ENOUGH	8

/* The balance keeps the gain of this many shootdowns for worse times. */
#define FPR_RESERVE	128

#define FPR_MAX_STRIKES	10

/* However many bills come, no rest is longer than this. */
#define FPR_MAX_REST	(2L * FPR_ENOUGH << FPR_MAX_STRIKES)

/* One sweep can bring in the bill for a whole budget, so the balance has room for that too. */
static long fpr_max_balance(unsigned int cpus)
{
	return FPR_RESERVE * cpus + fpr_budget(cpus) / FPR_PRICE;
}

static void fpr_step_in(struct fpr_account *account, long balance)
{
	WRITE_ONCE(account->state, FPR_ACTING);
	account->balance = balance;
	account->pages = 0;
	account->count = 0;
	fpr_count(FPR_STEPPED_IN, 1);
}

static void fpr_step_aside(struct fpr_account *account, enum fpr_stance state)
{
	if (account->state == FPR_ACTING)
		fpr_count(FPR_STEPPED_ASIDE, 1);
	WRITE_ONCE(account->state, state);
	account->count = 0;
}

/* Bills go on coming for a while after FPR has stepped aside, and they count too. */
static void fpr_debit(struct fpr_account *account, long ipis, enum fpr_stance if_negative)
{
	bool rests = account->balance < 0;

	account->balance -= ipis;
	if (!rests && account->balance < 0) {
		account->balance -= FPR_ENOUGH << account->strikes;
		account->strikes = min(account->strikes + 1, FPR_MAX_STRIKES);
		fpr_step_aside(account, if_negative);
	}
	account->balance = max(account->balance, -FPR_MAX_REST);
}

static unsigned long fpr_period(void)
{
	return msecs_to_jiffies(READ_ONCE(fpr_max_stale_ms));
}

/* Return what FPR does about the PR_FPR_AUTO_* bits of @mm just now. */
enum fpr_stance fpr_stance(struct mm_struct *mm)
{
	struct fpr_account *account = &mm->fpr.account;

	if (fpr_forced())
		return FPR_ACTING;

	/* Without a timer, no rate is too low. */
	if (READ_ONCE(account->state) == FPR_WATCHING && !READ_ONCE(fpr_max_stale_ms)) {
		spin_lock(&mm->fpr.lock);
		if (account->state == FPR_WATCHING)
			fpr_step_in(account, account->strikes ? 0 : fpr_max_balance(1));
		spin_unlock(&mm->fpr.lock);
	}
	return READ_ONCE(account->state);
}

/* MAP_FPR may have @saved IPIs. Its flushes are billed, so those count. */
static void fpr_watch(struct fpr_account *account, unsigned int saved)
{
	if (account->balance < 0) {
		account->balance = min(account->balance + max(saved, 1U), 0L);
		if (!account->balance)
			WRITE_ONCE(account->state, FPR_WATCHING);
		return;
	}

	if (!account->count || time_after(jiffies, account->since + fpr_period())) {
		account->since = jiffies;
		account->count = 0;
	}
	if (++account->count == FPR_ENOUGH)
		fpr_step_in(account, 0);
}

/* A call would send a shootdown on any kernel. FPR has @saved this many of its IPIs. */
void fpr_account_shootdown(struct mm_struct *mm, unsigned int saved)
{
	struct fpr_account *account = &mm->fpr.account;

	if (!fpr_auto_bits(mm))
		return;

	spin_lock(&mm->fpr.lock);
	if (account->state != FPR_ACTING) {
		fpr_watch(account, saved);
	} else if (saved) {
		account->count = min(account->count + 1, FPR_ENOUGH);
		if (account->balance < fpr_max_balance(saved))
			account->balance += saved;
		else
			account->strikes = 0;
	}
	spin_unlock(&mm->fpr.lock);
}

/* A flush that only FPR has made necessary sends this many @ipis, perhaps @by_timer. */
void fpr_account_flush(struct mm_struct *mm, unsigned int ipis, bool by_timer)
{
	struct fpr_account *account = &mm->fpr.account;

	if (!fpr_auto_bits(mm))
		return;

	spin_lock(&mm->fpr.lock);
	/* The sender counts too, so that merely moving a shootdown is a loss. */
	fpr_debit(account, ipis ? ipis + 1 : 0, FPR_LOST_FLUSHES);

	/* One tick can take several flushes, and only the first tells of the rate. */
	if (by_timer && account->state == FPR_ACTING &&
	    !time_in_range_open(jiffies, account->since, account->since + fpr_period() / 4)) {
		if (account->count < FPR_ENOUGH / 2)
			fpr_step_aside(account, FPR_WATCHING);
		account->since = jiffies;
		account->count = 0;
	}
	spin_unlock(&mm->fpr.lock);
}

/**
 * fpr_account_pages - learn what has become of pages that were cleared
 * @mm: The address space.
 * @used: The program has written to this many of them, which saved as many faults.
 * @vain: This many are still all zero.
 * @cpus: The number of CPUs that a shootdown would interrupt.
 *
 * Return: true if the pages cleared in vain have come to cost more than a shootdown.
 * The caller had better get rid of its own then, or it will meet them again.
 */
bool fpr_account_pages(struct mm_struct *mm, unsigned int used, unsigned int vain,
		       unsigned int cpus)
{
	struct fpr_account *account = &mm->fpr.account;
	long price = FPR_PRICE * max(cpus, 1U);
	bool dear;

	if (!used && !vain)
		return false;
	fpr_count(FPR_DISCARD_PAGES_IN_VAIN, vain);

	spin_lock(&mm->fpr.lock);
	if (account->pages < (long)fpr_budget(cpus))
		account->pages += FPR_FAULT * used;
	account->pages -= vain;
	dear = vain && account->pages < -price;
	if (dear) {
		fpr_debit(account, -account->pages / FPR_PRICE, FPR_LOST_CLEARING);
		account->pages = 0;
	}
	spin_unlock(&mm->fpr.lock);
	return dear && !fpr_forced();
}
