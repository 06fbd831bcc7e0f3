// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the second thread of a run. With FPR, it spins on another CPU and makes no
 * system call, so that it keeps its TLB entries, and each flush would have to interrupt it.
 * Without FPR it sleeps, which changes no result and spares the emulator many IPIs.
 */
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>

#include "model.h"

/* mlockall() fills the whole stack, so it is small. */
#define STACK_SIZE	(16 * PAGE)

static pthread_t other;
static bool (*job)(struct action *action);
static struct action *job_action;
static sem_t requests, answers;
static bool swapped;

static void wait_for(sem_t *semaphore)
{
	while (state.fpr ? sem_trywait(semaphore) : sem_wait(semaphore))
		;
}

static void *serve(void *unused)
{
	for (;;) {
		sem_post(&answers);
		wait_for(&requests);
		job(job_action);
	}
	return NULL;
}

/* Have the other thread take a step, and wait for it. */
void on_other_thread(bool (*take)(struct action *action), struct action *action)
{
	job = take;
	job_action = action;
	sem_post(&requests);
	wait_for(&answers);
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
	sem_init(&requests, 0, 0);
	sem_init(&answers, 0, 0);
	if (pthread_attr_init(&attributes) || pthread_attr_setstacksize(&attributes, STACK_SIZE) ||
	    pthread_attr_setaffinity_np(&attributes, sizeof(set), &set) ||
	    pthread_create(&other, &attributes, serve, NULL))
		fail("cannot create a thread");
	wait_for(&answers);
}
