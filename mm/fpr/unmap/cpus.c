// SPDX-License-Identifier: GPL-2.0
/* Fast page recycling: the CPUs that a flush would interrupt. */
#include <linux/kernel_stat.h>
#include <linux/sched.h>

#include "context.h"

/**
 * fpr_other_cpus - find out whom a flush of an address space would interrupt
 * @mm: The address space.
 *
 * The answer can be out of date at once, so nothing but speed may depend on it.
 * mm_cpumask() alone would not do, as some kernels leave CPUs in it for long.
 *
 * Return: The counts, without the current CPU.
 */
struct fpr_cpus fpr_other_cpus(struct mm_struct *mm)
{
	int cpu, self = raw_smp_processor_id();
	struct fpr_cpus cpus = {};

	for_each_cpu(cpu, mm_cpumask(mm)) {
		if (cpu == self)
			continue;
		cpus.busy = cpus.busy || !idle_cpu(cpu);
		if (READ_ONCE(per_cpu(cpu_tlbstate.loaded_mm, cpu)) != mm)
			continue;
		cpus.all++;
		if (READ_ONCE(per_cpu(cpu_tlbstate_shared.is_lazy, cpu)))
			cpus.switches += nr_context_switches_cpu(cpu);
		else
			cpus.awake++;
	}
	return cpus;
}
