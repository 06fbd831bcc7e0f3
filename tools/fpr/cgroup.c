// SPDX-License-Identifier: GPL-2.0
/*
 * Setting the bits for all processes of a cgroup, while they go on running.
 *
 * A child has the bits that its parent had when it forked, so one pass over the members
 * misses the children of those that it reaches too late. A pass is clean if it changes no
 * process, and if no member that is new in it ends before it is reached. The parents of all
 * later processes then have the bits, so the passes go on until one is clean.
 *
 * Freezing the cgroup would spare the passes. But it would stall a service and interrupt
 * its system calls, and it would stop this program too if that is a member.
 */
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cgroup.h"
#include "running.h"
#include "util.h"

/* fork() copies the bits before the child is listed, so the last pass waits for this long. */
#define SETTLE_NS	200000000L
#define GIVE_UP_NS	20000000000L

struct pids {
	pid_t *all;
	size_t nr;
};

struct job {
	int bits;
	struct pids known;	/* the members of the last pass, sorted */
	struct pids refused;	/* the members that were reported as errors, sorted */
	long settled;		/* the time from which a clean pass counts */
	bool clean;
};

static int compare(const void *a, const void *b)
{
	return *(const pid_t *)a - *(const pid_t *)b;
}

static void add(struct pids *pids, pid_t pid)
{
	pids->all = grow(pids->all, pids->nr + 1, sizeof(pid));
	pids->all[pids->nr++] = pid;
}

static void sort(struct pids *pids)
{
	if (pids->nr)
		qsort(pids->all, pids->nr, sizeof(pid_t), compare);
}

static bool has(const struct pids *pids, pid_t pid)
{
	return pids->nr && bsearch(&pid, pids->all, pids->nr, sizeof(pid), compare);
}

/* Add the IDs in a file of the cgroup to @members. Return 0 or an error number. */
static int read_ids(const char *dir, const char *name, struct pids *members)
{
	char path[PATH_MAX + 32];
	FILE *file;
	int error;
	pid_t pid;

	snprintf(path, sizeof(path), "%s/%s", dir, name);
	file = fopen(path, "re");
	if (!file)
		return errno;
	while (fscanf(file, "%d", &pid) == 1)
		if (pid != getpid())
			add(members, pid);
	error = ferror(file) ? errno : 0;
	fclose(file);
	return error;
}

/* Return false after an error. A cgroup that is removed meanwhile has no members. */
static bool list_members(const char *dir, struct pids *members)
{
	int error = read_ids(dir, "cgroup.procs", members);
	char path[PATH_MAX + NAME_MAX + 2];
	struct dirent *entry;
	bool listed = true;
	DIR *children;

	if (error == EOPNOTSUPP)
		error = read_ids(dir, "cgroup.threads", members);
	children = error ? NULL : opendir(dir);
	if (!children) {
		errno = error ?: errno;
		if (errno == ENOENT || errno == ENODEV)
			return true;
		warn("cannot read the cgroup %s", dir);
		return false;
	}

	while ((entry = readdir(children))) {
		if (entry->d_type != DT_DIR || !strcmp(entry->d_name, ".") ||
		    !strcmp(entry->d_name, ".."))
			continue;
		snprintf(path, sizeof(path), "%s/%s", dir, entry->d_name);
		listed &= list_members(path, members);
	}
	closedir(children);
	return listed;
}

static void visit(struct job *job, pid_t pid, bool is_new)
{
	int result = pid ? change_process(pid, job->bits) : 0;

	if (result > 0 || (result == -ESRCH && is_new))
		job->clean = false;
	if (result > 0)
		job->settled = now_ns() + SETTLE_NS;
	if (result >= 0 || result == -ESRCH || has(&job->refused, pid))
		return;

	warn_of_process(pid, -result);
	add(&job->refused, pid);
	sort(&job->refused);
}

/* The youngest members are the likeliest to end soon, so they come first. */
static void make_pass(struct job *job, struct pids members)
{
	job->clean = true;
	for (size_t i = members.nr; i--;)
		if (!has(&job->known, members.all[i]))
			visit(job, members.all[i], true);
	for (size_t i = 0; i < members.nr; i++)
		if (has(&job->known, members.all[i]))
			visit(job, members.all[i], false);

	sort(&members);
	free(job->known.all);
	job->known = members;
}

static bool has_dots(const char *name)
{
	char path[PATH_MAX + 2];

	snprintf(path, sizeof(path), "/%s/", name);
	return strstr(path, "/./") || strstr(path, "/../");
}

/*
 * A slip must not lead to the root, and so to all processes. systemctl gives an empty name
 * for a stopped service, and "." is meant as a directory.
 */
static bool find_cgroup(const char *name, char dir[PATH_MAX])
{
	/* The last one is where systemd mounts version 2 beside version 1. */
	static const char * const roots[] = { "", "/sys/fs/cgroup/", "/sys/fs/cgroup/unified/" };
	size_t nr_roots = has_dots(name) ? 1 : ARRAY_SIZE(roots);
	char path[PATH_MAX + 16];

	for (size_t i = 0; *name && i < nr_roots; i++) {
		if (snprintf(dir, PATH_MAX, "%s%s", roots[i], name) >= PATH_MAX)
			break;
		snprintf(path, sizeof(path), "%s/cgroup.procs", dir);
		if (!access(path, F_OK))
			return true;
	}
	warnx("--cgroup '%s': there is no such cgroup", name);
	return false;
}

static bool make_passes(struct job *job, const char *dir)
{
	long deadline = 0;
	bool outside = true;

	for (bool first = true;; first = false) {
		struct pids members = {};
		long start = now_ns();
		bool listed = list_members(dir, &members);

		if (first && listed && !members.nr)
			warnx("the cgroup %s has no processes", dir);
		make_pass(job, members);

		/* A process outside our PID namespace is always listed as 0, a dying one once. */
		outside &= has(&job->known, 0);
		if (first && outside)
			job->settled = now_ns() + SETTLE_NS;
		if (!listed || (job->clean && start >= job->settled)) {
			if (outside)
				warnx("cannot change the processes outside this PID namespace");
			return listed && !outside;
		}

		deadline = deadline ?: now_ns() + GIVE_UP_NS;
		if (start > deadline) {
			warnx("giving up on %s, where processes keep starting without the change",
			      dir);
			return false;
		}
		if (job->clean)
			usleep(SETTLE_NS / 4000);
	}
}

bool change_cgroup(const char *name, int bits)
{
	struct job job = { .bits = bits };
	char dir[PATH_MAX];
	bool done = find_cgroup(name, dir) && make_passes(&job, dir) && !job.refused.nr;

	free(job.known.all);
	free(job.refused.all);
	return done;
}
