/* SPDX-License-Identifier: GPL-2.0 */
/*
 * This header has the interface of FPR, for systems whose headers lack it, and
 * the helpers that do not end the test. On failure they return -1 and set
 * errno.
 */
#ifndef FPR_WORKLOAD_H
#define FPR_WORKLOAD_H

#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/types.h>

#ifndef MAP_FPR
#define MAP_FPR 0x400000
#endif

#ifndef PR_SET_FPR_CONTEXT
#define PR_SET_FPR_CONTEXT	0x46505253
#define PR_GET_FPR_CONTEXT	0x46505247
#define PR_FPR_CONTEXT_PROCESS	0
#define PR_FPR_CONTEXT_MMAP	1
#endif

#ifndef PR_FPR_CONTEXT_FAMILY
#define PR_FPR_CONTEXT_FAMILY	2
#define PR_FPR_CONTEXT_USER	3
#endif

#ifndef PR_FPR_CONTEXT_ON_EXEC
#define PR_FPR_CONTEXT_ON_EXEC	0x100UL
#endif

#ifndef PR_SET_FPR_AUTO
#define PR_SET_FPR_AUTO		0x46505241
#define PR_GET_FPR_AUTO		0x46505261
#define PR_FPR_AUTO_FILE	1UL
#define PR_FPR_AUTO_ANON	2UL
#endif

#ifndef PR_FPR_AUTO_DISCARD
#define PR_FPR_AUTO_DISCARD	4UL
#endif

#define PAGE	4096UL
#define MiB	(256 * PAGE)

/* Return 0 if the kernel knows MAP_FPR. If it does not, errno is EOPNOTSUPP. */
int detect_fpr(void);

/* Find the first two CPUs that this process may run on. */
int find_two_cpus(int cpus[2]);

/* Bind the calling thread to @cpu. */
int run_on(int cpu);

/* Return the count of @cpu in one row of /proc/interrupts, or with -1 the sum of all CPUs. */
long count_interrupts(const char *row, int cpu);

/* Map a range, touch each page, and unmap it. The touch is a write if @prot allows one. */
int cycle(int fd, off_t offset, size_t len, int prot, int flags);

#endif
