/* SPDX-License-Identifier: GPL-2.0 */
/* These functions turn what the kernel traces on all CPUs into one stream of events. */
#ifndef FPR_TRACE_H
#define FPR_TRACE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "util.h"

#define NAME_SIZE	16
#define HUGE_PAGE	(2 * MiB)

/* Each tick stands for this much CPU time. It is odd, so that it keeps no pace with timers. */
#define TICK_NS		3989003

enum cause {
	MUNMAP, BRK, DISCARD, LAZY_FREE, MADVISE, MPROTECT, MREMAP, RECLAIM, MIGRATION, FORK,
	ZERO_PAGE, COPY_ON_WRITE, FPR_ITSELF, OTHER, NR_CAUSES
};

/* This is what FPR can do with the pages of a mapping. */
enum kind { ANONYMOUS, INACCESSIBLE, PAGE_CACHE, CODE };

/* A send is one flush. It causes one shootdown for each CPU that it interrupts. */
struct send {
	enum cause cause;
	bool early;		/* it comes before the last flush of its call */
	bool splits;		/* it is for splitting a huge page */
	unsigned int ipis;	/* the number of CPUs that it interrupts */
	unsigned int foreign;	/* those of them that count for another process */
};

struct event {
	enum event_type {
		/* These are samples, each from a source of its own. */
		SENT,
		QUEUED,		/* the last send of this CPU interrupts one more CPU */
		RECEIVED,
		FAULTING,	/* a fault finds the zero page */
		FAULTED,	/* a fault has mapped @len bytes */
		TICK,
		NR_SOURCES,

		MAPPED, NAMED, EXECUTED, FORKED, ENDED,
	} type;
	int cpu;
	pid_t pid, tid;
	uint64_t time;
	uint64_t address, len;	/* of a call, a fault or a mapping; @len is 0 if unknown */
	union {
		struct send send;	/* for SENT, and for RECEIVED if it is foreign */
		bool zero;		/* for FAULTED: the page is the zero page */
		enum kind kind;		/* for MAPPED */
		pid_t parent;		/* for FORKED */
		char name[NAME_SIZE];	/* for NAMED and EXECUTED */
	};
};

/* causes.c */
extern const char * const cause_names[NR_CAUSES];
void read_symbols(void);

/* Return the address of the function that a shootdown runs, or 0 if it has no symbol. */
uint64_t shootdown_function(void);

/* These are the first arguments of the system call that a task is in, if it is in one. */
struct arguments {
	uint64_t first, second, third, fourth;
};

/* Describe the send of @event from its call chain, which starts with the innermost function. */
void find_cause(struct event *event, const uint64_t *chain, size_t depth,
		const struct arguments *arguments);

/* events.c */
#define MAX_DEPTH	40

struct buffer {
	int cpu;
	int fds[NR_SOURCES];	/* -1 for a source that the kernel lacks */
	uint64_t ids[NR_SOURCES];
	struct perf_event_mmap_page *control;
	size_t size;
};

extern struct buffer *buffers;
extern int nr_buffers;

void open_events(void);
void enable_events(bool on);
bool has_source(enum event_type source);

/* trace.c */

/* Wait for events, for a moment at most, and pass them to @fn in the order of their times. */
void read_trace(void (*fn)(const struct event *event));

/* Pass on all events that are left, once their sources are disabled. */
void finish_trace(void (*fn)(const struct event *event));

/* Return the number of events for which the kernel had no room in the buffers. */
unsigned long lost_events(void);

enum kind kind_of_mapping(int prot, bool is_shared, bool has_inode);

#endif
