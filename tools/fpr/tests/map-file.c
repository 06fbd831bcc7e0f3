// SPDX-License-Identifier: GPL-2.0
/*
 * This program knows nothing of FPR. It maps each file that it is given, and prints whether
 * the mapping got the flag. If the first argument is --hold, it then sleeps. If the first
 * argument is --spawn, it runs the other arguments as a child instead.
 */
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "flagged.h"

int main(int argc, char **argv)
{
	bool hold = argc > 1 && !strcmp(argv[1], "--hold");

	if (argc > 2 && !strcmp(argv[1], "--spawn"))
		return fork() ? pause() : execv(argv[2], argv + 2);

	for (int i = 1 + hold; i < argc; i++) {
		void *p = mmap(NULL, 4096, PROT_READ, MAP_SHARED, open(argv[i], O_RDONLY), 0);

		if (p == MAP_FAILED)
			err(1, "%s", argv[i]);
		printf("%s%c", is_flagged(p) ? "flagged" : "plain", i + 1 < argc ? ' ' : '\n');
	}
	fflush(stdout);
	if (hold)
		pause();
	return 0;
}
