/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_STATS_H
#define _MM_FPR_STATS_H

#include <linux/percpu-defs.h>

/*
 * What is counted, and what serves as the cause of a flush or a fallback.
 * FPR_UNMAP_DEFERRED is 0, so that "no cause" means just that.
 */
enum fpr_event {
	FPR_UNMAP_DEFERRED,
	FPR_FRAMES_RECYCLED,
	FPR_FRAMES_PARKED,
	FPR_FRAMES_UNPARKED,
	FPR_PAGES_HELD,
	FPR_PAGES_RELEASED,
	FPR_FLUSH_TIMER,
	FPR_FLUSH_ALLOC,
	FPR_FLUSH_HELD,
	FPR_FLUSH_ADDRESS,
	FPR_FLUSH_WRAP,
	FPR_FLUSH_STEAL,
	FPR_FLUSH_PRESSURE,
	FPR_FLUSH_MIGRATE,
	FPR_FLUSH_SYSCTL,
	FPR_FLUSH_EXIT,
	FPR_FLUSH_SCOPE,
	FPR_FALLBACK_LOCAL,
	FPR_FALLBACK_UNFLAGGED,
	FPR_FALLBACK_ADDRESS,
	FPR_FALLBACK_MAPPING,
	FPR_FALLBACK_WRITABLE,
	FPR_FALLBACK_HUGE,
	FPR_FALLBACK_IN_USE,
	FPR_FALLBACK_LARGE,
	FPR_FALLBACK_NESTED,
	FPR_FALLBACK_NOTIFIER,
	FPR_FALLBACK_CONTEXT,
	FPR_FALLBACK_DISABLED,
	FPR_EVICT_BATCHES,
	FPR_EVICT_PAGES,
	FPR_EVICT_POSTPONED,
	FPR_EVICT_WAITS,	/* these two stay 0, for those who read them */
	FPR_EVICT_SLOW,
	FPR_FALLBACK_EXECUTABLE,
	FPR_FLUSH_DETACH,
	FPR_MAP_SCATTERED,
	FPR_EVICT_KEPT,
	NR_FPR_EVENTS
};

DECLARE_PER_CPU(unsigned long [NR_FPR_EVENTS], fpr_events);
extern const char * const fpr_event_names[NR_FPR_EVENTS];

unsigned long fpr_read_count(enum fpr_event event);

static inline void fpr_count(enum fpr_event event, unsigned long nr)
{
	this_cpu_add(fpr_events[event], nr);
}

#endif /* _MM_FPR_STATS_H */
