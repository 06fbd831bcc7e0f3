/* SPDX-License-Identifier: GPL-2.0 */
/* These functions read the archives of results that "make image" and "make bench-host" leave. */
#ifndef FPR_ARCHIVE_H
#define FPR_ARCHIVE_H

#include <stdio.h>

/* Open the file @path, or the samples.csv in it if it is an archive. */
FILE *open_samples_in(const char *path);

/* If @path is an archive with the verdict of its tests, copy that verdict to @out. */
void write_verdict(FILE *out, const char *path);

#endif
