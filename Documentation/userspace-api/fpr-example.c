// SPDX-License-Identifier: GPL-2.0
/* Copy files to standard output, as a web server would send them. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#ifndef MAP_FPR
#define MAP_FPR 0x400000
#endif

static void send_file(const char *path)
{
	int fd = open(path, O_RDONLY);
	struct stat st;
	void *p;

	if (fd < 0 || fstat(fd, &st))
		err(1, "%s", path);
	if (!st.st_size) {
		close(fd);
		return;
	}

	/* With MAP_SHARED there would be no error, and no way to tell. */
	p = mmap(NULL, st.st_size, PROT_READ, MAP_SHARED_VALIDATE | MAP_FPR, fd, 0);
	if (p == MAP_FAILED && errno == EOPNOTSUPP) {
		warnx("this kernel has no MAP_FPR");
		p = mmap(NULL, st.st_size, PROT_READ, MAP_SHARED, fd, 0);
	}
	if (p == MAP_FAILED)
		err(1, "%s", path);
	close(fd);

	if (fwrite(p, st.st_size, 1, stdout) != 1 || fflush(stdout))
		err(1, "write");

	/* Interrupts no other thread. From here on, p must not be used. */
	munmap(p, st.st_size);
}

int main(int argc, char **argv)
{
	for (int i = 1; i < argc; i++)
		send_file(argv[i]);
	return 0;
}
