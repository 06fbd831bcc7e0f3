// SPDX-License-Identifier: GPL-2.0
/*
 * This workload counts the shootdowns of loops that many threads run at once, without FPR
 * and with all bits of PR_SET_FPR_AUTO. Each run has a new process without huge pages, and
 * fails if new or discarded memory does not read zero. Sizes are log-uniform, and the threads
 * are bound to the CPUs in turn. The count begins after a warm-up in which FPR can step in.
 */
#include <errno.h>
#include <math.h>
#include <semaphore.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <unistd.h>

#include "loops.h"
#include "suite.h"

#define MAX_THREADS		CPU_SETSIZE
#define MAX_THREADS_PER_CPU	4

/* The first thread disturbs the others before one in so many of its operations. */
#define DISTURB_EVERY		100

#define HANDED_OVER		(64 * KiB)
#define QUEUE_LENGTH		4

enum phase { WARMING_UP, MEASURING, STOPPING };

struct worker {
	/* Each worker has cache lines of its own. */
	alignas(128) atomic_long steps;
	int nr;
	unsigned short seed[3];
	char *arena;
	pthread_t thread;

	/* These are the mappings that the worker has filled, and the next one is to unmap. */
	char *queue[QUEUE_LENGTH];
	sem_t filled, room;
};

struct loop {
	const char *name;
	void (*step)(struct worker *worker);
	void (*disturb)(char *page);
	bool paired;	/* one operation takes a step of each of two threads */
};

static const struct loop *loop;
static int nr_threads, file;
static struct worker workers[MAX_THREADS];
static pthread_barrier_t all_started;
static atomic_int phase;

static void unmap_small(struct worker *worker)
{
	fill_and_unmap(random_size(worker->seed, 16 * KiB, 256 * KiB));
}

static void unmap_large(struct worker *worker)
{
	(void)worker;
	fill_and_unmap(MiB);
}

static void discard_small(struct worker *worker)
{
	size_t len = random_size(worker->seed, 16 * KiB, 256 * KiB);

	fill_and_discard(worker->arena + random_place(worker->seed, len), len);
}

/* Return false if the loop is over. */
static bool await(sem_t *semaphore)
{
	while (sem_wait(semaphore))
		if (errno != EINTR)
			err(1, "cannot wait for a thread");
	return phase != STOPPING;
}

static void hand_over(struct worker *worker)
{
	struct worker *filler = worker - worker->nr % 2;
	char **slot = &filler->queue[worker->steps % QUEUE_LENGTH];

	if (worker == filler && await(&filler->room)) {
		*slot = map_memory(HANDED_OVER);
		fill(*slot, HANDED_OVER);
		sem_post(&filler->filled);
	} else if (worker != filler && await(&filler->filled)) {
		unmap_memory(*slot, HANDED_OVER);
		sem_post(&filler->room);
	}
}

static void read_file(struct worker *worker)
{
	size_t len = random_size(worker->seed, 16 * KiB, MiB);
	char *p = mmap(NULL, len, PROT_READ, MAP_SHARED, file, random_place(worker->seed, len));

	if (p == MAP_FAILED)
		err(1, "cannot map the file");
	for (size_t at = 0; at < len; at += PAGE)
		if (p[at] != PATTERN)
			errx(1, "the mapping at %p does not have the data of its file", p + at);
	unmap_memory(p, len);
}

static void mix(struct worker *worker)
{
	unmap_or_discard(worker->seed, worker->arena);
}

static void by_mprotect(char *page)
{
	protect(page, PAGE, PROT_READ);
	protect(page, PAGE, PROT_READ | PROT_WRITE);
}

static void by_lazy_free(char *page)
{
	if (madvise(page, PAGE, MADV_FREE))
		err(1, "cannot free memory lazily");
}

static void by_fork(char *page)
{
	(void)page;
	fork_and_wait();
}

static const struct loop loops[] = {
	{ "unmap 16 to 256 KiB", .step = unmap_small },
	{ "unmap 1 MiB", .step = unmap_large },
	{ "discard 16 to 256 KiB", .step = discard_small },
	{ "unmap 64 KiB in another thread", .step = hand_over, .paired = true },
	{ "unmap 16 KiB to 1 MiB of a file", .step = read_file },
	{ "mix of 4 KiB to 1 MiB", .step = mix },
	{ "mix with mprotect()", .step = mix, .disturb = by_mprotect },
	{ "mix with MADV_FREE", .step = mix, .disturb = by_lazy_free },
	{ "mix with fork()", .step = mix, .disturb = by_fork },
};

