/* SPDX-License-Identifier: GPL-2.0 */
/* These functions find programs, and tell whether they will load a preloaded library. */
#ifndef FPR_PROGRAM_H
#define FPR_PROGRAM_H

enum preloading {
	PRELOADS,	/* as far as we can tell */
	STATIC,
	PRIVILEGED,
	FOREIGN,	/* not for x86-64 */
};

/* Return the path that execvp() would run, in allocated memory, or NULL. */
char *find_program(const char *command);

/* Return the real path of @name, taken relative to this program's directory, or NULL. */
char *find_beside_us(const char *name);

/* Return the path where "make install" or "make" has put the preload library, or NULL. */
char *find_library(void);

enum preloading inspect_program(const char *path);

#endif
