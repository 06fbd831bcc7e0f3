// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/elf.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "preload.h"
#include "program.h"

/* These are the kernel's limits for scripts that start with "#!". */
#define MAX_INTERPRETERS	4
#define FIRST_LINE		256

static bool is_program(const char *path)
{
	struct stat st;

	return !stat(path, &st) && S_ISREG(st.st_mode) && !access(path, X_OK);
}

char *find_program(const char *command)
{
	const char *dirs = getenv("PATH") ?: "/bin:/usr/bin";
	char path[PATH_MAX];

	if (strchr(command, '/'))
		return is_program(command) ? strdup(command) : NULL;

	do {
		int len = strcspn(dirs, ":");

		snprintf(path, sizeof(path), "%.*s%s%s", len, dirs, len ? "/" : "", command);
		if (is_program(path))
			return strdup(path);
		dirs += len;
	} while (*dirs++);
	return NULL;
}

char *find_beside_us(const char *name)
{
	char self[PATH_MAX], path[2 * PATH_MAX];

	if (!realpath("/proc/self/exe", self))
		return NULL;
	snprintf(path, sizeof(path), "%s/%s", dirname(self), name);
	return realpath(path, NULL);
}

char *find_library(void)
{
	return find_beside_us("../lib/fpr/" LIBRARY) ?: find_beside_us(LIBRARY);
}

static bool is_privileged(const char *path)
{
	const mode_t setgid = S_ISGID | 0010;
	struct stat st;

	return (!stat(path, &st) && ((st.st_mode & S_ISUID) || (st.st_mode & setgid) == setgid)) ||
	       (getuid() && getxattr(path, "security.capability", NULL, 0) > 0);
}

static enum preloading inspect_elf(int fd)
{
	struct elf64_hdr file;
	struct elf64_phdr segment;

	if (pread(fd, &file, sizeof(file), 0) != sizeof(file) ||
	    memcmp(file.e_ident, ELFMAG, SELFMAG))
		return PRELOADS;
	if (file.e_ident[EI_CLASS] != ELFCLASS64 || file.e_machine != EM_X86_64)
		return FOREIGN;

	for (int i = 0; i < file.e_phnum; i++) {
		off_t offset = file.e_phoff + (off_t)i * file.e_phentsize;

		if (pread(fd, &segment, sizeof(segment), offset) != sizeof(segment) ||
		    segment.p_type == PT_INTERP)
			return PRELOADS;
	}
	return STATIC;
}

static enum preloading inspect(const char *path, int depth)
{
	char line[FIRST_LINE + 1] = "";
	enum preloading result;
	int fd;

	if (depth > MAX_INTERPRETERS || !is_program(path))
		return PRELOADS;

	/* A program need not be readable. */
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (read(fd, line, FIRST_LINE) > 2 && !strncmp(line, "#!", 2))
		result = inspect(strtok(line + 2, " \t\n") ?: "", depth + 1);
	else
		result = is_privileged(path) ? PRIVILEGED : inspect_elf(fd);
	close(fd);
	return result;
}

enum preloading inspect_program(const char *path)
{
	return inspect(path, 0);
}
