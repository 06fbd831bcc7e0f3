// SPDX-License-Identifier: GPL-2.0
/*
 * Beside threads that spin, one thread times mprotect() of a page that was written, and of one
 * that was never touched. Only the first needs a shootdown, and FPR never saves that one. The
 * first spinner reads the clock, and so sees how long it was interrupted.
 *
 * A sample counts only if all spinners ran right before and after it, and each figure is a
 * median. So other work on the machine makes this take longer, but hardly changes its result.
 */
#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "calibrate.h"
#include "trace.h"

#define MAX_SPINNERS	7
#define SAMPLES		1000
#define LEAST_SAMPLES	15

/* A measurement ends after the first time if it has enough samples, and else after the second. */
#define ENOUGH_NS	30000000L
#define PATIENCE_NS	2000000000L

/* A spinner that takes longer than this to answer was not running. */
#define ANSWER_NS	200000

static struct spinner {
	alignas(128) atomic_long asked;
	atomic_long answered, longest_gap;
	pthread_t thread;
	int cpu;
} spinners[MAX_SPINNERS];

static char *written, *untouched;

/* These are the medians of one measurement, in nanoseconds. */
struct times {
	bool valid;
	long fault;	/* only without spinners */
	long call, gap;	/* by which the shootdown delays its sender and the first spinner */
};

static void run_on(int cpu)
{
	cpu_set_t set = {};

	CPU_SET(cpu, &set);
	if (sched_setaffinity(0, sizeof(set), &set))
		_exit(1);
}

/* Each answer has the longest gap between two readings of the clock since the last one. */
static void *spin(void *arg)
{
	struct spinner *spinner = arg;
	long last = 0, longest = 0;

	run_on(spinner->cpu);
	for (;;) {
		long asked = spinner->asked, now = now_ns();

		longest = now - last > longest ? now - last : longest;
		last = now;
		if (asked != spinner->answered) {
			spinner->longest_gap = longest;
			spinner->answered = asked;
			longest = 0;
		}
	}
	return NULL;
}

static bool all_answer(int nr)
{
	long deadline = now_ns() + ANSWER_NS;

	for (int i = 0; i < nr; i++)
		spinners[i].asked++;
	for (int i = 0; i < nr; i++)
		while (spinners[i].answered != spinners[i].asked)
			if (now_ns() > deadline)
				return false;
	return true;
}

static long protect(char *page, int prot)
{
	long start = now_ns();

	if (mprotect(page, PAGE, prot))
		_exit(1);
	return now_ns() - start;
}

static bool take_sample(int nr_spinners, struct times *sample)
{
	long start;

	protect(written, PROT_READ | PROT_WRITE);
	protect(untouched, PROT_READ | PROT_WRITE);
	if (!nr_spinners)
		madvise(written, PAGE, MADV_DONTNEED);
	start = now_ns();
	__atomic_store_n(written, 1, __ATOMIC_SEQ_CST);
	sample->fault = now_ns() - start;
	if (!all_answer(nr_spinners))
		return false;

	sample->call = -protect(untouched, PROT_READ);
	if (!all_answer(nr_spinners))
		return false;
	sample->gap = -spinners->longest_gap;

	sample->call += protect(written, PROT_READ);
	if (!all_answer(nr_spinners))
		return false;
	sample->gap += spinners->longest_gap;
	return true;
}

static int least_first(const void *a, const void *b)
{
	return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

static long median_of(long *values, int nr)
{
	qsort(values, nr, sizeof(*values), least_first);
	return values[nr / 2];
}

static struct times measure(int nr_spinners)
{
	long faults[SAMPLES], calls[SAMPLES], gaps[SAMPLES], start = now_ns();
	struct times sample;
	int nr = 0;

	while (nr < SAMPLES && now_ns() - start < (nr < LEAST_SAMPLES ? PATIENCE_NS : ENOUGH_NS)) {
		/* A thread that has slept gets its CPU soon, perhaps at a better time. */
		if (!take_sample(nr_spinners, &sample)) {
			usleep(100);
			continue;
		}
		faults[nr] = sample.fault;
		calls[nr] = sample.call;
		gaps[nr++] = sample.gap;
	}
	if (nr < LEAST_SAMPLES)
		return (struct times){};
	return (struct times){
		true, median_of(faults, nr), median_of(calls, nr), median_of(gaps, nr),
	};
}

static struct times measure_traced(int nr_spinners)
{
	struct times times;

	enable_events(true);
	times = measure(nr_spinners);
	enable_events(false);
	return times;
}

static void start_spinners(int first, int end)
{
	for (int i = first; i < end; i++)
		if (pthread_create(&spinners[i].thread, NULL, spin, &spinners[i]))
			_exit(1);
}

/* Bind this thread to one CPU, and spread the spinners over the others. Returns their number. */
static int choose_cpus(void)
{
	int cpus[CPU_SETSIZE], nr = 0, nr_spinners;
	cpu_set_t set = {};

	for (int i = 0; i < nr_buffers; i++)
		CPU_SET(buffers[i].cpu, &set);
	if (sched_setaffinity(0, sizeof(set), &set) || sched_getaffinity(0, sizeof(set), &set))
		return 0;
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &set))
			cpus[nr++] = cpu;

	nr_spinners = nr - 1 < MAX_SPINNERS ? nr - 1 : MAX_SPINNERS;
	for (int i = 0; i < nr_spinners; i++)
		spinners[i].cpu = cpus[1 + i * (nr - 1) / nr_spinners];
	run_on(cpus[0]);
	return nr_spinners;
}

static double excess(long ns, long base)
{
	return ns > base ? (ns - base) / 1e9 : 0;
}

static void measure_costs(struct costs *costs)
{
	int nr_spinners = choose_cpus();
	char *area = mmap(NULL, 5 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct times alone, one, traced;

	if (area == MAP_FAILED || !nr_spinners)
		return;
	/* The pages around these keep their mappings from merging, which would take time too. */
	written = area + PAGE;
	untouched = area + 3 * PAGE;
	setpriority(PRIO_PROCESS, 0, PRIO_MIN);

	alone = measure(0);
	costs->traced_fault = excess(measure_traced(0).fault, alone.fault);

	start_spinners(0, 1);
	one = measure(1);
	if (!one.valid)
		return;
	costs->send = excess(one.call, 0);
	costs->receipt = excess(one.gap, 0);
	traced = measure_traced(1);
	costs->traced_send = excess(traced.call, one.call);
	costs->traced_receipt = excess(traced.gap, one.gap);

	start_spinners(1, nr_spinners);
	if (nr_spinners > 1)
		costs->further = excess(measure(nr_spinners).call, one.call) / (nr_spinners - 1);
}

/* A child measures, so that its priority, its binding and its spinners all end with it. */
bool calibrate(struct costs *costs)
{
	struct costs *shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
				    MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pid_t pid = shared == MAP_FAILED ? -1 : fork();

	if (pid < 0)
		err(1, "cannot start a process");
	if (!pid) {
		measure_costs(shared);
		_exit(0);
	}
	waitpid(pid, NULL, 0);
	*costs = *shared;
	munmap(shared, sizeof(*shared));
	return costs->send > 0;
}
