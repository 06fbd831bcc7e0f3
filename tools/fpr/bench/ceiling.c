// SPDX-License-Identifier: GPL-2.0
/*
 * This workload measures the most that FPR could gain on this machine, and runs on any
 * kernel. FPR saves shootdowns, and in some cases page faults. So each loop runs three
 * times: as it is, then in a process of its own, where it sends no shootdown, and then in
 * that process without its page faults as well.
 *
 * A thread gets no shootdown while another task has its CPU, so a busy machine would show
 * far too low a ceiling. The workload therefore measures the other work too.
 */
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "suite.h"
#include "threads.h"

#define SPAN		MiB
#define DISCARDED	(16 * PAGE)

/* A turn is disturbed if other work keeps this many CPUs busy. Each CPU adds a little noise. */
#define BUSY_CPUS	(0.2 + 0.01 * nr_cpus)

static char *heap;

static void touch_heap(void)
{
	for (size_t at = 0; at < DISCARDED; at += PAGE)
		__atomic_store_n(heap + at, 1, __ATOMIC_RELAXED);
}

static void drop_pages(const struct load *load, size_t offset)
{
	(void)offset;
	touch_heap();
	if (madvise(heap, load->len, MADV_DONTNEED))
		err(1, "cannot discard memory");
}

static void clear_in_place(const struct load *load, size_t offset)
{
	(void)offset;
	touch_heap();
	memset(heap, 0, load->len);
}

static void map_untouched(const struct load *load, size_t offset)
{
	char *p = mmap(NULL, PAGE, load->prot, load->flags, load->fd, offset);

	if (p == MAP_FAILED || munmap(p, PAGE))
		err(1, "cannot map a page");
}

enum { AS_IT_IS, NO_SHOOTDOWN, NO_FAULT, NR_RUNS };

static const char * const names[NR_RUNS] = { WITHOUT, "no shootdown", "ceiling" };

struct loop {
	struct load load;
	void (*without_faults)(const struct load *load, size_t offset);
	int turns;
	int disturbed[NR_RUNS];
};

static double seconds_used(int who)
{
	struct rusage usage;

	getrusage(who, &usage);
	return usage.ru_utime.tv_sec + usage.ru_stime.tv_sec +
	       (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

/*
 * Return a clock for the time that our CPUs give to other tasks, or to other guests of their
 * host. Some kernels count interrupts apart, and the shootdowns among those are our own.
 */
static double seconds_of_others(void)
{
	double seconds = nr_cpus * (now_ns() / 1e9);
	FILE *file = open_proc("stat");
	long idle, iowait, irq;
	int cpu, found = 0;
	char line[256];

	if (!file)
		err(1, "cannot open /proc/stat");
	while (found < nr_cpus && fgets(line, sizeof(line), file)) {
		int nr = sscanf(line, "cpu%d %*d %*d %*d %ld %ld %ld", &cpu, &idle, &iowait, &irq);

		/* The first line is the sum over all CPUs. */
		if (nr != 4 || line[3] == ' ' || cpu != cpus[found])
			continue;
		seconds -= (double)(idle + iowait + irq) / sysconf(_SC_CLK_TCK);
		found++;
	}
	fclose(file);
	return seconds - seconds_used(RUSAGE_SELF) - seconds_used(RUSAGE_CHILDREN);
}

static void run_variant(int variant, void *arg)
{
	double others = seconds_of_others(), start = now_ns() / 1e9;
	struct loop *loop = arg;
	struct load load = loop->load;
	struct outcome got;

	load.apart = variant != AS_IT_IS;
	if (variant == NO_FAULT)
		load.cycle = loop->without_faults;
	got = run_load(&load, 0.1);
	loop->turns++;
	if (seconds_of_others() - others > BUSY_CPUS * (now_ns() / 1e9 - start))
		loop->disturbed[variant]++;
	record_time(names[variant], "cycles per second", got.cycles / got.seconds);
	record_time(names[variant], "compute steps per second", got.steps / got.seconds);
}

/* The median of the rounds withstands a few disturbed turns. */
static void warn_if_disturbed(const struct loop *loop)
{
	int disturbed = 0;

	for (int i = 0; i < NR_RUNS; i++)
		disturbed += loop->disturbed[i];
	if (4 * disturbed <= loop->turns)
		return;
	warnx("the machine is too busy for a ceiling: other work disturbed %d of %d turns",
	      disturbed, loop->turns);
	for (int i = 0; i < NR_RUNS; i++)
		record_time(names[i], "turns that other work has disturbed", loop->disturbed[i]);
}

static void run_loop(const char *name, struct load load,
		     void (*without_faults)(const struct load *load, size_t offset))
{
	struct loop loop = { .load = load, .without_faults = without_faults };

	loop.load.io = 1;
	loop.load.compute = nr_cpus - 1;
	loop.load.span = SPAN;
	begin_case("ceiling", name);
	take_turns(NR_RUNS, 3, 21, run_variant, &loop);
	warn_if_disturbed(&loop);
}

static void check_ceiling(void)
{
	check_disk_space(SPAN);
}

static void run_ceiling(void)
{
	struct load file = { .prot = PROT_READ, .flags = MAP_SHARED };
	struct load memory = {
		.fd = -1, .prot = PROT_READ | PROT_WRITE, .flags = MAP_PRIVATE | MAP_ANONYMOUS,
	};

	file.fd = create_file(format("%s/data", scratch_dir()), SPAN);
	heap = mmap(NULL, DISCARDED, memory.prot, memory.flags, -1, 0);
	if (heap == MAP_FAILED)
		err(1, "cannot allocate memory");

	run_loop("map and read a page of a file", file, map_untouched);
	run_loop("map and write an anonymous page", memory, map_untouched);
	run_loop("write and discard 64 KiB",
		 (struct load){ .len = DISCARDED, .cycle = drop_pages }, clear_in_place);
}

const struct workload ceiling_workload = {
	"ceiling", "the most that FPR could gain here; runs on any kernel",
	check_ceiling, run_ceiling,
};
