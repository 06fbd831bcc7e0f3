// SPDX-License-Identifier: GPL-2.0
#include <stdbool.h>
#include <stdint.h>

#include "shootdowns.h"
#include "workload.h"

static bool read_before;

/* What the kernel said when it last listed each CPU. */
static struct {
	uint32_t count;
	bool known;
} last[MAX_CPUS];

static void note_count(int cpu, unsigned long count, void *arg)
{
	struct shootdowns *totals = arg;

	if (cpu < 0 || cpu >= MAX_CPUS)
		return;

	/* A CPU that has just come online brings a count from some earlier time. */
	if (last[cpu].known || !read_before)
		totals->cpu[cpu] += (uint32_t)(count - last[cpu].count);
	last[cpu].count = count;
	last[cpu].known = true;
	if (totals->nr_cpus <= cpu)
		totals->nr_cpus = cpu + 1;
}

const struct shootdowns *read_shootdowns(FILE *interrupts)
{
	static struct shootdowns totals;

	if (read_interrupts(interrupts, "TLB", note_count, &totals))
		return NULL;
	read_before = true;
	return &totals;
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
