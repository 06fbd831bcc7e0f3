/* SPDX-License-Identifier: GPL-2.0 */
/* These functions turn the durations of single operations into percentiles. */
#ifndef FPR_LATENCIES_H
#define FPR_LATENCIES_H

#include <stddef.h>

/* This is a list of durations in nanoseconds. A zeroed structure is an empty list. */
struct timings {
	size_t nr;
	long *ns;
};

/*
 * All members are 0 if nothing was timed. A percentile is also 0 if fewer than two
 * durations would lie above it, because it would then only repeat the slowest one.
 */
struct latencies {
	long median_ns;
	long p99_ns;
	long p999_ns;
};

/*
 * Add the contents of a ring buffer to @timings. The ring has room for @size durations,
 * and @written have been written to it, so it may have lost the oldest.
 */
void add_timings(struct timings *timings, const long *ring, size_t size, size_t written);

/* Summarize @timings. This frees the durations and leaves the list empty. */
struct latencies find_latencies(struct timings *timings);

#endif
