// SPDX-License-Identifier: GPL-2.0
/* This file logs where mappings land, and which VMAs the arena and the heap consist of. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "model.h"

/* A sequence maps far less than this in all, so it stays this close to its first address. */
#define USUAL_DISTANCE	(4L << 30)

static char *usual;

/* Ask the kernel for an address, which must happen before FPR is on. */
void find_usual_area(void)
{
	usual = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (usual == MAP_FAILED || munmap(usual, PAGE))
		fail("cannot map a page: %m");
}

/* Log the address that a call has returned. @wanted is NULL if the kernel was to choose. */
void log_address(const char *addr, const char *wanted)
{
	if (addr == wanted)
		log_line("address: as wanted, page %td of the arena",
			 (addr - ARENA_MIDDLE) / (long)PAGE);
	else if (labs(addr - usual) < USUAL_DISTANCE)
		log_line("address: in the usual area");
	else
		log_line("address: %p, outside the usual area", addr);
}

/* Log a line of /proc/self/maps if it is of interest. Returns false if no later one can be. */
static bool log_vma(char *line)
{
	char *heap = state.slots[HEAP_SLOT].addr, *heap_end = heap + MAX_PAGES * PAGE;
	char *start = (char *)strtoul(line, &line, 16);
	char *end = (char *)strtoul(line + 1, &line, 16);
	char *base = in_arena(start) ? ARENA_MIDDLE : heap;

	if (in_arena(start) || (start >= heap && start < heap_end))
		log_line("VMA in the %s: pages %td to %td,%.5s", base == heap ? "heap" : "arena",
			 (start - base) / (long)PAGE, (end - base) / (long)PAGE - 1, line);
	return start < heap_end || (uintptr_t)start < ARENA_START + ARENA_SIZE;
}

/* The kernel formats only as many lines as are read, so short reads save time. */
void log_vmas(void)
{
	static char text[2 * PAGE];
	int fd = open("/proc/self/maps", O_RDONLY);
	size_t length = 0;
	bool more = true;

	while (more) {
		char *newline = memchr(text, '\n', length);
		ssize_t done;

		if (newline) {
			more = log_vma(text);
			length -= newline + 1 - text;
			memmove(text, newline + 1, length);
			continue;
		}
		done = read(fd, text + length, least(256, sizeof(text) - length));
		if (done < 0)
			fail("cannot read /proc/self/maps: %m");
		length += done;
		more = done;
	}
	close(fd);
}
