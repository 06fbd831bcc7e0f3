// SPDX-License-Identifier: GPL-2.0
/*
 * The spinner is a thread that keeps the second CPU from going idle, so that a flush has to
 * interrupt it, and that adds next to nothing to a count of instructions.
 *
 * With -icount, QEMU runs the CPUs in turn, and the clock counts the instructions of them
 * all. The instruction PAUSE ends the turn of a CPU, so the spinner runs only a few
 * instructions in each of its turns. Interrupts and kernel workers on its CPU count in full.
 */
#include <stdatomic.h>
#include <unistd.h>

#include "suite.h"
#include "threads.h"

static atomic_bool spinning, resting;

void end_turn(void)
{
	__builtin_ia32_pause();
}

static void *spin(void *unused)
{
	bind_to(cpus[1]);
	spinning = true;
	for (;;) {
		/* At a few instructions for each turn, the clock would all but stand still. */
		if (resting)
			compute(CF_OPS / 100, NULL, 0);
		else
			end_turn();
	}
	return unused;
}

void rest(long microseconds)
{
	resting = true;
	usleep(microseconds);
	resting = false;
	end_turn();
}

void start_spinner(void)
{
	pthread_t thread;

	bind_to(cpus[0]);
	resting = true;
	start_thread(&thread, spin, NULL);
	do {
		rest(1000);
	} while (!spinning);
}
