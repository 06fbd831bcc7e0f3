/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: stale frames, and the global flush that makes them clean. */
#ifndef _MM_FPR_UNMAP_FRAMES_H
#define _MM_FPR_UNMAP_FRAMES_H

#include "context.h"

/* stamp.c */

/**
 * enum fpr_state - whose stale entries may reach a frame
 * @FPR_CLEAN: No stale entry reaches the frame.
 * @FPR_OWN: Only stale entries of the asking context reach it.
 * @FPR_FOREIGN: Stale entries of another context may reach it.
 */
enum fpr_state {
	FPR_CLEAN,
	FPR_OWN,
	FPR_FOREIGN,
};

bool fpr_record_stale(u64 record, u64 completed);
u64 fpr_record_merge(u64 old, u32 id, u64 version, u64 completed);
bool fpr_stamp(struct page *page, unsigned int nr, u32 id, u64 version);
enum fpr_state fpr_frames_state(struct page *page, unsigned long nr, u32 id);

/* park.c */
void fpr_park_init(void);
unsigned long fpr_nr_parked(void);
bool fpr_park_block(struct page *page, unsigned int order, bool *full);
unsigned long fpr_unpark(void);

/* A flush is worth its cost once this many frames are parked in the system. */
static inline unsigned long fpr_park_batch(void)
{
	return fpr_budget(num_online_cpus() - 1) / 2;
}

/* flush.c */
int fpr_flush_init(void);
bool fpr_enlist(struct fpr_context *ctx);
u64 fpr_flush_begin(void);
unsigned long fpr_flush_end(u64 version, enum fpr_event cause);
unsigned long fpr_flush(enum fpr_event cause);
void fpr_kick_flush(enum fpr_event cause);
bool fpr_any_parked(void);
void fpr_flush_and_restart_timer(void);

/* alloc.c */
bool fpr_park_if_stale(struct page *page, unsigned int order, u32 id);

#endif /* _MM_FPR_UNMAP_FRAMES_H */