static void *work(void *arg)
{
	struct worker *worker = arg;
	char *page = !worker->nr && loop->disturb ? map_memory(PAGE) : NULL;
	long measured = 0;

	bind_to(cpus[worker->nr % nr_cpus]);
	pthread_barrier_wait(&all_started);

	while (phase != STOPPING) {
		/* A slow thread may do only a few steps, so the first one is disturbed. */
		if (page && phase == MEASURING && measured++ % DISTURB_EVERY == 0) {
			__atomic_store_n(page, 1, __ATOMIC_RELAXED);
			loop->disturb(page);
		}
		loop->step(worker);
		worker->steps++;
	}
	return NULL;
}

static void start_workers(void)
{
	pthread_barrier_init(&all_started, NULL, nr_threads + 1);
	for (int i = 0; i < nr_threads; i++) {
		struct worker *worker = &workers[i];

		*worker = (struct worker){
			.nr = i,
			.seed = { i, i, i },
			.arena = map_memory(ARENA),
		};
		sem_init(&worker->filled, 0, 0);
		sem_init(&worker->room, 0, QUEUE_LENGTH);
		start_thread(&worker->thread, work, worker);
	}
	pthread_barrier_wait(&all_started);

	for (int i = 0, naps = 0; i < nr_threads; i++)
		while (!workers[i].steps)
			if (usleep(10000) || ++naps > 6000)
				errx(1, "a worker did not start");
}

static void stop_workers(void)
{
	phase = STOPPING;
	for (int i = 0; i < nr_threads; i++) {
		sem_post(&workers[i].filled);
		sem_post(&workers[i].room);
	}
	for (int i = 0; i < nr_threads; i++)
		pthread_join(workers[i].thread, NULL);
}

/* Of a pair of threads, only the one that unmaps counts. */
static long count_operations(void)
{
	long sum = 0;

	for (int i = loop->paired; i < nr_threads; i += 1 + loop->paired)
		sum += workers[i].steps;
	return sum;
}

static void measure(const char *variant, void *unused)
{
	/* A shorter time than the period of the timer would leave out the timer's flush. */
	double seconds = fmax(0.5, read_sysctl("fpr_max_stale_ms") / 1e3);
	long received, operations, elapsed;

	(void)unused;
	start_workers();
	/* FPR steps in only after the first few shootdowns. */
	usleep(seconds / 5 * 1e6);

	received = -shootdowns();
	operations = -count_operations();
	elapsed = -now_ns();
	phase = MEASURING;
	usleep(seconds * 1e6);
	received += shootdowns();
	operations += count_operations();
	elapsed += now_ns();
	stop_workers();

	record_count(variant, SHOOTDOWNS_PER_OP, (double)received / operations);
	record_time(variant, "operations per second", 1e9 * operations / elapsed);
}

static void run_turn(int with_fpr, void *unused)
{
	in_new_process(with_fpr, measure, unused);
}

static void check_scale(void)
{
	check_auto();
	check_disk_space(ARENA);
	check_slow_timer();
}

/* Every machine also gets one thread for each of its CPUs. */
static bool is_measured(int threads)
{
	if (threads > MAX_THREADS_PER_CPU * nr_cpus)
		return false;
	if (threads == 2 || threads == 8 || threads == 64 || threads == nr_cpus)
		return true;
	return !options.quick && (threads == 4 || threads == 16);
}

static void run_scale(void)
{
	const char *timer = slow_timer_down();
	const char *title = format(SCALE "%s", timer);

	file = create_file(format("%s/data", scratch_dir()), ARENA);
	read_into_cache(file, ARENA);

	for (loop = loops; loop < loops + ARRAY_SIZE(loops); loop++) {
		for (nr_threads = 2; nr_threads <= MAX_THREADS; nr_threads++) {
			if (!is_measured(nr_threads))
				continue;
			begin_case(title, format("%s; %d threads", loop->name, nr_threads));
			take_turns(2, 1, *timer ? 1 : 3, run_turn, NULL);
		}
	}
	restore_slow_timer();
}

const struct workload scale_workload = {
	SCALE, "unmaps and discards in 2 and more threads, with PR_SET_FPR_AUTO",
	check_scale, run_scale,
};
