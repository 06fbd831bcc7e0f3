/* SPDX-License-Identifier: GPL-2.0 */
/* These functions run the paper's three kinds of thread, each on a CPU of its own. */
#ifndef FPR_THREADS_H
#define FPR_THREADS_H

#include "common.h"
#include "latencies.h"

/* One step of computing has this many operations at the compute factor 1. */
#define CF_OPS		10000

struct load {
	int io;		/* threads that only do I/O */
	int compute;	/* ... that only compute */
	int mixed;	/* ... that take turns at both */
	bool apart;	/* each in a process of its own, which no shootdown reaches */

	/*
	 * One I/O is a random read from @mapping if that is set. Otherwise it is a cycle of
	 * mmap(), one access and munmap().
	 */
	const char *mapping;
	size_t span;	/* of the mapping, or of the file that the cycles walk */
	int fd, prot, flags;
	bool timed;	/* read the clock around each munmap() or read */
	void *map;	/* to call instead of mmap(), or NULL */

	/* If @cycle is set, it replaces that cycle. Each call moves @len bytes on through @span. */
	void (*cycle)(const struct load *load, size_t offset);
	size_t len;

	/* The first thread calls this after the other threads have made all their mappings. */
	void (*prepare)(void);

	long ops;	/* in one step of computing; 0 for CF_OPS */
	long pages;	/* in the buffer that they touch */
};

struct outcome {
	double seconds;
	long cycles;
	long steps;
	long shootdowns;
	long evicted;
	struct latencies latencies;	/* of munmap() or of a read, if the load is timed */
};

struct outcome run_load(const struct load *load, double seconds);

/* Do one step of computing. @buffer may be NULL if @pages is 0. */
void compute(long ops, char *buffer, long pages);

#endif
