// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the second thread of a run. It spins on another CPU and makes no system
 * call, so that it keeps its TLB entries, and each flush would have to interrupt it.
 */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "model.h"

/* mlockall() fills the whole stack, so it is small. */
#define STACK_SIZE	(16 * PAGE)

static pthread_t other;
static bool (*job)(struct action *action);
static struct action *job_action;
static atomic_bool busy;
static bool swapped;

static void *serve(void *unused)
{
	for (;;) {
		atomic_store(&busy, false);
		while (!atomic_load(&busy))
			;
		job(job_action);
	}
	return NULL;
}

static void wait_for_other_thread(void)
{
	while (atomic_load(&busy))
		;
}

/* Have the other thread take a step, and wait for it. */
void on_other_thread(bool (*take)(struct action *action), struct action *action)
{
	job = take;
	job_action = action;
	atomic_store(&busy, true);
	wait_for_other_thread();
}

static cpu_set_t only(int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	return set;
}

static void bind_thread(pthread_t thread, int cpu)
{
	cpu_set_t set = only(cpu);

	if (pthread_setaffinity_np(thread, sizeof(set), &set))
		fail("cannot move a thread to CPU %d", cpu);
}

void swap_cpus(void)
{
	swapped = !swapped;
	bind_thread(other, setup.cpus[!swapped]);
	bind_thread(pthread_self(), setup.cpus[swapped]);
}

void start_other_thread(void)
{
	cpu_set_t set = only(setup.cpus[1]);
	pthread_attr_t attributes;

	bind_thread(pthread_self(), setup.cpus[0]);
	atomic_store(&busy, true);
	if (pthread_attr_init(&attributes) || pthread_attr_setstacksize(&attributes, STACK_SIZE) ||
	    pthread_attr_setaffinity_np(&attributes, sizeof(set), &set) ||
	    pthread_create(&other, &attributes, serve, NULL))
		fail("cannot create a thread");
	wait_for_other_thread();
}
