/* SPDX-License-Identifier: GPL-2.0 */
/* fpr-run passes its options to the preload library in these environment variables. */
#ifndef FPR_PRELOAD_H
#define FPR_PRELOAD_H

#include <string.h>

#include "fpr.h"

#define LIBRARY		"libfpr-preload.so"

/* Colons separate the paths. A backslash makes the next character an ordinary one. */
#define PATHS_VARIABLE	"FPR_PATHS"
#define SCOPE_VARIABLE	"FPR_SCOPE"

/* Return the PR_FPR_CONTEXT_* value for @name, or -1 if there is none. */
static inline int parse_scope(const char *name)
{
	static const char * const names[] = {
		[PR_FPR_CONTEXT_PROCESS] = "process",
		[PR_FPR_CONTEXT_MMAP] = "mmap",
		[PR_FPR_CONTEXT_FAMILY] = "family",
		[PR_FPR_CONTEXT_USER] = "user",
	};

	for (int scope = 0; scope <= PR_FPR_CONTEXT_USER; scope++)
		if (!strcmp(name, names[scope]))
			return scope;
	return -1;
}

static inline int set_scope(int scope)
{
	return prctl(PR_SET_FPR_CONTEXT, (long)scope, 0L, 0L, 0L);
}

#endif
