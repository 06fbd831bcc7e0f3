// SPDX-License-Identifier: GPL-2.0
/*
 * This workload measures the most that FPR could gain on this machine, and runs on any
 * kernel. FPR saves shootdowns, and in some cases page faults. So each loop runs three
 * times: as it is, then in a process of its own, where it sends no shootdown, and then in
 * that process without its page faults as well.
 */
#include <string.h>

#include "suite.h"
#include "threads.h"

#define SPAN		MiB
#define DISCARDED	(16 * PAGE)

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

struct loop {
	struct load load;
	void (*without_faults)(const struct load *load, size_t offset);
};

enum { AS_IT_IS, NO_SHOOTDOWN, NO_FAULT, NR_RUNS };

static void run_variant(int variant, void *arg)
{
	static const char * const names[NR_RUNS] = { WITHOUT, "no shootdown", "ceiling" };
	const struct loop *loop = arg;
	struct load load = loop->load;
	struct outcome got;

	load.apart = variant != AS_IT_IS;
	if (variant == NO_FAULT)
		load.cycle = loop->without_faults;
	got = run_load(&load, 0.1);
	record_time(names[variant], "cycles per second", got.cycles / got.seconds);
	record_time(names[variant], "compute steps per second", got.steps / got.seconds);
}

static void run_loop(const char *name, struct load load,
		     void (*without_faults)(const struct load *load, size_t offset))
{
	struct loop loop = { load, without_faults };

	loop.load.io = 1;
	loop.load.compute = nr_cpus - 1;
	loop.load.span = SPAN;
	begin_case("ceiling", name);
	take_turns(NR_RUNS, 3, 21, run_variant, &loop);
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
