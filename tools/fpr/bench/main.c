// SPDX-License-Identifier: GPL-2.0
/* fpr-bench repeats the evaluation of the paper, scaled to the machine that it runs on. */
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "suite.h"

struct options options = { .dir = "/var/tmp", .memory = 256 * MiB };

static const struct workload * const workloads[] = {
	&overhead_workload, &unmap_workload, &walk_workload, &preload_workload,
	&apache_workload, &evict_workload, &lmdb_workload, &leveldb_workload,
	&programs_workload, &layout_workload, &peers_workload, &ceiling_workload,
	&scale_workload, &harm_workload, &applications_workload, &recycle_workload,
};

static void help(void)
{
	puts("Usage: fpr-bench --out DIR [OPTION]...      run the suite\n"
	     "       fpr-bench --out DIR --report FILE... only report on these files of\n"
	     "                                            samples, or archives of results\n"
	     "       fpr-bench FILE                       a short comparison; FILE is only read\n"
	     "       fpr-bench --evict FILE               the same for eviction; FILE must be\n"
	     "                                            ten times the memory that it fills\n"
	     "       fpr-bench --program NAME             one of rg, go, musl, python, jemalloc,\n"
	     "                                            glibc and realloc, with fpr-run --all\n"
	     "       fpr-bench --application NAME         the same for one of go, apache,\n"
	     "                                            rocksdb, node and numpy\n"
	     "\n"
	     "  --out DIR      for samples.csv, summary.csv, results.md and the plots\n"
	     "  --only LIST    these workloads, with commas\n"
	     "  --quick        fewer cases and rounds\n"
	     "  --rounds N     repeat each case N times\n"
	     "  --dir DIR      keep files on this disk (default: /var/tmp)\n"
	     "  --device PATH  read this device or file, instead of creating null_blk devices\n"
	     "  --memory MIB   the cgroup limit that data must not fit into (default: 256,\n"
	     "                 or 4 for each CPU if that is more)\n"
	     "  --memory all   fill all of the machine's memory instead, so that kswapd runs\n"
	     "  --counts-only  record no times, as in a guest with more CPUs than its host\n"
	     "  --icount       the clock counts instructions, as with QEMU's -icount shift=0\n"
	     "\n"
	     "overhead, apache, programs, recycle and --counts-only turn vm.fpr_max_stale_ms\n"
	     "off for a while. In an emulator, scale and applications set it to 2000.\n"
	     "applications and --application change the mode of transparent huge pages for\n"
	     "a while.\n"
	     "\n"
	     "Workloads:");
	for (size_t i = 0; i < ARRAY_SIZE(workloads); i++)
		printf("  %-14s %s\n", workloads[i]->name, workloads[i]->summary);
}

/* Return a mask with one bit for each workload that @list names. */
static unsigned int parse_workloads(char *list)
{
	unsigned int chosen = 0;

	for (char *name; (name = strsep(&list, ","));) {
		size_t i = 0;

		while (i < ARRAY_SIZE(workloads) && strcmp(name, workloads[i]->name))
			i++;
		if (i == ARRAY_SIZE(workloads))
			errx(2, "there is no workload '%s'; try 'fpr-bench --help'", name);
		chosen |= 1 << i;
	}
	return chosen;
}

static void parse_memory(const char *text)
{
	size_t total = total_memory() / MiB;

	options.all_memory = !strcmp(text, "all");
	options.memory = MiB * (options.all_memory ? total :
				(size_t)parse_number(text, 64, total, "--memory"));
}

static char *parse_dir(const char *path)
{
	char *real = realpath(path, NULL);
	struct stat st;

	if (!real || stat(real, &st))
		err(2, "--dir '%s'", path);
	if (!S_ISDIR(st.st_mode))
		errx(2, "--dir '%s' is not a directory", path);
	return real;
}

static void make_output_dir(const char *out)
{
	if (mkdir(out, 0777) && errno != EEXIST)
		err(1, "cannot create %s", out);
	if (!access(format("%s/summary.csv", out), F_OK))
		errx(1, "%s already has results; pass another --out", out);
}

