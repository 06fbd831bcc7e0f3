// SPDX-License-Identifier: GPL-2.0
/*
 * This workload runs Case 2 in the two address layouts that a process may have by chance:
 * with a hole of one page among its mappings, and without one. A page without the flag
 * fills such a hole, which is the least work for the VMA tree.
 */
#include <unistd.h>

#include "suite.h"
#include "threads.h"

#define SPAN	MiB

static char *reserve_page(void)
{
	char *p = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (p == MAP_FAILED)
		err(1, "cannot reserve a page");
	return p;
}

/* Return true if the next two pages in the direction of @step are not mapped. */
static bool has_room(char *p, long step)
{
	return msync(p + step, PAGE, MS_ASYNC) && msync(p + 2 * step, PAGE, MS_ASYNC);
}

/* Fill the small gaps in the address space, until new pages come from a large one. */
static void fill_holes(void)
{
	char *p;

	/* New pages would pass over what the last turn has unmapped. A change of scope flushes. */
	if (prctl(PR_SET_FPR_CONTEXT, (long)PR_FPR_CONTEXT_MMAP, 0L, 0L, 0L) ||
	    prctl(PR_SET_FPR_CONTEXT, (long)PR_FPR_CONTEXT_PROCESS, 0L, 0L, 0L))
		err(1, "cannot change the scope");

	do {
		p = reserve_page();
	} while (!has_room(p, -PAGE) && !has_room(p, PAGE));
}

static void make_hole(void)
{
	char *hole;

	fill_holes();
	hole = reserve_page();
	reserve_page();
	if (munmap(hole, PAGE) || reserve_page() != hole || munmap(hole, PAGE))
		errx(1, "cannot make a hole that the next mapping fills");
}

/* The first variant is the limit in the faster layout, and is the baseline of all others. */
static const struct variant {
	const char *name;
	void (*arrange)(void);
	int flags;
	bool apart;
} variants[] = {
	{ LIMIT, make_hole, 0, true },
	{ WITHOUT, make_hole, 0, false },
	{ WITH, make_hole, MAP_FPR, false },
	{ LIMIT "; no hole", fill_holes, 0, true },
	{ WITHOUT "; no hole", fill_holes, 0, false },
	{ WITH "; no hole", fill_holes, MAP_FPR, false },
};

static void run_variant(int nr, void *arg)
{
	const struct variant *variant = &variants[nr];
	struct load load = *(struct load *)arg;
	struct outcome got;

	load.flags |= variant->flags;
	load.apart = variant->apart;
	load.prepare = variant->arrange;
	got = run_load(&load, 0.1);
	record_time(variant->name, "cycles per second", got.cycles / got.seconds);
}

static void run_case(const char *name, int fd, int prot, int flags)
{
	struct load load = {
		.io = 1, .compute = nr_cpus - 1,
		.fd = fd, .span = SPAN, .prot = prot, .flags = flags,
	};

	if (fd >= 0)
		read_into_cache(fd, SPAN);
	begin_case("layout", name);
	take_turns(ARRAY_SIZE(variants), 3, 41, run_variant, &load);
}

static void check_layout(void)
{
	require_fpr();
	check_disk_space(SPAN);
}

static void run_layout(void)
{
	int file = create_file(format("%s/data", scratch_dir()), SPAN);
	size_t size;
	int tmpfs = open_input(format("/proc/self/fd/%d", create_memory_file(SPAN)), SPAN, &size);

	run_case("shared read of a disk file", file, PROT_READ, MAP_SHARED);
	run_case("shared read of tmpfs", tmpfs, PROT_READ, MAP_SHARED);
	run_case("private write to a disk file", file, PROT_READ | PROT_WRITE, MAP_PRIVATE);
	run_case("anonymous write", -1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
}

const struct workload layout_workload = {
	"layout", "Case 2 with a hole of one page among the mappings, and without",
	check_layout, run_layout,
};
