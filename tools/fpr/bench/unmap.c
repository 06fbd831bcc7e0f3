// SPDX-License-Identifier: GPL-2.0
/*
 * These workloads map, touch and unmap a page in a loop, as the paper's Cases 1 to 5 do. One
 * pass of the loop is a cycle. The limit of the cycles is their rate with each thread in a
 * process of its own, and the limit of the compute threads is their rate without any cycles.
 */
#include <dlfcn.h>
#include <err.h>
#include <stdlib.h>
#include <unistd.h>

#include "compare.h"
#include "preload.h"
#include "program.h"
#include "suite.h"
#include "threads.h"

/* The file is small enough for the cycles to meet the same frames again and again. */
#define SPAN		MiB
#define NR_CASES	5

#define CYCLES		"cycles per second"
#define STEPS		"compute steps per second"
#define SHOOTDOWNS	"shootdowns per 1000 cycles"

struct device {
	const char *name;
	int fd;
	size_t size;
	bool ours;
};

static const struct access {
	const char *name;
	int prot, flags;
} accesses[] = {
	{ "shared read", PROT_READ, MAP_SHARED },
	{ "private read", PROT_READ, MAP_PRIVATE },
	{ "private write", PROT_READ | PROT_WRITE, MAP_PRIVATE },
	{ "shared write", PROT_READ | PROT_WRITE, MAP_SHARED },
}, anonymous = { "write", PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS };

struct experiment {
	struct load load;
	bool cold;	/* each slice starts with nothing cached */
};

enum { RUN_WITHOUT, RUN_WITH, RUN_APART, RUN_COMPUTE, NR_RUNS };

static const char * const run_names[NR_RUNS] = { WITHOUT, WITH, LIMIT, LIMIT };

/* Create or open device number @nr. Return false if there is no such device. */
static bool open_device(int nr, size_t size, struct device *device)
{
	*device = (struct device){ .size = size, .ours = true };

	if (nr == 0 && options.device) {
		*device = (struct device){ .name = "the given device" };
		device->fd = open_input(options.device, size, &device->size);
	} else if (nr == 0) {
		device->name = "null_blk";
		device->fd = create_null_blk(size, false);
	} else if (nr == 1) {
		device->name = "a disk file";
		device->fd = create_file(format("%s/data", scratch_dir()), size);
	} else if (nr == 2 && !options.device) {
		device->name = "a RAM disk";
		device->fd = create_null_blk(size, true);
		write_pattern(device->fd, size);
	}
	return device->name;
}

static void check_devices(size_t size)
{
	size_t found;

	require_fpr();
	if (options.device)
		close(open_input(options.device, size, &found));
	else
		check_null_blk();
	check_disk_space(size + SPAN);
	if (options.counts_only)
		require_writable(STALE_MS, "count without the timer");
}

static struct load make_load(int nr, int threads, const struct access *access, int fd, size_t span)
{
	const struct load cases[NR_CASES] = {
		{ .io = threads },
		{ .io = 1, .compute = threads - 1 },
		{ .io = threads - 1, .compute = 1 },
		{ .io = threads / 2, .compute = threads - threads / 2 },
		{ .mixed = threads },
	};
	struct load load = cases[nr - 1];

	load.fd = fd;
	load.span = span;
	load.prot = access->prot;
	load.flags = access->flags;
	return load;
}

static char *name_case(int nr, const struct load *load, const char *detail)
{
	if (load->mixed)
		return format("Case %d (%d mixed) %s", nr, load->mixed, detail);
	if (load->compute)
		return format("Case %d (%d I/O + %d compute) %s", nr, load->io, load->compute,
			      detail);
	return format("Case %d (%d I/O) %s", nr, load->io, detail);
}

static double slice(void)
{
	/* A guest with more CPUs than its host takes a long time for one shootdown. */
	return options.counts_only ? 1 : 0.1;
}

static struct outcome run_slice(const struct experiment *experiment, int variant, bool timed)
{
	struct load load = experiment->load;

