// SPDX-License-Identifier: GPL-2.0
/*
 * These functions let the variants take turns, and write each figure to samples.csv
 * together with the machine that it is from.
 */
#include <cpuid.h>
#include <err.h>
#include <math.h>
#include <string.h>
#include <sys/utsname.h>

#include "suite.h"

#define TCG_NAME	"TCG (emulated)"

static FILE *samples, *progress;
static char *machine;
static const char *workload_name, *case_name;
static int round_nr;
static long started;

const char *missing_fpr(void)
{
	struct counters counters;

	read_counters(&counters);
	return kernel_has_fpr() ? NULL : counters.nr ? "fpr=off" : STOCK_KERNEL;
}

static char *cpu_name(void)
{
	static unsigned int words[13];
	char *name = (char *)words;

	for (unsigned int i = 0, *w = words; i < 3; i++, w += 4)
		__get_cpuid(0x80000002 + i, w, w + 1, w + 2, w + 3);
	for (char *at = name; (at = strpbrk(at, ",\""));)
		*at = ' ';
	for (char *end = name + strlen(name); end > name && end[-1] == ' ';)
		*--end = '\0';
	return name + strspn(name, " ");
}

static const char *accelerator(void)
{
	unsigned int eax, ebx, ecx, edx, vendor[3];

	__cpuid(1, eax, ebx, ecx, edx);
	if (!(ecx >> 31))
		return "bare metal";

	__cpuid(0x40000000, eax, vendor[0], vendor[1], vendor[2]);
	if (!memcmp(vendor, "TCG", 3))
		return TCG_NAME;
	return memcmp(vendor, "KVM", 3) ? "a hypervisor" : "KVM";
}

bool is_emulated(void)
{
	return !strcmp(accelerator(), TCG_NAME);
}

void open_samples(FILE *file, FILE *log)
{
	struct utsname system;

	samples = file;
	progress = log;
	fputs(SAMPLES_HEADER "\n", samples);

	uname(&system);
	machine = format("%s %s,%s,%d,%s", system.release, missing_fpr() ?: "with FPR",
			 cpu_name(), nr_cpus, accelerator());
	started = now_ns();
}

void switch_case(const char *name)
{
	case_name = name;
}

void begin_case(const char *workload, const char *name)
{
	long seconds = (now_ns() - started) / 1000000000;

	workload_name = workload;
	case_name = name;
	round_nr = 1;
	if (progress)
		fprintf(progress, "[%2ld:%02ld] %s: %s\n", seconds / 60, seconds % 60, workload,
			name);
}

void take_turns(int nr, int quick, int full, void (*run)(int variant, void *arg), void *arg)
{
	int rounds = options.rounds ?: options.quick ? quick : full;

	for (round_nr = 1; round_nr <= rounds; round_nr++)
		for (int i = 0; i < nr; i++)
			run((i + round_nr - 1) % nr, arg);
}

void record_count(const char *variant, const char *metric, double value)
{
	/* A figure such as "per cycle" has no value if the turn was too short for one cycle. */
	if (!isfinite(value)) {
		warnx("no figure for '%s' in round %d of '%s'", metric, round_nr, variant);
		return;
	}

	fprintf(samples, "%s,%s,%s,%s,%d,%s,%.9g\n", machine, workload_name, case_name, variant,
		round_nr, metric, value);
	if (fflush(samples))
		err(1, "cannot write the samples");
}

void record_time(const char *variant, const char *metric, double value)
{
	if (!options.counts_only)
		record_count(variant, metric, value);
}

void record_tail(const char *variant, const char *subject, long p99_ns, long p999_ns)
{
	if (p99_ns)
		record_time(variant, format("%s 99th percentile (ns)", subject), p99_ns);
	if (p999_ns)
		record_time(variant, format("%s 99.9th percentile (ns)", subject), p999_ns);
}
