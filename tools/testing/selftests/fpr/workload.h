/* SPDX-License-Identifier: GPL-2.0 */
/* What tests and benchmarks have in common. Failures return -1 and errno. */
#ifndef FPR_WORKLOAD_H
#define FPR_WORKLOAD_H

#include <stddef.h>
#include <sys/mman.h>
#include <sys/types.h>

#ifndef MAP_FPR
#define MAP_FPR 0x400000
#endif

#define PAGE	4096UL
#define MiB	(256 * PAGE)

/* Does the kernel know the flag? If not, errno is EOPNOTSUPP. */
int detect_fpr(void);

/* Find the first two CPUs that we may run on. */
int find_two_cpus(int cpus[2]);

/* Bind the calling thread. */
int run_on(int cpu);

/* Sum one row of /proc/interrupts, for one CPU or, with -1, for all. */
long count_interrupts(const char *row, int cpu);

/* Map, touch each page, unmap. The touch is a write if @prot allows one. */
int cycle(int fd, off_t offset, size_t len, int prot, int flags);

#endif
