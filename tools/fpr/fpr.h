/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * Fast page recycling, for programs whose kernel headers do not have it yet.
 * See fpr(7).
 */
#ifndef FPR_H
#define FPR_H

#include <sys/mman.h>
#include <sys/prctl.h>

#ifndef MAP_FPR
#define MAP_FPR			0x400000
#endif

#ifndef PR_SET_FPR_CONTEXT
#define PR_SET_FPR_CONTEXT	0x46505253
#define PR_GET_FPR_CONTEXT	0x46505247
#define PR_FPR_CONTEXT_PROCESS	0
#define PR_FPR_CONTEXT_MMAP	1
#define PR_FPR_CONTEXT_FAMILY	2
#define PR_FPR_CONTEXT_USER	3
#endif

#ifndef PR_FPR_CONTEXT_ON_EXEC
#define PR_FPR_CONTEXT_ON_EXEC	0x100UL
#endif

#ifndef PR_SET_FPR_AUTO
#define PR_SET_FPR_AUTO		0x46505241
#define PR_GET_FPR_AUTO		0x46505261
#define PR_FPR_AUTO_FILE	1UL
#define PR_FPR_AUTO_ANON	2UL
#define PR_FPR_AUTO_DISCARD	4UL
#endif

#endif
