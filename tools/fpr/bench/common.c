// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "common.h"

int cpus[2];

void set_up(void)
{
	struct timespec resolution;

	if (clock_getres(CLOCK_MONOTONIC, &resolution) || resolution.tv_nsec > 1000)
		errx(1, "this needs a high-resolution clock");
	if (detect_fpr())
		errx(1, "this kernel has no MAP_FPR, or was booted with fpr=off");
	if (find_two_cpus(cpus))
		errx(1, "this needs two CPUs");
	bind_to(cpus[0]);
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
	if (run_on(cpu))
		err(1, "cannot run on CPU %d", cpu);
}

void start_thread(pthread_t *thread, void *(*fn)(void *arg), void *arg)
{
	errno = pthread_create(thread, NULL, fn, arg);
	if (errno)
		err(1, "cannot start a thread");
}

long now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000L + now.tv_nsec;
}

long shootdowns(void)
{
	long count = count_interrupts("TLB", -1);

	if (count < 0)
		err(1, "cannot read the TLB row of /proc/interrupts");
	return count;
}