	load.flags |= variant == RUN_WITH ? MAP_FPR : 0;
	load.apart = variant == RUN_APART;
	load.timed = timed;
	if (variant == RUN_COMPUTE)
		load.io = 0;
	if (experiment->cold)
		drop_from_cache(load.fd);
	return run_load(&load, slice());
}

static void run_variant(int variant, void *arg)
{
	const struct experiment *experiment = arg;
	struct outcome got = run_slice(experiment, variant, false);
	const char *name = run_names[variant];

	if (variant != RUN_COMPUTE)
		record_time(name, CYCLES, got.cycles / got.seconds);
	if (experiment->load.compute)
		record_time(variant == RUN_APART ? "in two processes" : name, STEPS,
			    got.steps / got.seconds);
	if (variant <= RUN_WITH)
		record_count(name, SHOOTDOWNS, 1000.0 * got.shootdowns / got.cycles);
}

/* Latencies get runs of their own, because reading the clock may cost as much as munmap(). */
static void time_variant(int variant, void *arg)
{
	const struct experiment *experiment = arg;
	struct outcome got = run_slice(experiment, variant, true);

	if (got.latencies.median_ns)
		record_time(run_names[variant], "munmap median (ns)", got.latencies.median_ns);
	record_tail(run_names[variant], "munmap", got.latencies.p99_ns, 0);
}

static void run_experiment(struct experiment *experiment, int quick, int full)
{
	if (options.counts_only) {
		take_turns(RUN_APART, 1, 3, run_variant, experiment);
		return;
	}
	take_turns(experiment->load.compute ? NR_RUNS : RUN_COMPUTE, quick, full, run_variant,
		   experiment);
	take_turns(RUN_COMPUTE, 2, full / 2 + 1, time_variant, experiment);
}

/* The main series runs all cases with 2, 4, 8 and more threads, and has more rounds. */
static void run_cases(const char *workload, const struct access *access, int fd, bool main_series)
{
	int threads = main_series && !options.counts_only ? 2 : nr_cpus;

	for (;; threads = 2 * threads < nr_cpus ? 2 * threads : nr_cpus) {
		for (int nr = 1; nr <= NR_CASES; nr++) {
			struct experiment experiment = {
				.load = make_load(nr, threads, access, fd, SPAN),
			};

			if (options.quick && !main_series && nr != 2)
				continue;
			/* With two threads, Cases 3 and 4 are the same as Case 2. */
			if (threads == 2 && (nr == 3 || nr == 4))
				continue;
			begin_case(workload, name_case(nr, &experiment.load, access->name));
			run_experiment(&experiment, main_series ? 7 : 3, main_series ? 41 : 5);
		}
		if (threads == nr_cpus)
			break;
	}
}

static bool writes_through(const struct access *access)
{
	return (access->prot & PROT_WRITE) && (access->flags & MAP_SHARED);
}

static void check_unmap(void)
{
	check_devices(SPAN);
}

static void run_unmap(void)
{
	struct device device;

	/* The timer's shootdowns depend on the clock, which means nothing with --counts-only. */
	if (options.counts_only) {
		set_timer(false);
		open_device(0, SPAN, &device);
		run_cases("unmap without the timer", &accesses[0], device.fd, true);
		set_timer(true);
		return;
	}

	for (int nr = 0; open_device(nr, SPAN, &device); nr++) {
		read_into_cache(device.fd, SPAN);
		for (size_t i = 0; i < ARRAY_SIZE(accesses); i++) {
			const struct access *access = &accesses[i];

			if (device.ours || !writes_through(access))
				run_cases(format("unmap on %s", device.name), access, device.fd,
					  !nr && !i);
		}
		drop_from_cache(device.fd);
		close(device.fd);
	}
	run_cases("unmap of anonymous memory", &anonymous, -1, false);
}

const struct workload unmap_workload = {
	"unmap", "Cases 1 to 5, for each kind of access and device", check_unmap, run_unmap,
};

