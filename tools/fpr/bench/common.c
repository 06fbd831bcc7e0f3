// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "common.h"

int cpus[CPU_SETSIZE];
int nr_cpus;

void set_up(void)
{
	struct timespec resolution;
	cpu_set_t set;

	if (clock_getres(CLOCK_MONOTONIC, &resolution) || resolution.tv_nsec > 1000)
		errx(1, "this needs a high-resolution clock");

	if (sched_getaffinity(0, sizeof(set), &set))
		err(1, "cannot find the CPUs");
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &set))
			cpus[nr_cpus++] = cpu;
	if (nr_cpus < 2)
		errx(1, "this needs two CPUs");
}

void require_fpr(void)
{
	if (!kernel_has_fpr())
		errx(1, "this kernel has no MAP_FPR, or was booted with fpr=off");
}

int open_input(const char *path, size_t least, size_t *size)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK);
	struct stat st;
	off_t end;

	if (fd < 0 || fstat(fd, &st))
		err(1, "cannot open %s", path);

	end = lseek(fd, 0, SEEK_END);
	if (!(S_ISREG(st.st_mode) || S_ISBLK(st.st_mode)) || end < (off_t)least)
		errx(1, "%s is not a file or block device of at least %zu KiB",
		     path, least / 1024);
	*size = end - end % PAGE;
	return fd;
}

void bind_to(int cpu)
{
	cpu_set_t only = {};

	CPU_SET(cpu, &only);
	if (sched_setaffinity(0, sizeof(only), &only))
		err(1, "cannot run on CPU %d", cpu);
}

void start_thread(pthread_t *thread, void *(*fn)(void *arg), void *arg)
{
	errno = pthread_create(thread, NULL, fn, arg);
	if (errno)
		err(1, "cannot start a thread");
}

long shootdowns(void)
{
	return on_all_cpus(count_shootdowns());
}

pid_t start_process(void)
{
	pid_t pid;

	fflush(NULL);
	pid = fork();
	if (pid < 0)
		err(1, "cannot start a process");
	if (!pid)
		prctl(PR_SET_PDEATHSIG, (long)SIGTERM);
	return pid;
}

long end_process(pid_t pid, const char *name)
{
	struct rusage usage;
	int status;

	if (wait4(pid, &status, 0, &usage) != pid)
		err(1, "cannot wait for %s", name);
	if (WIFSIGNALED(status))
		errx(1, "%s was killed: %s", name, strsignal(WTERMSIG(status)));
	if (status)
		errx(1, "%s failed", name);
	return usage.ru_maxrss;
}

void *shared_memory(size_t size)
{
	void *p = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (p == MAP_FAILED)
		err(1, "cannot allocate memory");
	return p;
}

FILE *create_output(const char *path)
{
	FILE *file = fopen(path, "wxe");

	if (!file)
		err(1, "cannot create %s", path);
	return file;
}

void close_output(FILE *file)
{
	if (ferror(file) || fclose(file))
		err(1, "cannot write a file");
}

long parse_number(const char *text, long least, long most, const char *what)
{
	char *end;
	long value = strtol(text, &end, 10);

	if (end == text || *end || value < least || value > most)
		errx(2, "%s must be a whole number from %ld to %ld, not '%s'",
		     what, least, most, text);
	return value;
}

size_t random_below(unsigned short seed[3], size_t limit)
{
	size_t high = nrand48(seed);

	return (high << 31 | nrand48(seed)) % limit;
}

long sum_counters(const char *prefix)
{
	FILE *stats = open_proc("vmstat");
	char line[128];
	long sum = 0;

	if (!stats)
		err(1, "cannot open /proc/vmstat");
	while (fgets(line, sizeof(line), stats))
		if (!strncmp(line, prefix, strlen(prefix)))
			sum += atol(strchr(line, ' '));
	fclose(stats);
	return sum;
}
