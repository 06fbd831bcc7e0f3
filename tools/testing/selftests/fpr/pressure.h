/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Two threads read from a file ten times the size of memory, so that
 * reclaim evicts its pages all the time.
 *
 * The file is sparse, with a marker in one page of every thousand or so. To
 * keep the runs short, a cgroup limit or locked ballast leaves only CACHE of
 * memory for it.
 */
#ifndef FPR_PRESSURE_H
#define FPR_PRESSURE_H

#include "memory.h"

#define CACHE		(96 * MiB)
#define CACHE_PAGES	(CACHE / PAGE)
#define HOT		(4 * MiB)

/* The reads of one round, and so between two visits to a hot file. */
#define ROUND		1000

enum limit { KSWAPD, KSWAPD_MIN, MEMORY_MAX, MEMORY_HIGH };

/* How much of the file is used. */
extern size_t nr_pages;

/* Choose the LRU, create the file, and make memory scarce. */
void set_up(enum limit limit, enum lru lru);

/* Map the file anew, with only the last @fill bytes in memory. */
void map_file(int flags, size_t fill, int advice);

/* These check what they read. A round needs the probe, which does half of it. */
void read_page(uint64_t page);
void read_at_random(void *seed);
void read_with_readahead(void *seed);	/* as many pages, in fewer reads */
void read_in_order(void *seed);
void read_round(void (*read)(void *seed));

/* A visit reads all of a hot file, and returns the major faults that took. */
char *map_hot_file(int flags);
long visit(const char *hot);

/* The part of set_up() that turns MGLRU on or off. */
void choose_lru(enum lru lru);

#endif
