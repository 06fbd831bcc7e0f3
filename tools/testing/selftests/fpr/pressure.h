/* SPDX-License-Identifier: GPL-2.0 */
/*
 * These helpers make two threads read from a file that is ten times the size of
 * memory, so that reclaim evicts its pages all the time.
 *
 * The file is sparse, with a marker in one page of every thousand or so. To
 * keep the runs short, a cgroup limit or locked memory, the ballast, leaves
 * only CACHE bytes for the page cache of the file.
 */
#ifndef FPR_PRESSURE_H
#define FPR_PRESSURE_H

#include "memory.h"

#define CACHE		(96 * MiB)
#define CACHE_PAGES	(CACHE / PAGE)
#define HOT		(4 * MiB)

/* A round has this many reads. The tests visit their hot file once after each round. */
#define ROUND		1000

enum limit { KSWAPD, KSWAPD_MIN, MEMORY_MAX, MEMORY_HIGH };

/* This is the number of pages in the file. */
extern size_t nr_pages;

/* Choose the LRU, create the file, and make memory scarce. */
void set_up(enum limit limit, enum lru lru);

/* Map the file anew, with only the last @fill bytes in memory. */
void map_file(int flags, size_t fill, int advice);

/* Return true if more than half of those bytes are still in memory. */
bool most_of_fill_is_left(void);

/*
 * These functions check what they read. read_round() needs the probe, which
 * does half of the reads of a round.
 */
void read_page(uint64_t page);
void read_at_random(void *seed);
void read_some_again(void *seed);	/* also reads every eighth page a second time */
void read_with_readahead(void *seed);	/* reads as many pages with fewer faults */
void read_in_order(void *seed);
void read_on(void *unused);		/* goes on where the other thread has stopped */
void read_round(void (*read)(void *seed));

/*
 * This is a round in which the two threads take turns. At the limit of a cgroup
 * each reader reclaims, and with two reclaimers at once MGLRU itself loses a hot
 * page now and then. Tests that count such losses must therefore use this.
 */
void read_in_turns(void (*read)(void *seed));

/*
 * A hot file is one that a test reads again and again. visit() reads all of it,
 * and returns the number of major faults that this took.
 */
char *map_hot_file(int flags);
long visit(const char *hot);

/* Turn MGLRU on or off, which set_up() also does. */
void choose_lru(enum lru lru);

/*
 * If the current directory is on a block device, make the files that are opened
 * from now on read ahead by 128 KiB, which set_up() also does. Some disks read
 * ahead by megabytes. Most pages are then evicted without ever having had a PTE,
 * and folios are so large that reclaim overshoots its goal even without the flag.
 */
void limit_readahead(void);
void set_readahead(size_t bytes);

/* Return counted("pgsteal_file") with the part that each CPU has yet to add to it. */
long pages_stolen(void);

#endif
