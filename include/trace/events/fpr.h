/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM fpr

#if !defined(_TRACE_FPR_H) || defined(TRACE_HEADER_MULTI_READ)
#define _TRACE_FPR_H

#include <linux/mm.h>
#include <linux/tracepoint.h>

TRACE_EVENT(fpr_defer,

	TP_PROTO(u32 id, u64 version, unsigned int stamped, unsigned int held),

	TP_ARGS(id, version, stamped, held),

	TP_STRUCT__entry(
		__field(u64, version)
		__field(u32, id)
		__field(unsigned int, stamped)
		__field(unsigned int, held)
	),

	TP_fast_assign(
		__entry->version = version;
		__entry->id = id;
		__entry->stamped = stamped;
		__entry->held = held;
	),

	TP_printk("context=%u version=%llu stamped=%u held=%u",
		  __entry->id, __entry->version, __entry->stamped,
		  __entry->held)
);

/* The cause is the name of a counter in /proc/vmstat. */
DECLARE_EVENT_CLASS(fpr_cause,

	TP_PROTO(u32 id, const char *cause),

	TP_ARGS(id, cause),

	TP_STRUCT__entry(
		__field(u32, id)
		__string(cause, cause)
	),

	TP_fast_assign(
		__entry->id = id;
		__assign_str(cause);
	),

	TP_printk("context=%u cause=%s", __entry->id, __get_str(cause))
);

/* The context is 0 if the address space has none. */
DEFINE_EVENT(fpr_cause, fpr_fallback,
	TP_PROTO(u32 id, const char *cause),
	TP_ARGS(id, cause)
);

/* The context is 0 for a global flush. */
DEFINE_EVENT(fpr_cause, fpr_flush,
	TP_PROTO(u32 id, const char *cause),
	TP_ARGS(id, cause)
);

DECLARE_EVENT_CLASS(fpr_block,

	TP_PROTO(struct page *page, unsigned int order),

	TP_ARGS(page, order),

	TP_STRUCT__entry(
		__field(unsigned long, pfn)
		__field(unsigned int, order)
	),

	TP_fast_assign(
		__entry->pfn = page_to_pfn(page);
		__entry->order = order;
	),

	TP_printk("pfn=0x%lx order=%u", __entry->pfn, __entry->order)
);

DEFINE_EVENT(fpr_block, fpr_recycle,
	TP_PROTO(struct page *page, unsigned int order),
	TP_ARGS(page, order)
);

DEFINE_EVENT(fpr_block, fpr_park,
	TP_PROTO(struct page *page, unsigned int order),
	TP_ARGS(page, order)
);

TRACE_EVENT(fpr_evict,

	TP_PROTO(unsigned long nr_pages),

	TP_ARGS(nr_pages),

	TP_STRUCT__entry(
		__field(unsigned long, nr_pages)
	),

	TP_fast_assign(
		__entry->nr_pages = nr_pages;
	),

	TP_printk("nr_pages=%lu", __entry->nr_pages)
);

#endif /* _TRACE_FPR_H */

#include <trace/define_trace.h>
