// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the counters and the tracepoints.
 *
 * The counters appear in /proc/vmstat, but they are not vm_event_items. There
 * are many of them, and some kernels index those items with an s8.
 */
#include <linux/seq_file.h>

#include "../hooks.h"
#include "stats.h"

#define CREATE_TRACE_POINTS
#include <trace/events/fpr.h>

DEFINE_PER_CPU(unsigned long [NR_FPR_EVENTS], fpr_events);

static const char * const fpr_event_names[NR_FPR_EVENTS] = {
	[FPR_EVICT_BATCHES]		= "fpr_evict_batches",
	[FPR_EVICT_PAGES]		= "fpr_evict_pages",
	[FPR_EVICT_POSTPONED]		= "fpr_evict_postponed",
	[FPR_EVICT_KEPT]		= "fpr_evict_kept",
	[FPR_UNMAP_DEFERRED]		= "fpr_unmap_deferred",
	[FPR_UNMAP_HUGE]		= "fpr_unmap_huge",
	[FPR_FRAMES_PARKED]		= "fpr_frames_parked",
	[FPR_FRAMES_UNPARKED]		= "fpr_frames_unparked",
	[FPR_PAGES_HELD]		= "fpr_pages_held",
	[FPR_PAGES_RELEASED]		= "fpr_pages_released",
	[FPR_MAP_PREMAPPED]		= "fpr_map_premapped",
	[FPR_FLUSH_TIMER]		= "fpr_flush_timer",
	[FPR_FLUSH_ALLOC]		= "fpr_flush_alloc",
	[FPR_FLUSH_HELD]		= "fpr_flush_held",
	[FPR_FLUSH_ADDRESS]		= "fpr_flush_address",
	[FPR_FLUSH_WRAP]		= "fpr_flush_wrap",
	[FPR_FLUSH_STEAL]		= "fpr_flush_steal",
	[FPR_FLUSH_PRESSURE]		= "fpr_flush_pressure",
	[FPR_FLUSH_MIGRATE]		= "fpr_flush_migrate",
	[FPR_FLUSH_SYSCTL]		= "fpr_flush_sysctl",
	[FPR_FLUSH_EXIT]		= "fpr_flush_exit",
	[FPR_FLUSH_DETACH]		= "fpr_flush_detach",
	[FPR_FALLBACK_LOCAL]		= "fpr_fallback_local",
	[FPR_FALLBACK_UNFLAGGED]	= "fpr_fallback_unflagged",
	[FPR_FALLBACK_ADDRESS]		= "fpr_fallback_address",
	[FPR_FALLBACK_MAPPING]		= "fpr_fallback_mapping",
	[FPR_FALLBACK_WRITABLE]		= "fpr_fallback_writable",
	[FPR_FALLBACK_HUGE]		= "fpr_fallback_huge",
	[FPR_FALLBACK_IN_USE]		= "fpr_fallback_in_use",
	[FPR_FALLBACK_LARGE]		= "fpr_fallback_large",
	[FPR_FALLBACK_NESTED]		= "fpr_fallback_nested",
	[FPR_FALLBACK_NOTIFIER]		= "fpr_fallback_notifier",
	[FPR_FALLBACK_CONTEXT]		= "fpr_fallback_context",
	[FPR_FALLBACK_DISABLED]		= "fpr_fallback_disabled",
	[FPR_FALLBACK_EXECUTABLE]	= "fpr_fallback_executable",
	[FPR_FALLBACK_ASIDE]		= "fpr_fallback_aside",
	[FPR_STEPPED_IN]		= "fpr_stepped_in",
	[FPR_STEPPED_ASIDE]		= "fpr_stepped_aside",
	[FPR_MAP_REUSED]		= "fpr_map_reused",
	[FPR_DISCARD_IN_PLACE]		= "fpr_discard_in_place",
	[FPR_DISCARD_HUGE]		= "fpr_discard_huge",
	[FPR_DISCARD_LAZY]		= "fpr_discard_lazy",
	[FPR_DISCARD_INACCESSIBLE]	= "fpr_discard_inaccessible",
	[FPR_DISCARD_PAGES_CLEARED]	= "fpr_discard_pages_cleared",
	[FPR_DISCARD_PAGES_FREED]	= "fpr_discard_pages_freed",
	[FPR_DISCARD_PAGES_IN_VAIN]	= "fpr_discard_pages_in_vain",
	[FPR_DISCARD_PAGES_LAZY]	= "fpr_discard_pages_lazy",
	[FPR_DISCARD_FALLBACK_LOCAL]	= "fpr_discard_fallback_local",
	[FPR_DISCARD_FALLBACK_MAPPING]	= "fpr_discard_fallback_mapping",
	[FPR_DISCARD_FALLBACK_HUGE]	= "fpr_discard_fallback_huge",
	[FPR_DISCARD_FALLBACK_IN_USE]	= "fpr_discard_fallback_in_use",
	[FPR_DISCARD_FALLBACK_LARGE]	= "fpr_discard_fallback_large",
	[FPR_DISCARD_FALLBACK_FULL]	= "fpr_discard_fallback_full",
	[FPR_DISCARD_FALLBACK_NESTED]	= "fpr_discard_fallback_nested",
	[FPR_DISCARD_FALLBACK_NOTIFIER]	= "fpr_discard_fallback_notifier",
	[FPR_DISCARD_FALLBACK_CONTEXT]	= "fpr_discard_fallback_context",
	[FPR_DISCARD_FALLBACK_DISABLED]	= "fpr_discard_fallback_disabled",
	[FPR_DISCARD_FALLBACK_ASIDE]	= "fpr_discard_fallback_aside",
	[FPR_DISCARD_FALLBACK_IN_VAIN]	= "fpr_discard_fallback_in_vain",
	[FPR_SWEEP_TIMER]		= "fpr_sweep_timer",
	[FPR_SWEEP_FULL]		= "fpr_sweep_full",
	[FPR_SWEEP_PRESSURE]		= "fpr_sweep_pressure",
	[FPR_SWEEP_MAPPING]		= "fpr_sweep_mapping",
	[FPR_SWEEP_SETTING]		= "fpr_sweep_setting",
	[FPR_ZERO_LENT]			= "fpr_zero_lent",
	[FPR_ZERO_RETURNED]		= "fpr_zero_returned",
	[FPR_ZERO_WITHDRAWN]		= "fpr_zero_withdrawn",
	[FPR_ZERO_RESTORED]		= "fpr_zero_restored",
	[FPR_ZERO_SPARED]		= "fpr_zero_spared",
	[FPR_ZERO_FLUSHED]		= "fpr_zero_flushed",
	[FPR_FRAMES_RECYCLED]		= "fpr_frames_recycled",
	[FPR_FLUSH_SCOPE]		= "fpr_flush_scope",
};

unsigned long fpr_read_count(enum fpr_event event)
{
	unsigned long sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += READ_ONCE(per_cpu(fpr_events[event], cpu));
	return sum;
}

/* Count a flush of the context @id, or of all contexts if @id is 0. */
void fpr_count_flush(u32 id, enum fpr_event cause)
{
	fpr_count(cause, 1);
	trace_fpr_flush(id, fpr_event_names[cause]);
}

/* Count a call that flushes as it would without FPR. */
void fpr_count_fallback(u32 id, enum fpr_event cause)
{
	fpr_count(cause, 1);
	trace_fpr_fallback(id, fpr_event_names[cause]);
}

void __fpr_show_vmstat(struct seq_file *m)
{
	for (int event = 0; event < NR_FPR_EVENTS; event++)
		seq_printf(m, "%s %lu\n", fpr_event_names[event], fpr_read_count(event));
}