/* This is "fpr-bench FILE", which runs Case 2 with two threads and shared reads. */
void compare_on_file(const char *path)
{
	static const char * const variants[] = { WITHOUT, WITH, NULL };
	static const struct heading headings[] = {
		{ "shootdowns per 1000", SHOOTDOWNS, MEDIAN },
		{ "I/O rate", CYCLES, RATIO_WITH_RANGE },
		{ "compute rate", STEPS, RATIO_WITH_RANGE },
		{}
	};
	size_t size;
	int fd = open_input(path, PAGE, &size);
	struct experiment experiment = {
		.load = make_load(2, 2, &accesses[0], fd, size < SPAN ? size : SPAN),
	};

	set_up();
	require_fpr();
	read_into_cache(fd, experiment.load.span);

	begin_comparison();
	begin_case("unmap", name_case(2, &experiment.load, accesses[0].name));
	take_turns(NR_RUNS, 15, 15, run_variant, &experiment);
	printf("One thread maps, reads and unmaps pages of %s; another computes.\n", path);
	printf("Rates are relative to those without the flag and without any shootdown.\n\n");
	print_comparison(variants, headings);
}

/*
 * The file must have more pages than the cycles get through between two flushes. A RAM disk
 * needs twice that much memory, once for the disk and once for its cache.
 */
static size_t walk_size(void)
{
	size_t size = total_memory() / 8 / MiB * MiB;

	return size < 1024 * MiB ? size : 1024 * MiB;
}

static void check_walk(void)
{
	check_devices(walk_size());
}

static void run_walk(void)
{
	size_t size = walk_size();
	struct device device;

	for (int nr = 0; open_device(nr, size, &device); nr++) {
		struct experiment experiment = {
			.load = make_load(2, nr_cpus, &accesses[0], device.fd, size),
		};

		read_into_cache(device.fd, size);
		for (int cold = 0; cold < 2; cold++) {
			experiment.cold = cold;
			begin_case("walk", name_case(2, &experiment.load,
						     format("on %s; %s", device.name,
							    cold ? "uncached" : "cached")));
			run_experiment(&experiment, 3, 9);
		}
		drop_from_cache(device.fd);
		close(device.fd);
	}
}

const struct workload walk_workload = {
	"walk", "Case 2 through a large file, so that each frame is new", check_walk, run_walk,
};

static void *preloaded_mmap;

static void run_preload_variant(int preloaded, void *arg)
{
	struct load load = *(struct load *)arg;
	struct outcome got;

	load.map = preloaded ? preloaded_mmap : NULL;
	load.flags |= preloaded ? 0 : MAP_FPR;
	got = run_load(&load, slice());
	record_time(preloaded ? "preloaded" : OWN_FLAG, "time of a cycle (ns)",
		    got.seconds * 1e9 / got.cycles);
}

static void check_preload(void)
{
	check_disk_space(SPAN);
	if (!find_library())
		errx(1, "cannot find " LIBRARY " beside fpr-bench");
}

/* Calling the library's mmap() by its address lets both variants share a process. */
static void run_preload(void)
{
	const char *dir = scratch_dir();
	int fd = create_file(format("%s/data", dir), SPAN);
	struct load load = make_load(2, 2, &accesses[0], fd, SPAN);
	void *library;

	if (chdir(dir) || setenv(PATHS_VARIABLE, ".", 1))
		err(1, "cannot enter %s", dir);
	library = dlopen(find_library(), RTLD_NOW);
	if (!library)
		errx(1, "%s", dlerror());
	preloaded_mmap = dlsym(library, "mmap");

	/* On a stock kernel the thread must be alone, or shootdowns would add to the figure. */
	load.compute = kernel_has_fpr();
	begin_case("preload", name_case(load.compute ? 2 : 1, &load, "verdict remembered"));
	take_turns(2, 9, 41, run_preload_variant, &load);

	/*
	 * This is the worst case. If a file has two names, the library looks up the path
	 * each time.
	 */
	if (link("data", "link"))
		err(1, "cannot make a hard link in %s", dir);
	begin_case("preload", name_case(load.compute ? 2 : 1, &load, "path looked up"));
	take_turns(2, 3, 11, run_preload_variant, &load);
}

const struct workload preload_workload = {
	"preload", "what libfpr-preload.so adds to a cycle", check_preload, run_preload,
};
