/* SPDX-License-Identifier: GPL-2.0 */
/* What fpr-stat and the benchmarks share. Any failure ends the program with a message. */
#ifndef FPR_UTIL_H
#define FPR_UTIL_H

#include <stddef.h>

#define PAGE			4096UL
#define MiB			(1UL << 20)
#define ARRAY_SIZE(array)	(sizeof(array) / sizeof(*(array)))

/* By CLOCK_MONOTONIC. */
long now_ns(void);

/* Make room for @nr elements. */
void *grow(void *array, size_t nr, size_t size);

#endif
