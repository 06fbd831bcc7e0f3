// SPDX-License-Identifier: GPL-2.0
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "shootdowns.h"

static struct shootdowns totals;
static bool read_before;

/* This is the kernel's count for each CPU, from the last reading that listed the CPU. */
static struct {
	uint32_t count;
	bool known;
} last[MAX_CPUS];

static void note_count(long cpu, unsigned long count)
{
	if (cpu < 0 || cpu >= MAX_CPUS)
		return;

	/*
	 * A CPU that comes online after the first reading brings a count from some earlier
	 * time, which must not look like a burst of shootdowns.
	 */
	if (last[cpu].known || !read_before)
		totals.cpu[cpu] += (uint32_t)(count - last[cpu].count);
	last[cpu].count = count;
	last[cpu].known = true;
	if (totals.nr_cpus <= cpu)
		totals.nr_cpus = cpu + 1;
}

/* Read on to the TLB row, into the buffer at @line. Return where its counts start, or NULL. */
static char *find_tlb_row(FILE *interrupts, char **line)
{
	size_t size = 0;

	while (getline(line, &size, interrupts) > 0) {
		char *label = *line + strspn(*line, " ");

		if (!strncmp(label, "TLB:", 4))
			return label + 4;
	}
	return NULL;
}

const struct shootdowns *read_shootdowns(FILE *interrupts)
{
	char *header = NULL, *line = NULL, *counts = NULL;
	size_t size = 0;
	bool found;

	if (getline(&header, &size, interrupts) > 0)
		counts = find_tlb_row(interrupts, &line);

	/* An offline CPU has no column, so only the header tells which CPU a count is for. */
	for (char *title = header; counts && (title = strstr(title, "CPU"));)
		note_count(strtol(title + 3, &title, 10), strtoul(counts, &counts, 10));
	found = counts;
	read_before |= found;

	free(header);
	free(line);
	return found ? &totals : NULL;
}

unsigned long on_all_cpus(const struct shootdowns *shootdowns)
{
	unsigned long sum = 0;

	for (int cpu = 0; cpu < shootdowns->nr_cpus; cpu++)
		sum += shootdowns->cpu[cpu];
	return sum;
}

unsigned long on_busiest_cpu(const struct shootdowns *shootdowns)
{
	unsigned long most = 0;

	for (int cpu = 0; cpu < shootdowns->nr_cpus; cpu++)
		if (most < shootdowns->cpu[cpu])
			most = shootdowns->cpu[cpu];
	return most;
}
