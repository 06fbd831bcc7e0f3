/* SPDX-License-Identifier: GPL-2.0 */
/* Ways in which somebody else comes to have a page, or to watch its address. */
#ifndef FPR_USERS_H
#define FPR_USERS_H

#include "memory.h"

/* Register a range with a new userfaultfd that answers a missing page with SIGBUS. */
int watch_missing(char *p, size_t len);

/* The same for a page of tmpfs that is cached, but not mapped. */
int watch_minor(char *p, size_t len);

/* Pin a range for writing. Returns a descriptor for expect_pinned(). */
int pin_range(char *p, size_t len);
void expect_pinned(int fd, uint64_t word);

/* Put one page into a pipe, and return its read end. */
int splice_page(char *p);
void expect_spliced(int fd, uint64_t word);

/* Have KSM merge two pages that hold the same. */
void merge_pages(char *p);

#endif
