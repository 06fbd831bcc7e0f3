/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The workloads "scale" and "harm" build their loops from these operations, and run them
 * without FPR and with PR_SET_FPR_AUTO. Any failure ends the program with a message.
 */
#ifndef FPR_LOOPS_H
#define FPR_LOOPS_H

#include "common.h"

/* Discards at random places fall into an arena of this size. */
#define ARENA		(16 * MiB)

/* Require FPR, and warn once if the kernel was built without its discards. */
void check_auto(void);

/*
 * Call @run in a new process, which has all bits of PR_SET_FPR_AUTO if @with_fpr is set and
 * otherwise none. @run gets the name of that variant.
 */
void in_new_process(bool with_fpr, void (*run)(const char *variant, void *arg), void *arg);

char *map_memory(size_t len);
void unmap_memory(char *p, size_t len);
void discard(char *p, size_t len);
void protect(char *p, size_t len, int prot);

/* Write to each page, and check that it held zero. */
void fill(char *p, size_t len);

/* Return a size in whole pages from @least to @most. Its logarithm is uniformly distributed. */
size_t random_size(unsigned short seed[3], size_t least, size_t most);

/* Return a random offset in whole pages at which @len bytes fit into ARENA. */
size_t random_place(unsigned short seed[3], size_t len);

void fill_and_unmap(size_t len);
void fill_and_discard(char *p, size_t len);

/* Unmap, or discard in @arena, from 4 KiB to 1 MiB of filled memory. Chance decides. */
void unmap_or_discard(unsigned short seed[3], char *arena);

/* Fork a child that ends at once, and wait for it. */
void fork_and_wait(void);

#endif
