// SPDX-License-Identifier: GPL-2.0
/*
 * In this workload, each CPU reads at random from a file that is ten times the size of the
 * memory that it may fill. The file is mapped without and with MAP_FPR. As a control it is
 * also read with pread(), for which reclaim has nothing to unmap. Before each turn is
 * measured, reclaim makes a whole trip around its list.
 *
 * The first case does nothing but read. The others compute between the reads, and are named
 * after their compute factor CF and their buffer size PG: they do CF times 10,000 operations
 * on a buffer of PG pages.
 */
#include <fcntl.h>
#include <unistd.h>

#include "compare.h"
#include "suite.h"
#include "threads.h"

#define TIMES_MEMORY	10

/* The buffers and the timings of the threads must leave most memory to the page cache. */
#define MEMORY_PER_THREAD	(2 * MiB)

#define READS		"reads per second"
#define SHOOTDOWNS	"shootdowns per 1000 evicted pages"
#define DIRECT		"direct reclaim (%)"

enum { RUN_WITHOUT, RUN_WITH, RUN_PREAD, NR_RUNS };

static const char * const variants[NR_RUNS + 1] = { WITHOUT, WITH, "pread()" };

static const double factors[] = { 0.5, 1, 2, 4 };
static const long buffers[] = { 0, 128 };

struct experiment {
	int fd;
	size_t memory;
	bool computes;	/* it has the cases that compute, too */
};

void check_eviction(void)
{
	static bool warned;

	require_fpr();
	if (!warned && kernel_lacks_eviction())
		warnx("this kernel lacks CONFIG_FPR_EVICT, so the flag does not change eviction");
	warned = true;
}

static const char *map_for_random_reads(int fd, size_t size, int flags)
{
	char *file = mmap(NULL, size, PROT_READ, MAP_SHARED | flags, fd, 0);

	if (file == MAP_FAILED)
		err(1, "cannot map the file");
	if (madvise(file, size, MADV_RANDOM))
		err(1, "cannot turn readahead off");
	return file;
}

static void pread_at_random(const struct load *load, size_t offset)
{
	static __thread unsigned short seed[3];
	static __thread bool seeded;
	char byte;

	if (!seeded)
		seed[0] = gettid();
	seeded = true;

	offset = random_below(seed, load->span / PAGE) * PAGE;
	if (pread(load->fd, &byte, 1, offset) != 1)
		err(1, "cannot read the file");
}

static void warm_up_reclaim(const struct load *load)
{
	long before = sum_counters("pgsteal_file"), reads = 0;

	/* Once half of what was read is evicted, that is as much as is left in memory. */
	do {
		if (reads > (long)(load->span / PAGE))
			errx(1, "nothing is evicted; is the file in tmpfs, or mapped by others?");
		reads += run_load(load, 0.2).cycles;
	} while (sum_counters("pgsteal_file") - before < reads / 2);
}

static long reclaimed(void)
{
	return sum_counters("pgsteal_file") + sum_counters("pgsteal_anon");
}

static void measure(const char *variant, const char *name, const struct load *load)
{
	long all = -reclaimed(), by_kswapd = -sum_counters("pgsteal_kswapd");
	struct outcome got = run_load(load, options.quick ? 0.4 : 0.8);

	by_kswapd += sum_counters("pgsteal_kswapd");
	all += reclaimed();

	switch_case(name);
	record_time(variant, READS, got.cycles / got.seconds);
	record_tail(variant, "read", got.latencies.p99_ns, got.latencies.p999_ns);
	record_count(variant, SHOOTDOWNS, 1000.0 * got.shootdowns / got.evicted);
	record_time(variant, DIRECT, 100.0 * (all - by_kswapd) / all);
}

/* Filling memory takes long, so each turn goes through all the cases. */
static void run_turn(int variant, void *arg)
{
	const struct experiment *experiment = arg;
	long most = experiment->memory / MEMORY_PER_THREAD;
	struct load load = {
		.io = nr_cpus < most ? nr_cpus : most,
		.fd = experiment->fd,
		.span = TIMES_MEMORY * experiment->memory,
		.timed = true,
	};
	bool computes = experiment->computes && variant != RUN_PREAD;

	/* Pages that are already cached may be charged to another cgroup, and never be evicted. */
	drop_from_cache(load.fd);
	posix_fadvise(load.fd, 0, 0, POSIX_FADV_RANDOM);
	if (variant == RUN_PREAD)
		load.cycle = pread_at_random;
	else
		load.mapping = map_for_random_reads(load.fd, load.span,
						    variant == RUN_WITH ? MAP_FPR : 0);
	warm_up_reclaim(&load);
	measure(variants[variant], "only reads", &load);

	load.mixed = load.io;
	load.io = 0;
	for (size_t i = 0; computes && i < ARRAY_SIZE(factors) * ARRAY_SIZE(buffers); i++) {
		double factor = factors[i % ARRAY_SIZE(factors)];

		load.ops = factor * CF_OPS;
		load.pages = buffers[i / ARRAY_SIZE(factors)];
		measure(variants[variant], format("CF %g; PG %ld", factor, load.pages), &load);
	}
	if (load.mapping)
		munmap((void *)load.mapping, load.span);
	drop_from_cache(load.fd);
}

static size_t memory_to_fill(void)
{
	return options.all_memory ? room_for_cache() : options.memory;
}

static int open_file(const char *path, size_t memory)
{
	size_t size;

	return open_input(path, TIMES_MEMORY * memory, &size);
}

static void check_evict(void)
{
	check_eviction();
	check_memory_limit();
	if (options.device)
		close(open_file(options.device, memory_to_fill()));
	else
		check_null_blk();
}

static void run_evict(void)
{
	struct experiment experiment = { .memory = memory_to_fill(), .computes = true };

	experiment.fd = options.device ? open_file(options.device, experiment.memory) :
					 create_null_blk(TIMES_MEMORY * experiment.memory, false);
	begin_case(options.all_memory ? "eviction by kswapd" : "eviction in a cgroup",
		   "only reads; CF 0.5 to 4; PG 0 and 128");
	if (options.all_memory)
		leave_only_room();
	limit_memory();
	take_turns(NR_RUNS, 3, 5, run_turn, &experiment);
}

const struct workload evict_workload = {
	"evict", "random reads from a mapping larger than memory", check_evict, run_evict,
};

/* This is "fpr-bench --evict", which runs the first case in the cgroup of its caller. */
void compare_on_eviction(const char *path)
{
	static const struct heading headings[] = {
		{ "shootdowns per 1000", SHOOTDOWNS, MEDIAN },
		{ "direct %", DIRECT, MEDIAN },
		{ "throughput", READS, RATIO_WITH_RANGE },
		{ "p99", "read 99th percentile (ns)", RATIO },
		{ "p99.9", "read 99.9th percentile (ns)", RATIO },
		{}
	};
	struct experiment experiment = {};

	set_up();
	experiment.memory = room_for_cache();
	experiment.fd = open_file(path, experiment.memory);
	check_eviction();
	leave_only_room();

	begin_comparison();
	begin_case("eviction", "only reads");
	take_turns(NR_RUNS, 3, 3, run_turn, &experiment);
	print_comparison(variants, headings);
}
