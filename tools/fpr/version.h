/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_VERSION_H
#define FPR_VERSION_H

#include <stdio.h>

#define FPR_VERSION	"1.1"

/* Answer --version, and return the exit status. */
static inline int print_version(const char *tool)
{
	return printf("%s (fast page recycling) %s\n", tool, FPR_VERSION) < 0 || fflush(stdout);
}

#endif
