// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "running.h"

/* Give up on a process that executes a program or resets its bits this often meanwhile. */
#define MAX_TRIES	1000

static int open_task(pid_t pid, pid_t tid, const char *name, int flags)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/task/%d/%s", pid, tid, name);
	return open(path, flags | O_CLOEXEC);
}

/* Return the number that a file of the thread starts with, or a negative error number. */
static long read_number(pid_t pid, pid_t tid, const char *name)
{
	int fd = open_task(pid, tid, name, O_RDONLY);
	char text[24] = "";
	long result;

	if (fd < 0)
		return -errno;
	result = read(fd, text, sizeof(text) - 1) < 0 ? -errno : atol(text);
	close(fd);
	return result;
}

static int write_bits(pid_t pid, pid_t tid, int bits)
{
	int fd = open_task(pid, tid, "fpr_auto", O_WRONLY), result;

	if (fd < 0)
		return -errno;
	result = dprintf(fd, "%d\n", bits) < 0 ? -errno : 0;
	close(fd);
	return result;
}

/*
 * An open file stays with its address space, which exec() may replace at any moment. A
 * write then fails with ESRCH, whether or not the new program has got the bits.
 */
static int change_thread(pid_t pid, pid_t tid, int bits)
{
	bool written = false;

	for (int i = 0; i < MAX_TRIES; i++) {
		int result = read_number(pid, tid, "fpr_auto");

		if (result == bits)
			return written;
		if (result >= 0) {
			result = write_bits(pid, tid, bits);
			written |= !result || result == -ESRCH;
		}
		/* The first number of statm is the size of the address space. */
		if (result && read_number(pid, tid, "statm") <= 0)
			return written ? 1 : -ESRCH;
		if (result && result != -ESRCH)
			return result;
	}
	return -EAGAIN;
}

/* The main thread may have ended before the others. */
static int change_other_thread(pid_t pid, int bits)
{
	int result = -ESRCH;
	struct dirent *entry;
	char path[32];
	DIR *threads;

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	threads = opendir(path);
	/* The mount option hidepid hides the processes of other users. */
	if (!threads)
		return kill(pid, 0) && errno == EPERM ? -EACCES : -ESRCH;
	while (result == -ESRCH && (entry = readdir(threads)))
		if (entry->d_name[0] != '.')
			result = change_thread(pid, atoi(entry->d_name), bits);
	closedir(threads);
	return result;
}

int change_process(pid_t pid, int bits)
{
	int result = change_thread(pid, pid, bits);

	return result == -ESRCH ? change_other_thread(pid, bits) : result;
}

void warn_of_process(pid_t pid, int error)
{
	const char *reason = strerror(error);

	if (error == ESRCH)
		reason = "it does not exist, has ended, or is a kernel thread";
	else if (error == EACCES || error == EPERM)
		reason = "that takes the right to attach with ptrace; try as root";
	else if (error == EAGAIN)
		reason = "it keeps changing back";
	warnx("cannot change process %d: %s", pid, reason);
}

bool can_change_processes(void)
{
	char self[16] = "";

	/* In the /proc of another PID namespace, our IDs would name other processes. */
	if (readlink("/proc/self", self, sizeof(self) - 1) > 0 && atoi(self) == getpid())
		return true;
	warnx("--pid and --cgroup need /proc to be mounted for this PID namespace");
	return false;
}
