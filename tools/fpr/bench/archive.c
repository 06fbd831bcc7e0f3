// SPDX-License-Identifier: GPL-2.0
/* An archive comes from somebody else's machine, so nothing of it is unpacked to a disk. */
#include <string.h>
#include <sys/stat.h>
#include <tar.h>
#include <unistd.h>

#include "archive.h"
#include "common.h"

#define GZIP_MAGIC	"\x1f\x8b"
#define TMAGIC_OFFSET	257

enum packing { NO_ARCHIVE, TAR, TAR_GZ };

/* Some browsers take the gzip off a download. A pipe is not read here, and is no archive. */
static enum packing find_packing(const char *path)
{
	char start[TMAGIC_OFFSET + TMAGLEN] = "";
	struct stat st;
	FILE *file;
	size_t len;

	file = !stat(path, &st) && S_ISREG(st.st_mode) ? fopen(path, "re") : NULL;
	if (!file)
		return NO_ARCHIVE;
	len = fread(start, 1, sizeof(start), file);
	fclose(file);

	if (!memcmp(start, GZIP_MAGIC, 2))
		return TAR_GZ;
	return len == sizeof(start) && !memcmp(start + TMAGIC_OFFSET, TMAGIC, TMAGLEN - 1) ?
	       TAR : NO_ARCHIVE;
}

/* Return what tar prints with @action, for the members that match @pattern or else for all. */
static FILE *run_tar(const char *path, const char *action, const char *pattern)
{
	const char *packing = find_packing(path) == TAR_GZ ? "--gzip" : "--no-auto-compress";
	int fd = memfd_create("tar", MFD_CLOEXEC);
	FILE *output = fdopen(fd, "r");
	pid_t pid;

	if (!output)
		err(1, "cannot create a file in memory");
	pid = start_process();
	if (!pid) {
		if (!freopen(path, "r", stdin) || dup2(fd, STDOUT_FILENO) < 0)
			err(1, "cannot open %s", path);
		execlp("tar", "tar", action, "-", packing, "--wildcards", pattern, NULL);
		err(127, "cannot run tar");
	}
	end_process(pid, format("unpacking %s", path));
	rewind(output);
	return output;
}

/* Open the file @name in the archive's directory, or return NULL if there is none. */
static FILE *open_member(const char *path, const char *name)
{
	FILE *list = run_tar(path, "-tf", NULL);
	const char *ending = format("/%s\n", name);
	bool found = false;
	char line[4096];

	while (!found && fgets(line, sizeof(line), list))
		found = strstr(line, ending);
	fclose(list);
	return found ? run_tar(path, "-xOf", format("*/%s", name)) : NULL;
}

FILE *open_samples_in(const char *path)
{
	FILE *file;

	if (find_packing(path) == NO_ARCHIVE) {
		file = fopen(path, "re");
		if (!file)
			err(1, "cannot open %s", path);
		return file;
	}
	file = open_member(path, "samples.csv");
	if (!file)
		errx(1, "%s has no samples.csv; its log.txt may say why", path);
	return file;
}

void write_verdict(FILE *out, const char *path)
{
	FILE *file = find_packing(path) == NO_ARCHIVE ? NULL : open_member(path, "verdict.txt");
	char line[256];

	if (!file)
		return;
	if (fgets(line, sizeof(line), file))
		fprintf(out, "The verdict in %s is: %s\n", basename(path), line);
	fclose(file);
}
