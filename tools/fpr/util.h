/* SPDX-License-Identifier: GPL-2.0 */
/* fpr-stat and the benchmarks share these helpers. Any failure ends the program. */
#ifndef FPR_UTIL_H
#define FPR_UTIL_H

#include <stddef.h>

#define PAGE			4096UL
#define KiB			1024UL
#define MiB			(1024 * 1024UL)
#define ARRAY_SIZE(array)	(sizeof(array) / sizeof(*(array)))

/* Return the time of CLOCK_MONOTONIC in nanoseconds. */
long now_ns(void);

/* Resize @array, which may be NULL, to @nr elements of @size bytes. */
void *grow(void *array, size_t nr, size_t size);

#endif
