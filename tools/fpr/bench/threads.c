// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <errno.h>
#include <semaphore.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#include "threads.h"

#define UNROLLED	25
#define MAX_TIMES	8192
#define START_SECONDS	60

enum phase { STARTING, MEASURING, STOPPING };

struct worker {
	/* The counters have a cache line of their own. */
	alignas(128) atomic_long cycles;
	atomic_long steps;

	const struct load *load;
	int nr;
	size_t offset;
	unsigned short seed[3];
	pthread_t thread;
	pid_t pid;
	size_t nr_times;
	long times[MAX_TIMES];
};

static struct {
	atomic_int phase;
	sem_t ready, go;
	struct worker workers[];
} *shared;

/*
 * Each operation depends on the one before it, so that a busy SMT sibling slows the loop
 * only a little. The loop is unrolled, because an emulator would otherwise spend its time
 * on the loop itself.
 */
void compute(long ops, char *buffer, long pages)
{
	unsigned long state = 1;

	for (long op = 0; op < ops; op += UNROLLED) {
#pragma GCC unroll 25
		for (int i = 0; i < UNROLLED; i++) {
			state ^= state << 13;
			state ^= state >> 7;
			state ^= state << 17;
		}
	}
	for (long op = 0, page = 0; pages && op < ops; op++) {
		buffer[page * PAGE] += state;
		page = page + 1 < pages ? page + 1 : 0;
	}
	/* The compiler must not drop the result. */
	asm volatile("" : : "r"(state) : "memory");
}

static void map_touch_unmap(struct worker *worker)
{
	const struct load *load = worker->load;
	bool timed = load->timed && shared->phase == MEASURING;
	typeof(mmap) *map = load->map ?: mmap;
	char *p = map(NULL, PAGE, load->prot, load->flags, load->fd, worker->offset);
	long start;

	if (p == MAP_FAILED)
		err(1, "cannot map the file");
	if (load->prot & PROT_WRITE)
		__atomic_store_n(p, 1, __ATOMIC_RELAXED);
	else
		__atomic_load_n(p, __ATOMIC_RELAXED);

	start = timed ? now_ns() : 0;
	if (munmap(p, PAGE))
		err(1, "cannot unmap the file");
	if (timed)
		worker->times[worker->nr_times++ % MAX_TIMES] = now_ns() - start;

	worker->offset = (worker->offset + PAGE) % load->span;
}

static void other_cycle(struct worker *worker)
{
	worker->load->cycle(worker->load, worker->offset);
	worker->offset = (worker->offset + (worker->load->len ?: PAGE)) % worker->load->span;
}

static void read_at_random(struct worker *worker)
{
	size_t page = random_below(worker->seed, worker->load->span / PAGE);
	bool timed = worker->load->timed && shared->phase == MEASURING;
	long start = timed ? now_ns() : 0;

	__atomic_load_n(worker->load->mapping + page * PAGE, __ATOMIC_RELAXED);
	if (timed)
		worker->times[worker->nr_times++ % MAX_TIMES] = now_ns() - start;
}

/* Only one worker writes to each counter, so this needs no locked instruction. */
static void count(atomic_long *counter)
{
	atomic_store_explicit(counter, *counter + 1, memory_order_relaxed);
}

static void await(sem_t *semaphore)
{
	struct timespec deadline = { .tv_sec = time(NULL) + START_SECONDS };

	while (sem_timedwait(semaphore, &deadline))
		if (errno != EINTR)
			errx(1, "a worker did not start");
}

/* A page that is read before it is written would cost a shootdown in the measurement. */
static char *map_buffer(long pages)
{
	char *buffer = mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

	if (buffer == MAP_FAILED)
		err(1, "cannot allocate memory");
	return buffer;
}

static void *work(void *arg)
{
	struct worker *worker = arg;
	const struct load *load = worker->load;
	void (*do_io)(struct worker *worker) =
		load->mapping ? read_at_random : load->cycle ? other_cycle : map_touch_unmap;
	char *buffer;

	/* Take CPUs from the end, so that a compute thread has the same CPU when it runs alone. */
	bind_to(cpus[nr_cpus - (load->io + load->mixed + load->compute) + worker->nr]);
	buffer = load->pages ? map_buffer(load->pages) : NULL;
	if (load->prepare && !worker->nr)
		load->prepare();
	sem_post(&shared->ready);
	await(&shared->go);

	while (shared->phase != STOPPING) {
		if (worker->nr < load->io + load->mixed) {
			do_io(worker);
			count(&worker->cycles);
		}
		if (worker->nr >= load->io) {
			compute(load->ops ?: CF_OPS, buffer, load->pages);
			count(&worker->steps);
		}
	}
	if (buffer)
		munmap(buffer, load->pages * PAGE);
	return NULL;
}

static void start_worker(const struct load *load, int nr, int total)
{
	struct worker *worker = &shared->workers[nr];
	static unsigned short serial;
	pid_t pid;

	*worker = (struct worker){
		.load = load,
		.nr = nr,
		.offset = load->span / PAGE / total * nr * PAGE,
		/* Seeds that differ only in their last word would lead to the same few pages. */
		.seed = { ++serial, nr, nr },
	};
	if (!load->apart) {
		start_thread(&worker->thread, work, worker);
		return;
	}

	pid = start_process();
	if (!pid)
		_exit(!!work(worker));
	worker->pid = pid;
}

/*
 * Each new thread changes mappings, and so would interrupt all that are running. The workers
 * therefore sleep until the last one, which is number 0, is ready too.
 */
static void start_workers(const struct load *load, int total)
{
	shared->phase = STARTING;
	sem_init(&shared->ready, true, 0);
	sem_init(&shared->go, true, 0);
	for (int i = total - 1; i >= 0; i--) {
		start_worker(load, i, total);
		await(&shared->ready);
	}
	for (int i = 0; i < total; i++)
		sem_post(&shared->go);

	for (int i = 0, naps = 0; i < total; i++)
		while (!shared->workers[i].cycles && !shared->workers[i].steps)
			if (usleep(1000) || ++naps > 1000 * START_SECONDS)
				errx(1, "a worker did not start");
}

/* Take a reading of the clock and the workers, and add it or subtract it. */
static void add_progress(struct outcome *outcome, int total, int sign)
{
	outcome->seconds += sign * (now_ns() / 1e9);
	for (int i = 0; i < total; i++) {
		outcome->cycles += sign * shared->workers[i].cycles;
		outcome->steps += sign * shared->workers[i].steps;
	}
}

struct outcome run_load(const struct load *load, double seconds)
{
	int total = load->io + load->mixed + load->compute;
	struct outcome outcome = {};
	struct timings timings = {};

	if (!shared)
		shared = shared_memory(sizeof(*shared) + nr_cpus * sizeof(struct worker));
	start_workers(load, total);

	outcome.evicted = -sum_counters("pgsteal_file");
	outcome.shootdowns = -shootdowns();
	shared->phase = MEASURING;
	add_progress(&outcome, total, -1);
	usleep(seconds * 1e6);
	outcome.shootdowns += shootdowns();
	add_progress(&outcome, total, 1);
	outcome.evicted += sum_counters("pgsteal_file");
	shared->phase = STOPPING;

	for (int i = 0; i < total; i++) {
		struct worker *worker = &shared->workers[i];

		if (load->apart)
			end_process(worker->pid, "a worker");
		else
			pthread_join(worker->thread, NULL);
		add_timings(&timings, worker->times, MAX_TIMES, worker->nr_times);
	}
	outcome.latencies = find_latencies(&timings);
	return outcome;
}
