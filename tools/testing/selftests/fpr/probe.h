/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The probe is a thread that spins on the second CPU without system calls, so
 * it keeps its TLB entries until somebody flushes them. On request it reads or
 * writes through any pointer, and survives the fault.
 */
#ifndef FPR_PROBE_H
#define FPR_PROBE_H

#include "memory.h"

void probe_start(void);
void probe_stop(void);

/* Have the probe call @fn. probe_wait() returns false if that faulted. */
void probe_call(void (*fn)(void *arg), void *arg);
bool probe_wait(void);

/* What the probe found in the pages of a range. */
struct sight {
	int faults;
	int old;	/* pages that start with OLD */
	int new;	/* ... or with NEW */
	uint64_t foreign; /* a word that is none of ours, nor zero or poison */
};

struct sight probe_read(const char *p, size_t len);

/* Fill each page with @word. Returns the number that did not fault. */
int probe_write(char *p, size_t len, uint64_t word);

/* Map @mem, and load the probe's TLB with all the rights that it gives. */
char *map_and_prime(const struct memory *mem, int flags);

/* The same with MAP_FPR, then an unmap that must be deferred. */
char *leave_stale(const struct memory *mem);

/* Set up memory of @kind that reads as OLD, start the probe, and do that. */
char *start_with_stale(struct memory *mem, enum kind kind);

/* Defer anonymous unmaps until 3 MiB are held. The probe must be running. */
void hold_3_mib(void);

/* No entry for the range is left. */
void expect_retired(const char *p, size_t len);

/* The probe sees NEW in all of the range. */
void expect_new(const char *p, size_t len);

#endif
