/* SPDX-License-Identifier: GPL-2.0 */
/* The benchmarks share these helpers. Any failure ends the program with a message. */
#ifndef FPR_COMMON_H
#define FPR_COMMON_H

#include <err.h>
#include <pthread.h>
#include <sched.h>

#include "counters.h"
#include "fpr.h"
#include "util.h"

/* These are the CPUs that this process may run on. */
extern int cpus[CPU_SETSIZE];
extern int nr_cpus;

/* Find the CPUs, and check that there are at least two and that the clock is fine enough. */
void set_up(void);
void require_fpr(void);

/*
 * Open a file or block device of at least @least bytes for reading. @size returns its size
 * in bytes, rounded down to whole pages.
 */
int open_input(const char *path, size_t least, size_t *size);

void bind_to(int cpu);
void start_thread(pthread_t *thread, void *(*fn)(void *arg), void *arg);

/* Fork a child that gets SIGTERM when this process ends. */
pid_t start_process(void);

/* Wait for @pid, fail unless it succeeded, and return its peak resident memory in KiB. */
long end_process(pid_t pid, const char *name);

/* Return zeroed memory that is shared with the children of this process. */
void *shared_memory(size_t size);

/* Format a string as sprintf() does, in memory that the caller may free. */
#define format(...) ({						\
	char *__text;						\
								\
	if (asprintf(&__text, __VA_ARGS__) < 0)			\
		err(1, "cannot allocate memory");		\
	__text;							\
})

/* Create a file for writing. It is an error if the file exists. */
FILE *create_output(const char *path);
void close_output(FILE *file);

/* Parse a whole number from @least to @most, or fail with a message that names @what. */
long parse_number(const char *text, long least, long most, const char *what);

/* Return a random number below @limit. */
size_t random_below(unsigned short seed[3], size_t limit);

/* Return the sum of the counters in /proc/vmstat whose names start with @prefix. */
long sum_counters(const char *prefix);

/* Return the number of TLB shootdowns that all CPUs have received since boot. */
long shootdowns(void);

#endif
