// SPDX-License-Identifier: GPL-2.0
/*
 * This workload shows what the recycling of page frames gains in each scope. A reader maps,
 * reads and unmaps 256 KiB of a device, while a second thread of its process spins. When each
 * reader has done that, the pages are dropped from the page cache, so the next reads ask for
 * the frames that were just freed. All of that happens on one CPU.
 *
 * The scope "mmap" is the control. It defers the same unmaps, but recycles nothing here,
 * because each mapping is unmapped whole. Related readers inherit their scope from a common
 * parent, and unrelated ones each ask for it. The timer is off, so that the counts do not
 * depend on the speed of the machine.
 */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "suite.h"

#define LEN		(MiB / 4)
#define MAX_READERS	2

static const struct variant {
	const char *name;
	int flags;
	long scope;
} variants[] = {
	{ WITHOUT, 0, PR_FPR_CONTEXT_PROCESS },
	{ "scope mmap", MAP_FPR, PR_FPR_CONTEXT_MMAP },
	{ "scope process", MAP_FPR, PR_FPR_CONTEXT_PROCESS },
	{ "scope family", MAP_FPR, PR_FPR_CONTEXT_FAMILY },
	{ "scope user", MAP_FPR, PR_FPR_CONTEXT_USER },
};

static const struct team {
	const char *name;
	int nr_readers;
	bool related;
} teams[] = {
	{ "one process", 1, false },
	{ "two related processes", 2, true },
	{ "two unrelated processes", 2, false },
};

/* A byte on @go starts one read, and a byte on @done reports its end. */
struct reader {
	pid_t pid;
	int go[2], done[2];
};

static int fd;

static int set_scope(long scope)
{
	return prctl(PR_SET_FPR_CONTEXT, scope, 0L, 0L, 0L);
}

static void *spin(void *cpu)
{
	bind_to(*(int *)cpu);
	for (;;)
		asm volatile("");
	return NULL;
}

static void start_reader(struct reader *reader, int nr, const struct variant *variant)
{
	pthread_t spinner;
	char byte;

	if (pipe(reader->go) || pipe(reader->done))
		err(1, "cannot create a pipe");
	reader->pid = start_process();
	if (reader->pid) {
		close(reader->done[1]);
		return;
	}

	if (set_scope(variant->scope))
		err(1, "the kernel refuses the %s", variant->name);
	start_thread(&spinner, spin, &cpus[1 + nr % (nr_cpus - 1)]);
	do {
		if (read(reader->go[0], &byte, 1) != 1)
			break;
		map_and_read(fd, LEN, variant->flags);
	} while (write(reader->done[1], &byte, 1) == 1);
	err(1, "cannot use a pipe");
}

static void read_and_drop(const struct reader *readers, int nr, long times)
{
	char byte = 0;

	while (times--) {
		for (const struct reader *reader = readers; reader < readers + nr; reader++)
			if (write(reader->go[1], &byte, 1) != 1 ||
			    read(reader->done[0], &byte, 1) != 1)
				errx(1, "a reader has failed");
		drop_from_cache(fd);
	}
}

static void measure(const struct team *team, const struct variant *variant)
{
	long times = options.quick ? 100 : 1000, sent, recycled;
	struct reader readers[MAX_READERS];
	int nr = team->nr_readers;

	for (int i = 0; i < nr; i++)
		start_reader(&readers[i], i, variant);
	read_and_drop(readers, nr, 10);

	sent = -shootdowns();
	recycled = -sum_counters("fpr_frames_recycled");
	read_and_drop(readers, nr, times);
	sent += shootdowns();
	recycled += sum_counters("fpr_frames_recycled");

	for (int i = 0; i < nr; i++) {
		kill(readers[i].pid, SIGTERM);
		waitpid(readers[i].pid, NULL, 0);
	}
	record_count(variant->name, "shootdowns per 1000 unmaps", 1000.0 * sent / times / nr);
	record_count(variant->name, "recycled frames per drop", (double)recycled / times);
}

/* The parent of the readers is a new process, so that no turn inherits a scope. */
static void run_variant(int nr, void *arg)
{
	const struct team *team = arg;
	pid_t pid = start_process();

	if (pid) {
		end_process(pid, "the parent of the readers");
		return;
	}
	if (team->related && set_scope(variants[nr].scope))
		err(1, "the kernel refuses the %s", variants[nr].name);
	measure(team, &variants[nr]);
	_exit(0);
}

static int count_variants(void)
{
	bool has_groups = !set_scope(PR_FPR_CONTEXT_USER);

	if (!has_groups)
		warn("leaving out the scopes family and user, which the kernel refuses");
	set_scope(PR_FPR_CONTEXT_PROCESS);
	return ARRAY_SIZE(variants) - (has_groups ? 0 : 2);
}

static void check_recycle(void)
{
	size_t size;

	require_fpr();
	require_writable(STALE_MS, "count without the timer");
	if (options.device)
		close(open_input(options.device, LEN, &size));
	else
		check_null_blk();
}

static void run_recycle(void)
{
	int nr = count_variants();
	size_t size;

	fd = options.device ? open_input(options.device, LEN, &size) : create_null_blk(LEN, false);
	bind_to(cpus[0]);
	set_timer(false);
	for (const struct team *team = teams; team < teams + ARRAY_SIZE(teams); team++) {
		begin_case("recycling without the timer", team->name);
		take_turns(nr, 1, 3, run_variant, (void *)team);
	}
	set_timer(true);
}

const struct workload recycle_workload = {
	"recycle", "page cache that is freed and read again, in each scope",
	check_recycle, run_recycle,
};
