// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: do MADV_FREE in place only while that pays.
 *
 * The usual call does next to nothing for each page, and costs no fault later. So the IPIs
 * are all that can pay for the work of enum fpr_lazy_work. What they leave unpaid is a *debt*,
 * and if that grows too high, the next calls all fall back. The account of the process has no
 * part in this, as its other calls would lose their gain too.
 */
#include "discard.h"

/* A call pays for this much work with each IPI that it saves. */
#define FPR_WORK_PER_IPI	4

/* For each other CPU, a burst of calls may run up this debt. */
#define FPR_MAX_DEBT		1024L

/* This many calls then fall back, and that is enough to hide the cost of the burst. */
#define FPR_LAZY_REST		4096

void fpr_bill_lazy(struct fpr_context *ctx, unsigned int work)
{
	if (work && !fpr_forced())
		atomic_long_add(work, &fpr_parts(ctx)->lazy.debt);
}

/* A call has saved so many @ipis. It cannot pay in advance. */
void fpr_credit_lazy(struct fpr_context *ctx, unsigned int ipis)
{
	struct fpr_lazy *lazy = &fpr_parts(ctx)->lazy;

	if (atomic_long_read(&lazy->debt) > 0)
		atomic_long_sub(FPR_WORK_PER_IPI * ipis, &lazy->debt);
}

/* Return true if a call that would send so many @ipis is to try without them. */
bool fpr_lazy_pays(struct fpr_context *ctx, unsigned int ipis)
{
	struct fpr_lazy *lazy = &fpr_parts(ctx)->lazy;

	if (atomic_read(&lazy->rest) > 0) {
		/* Sweeps have gone on sending the bills of the last burst. */
		if (atomic_dec_and_test(&lazy->rest))
			atomic_long_set(&lazy->debt, 0);
		return false;
	}
	if (atomic_long_read(&lazy->debt) <= FPR_MAX_DEBT * ipis)
		return true;
	atomic_set(&lazy->rest, FPR_LAZY_REST);
	return false;
}
