// SPDX-License-Identifier: GPL-2.0
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>

#include "helpers.h"
#include "probe.h"

#define PAGE_POISON	0xaaaaaaaaaaaaaaaaUL
#define SPINS_PER_PAUSE	4096

static struct {
	void (*fn)(void *arg);
	void *arg;
	bool faulted;
	atomic_bool busy;
	pthread_t thread;
} probe;

static __thread sigjmp_buf *recover;

static void on_fault(int sig)
{
	if (recover)
		siglongjmp(*recover, 1);
	signal(sig, SIG_DFL);
}

/*
 * An emulator that runs all CPUs in one thread moves on to the next one at a PAUSE. For one
 * that has a thread for each CPU the instruction is slow, so it comes only now and then.
 */
static void spin_while_busy_is(bool busy)
{
	for (unsigned int spins = 1; probe.busy == busy; spins++)
		if (spins % SPINS_PER_PAUSE == 0)
			__builtin_ia32_pause();
}

static void *probe_main(void *unused)
{
	sigjmp_buf env;

	must(!run_on(cpus[1]));
	recover = &env;

	/* The signal mask is not saved, because restoring it would take a system call. */
	if (sigsetjmp(env, 0))
		probe.faulted = true;

	for (;;) {
		probe.busy = false;
		spin_while_busy_is(false);
		if (!probe.fn)
			return NULL;
		probe.fn(probe.arg);
	}
}

void probe_start(void)
{
	struct sigaction action = { .sa_handler = on_fault, .sa_flags = SA_NODEFER };

	must(!sigaction(SIGSEGV, &action, NULL) && !sigaction(SIGBUS, &action, NULL));
	probe.busy = true;
	errno = pthread_create(&probe.thread, NULL, probe_main, NULL);
	must(!errno);
	while (probe.busy)
		usleep(100);
}

void probe_stop(void)
{
	probe_call(NULL, NULL);
	pthread_join(probe.thread, NULL);
}

void probe_call(void (*fn)(void *arg), void *arg)
{
	probe.fn = fn;
	probe.arg = arg;
	probe.faulted = false;
	probe.busy = true;
}

bool probe_wait(void)
{
	spin_while_busy_is(true);
	return !probe.faulted;
}

void probe_hog(bool hog)
{
	struct sched_param param = { .sched_priority = hog };

	if (pthread_setschedparam(probe.thread, hog ? SCHED_FIFO : SCHED_OTHER, &param))
		skip("needs a real-time priority");
}

struct access {
	uint64_t *page;
	uint64_t word;
	uint64_t foreign;
};

static void read_page(void *arg)
{
	struct access *access = arg;

	access->word = access->page[0];
	for (int i = 0; i < PAGE / sizeof(uint64_t); i++) {
		uint64_t word = __atomic_load_n(&access->page[i], __ATOMIC_RELAXED);

		if (word && word != OLD && word != NEW && word != SCRIBBLE &&
		    word != PAGE_POISON)
			access->foreign = word;
	}
}

static void write_page(void *arg)
{
	struct access *access = arg;

	fill(access->page, PAGE, access->word);
}

struct sight probe_read(const char *p, size_t len)
{
	struct access access = {};
	struct sight sight = {};

	for (size_t i = 0; i < len; i += PAGE) {
		access.page = (uint64_t *)(p + i);
		probe_call(read_page, &access);
		if (!probe_wait()) {
			sight.faults++;
			continue;
		}
		sight.old += access.word == OLD;
		sight.new += access.word == NEW;
	}
	sight.foreign = access.foreign;
	return sight;
}

int probe_write(char *p, size_t len, uint64_t word)
{
	struct access access = { .word = word };
	int written = 0;

	for (size_t i = 0; i < len; i += PAGE) {
		access.page = (uint64_t *)(p + i);
		probe_call(write_page, &access);
		written += probe_wait();
	}
	return written;
}

char *map_and_prime(const struct memory *mem, int flags)
{
	char *p = memory_map(mem, flags);

	if (mem->prot & PROT_WRITE)
		expect(probe_write(p, LEN, mem->word) == NR_PAGES, "the probe cannot write");
	expect(!probe_read(p, LEN).faults, "the probe cannot read the mapping");
	return p;
}

char *leave_stale(const struct memory *mem)
{
	char *p = map_and_prime(mem, MAP_FPR);

	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
	return p;
}

char *start_with_stale(struct memory *mem, enum kind kind)
{
	memory_create(mem, kind, OLD);
	probe_start();
	return leave_stale(mem);
}

/*
 * While another task has the probe's CPU, an unmap needs no IPI and holds
 * nothing. The loop does not count such unmaps.
 */
void hold_3_mib(void)
{
	long before = counted("fpr_fallback_local"), local = 0;

	for (int i = 0; i - local < 3 * MiB / LEN; i++) {
		must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
		local = counted("fpr_fallback_local") - before;
		expect(local < 10000, "the probe does not get to run");
	}
	expect(pages_held() >= 3 * MiB / PAGE, "only %ld pages are held", pages_held());
}

void expect_retired(const char *p, size_t len)
{
	int left = len / PAGE - probe_read(p, len).faults;

	expect(!left, "%d pages are still in the other CPU's TLB", left);
}

void expect_new(const char *p, size_t len)
{
	struct sight sight = probe_read(p, len);

	expect(sight.new == len / PAGE, "the other CPU sees %d old pages and %d faults",
	       sight.old, sight.faults);
}
