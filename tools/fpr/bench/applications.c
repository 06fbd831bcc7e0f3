// SPDX-License-Identifier: GPL-2.0
/*
 * This workload runs real applications on four CPUs, without and with "fpr-run --all", and
 * with transparent huge pages always on and on request. They have their default settings, and
 * trial.h describes the phases of a run.
 *
 * The client is this program, which unmaps nothing and so sends no shootdowns. The count is
 * that of the whole machine, up to the last reply of a server or the exit of another program.
 *
 * The peak of memory is ru_maxrss, so for Apache it is that of the largest process. It includes
 * discarded pages that FPR keeps mapped, but not pages that FPR holds back after munmap().
 */
#include <err.h>
#include <string.h>

#include "loops.h"
#include "summary.h"
#include "trial.h"

#define WANTED_CPUS	4
#define ROUNDS		3

static const struct application * const applications[] = {
	&go_application, &apache_application, &rocksdb_application, &node_application,
	&numpy_application,
};

/* The trials of one job must all have the same results. */
struct job {
	const struct application *application;
	bool has_digest;
	unsigned long digest;
};

static void check_machine(void)
{
	check_auto();
	need_program("fpr-run", "the FPR tools");
	require_writable(HUGE_PAGES, "turn huge pages on");
	check_slow_timer();
	check_disk_space(0);
}

static void use_few_cpus(void)
{
	cpu_set_t set = {};

	if (nr_cpus < WANTED_CPUS)
		warnx("the applications are meant for %d CPUs, and get only %d",
		      WANTED_CPUS, nr_cpus);
	else
		nr_cpus = WANTED_CPUS;
	for (int i = 0; i < nr_cpus; i++)
		CPU_SET(cpus[i], &set);
	if (sched_setaffinity(0, sizeof(set), &set))
		err(1, "cannot choose CPUs");
}

/* Return how much a process may hold back when it runs on all of our CPUs. */
static long budget_kib(void)
{
	long for_cpus = read_sysctl("fpr_max_held_kb") * (nr_cpus - 1);
	long most = total_memory() / 64 / KiB;

	return for_cpus < most ? for_cpus : most;
}

static struct job make_job(const struct application *application)
{
	if (application->prepare)
		application->prepare();
	warm_up(application);
	return (struct job) { .application = application };
}

static struct trial run_job(struct job *job, bool with_fpr)
{
	struct trial trial = run_trial(job->application, with_fpr);

	if (job->has_digest && trial.digest != job->digest)
		errx(1, "%s has another output %s", job->application->title,
		     with_fpr ? "under fpr-run --all" : "each time");
	job->has_digest = true;
	job->digest = trial.digest;
	return trial;
}

static double busy_seconds(const struct trial *trial)
{
	return trial->steady.seconds - trial->waited;
}

static void run_turn(int with_fpr, void *job)
{
	const char *variant = with_fpr ? WITH : WITHOUT;
	struct trial trial = run_job(job, with_fpr);

	record_count(variant, ALL_SHOOTDOWNS, trial.start_up.shootdowns + trial.steady.shootdowns);
	record_count(variant, START_UP_SHOOTDOWNS, trial.start_up.shootdowns);
	record_count(variant, STEADY_SHOOTDOWNS, trial.steady.shootdowns);
	record_time(variant, START_UP_TIME, trial.start_up.seconds);
	record_time(variant, STEADY_RATE, trial.operations / busy_seconds(&trial));
	record_count(variant, PEAK_MEMORY, trial.peak_kib);
	if (with_fpr)
		record_count(variant, BUDGET, budget_kib());
}

static void check_applications(void)
{
	check_machine();
	for (size_t i = 0; i < ARRAY_SIZE(applications); i++)
		applications[i]->check();
}