static void run_suite(const char *out, unsigned int chosen)
{
	char *samples = format("%s/samples.csv", out);

	set_up();
	check_settings();
	for (size_t i = 0; i < ARRAY_SIZE(workloads); i++)
		if (chosen & 1 << i)
			workloads[i]->check();

	make_output_dir(out);
	clean_up_at_end();
	open_samples(create_output(samples), stderr);

	/* Each workload runs in a child, because it may change its directory, CPUs and cgroup. */
	for (size_t i = 0; i < ARRAY_SIZE(workloads); i++) {
		pid_t pid;

		if (!(chosen & 1 << i))
			continue;
		pid = start_process();
		if (!pid) {
			workloads[i]->run();
			exit(0);
		}
		end_process(pid, format("the workload %s", workloads[i]->name));
	}
	report(out, &samples, 1);
}

int main(int argc, char **argv)
{
	static const struct option known[] = {
		{ "out", required_argument, NULL, 'o' },
		{ "report", no_argument, NULL, 'R' },
		{ "program", required_argument, NULL, 'p' },
		{ "application", required_argument, NULL, 'a' },
		{ "evict", required_argument, NULL, 'e' },
		{ "only", required_argument, NULL, 'w' },
		{ "quick", no_argument, NULL, 'q' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "dir", required_argument, NULL, 'd' },
		{ "device", required_argument, NULL, 'D' },
		{ "memory", required_argument, NULL, 'm' },
		{ "counts-only", no_argument, NULL, 'c' },
		{ "icount", no_argument, NULL, 'i' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	bool only_report = false;
	unsigned int chosen = 0;
	const char *out = NULL, *program = NULL, *application = NULL, *evict = NULL;
	size_t size;
	int option, nr_options = 0;

	if (argc == 2 && argv[1][0] != '-') {
		compare_on_file(argv[1]);
		return 0;
	}

	/* Each CPU's thread has buffers of its own, which must leave room for the page cache. */
	options.memory = MAX(options.memory, 4 * MiB * sysconf(_SC_NPROCESSORS_ONLN));

	while ((option = getopt_long(argc, argv, "h", known, NULL)) != -1) {
		nr_options++;
		switch (option) {
		case 'o':
			out = optarg;
			break;
		case 'R':
			only_report = true;
			break;
		case 'p':
			program = optarg;
			break;
		case 'a':
			application = optarg;
			break;
		case 'e':
			evict = optarg;
			break;
		case 'w':
			chosen |= parse_workloads(optarg);
			break;
		case 'q':
			options.quick = true;
			break;
		case 'r':
			options.rounds = parse_number(optarg, 1, 1000, "--rounds");
			break;
		case 'd':
			options.dir = parse_dir(optarg);
			break;
		case 'D':
			close(open_input(optarg, PAGE, &size));
			options.device = optarg;
			break;
		case 'm':
			parse_memory(optarg);
			break;
		case 'c':
			options.counts_only = true;
			break;
		case 'i':
			options.icount = true;
			break;
		case 'h':
			help();
			return 0;
		default:
			errx(2, "try 'fpr-bench --help'");
		}
	}

	if (evict) {
		if (nr_options > 1 + !!options.rounds || optind < argc)
			errx(2, "--evict takes one file or block device, and only --rounds");
		compare_on_eviction(evict);
		return 0;
	}
	if (application) {
		if (program || out || only_report || chosen || optind < argc)
			errx(2, "--application goes only with --dir, --quick and --rounds");
		compare_on_application(application);
		return 0;
	}
	if (program) {
		if (out || only_report || chosen || optind < argc)
			errx(2, "--program goes only with --dir and --quick");
		compare_on_program(program);
		return 0;
	}
	if (!out)
		errx(2, "pass --out DIR for the results; try 'fpr-bench --help'");
	if (only_report ? optind == argc : optind < argc)
		errx(2, "files of samples go with --report, and only with that");

	if (only_report) {
		make_output_dir(out);
		report(out, argv + optind, argc - optind);
	} else {
		run_suite(out, chosen ?: ~0U);
	}
	return 0;
}
