/* SPDX-License-Identifier: GPL-2.0 */
/* The model plays the events of one process through the rules of "fpr-run --all". */
#ifndef FPR_MODEL_H
#define FPR_MODEL_H

#include "account.h"
#include "memory.h"

/* This is what would become of a shootdown. All but the first are reasons for it to stay. */
enum fate {
	REMOVED,
	NOT_COVERED,	/* FPR leaves this cause alone */
	UNFIT,		/* ... or this kind of memory */
	TOO_LARGE,
	TOO_RARE,
	DOES_NOT_PAY,
	NOT_TRUSTED,
	HAS_FPR,	/* the process has FPR for this cause already */
	NR_FATES
};

/* This is what the model knows of the call or the fault that a thread is in. */
struct call {
	struct range range;	/* of its last call, unless a fault has come since */
	enum fate fate;		/* of that call */
	uint64_t zero_page;	/* the address at which a fault has found that page, or 0 */
};

struct model {
	struct memory memory;
	struct account account;
	unsigned long bits;	/* of PR_SET_FPR_AUTO that the process really has */
	unsigned int cpus;	/* the other CPUs that run it */
	int trust;

	/* These are since the last flush of FPR. */
	unsigned long held, unused;
	double splits;		/* IPIs that are saved only if the cleared pages get used */
	unsigned long cleared;
	uint64_t deadline;	/* of the timer, or 0 */

	/* These are moving means over the sends. A flush of FPR would fare as they do. */
	double mean_ipis, mean_hits;

	double own_ipis;	/* that FPR's flushes would have sent */
};

void model_fault(struct model *model, struct call *call, const struct event *event);

/* Return the fate of a send. This may change its @cause to ZERO_PAGE. */
enum fate model_send(struct model *model, struct call *call, const struct event *event,
		     enum cause *cause);

/* Let the timer of FPR fire, if it is due at @time. */
void model_time(struct model *model, uint64_t time);

#endif