static void run_applications(void)
{
	static const char * const modes[] = { "always", "madvise" };
	const char *title = format(APPLICATIONS "%s", slow_timer_down());

	use_few_cpus();
	enter_scratch_dir();
	for (size_t i = 0; i < ARRAY_SIZE(applications); i++) {
		struct job job = make_job(applications[i]);

		for (size_t mode = 0; mode < ARRAY_SIZE(modes); mode++) {
			begin_case(title, format("%s; huge pages %s", applications[i]->title,
						 modes[mode]));
			set_huge_pages(modes[mode]);
			take_turns(2, 1, ROUNDS, run_turn, &job);
		}
	}
	set_huge_pages(NULL);
	restore_slow_timer();
}

const struct workload applications_workload = {
	APPLICATIONS, "Go, Apache, RocksDB, Node and numpy under fpr-run --all",
	check_applications, run_applications,
};

static const struct application *find_by_name(const char *name)
{
	const char *names = "";

	for (size_t i = 0; i < ARRAY_SIZE(applications); i++) {
		if (!strcmp(name, applications[i]->name))
			return applications[i];
		names = format("%s %s", names, applications[i]->name);
	}
	errx(2, "there is no application '%s'. Choose from:%s", name, names);
}

enum { START_UP_COUNT, START_UP_SECONDS, STEADY_COUNT, STEADY_SECONDS, PEAK_KIB, NR_FIGURES };

/* This has each figure of each round, without and with FPR. */
struct comparison {
	struct job job;
	struct rounds {
		int nr;
		double *values;
	} figures[2][NR_FIGURES];
};

static void add_turn(int with_fpr, void *arg)
{
	struct comparison *comparison = arg;
	struct trial trial = run_job(&comparison->job, with_fpr);
	const double values[NR_FIGURES] = {
		[START_UP_COUNT] = trial.start_up.shootdowns,
		[START_UP_SECONDS] = trial.start_up.seconds,
		[STEADY_COUNT] = trial.steady.shootdowns,
		[STEADY_SECONDS] = busy_seconds(&trial),
		[PEAK_KIB] = trial.peak_kib,
	};

	for (int i = 0; i < NR_FIGURES; i++) {
		struct rounds *rounds = &comparison->figures[with_fpr][i];

		rounds->values = grow(rounds->values, rounds->nr + 1, sizeof(*values));
		rounds->values[rounds->nr++] = values[i];
	}
}

static void print_table(const struct comparison *comparison)
{
	double rows[2][NR_FIGURES];

	printf("%-20s %19s %19s %12s\n", "", "start-up", "steady state", "peak memory");
	printf("%-20s %12s %6s %12s %6s %12s\n", "", "shootdowns", "speed", "shootdowns", "speed",
	       "MiB");
	for (int with_fpr = 0; with_fpr < 2; with_fpr++) {
		const struct rounds *figures = comparison->figures[with_fpr];
		double *row = rows[with_fpr];

		for (int i = 0; i < NR_FIGURES; i++)
			row[i] = median(figures[i].values, figures[i].nr);
		printf("%-20s %12.0f %6.2f %12.0f %6.2f %12.1f\n",
		       with_fpr ? "with fpr-run --all" : "without",
		       row[START_UP_COUNT], rows[0][START_UP_SECONDS] / row[START_UP_SECONDS],
		       row[STEADY_COUNT], rows[0][STEADY_SECONDS] / row[STEADY_SECONDS],
		       row[PEAK_KIB] / KiB);
	}
}

void compare_on_application(const char *name)
{
	const struct application *application = find_by_name(name);
	struct comparison comparison = {};
	const char *timer;
	int rounds;

	set_up();
	check_machine();
	check_settings();
	application->check();
	clean_up_at_end();
	use_few_cpus();
	enter_scratch_dir();
	timer = slow_timer_down();
	set_huge_pages("always");
	comparison.job = make_job(application);
	take_turns(2, 1, ROUNDS, add_turn, &comparison);
	rounds = comparison.figures[0][0].nr;

	printf("%s, unmodified, on %d CPUs. Its output is the same.\n", application->title,
	       nr_cpus);
	printf("These are medians of %d run%s%s. Huge pages are always on.\n\n", rounds,
	       rounds == 1 ? "" : "s", timer);
	print_table(&comparison);
}
