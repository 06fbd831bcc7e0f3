/* SPDX-License-Identifier: GPL-2.0 */
/* What the benchmarks share. Any failure ends the program with a message. */
#ifndef FPR_COMMON_H
#define FPR_COMMON_H

#include <pthread.h>

#include "workload.h"

extern int cpus[2];

/* Check for MAP_FPR, two CPUs and a fine clock, and move to the first. */
void set_up(void);

/* Open a file or block device for reading. @size is in whole pages. */
int open_input(const char *path, size_t least, size_t *size);

void bind_to(int cpu);
void start_thread(pthread_t *thread, void *(*fn)(void *arg), void *arg);
long now_ns(void);

/* TLB shootdowns that all CPUs have received since boot. */
long shootdowns(void);

#endif
