// SPDX-License-Identifier: GPL-2.0
/* This file makes the files that the steps map, read and write. */
#include <fcntl.h>
#include <unistd.h>

#include "differential.h"

/* Give a page the value @word in its first and last word, which are all that steps look at. */
bool write_file(int fd, unsigned int page, uint64_t word)
{
	uint64_t words[PAGE / sizeof(word)] = { word, [PAGE / sizeof(word) - 1] = word };

	return pwrite(fd, words, PAGE, page * PAGE) == PAGE;
}

/* Create a file without a name in the current directory. None of its pages is all zero. */
int create_file(unsigned int pages)
{
	int fd = open(".", O_TMPFILE | O_RDWR, 0600);

	if (fd < 0)
		fail("cannot create a file in the current directory: %m");
	for (unsigned int page = 0; page < pages; page++)
		if (!write_file(fd, page, 0xf11e0000 + page))
			fail("cannot write a file in the current directory: %m");
	return fd;
}

int reopen_direct(int fd)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	fd = open(path, O_RDWR | O_DIRECT);
	if (fd < 0)
		fail("cannot use O_DIRECT in the current directory: %m");
	return fd;
}
