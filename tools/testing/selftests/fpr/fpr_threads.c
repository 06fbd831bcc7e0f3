// SPDX-License-Identifier: GPL-2.0
/*
 * Eight threads get and return memory side by side, each on a CPU of its own.
 * PR_SET_FPR_AUTO must remove 90% of their IPIs, and stay within a budget that has
 * grown with them. The timer is off, so the counts do not depend on the speed of the machine.
 */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "discard.h"
#include "fixtures.h"

#define NR_THREADS	8
#define ARENA		(16 * MiB)
#define KiB		1024UL

/* The budget is 4 MiB for each other CPU, but at most 1/64 of the memory. */
#define BUDGET		((NR_THREADS - 1) * 4 * MiB)

struct worker {
	pthread_t thread;
	int cpu;
	unsigned int seed;
	char *arena;
};

static struct worker workers[NR_THREADS];
static pthread_barrier_t barrier;
static void (*job)(struct worker *worker, int nr);
static int rounds;
static atomic_int nr_finished;

/* A thread that has finished spins, so that the others still have it to interrupt. */
static void *work(void *arg)
{
	struct worker *worker = arg;

	must(!run_on(worker->cpu));
	for (;;) {
		pthread_barrier_wait(&barrier);
		for (int i = 0; i < rounds; i++)
			job(worker, i);
		for (nr_finished++; nr_finished < NR_THREADS;)
			__builtin_ia32_pause();
		pthread_barrier_wait(&barrier);
	}
	return NULL;
}

static void find_cpus(void)
{
	cpu_set_t set;

	must(!sched_getaffinity(getppid(), sizeof(set), &set));
	if (CPU_COUNT(&set) < NR_THREADS ||
	    read_number("/proc/meminfo", "MemTotal") * KiB < 64 * BUDGET)
		skip("needs %d CPUs and 2 GiB of memory", NR_THREADS);

	for (int cpu = 0, nr = 0; nr < NR_THREADS; cpu++)
		if (CPU_ISSET(cpu, &set))
			workers[nr++].cpu = cpu;
}

static void start_workers(void)
{
	require_ipis();
	require_discard();
	find_cpus();
	must(!pthread_barrier_init(&barrier, NULL, NR_THREADS + 1));
	for (int i = 0; i < NR_THREADS; i++) {
		workers[i].seed = i;
		workers[i].arena = map_small_pages(ARENA);
		must(!pthread_create(&workers[i].thread, NULL, work, &workers[i]));
	}
}

/* Have each thread call @fn @times, and return the IPIs of that. */
static long run(void (*fn)(struct worker *worker, int nr), int times)
{
	long before = count_interrupts("TLB", -1);

	job = fn;
	rounds = times;
	nr_finished = 0;
	pthread_barrier_wait(&barrier);
	pthread_barrier_wait(&barrier);
	return count_interrupts("TLB", -1) - before;
}

/* Return 16 to 256 KiB, of which the small sizes are more likely. */
static size_t some_size(struct worker *worker)
{
	size_t pages = 4 << rand_r(&worker->seed) % 4;

	return (pages + rand_r(&worker->seed) % pages) * PAGE;
}

static void map_and_unmap(size_t len)
{
	char *p = map(NULL, len, PROT_RW, MAP_ANON_PRIVATE, -1);

	touch_new(p, len);
	must(!munmap(p, len));
}

static void unmap_some(struct worker *worker, int nr)
{
	map_and_unmap(some_size(worker));
}

static void unmap_1_mib(struct worker *worker, int nr)
{
	map_and_unmap(MiB);
}

static void discard_some(struct worker *worker, int nr)
{
	size_t len = some_size(worker);
	char *p = worker->arena + rand_r(&worker->seed) % ((ARENA - len) / PAGE) * PAGE;

	touch_new(p, len);
	must(!madvise(p, len, MADV_DONTNEED));
}

/* The gather of MADV_FREE, and of a discard that falls back, must not spoil those of others. */
static void mix(struct worker *worker, int nr)
{
	static char own[2 * PAGE];

	if (worker == workers && nr % 50 == 10) {
		char *page = own + (-(uintptr_t)own & (PAGE - 1));

		*page = 1;
		must(!madvise(page, PAGE, MADV_FREE) && !madvise(page, PAGE, MADV_DONTNEED));
	}
	(nr % 2 ? unmap_some : discard_some)(worker, nr);
}

static void compare(void (*fn)(struct worker *worker, int nr), int times)
{
	long without, with;

	start_workers();
	/* Shootdowns are slow in an emulator, so this takes a sample. */
	without = 4 * run(fn, times / 4);
	set_auto(ALL_BITS);
	with = run(fn, times);
	ksft_print_msg("%d calls: %ld IPIs without the bits, %ld with them\n",
		       NR_THREADS * times, without, with);

	expect(without >= times, "the loop does not cause shootdowns");
	expect(with * 10 <= without, "less than 90%% of the IPIs are gone");
}

