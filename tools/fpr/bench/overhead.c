// SPDX-License-Identifier: GPL-2.0
/*
 * This workload measures what FPR costs a program that never passes the flag. One boot
 * measures the states that its kernel can be in, and the report compares several boots.
 */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "suite.h"
#include "threads.h"

#define REGION		(8 * MiB)
#define CYCLES		10000

static int file;
static char *nothing;

static void fault_pages(void)
{
	char *p = mmap(NULL, REGION, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (p == MAP_FAILED)
		err(1, "cannot allocate memory");
	madvise(p, REGION, MADV_NOHUGEPAGE);
	for (size_t at = 0; at < REGION; at += PAGE)
		__atomic_store_n(p + at, 1, __ATOMIC_RELAXED);
	munmap(p, REGION);
}

static void fork_and_exec(void)
{
	end_process(start_command(NULL, (const char *[]){ nothing, NULL }, STDOUT_FILENO), nothing);
}

static void cycle_unflagged(void)
{
	map_and_read(file, PAGE, 0);
}

static void compute_step(void)
{
	compute(CF_OPS, NULL, 0);
}

static const struct job {
	const char *name;
	void (*run)(void);
	int repeats;
	long operations;	/* in one run */
} jobs[] = {
	{ "page fault", fault_pages, 6, REGION / PAGE },
	{ "fork and exec", fork_and_exec, 80, 1 },
	{ "unflagged mmap cycle", cycle_unflagged, CYCLES, 1 },
	{ "compute step", compute_step, 500, 1 },
};

enum state { NOTHING_STALE, STALE_IN_CACHE, STALE_AND_FREE, NR_STATES };

/*
 * The only trace of a busy process that a bystander meets is its stale frames, which the
 * allocator must look out for. So a child leaves some stale frames, and the caller keeps
 * the timer from retiring them. The work of the child then stays out of the figure.
 */
static void use_fpr_elsewhere(int fd)
{
	struct load load = {
		.io = 1, .compute = 1, .fd = fd, .span = PAGE,
		.prot = PROT_READ, .flags = MAP_SHARED | MAP_FPR,
	};
	long deferred = sum_counters("fpr_unmap_deferred");
	pid_t pid = start_process();

	/* With -icount the CPUs take turns, so a slice may pass with only one of them. */
	if (!pid) {
		for (int i = 0; i < 100 && sum_counters("fpr_unmap_deferred") == deferred; i++)
			run_load(&load, 0.005);
		_exit(sum_counters("fpr_unmap_deferred") == deferred);
	}
	end_process(pid, "deferring an unmap");
}

static const char *boot_name(void)
{
	return missing_fpr() ?: IDLE;
}

static void run_turn(int state, void *arg)
{
	const struct job *job = arg;
	long elapsed;
	const char * const names[NR_STATES] = { boot_name(), "busy", "busy and freeing" };
	int fd = create_memory_file(PAGE);

	/* Writing the setting of the timer also retires all stale entries. */
	if (kernel_has_fpr()) {
		set_timer(false);
		use_fpr_elsewhere(fd);
		if (state == NOTHING_STALE)
			set_timer(true);
	}
	if (state == STALE_AND_FREE && ftruncate(fd, 0))
		err(1, "cannot truncate a file");

	/* Let the console and RCU finish what came before. */
	job->run();
	usleep(200000);

	elapsed = -now_ns();
	for (int i = 0; i < job->repeats; i++)
		job->run();
	elapsed += now_ns();
	record_time(names[state], options.icount ? "instructions" : "time (ns)",
		    (double)elapsed / job->repeats / job->operations);
	close(fd);
}

/*
 * Count the instructions of a deferred cycle, or of an unflagged one that has no CPU to
 * interrupt. The kernel defers only if a flush would interrupt a CPU that is not idle.
 */
static void count_cycle(int flagged, void *unused)
{
	long deferred = sum_counters("fpr_unmap_deferred"), elapsed;
	pid_t pid = start_process();

	(void)unused;
	if (pid) {
		end_process(pid, "the cycles");
		return;
	}

	if (flagged)
		start_spinner();
	rest(200000);
	elapsed = -now_ns();
	for (int i = 0; i < CYCLES; i++)
		map_and_read(file, PAGE, flagged ? MAP_FPR : 0);
	elapsed += now_ns();

	if (flagged && sum_counters("fpr_unmap_deferred") - deferred < CYCLES)
		warnx("no figure, as not all unmaps were deferred");
	else
		record_time(flagged ? WITH : LIMIT, "instructions", (double)elapsed / CYCLES);
	_exit(0);
}

static long present_frames(void)
{
	FILE *zones = open_proc("zoneinfo");
	long frames, sum = 0;
	char line[256];

	if (!zones)
		err(1, "cannot open /proc/zoneinfo");
	while (fgets(line, sizeof(line), zones))
		if (sscanf(line, " present %ld", &frames) == 1)
			sum += frames;
	fclose(zones);
	return sum;
}

static void check_overhead(void)
{
	nothing = need_program("true", "coreutils");
	if (kernel_has_fpr())
		require_writable(STALE_MS, "keep FPR busy");
}

static void run_overhead(void)
{
	/* From Linux 6.11 on, these counters give the size of struct page and page_ext. */
	long pages = sum_counters("nr_memmap_");

	file = create_memory_file(PAGE);
	bind_to(cpus[0]);

	for (size_t i = 0; i < ARRAY_SIZE(jobs); i++) {
		begin_case("overhead", jobs[i].name);
		take_turns(kernel_has_fpr() ? NR_STATES : 1, 2, 5, run_turn, (void *)&jobs[i]);
	}
	if (kernel_has_fpr() && options.icount) {
		set_timer(false);
		begin_case("work of a cycle", "shared read");
		take_turns(2, 2, 5, count_cycle, NULL);
	}
	if (kernel_has_fpr())
		set_timer(true);

	if (pages) {
		begin_case("overhead", "memory");
		record_count(boot_name(), "bytes per frame", 1.0 * pages * PAGE / present_frames());
	}
}

const struct workload overhead_workload = {
	"overhead", "the cost to programs without the flag; runs on any kernel",
	check_overhead, run_overhead,
};
