/* SPDX-License-Identifier: GPL-2.0 */
/* These helpers give a page a second user, or have userfaultfd watch its address. */
#ifndef FPR_USERS_H
#define FPR_USERS_H

#include "memory.h"

/* Register a range with a new userfaultfd that answers a missing page with SIGBUS. */
int watch_missing(char *p, size_t len);

/* Do the same for pages of tmpfs that are cached, but not mapped. */
int watch_minor(char *p, size_t len);

/* Do the same for writes to pages that are protected. */
int watch_writes(char *p, size_t len);

/* Pin a range for writing, and return a descriptor for expect_pinned(). */
int pin_range(char *p, size_t len);
void expect_pinned(int fd, uint64_t word);

/* Read a file into a range that is a registered buffer of io_uring. */
void read_through_pin(int fd, char *p, size_t len);

/* Put one page into a pipe, and return the read end of that pipe. */
int splice_page(char *p);
void expect_spliced(int fd, uint64_t word);

/* Have KSM merge the two pages at @p, which must have the same contents. */
void merge_pages(char *p);

#endif