TEST_F(fpr, unmaps_of_many_sizes)
{
	compare(unmap_some, 200);
}

TEST_F(fpr, unmaps_of_1_mib)
{
	compare(unmap_1_mib, 40);
}

TEST_F(fpr, discards_in_arenas)
{
	compare(discard_some, 100);
}

TEST_F(fpr, unmaps_and_discards_amid_other_gathers)
{
	compare(mix, 160);
}

static long kept_back(void)
{
	long pages = pages_held();

	for (int i = 0; i < NR_THREADS; i++)
		pages += nr_resident(workers[i].arena, ARENA);
	return pages * PAGE;
}

/* The threads discard twice the budget, and their pages are not used again. */
static void discard_onwards(struct worker *worker, int nr)
{
	touch_new(worker->arena + nr * LEN, LEN);
	must(!madvise(worker->arena + nr * LEN, LEN, MADV_DONTNEED));
}

TEST_F(fpr, the_budget_grows_with_the_cpus)
{
	start_workers();
	set_auto(ALL_BITS);
	run(discard_onwards, 2 * BUDGET / NR_THREADS / LEN);
	ASSERT_GT(kept_back(), BUDGET / 2);
	ASSERT_LE(kept_back(), BUDGET);
}

/* Each CPU that the test has visited keeps its address space loaded, but none runs it. */
TEST_F(fpr, the_budget_does_not_grow_with_idle_cpus)
{
	find_cpus();
	probe_start();
	for (int i = NR_THREADS - 1; i >= 0; i--)
		must(workers[i].cpu == cpus[1] || !run_on(workers[i].cpu));
	while (!counted("fpr_flush_held")) {
		must(!cycle(-1, 0, 4 * LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
		ASSERT_LE(pages_held() * PAGE, 4 * MiB);
	}
}

/* The cgroup has room for what the threads use at a time, but for less than half the budget. */
static void run_below(const char *limit, const char *event)
{
	enter_cgroup();
	write_file(cgroup_file("memory.swap.max"), "0");
	start_workers();
	must(!write_file(cgroup_file(limit), "%ld",
			 read_number(cgroup_file("memory.current"), NULL) + 12 * MiB));
	set_auto(ALL_BITS);
	run(mix, 100);

	expect(!read_number(cgroup_file("memory.events"), event), "the cgroup counted an event");
	expect(counted("fpr_flush_pressure") + counted("fpr_sweep_pressure"),
	       "the limit was not reached");
}

TEST_F(fpr, below_memory_high)
{
	run_below("memory.high", "high");
}

TEST_F(fpr, below_memory_max)
{
	run_below("memory.max", "max");
}

static void keep_back_and_exit_later(int ready, int go)
{
	char byte;

	set_auto(ALL_BITS);
	probe_start();
	for (int i = 0; i < 4; i++) {
		char *p = map_anon(NULL, 4 * LEN, 0, OLD);

		must(!madvise(p, 2 * LEN, MADV_DONTNEED) && !munmap(p + 2 * LEN, 2 * LEN));
	}
	probe_stop();
	must(write(ready, "", 1) == 1 && read(go, &byte, 1) == 0);
	_exit(0);
}

/* The processes would keep back 500 MiB, which is far more than their cgroup has room for. */
TEST_F(fpr, five_hundred_processes_in_a_cgroup)
{
	pid_t pids[500];
	const int nr = ARRAY_SIZE(pids);
	int ready[2], go[2];
	char byte;

	require_discard();
	find_cpus();
	enter_cgroup();
	write_file(cgroup_file("memory.swap.max"), "0");
	must(!write_file(cgroup_file("memory.max"), "%ld", 300 * MiB));
	must(!pipe(ready) && !pipe(go));
	for (int i = 0; i < nr; i++) {
		pids[i] = fork();
		must(pids[i] >= 0);
		if (!pids[i]) {
			close(go[1]);
			keep_back_and_exit_later(ready[1], go[0]);
		}
		must(read(ready[0], &byte, 1) == 1);
		made_progress();
	}

	ASSERT_GE(counted("fpr_unmap_deferred"), 3 * nr);
	ASSERT_GT(counted("fpr_flush_pressure"), 0);
	ASSERT_EQ(read_number(cgroup_file("memory.events"), "max"), 0);
	close(go[1]);
	for (int i = 0; i < nr; i++)
		wait_for(pids[i]);
	ASSERT_EQ(pages_held(), 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
