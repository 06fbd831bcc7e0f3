// SPDX-License-Identifier: GPL-2.0
/*
 * In this workload, each CPU reads at random from a mapping that is ten times the size of
 * memory, and computes between the reads. A case is named after its compute factor CF and
 * its buffer size PG: it does CF times 10,000 operations on a buffer of PG pages.
 */
#include <unistd.h>

#include "suite.h"
#include "threads.h"

static const double factors[] = { 0.5, 1, 2, 4 };
static const long buffers[] = { 0, 128 };

void check_eviction(void)
{
	static bool warned;

	require_fpr();
	if (!warned && kernel_lacks_eviction())
		warnx("this kernel lacks CONFIG_FPR_EVICT, so the flag does not change eviction");
	warned = true;
}

const char *map_for_random_reads(int fd, size_t size, int flags)
{
	char *file = mmap(NULL, size, PROT_READ, MAP_SHARED | flags, fd, 0);

	if (file == MAP_FAILED)
		err(1, "cannot map the file");
	if (madvise(file, size, MADV_RANDOM))
		err(1, "cannot turn readahead off");
	return file;
}

void warm_up_reclaim(size_t size, long (*read_some)(void *arg), void *arg)
{
	long before = sum_counters("pgsteal_file"), reads = 0;

	/* Once half of what was read is evicted, that is as much as is left in memory. */
	do {
		if (reads > (long)(size / PAGE))
			errx(1, "nothing is evicted; is the file in tmpfs, or mapped by others?");
		reads += read_some(arg);
	} while (sum_counters("pgsteal_file") - before < reads / 2);
}

static long read_without_computing(void *load)
{
	return run_load(load, 0.2).cycles;
}

/* Filling memory takes long, so each turn goes through all the cases. */
static void run_turn(int flagged, void *arg)
{
	const char *variant = flagged ? WITH : WITHOUT;
	struct load load = {
		.mixed = nr_cpus, .span = TIMES_MEMORY * options.memory, .timed = true,
	};
	int fd = *(int *)arg;

	load.mapping = map_for_random_reads(fd, load.span, flagged ? MAP_FPR : 0);
	warm_up_reclaim(load.span, read_without_computing, &load);

	for (size_t i = 0; i < ARRAY_SIZE(factors) * ARRAY_SIZE(buffers); i++) {
		double factor = factors[i % ARRAY_SIZE(factors)];
		struct outcome got;

		load.ops = factor * CF_OPS;
		load.pages = buffers[i / ARRAY_SIZE(factors)];
		got = run_load(&load, options.quick ? 0.4 : 0.8);
		switch_case(format("CF %g; PG %ld", factor, load.pages));
		record_time(variant, "reads per second", got.cycles / got.seconds);
		record_tail(variant, "read", got.latencies.p99_ns, got.latencies.p999_ns);
		record_count(variant, "shootdowns per 1000 evicted pages",
			     1000.0 * got.shootdowns / got.evicted);
	}
	munmap((void *)load.mapping, load.span);
	drop_from_cache(fd);
}

static int open_given_device(void)
{
	size_t size;

	return open_input(options.device, TIMES_MEMORY * options.memory, &size);
}

static void check_evict(void)
{
	check_eviction();
	check_memory_limit();
	if (options.device)
		close(open_given_device());
	else
		check_null_blk();
}

static void run_evict(void)
{
	int fd = options.device ? open_given_device() :
				  create_null_blk(TIMES_MEMORY * options.memory, false);

	/*
	 * Pages that are already cached are charged to another cgroup, and would never be
	 * evicted.
	 */
	drop_from_cache(fd);
	limit_memory();
	begin_case(options.all_memory ? "eviction by kswapd" : "eviction in a cgroup",
		   "CF 0.5 to 4; PG 0 and 128");
	take_turns(2, 3, 5, run_turn, &fd);
}

const struct workload evict_workload = {
	"evict", "random reads from a mapping larger than memory", check_evict, run_evict,
};
