/* SPDX-License-Identifier: GPL-2.0 */
/* What the benchmarks share. Any failure ends the program with a message. */
#ifndef FPR_COMMON_H
#define FPR_COMMON_H

#include <err.h>
#include <pthread.h>
#include <sched.h>

#include "counters.h"
#include "fpr.h"
#include "util.h"

/* The CPUs that we may run on. */
extern int cpus[CPU_SETSIZE];
extern int nr_cpus;

/* Find the CPUs, and check for two of them and a fine clock. */
void set_up(void);
void require_fpr(void);

/* Open a file or block device for reading. @size is in whole pages. */
int open_input(const char *path, size_t least, size_t *size);

void bind_to(int cpu);
void start_thread(pthread_t *thread, void *(*fn)(void *arg), void *arg);

/* fork() for a child that does not outlive us. */
pid_t start_process(void);

/* Check how it ended, and return the peak of its resident memory in KiB. */
long end_process(pid_t pid, const char *name);

/* Zeroed, and shared with our children. */
void *shared_memory(size_t size);

/* Like sprintf(), into memory that the caller may free. */
#define format(...) ({						\
	char *__text;						\
								\
	if (asprintf(&__text, __VA_ARGS__) < 0)			\
		err(1, "cannot allocate memory");		\
	__text;							\
})

/* A new file; one that exists is an error. */
FILE *create_output(const char *path);
void close_output(FILE *file);

/* A whole number from @least to @most, or an error that names @what. */
long parse_number(const char *text, long least, long most, const char *what);

/* A random number below @limit. */
size_t random_below(unsigned short seed[3], size_t limit);

/* The sum of the counters in /proc/vmstat whose names start like this. */
long sum_counters(const char *prefix);

/* TLB shootdowns that all CPUs have received since boot. */
long shootdowns(void);

#endif
