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

/* Let no ordinary task have the probe's CPU while the probe wants it, or undo that. */
void probe_hog(bool hog);

/* A sight says what the probe has found in the pages of a range. */
struct sight {
	int faults;
	int old;	/* pages that start with OLD */
	int new;	/* pages that start with NEW */
	uint64_t foreign; /* a word that is not the test's own, zero or poison */
};

struct sight probe_read(const char *p, size_t len);

/* Have the probe fill each page with @word, and return how many did not fault. */
int probe_write(char *p, size_t len, uint64_t word);

/* Map @mem, and load the probe's TLB with entries that have all rights of the mapping. */
char *map_and_prime(const struct memory *mem, int flags);

/* Do the same with MAP_FPR, unmap the memory, and expect the unmap to be deferred. */
char *leave_stale(const struct memory *mem);

/* Create memory of @kind that reads as OLD, start the probe, and call leave_stale(). */
char *start_with_stale(struct memory *mem, enum kind kind);

/* Defer anonymous unmaps until 3 MiB are held. The probe must be running. */
void hold_3_mib(void);

/* Expect the probe to fault on every page of the range. */
void expect_retired(const char *p, size_t len);

/* Expect the probe to read NEW in every page of the range. */
void expect_new(const char *p, size_t len);

#endif
