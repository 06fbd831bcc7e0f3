// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "workload.h"

int detect_fpr(void)
{
	int fd = memfd_create("fpr", 0);
	void *p;

	if (fd < 0)
		return -1;
	p = mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | MAP_FPR, fd, 0);
	close(fd);
	return p == MAP_FAILED ? -1 : munmap(p, PAGE);
}

int find_two_cpus(int cpus[2])
{
	cpu_set_t set;
	int found = 0;

	if (sched_getaffinity(0, sizeof(set), &set))
		return -1;
	for (int cpu = 0; cpu < CPU_SETSIZE && found < 2; cpu++)
		if (CPU_ISSET(cpu, &set))
			cpus[found++] = cpu;
	errno = ENODEV;
	return found == 2 ? 0 : -1;
}

int run_on(int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	return sched_setaffinity(0, sizeof(set), &set);
}

typedef void interrupts_fn(int cpu, unsigned long count, void *arg);

/* Offline CPUs have no column, so only the header says which CPU a column belongs to. */
static void read_columns(char *header, char *counts, interrupts_fn *fn, void *arg)
{
	while ((header = strstr(header, "CPU"))) {
		int cpu = strtol(header + 3, &header, 10);

		fn(cpu, strtoul(counts, &counts, 10), arg);
	}
}

/* Call @fn for each online CPU, with its count in one row of /proc/interrupts. */
static int read_interrupts(FILE *file, const char *row, interrupts_fn *fn, void *arg)
{
	char *header = NULL, *line = NULL;
	size_t header_size, size;
	int ret = -1;

	if (getline(&header, &header_size, file) > 0) {
		while (ret && getline(&line, &size, file) > 0) {
			char *name = line + strspn(line, " ");

			if (strncmp(name, row, strlen(row)) || name[strlen(row)] != ':')
				continue;
			read_columns(header, name + strlen(row) + 1, fn, arg);
			ret = 0;
		}
	}
	free(header);
	free(line);
	errno = ENOENT;
	return ret;
}

struct tally {
	int cpu;
	long sum;
};

static void add_count(int cpu, unsigned long count, void *arg)
{
	struct tally *tally = arg;

	if (tally->cpu < 0 || tally->cpu == cpu)
		tally->sum += count;
}

long count_interrupts(const char *row, int cpu)
{
	FILE *file = fopen("/proc/interrupts", "r");
	struct tally tally = { .cpu = cpu };

	if (!file)
		return -1;
	if (read_interrupts(file, row, add_count, &tally))
		tally.sum = -1;
	fclose(file);
	return tally.sum;
}

int cycle(int fd, off_t offset, size_t len, int prot, int flags)
{
	char *p = mmap(NULL, len, prot, flags, fd, offset);

	if (p == MAP_FAILED)
		return -1;

	for (size_t i = 0; i < len; i += PAGE) {
		if (prot & PROT_WRITE)
			__atomic_store_n(p + i, 1, __ATOMIC_RELAXED);
		else
			__atomic_load_n(p + i, __ATOMIC_RELAXED);
	}
	return munmap(p, len);
}
