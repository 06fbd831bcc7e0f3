/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of PR_SET_FPR_AUTO and of discards have in common. */
#ifndef FPR_DISCARD_H
#define FPR_DISCARD_H

#include "helpers.h"
#include "probe.h"
#include "users.h"

#define ALL_BITS	(PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON | PR_FPR_AUTO_DISCARD)

void set_auto(long bits);

/* Ask for discards in place, and start the probe. */
void start_discards(void);

/* Small pages that hold OLD, in one page table if they fit. The probe can write to them. */
char *map_to_discard(size_t len);

/* MADV_DONTNEED, which must add 1 to @counter. */
void discard_counts(char *p, size_t len, const char *counter);

/* All of the above for LEN bytes, which end up cleared in place. */
char *start_with_noted(void);

/* Free what is still all zero, as the timer would. */
void sweep(void);

/* This CPU and that of the probe read zeros. */
void expect_zeros(const char *p, size_t len);

/* What either CPU writes, the other one reads. */
void expect_coherent(char *p, size_t len);

/* Bind this thread to a node that does not have the page at @p, and return that node. */
int bind_elsewhere(const char *p);
int node_of(const char *p);

/* The shootdowns that the probe has received. */
long probe_ipis(void);

#endif
