// SPDX-License-Identifier: GPL-2.0
/*
 * This file writes the log of a run. Each line has the number of its step, a word for the
 * kind of fact, and the fact. A run must not call malloc(), because its steps own the top
 * of the heap, so the log does not use a stream.
 */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "model.h"

static char pending[2 * PAGE];
static size_t nr_pending;
static int log_fd;

void open_log(int fd)
{
	log_fd = fd;
}

void flush_log(void)
{
	if (nr_pending && write(log_fd, pending, nr_pending) != (ssize_t)nr_pending)
		fail("cannot write the log: %m");
	nr_pending = 0;
}

/* Return the place for the text of a new line, with room for MAX_LINE bytes. */
char *start_line(void)
{
	if (nr_pending + 2 * MAX_LINE > sizeof(pending))
		flush_log();
	nr_pending += sprintf(pending + nr_pending, "%u ", state.step);
	return pending + nr_pending;
}

void end_line(unsigned int length)
{
	nr_pending += least(length, MAX_LINE - 1);
	pending[nr_pending++] = '\n';
}

/* Log the result of a call that sets errno, and return true if it succeeded. */
bool log_result(const char *call, long result)
{
	int error = errno;

	if (result < 0)
		log_line("result of %s: %s", call, strerrorname_np(error));
	else
		log_line("result of %s: %ld", call, result);
	return result >= 0;
}

void log_words(const char *where, unsigned int page, const uint64_t words[2])
{
	log_line("contents of %s, page %u: %#lx %#lx", where, page, words[0], words[1]);
}

/* Log the first and the last word of each page of @buffer. */
void log_buffer(const char *where, const void *buffer, unsigned int pages)
{
	const uint64_t *word = buffer;
	const size_t words = PAGE / sizeof(*word);

	for (unsigned int i = 0; i < pages; i++, word += words)
		log_words(where, i, (uint64_t[]){ word[0], word[words - 1] });
}
