// SPDX-License-Identifier: GPL-2.0
/*
 * The room is the memory that the workload "evict" fills with page cache if it sets no limit
 * of its own. In a cgroup with a limit, it is that limit. Otherwise kswapd must run, but
 * filling a large machine in each turn would take hours. So idle processes take all memory
 * once, except for a room that grows with the number of CPUs that fill it.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include "loops.h"
#include "suite.h"

#define LEAST_ROOM	(256 * MiB)
#define ROOM_PER_CPU	(64 * MiB)

/* The watermarks of kswapd grow with memory, and the room must be well above them. */
#define LEAST_SHARE	128

static size_t least(size_t a, size_t b)
{
	return a < b ? a : b;
}

static size_t most(size_t a, size_t b)
{
	return a > b ? a : b;
}

/* A limit that is missing or reads "max" is no limit. */
static size_t read_limit(const char *cgroup, const char *name)
{
	FILE *file = fopen(format("/sys/fs/cgroup%s/%s", cgroup, name), "re");
	size_t limit;

	if (!file || fscanf(file, "%zu", &limit) != 1)
		limit = SIZE_MAX;
	if (file)
		fclose(file);
	return limit;
}

/* Return the lowest limit of this process's cgroup and of those above it. */
static size_t cgroup_limit(void)
{
	FILE *file = open_proc("self/cgroup");
	char line[PATH_MAX], path[PATH_MAX + 1] = "";
	size_t limit = SIZE_MAX;

	while (file && fgets(line, sizeof(line), file))
		if (!strncmp(line, "0::", 3))
			snprintf(path, sizeof(path), "%.*s/", (int)strcspn(line + 3, "\n"),
				 line + 3);
	if (file)
		fclose(file);

	for (char *slash; (slash = strrchr(path, '/'));) {
		*slash = '\0';
		limit = least(limit, read_limit(path, "memory.max"));
		limit = least(limit, read_limit(path, "memory.high"));
	}
	return limit;
}

size_t room_for_cache(void)
{
	size_t total = total_memory(), room = cgroup_limit();

	if (room >= total)
		room = most(most(LEAST_ROOM, nr_cpus * ROOM_PER_CPU), total / LEAST_SHARE);
	return least(room, total) / MiB * MiB;
}

static size_t available_memory(void)
{
	FILE *file = open_proc("meminfo");
	char line[128];
	size_t kib;

	while (file && fgets(line, sizeof(line), file))
		if (sscanf(line, "MemAvailable: %zu", &kib) == 1) {
			fclose(file);
			return kib * 1024;
		}
	errx(1, "cannot read MemAvailable from /proc/meminfo");
}

static void take_memory(size_t len)
{
	int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
	char *p = map_memory(len);

	/* If memory runs out after all, this process must be the one to die. */
	if (score < 0 || dprintf(score, "1000") < 0)
		err(1, "cannot set oom_score_adj");
	/* Without these two, it only takes longer, and some of the memory may be swapped out. */
	madvise(p, len, MADV_HUGEPAGE);
	mlock2(p, len, MLOCK_ONFAULT);
	fill(p, len);
}

/* Each CPU takes a part, which is quick and leaves some of the room on each node. */
void leave_only_room(void)
{
	size_t available = available_memory(), room = room_for_cache(), part;
	int busy[2];
	char byte;

	if (cgroup_limit() < total_memory() || available < 2 * room)
		return;
	/* Page tables need 1/512 of what they map. */
	part = (available - available / 512 - room) / nr_cpus / PAGE * PAGE;

	if (pipe(busy))
		err(1, "cannot create a pipe");
	for (int i = 0; i < nr_cpus; i++) {
		if (start_process())
			continue;
		bind_to(cpus[i]);
		take_memory(part);
		close(busy[1]);
		for (;;)
			pause();
	}
	close(busy[1]);
	if (read(busy[0], &byte, 1))
		err(1, "cannot wait until memory is taken");
	close(busy[0]);
}
