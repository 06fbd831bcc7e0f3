// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "account.h"
#include "counters.h"
#include "state.h"
#include "util.h"

#define DEFAULT_STALE_MS	100
#define DEFAULT_HELD_KB		4096

/* These are FPR_RESERVE, FPR_MAX_STRIKES, FPR_MAX_REST and FPR_FAULT of the kernel. */
#define RESERVE		128
#define MAX_STRIKES	10
#define MAX_REST	(2L * SHOOTDOWNS_TO_ACT << MAX_STRIKES)
#define FAULT		3

uint64_t period;
static unsigned long pages_per_cpu, pages_at_most;

void read_settings(void)
{
	long ms = read_sysctl("fpr_max_stale_ms"), kb = read_sysctl("fpr_max_held_kb");

	period = (ms < 0 ? DEFAULT_STALE_MS : ms) * 1000000;
	pages_per_cpu = (kb < 0 ? DEFAULT_HELD_KB : kb) * KiB / PAGE;
	pages_at_most = sysconf(_SC_PHYS_PAGES) / 64;
}

unsigned long budget(unsigned int cpus)
{
	unsigned long pages = pages_per_cpu * (cpus ?: 1);

	return pages < pages_at_most ? pages : pages_at_most;
}

static double full_balance(unsigned int cpus)
{
	return RESERVE * cpus + budget(cpus) / PRICE;
}

static void step_in(struct account *account, double balance)
{
	*account = (struct account){
		.acting = true, .balance = balance, .strikes = account->strikes,
	};
}

bool is_acting(struct account *account)
{
	if (!period && !account->acting && account->balance >= 0)
		step_in(account, account->strikes ? 0 : full_balance(1));
	return account->acting;
}

void account_shootdown(struct account *account, uint64_t time, unsigned int saved)
{
	if (account->acting) {
		account->count += saved > 0;
		if (account->balance < full_balance(saved))
			account->balance += saved;
		else if (saved)
			account->strikes = 0;
	} else if (account->balance < 0) {
		account->balance = account->balance < -1 ? account->balance + 1 : 0;
	} else if (!account->count || time > account->since + period) {
		account->since = time;
		account->count = 1;
	} else if (++account->count == SHOOTDOWNS_TO_ACT) {
		step_in(account, 0);
	}
}

/* A negative balance is a rest, which lasts for one shootdown for each IPI that is owed. */
static void debit(struct account *account, double ipis)
{
	if (account->balance >= 0 && account->balance < ipis) {
		ipis += SHOOTDOWNS_TO_ACT << account->strikes;
		account->strikes += account->strikes < MAX_STRIKES;
		account->acting = false;
		account->count = 0;
	}
	account->balance -= ipis;
	if (account->balance < -MAX_REST)
		account->balance = -MAX_REST;
}

void account_flush(struct account *account, double ipis, bool by_timer)
{
	debit(account, ipis);
	if (by_timer && account->acting) {
		account->acting = account->count >= SHOOTDOWNS_TO_ACT / 2;
		account->count = 0;
	}
}

void account_pages(struct account *account, unsigned long used, unsigned long vain,
		   unsigned int cpus)
{
	if (account->pages < (long)budget(cpus))
		account->pages += FAULT * used;
	account->pages -= vain;
	if (vain && account->pages < -(long)PRICE * (cpus ?: 1)) {
		debit(account, -account->pages / PRICE);
		account->pages = 0;
	}
}
