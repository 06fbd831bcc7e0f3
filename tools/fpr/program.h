/* SPDX-License-Identifier: GPL-2.0 */
/* Finding programs, and telling whether they will load a preloaded library. */
#ifndef FPR_PROGRAM_H
#define FPR_PROGRAM_H

enum preloading {
	PRELOADS,	/* as far as we can tell */
	STATIC,
	PRIVILEGED,
	FOREIGN,	/* not for x86-64 */
};

/* The file that execvp() would run, in allocated memory, or NULL. */
char *find_program(const char *command);

/* The real path of a file, relative to our own program's directory, or NULL. */
char *find_beside_us(const char *name);

/* The preload library, where "make install" or "make" has put it, or NULL. */
char *find_library(void);

enum preloading inspect_program(const char *path);

#endif
