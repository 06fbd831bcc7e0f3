// SPDX-License-Identifier: GPL-2.0
/* This file logs which pages of private anonymous memory are resident, and on which nodes. */
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "model.h"

#define PM_UFFD_WP	57
#define PM_SWAP		62

/* The timer runs in a worker, which a busy host can hold up for this long. */
#define GRACE_NS	2000000000L

/* This has the node of each page of the last query, or an error if it has no frame of its own. */
static int nodes[MAX_PAGES];

static void query_nodes(const struct action *range)
{
	static void *pages[MAX_PAGES];

	for (unsigned int i = 0; i < range->pages; i++)
		pages[i] = address_of(range) + i * PAGE;
	if (syscall(SYS_move_pages, 0, range->pages, pages, NULL, nodes, 0))
		fail("move_pages() cannot tell the nodes of pages: %m");
}

static void read_pagemap(const char *addr, unsigned int pages, uint64_t *entries)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	ssize_t size = pages * sizeof(*entries);

	if (fd < 0 || pread(fd, entries, size, (uintptr_t)addr / PAGE * sizeof(*entries)) != size)
		fail("cannot read /proc/self/pagemap: %m");
	close(fd);
}

uint64_t pagemap_entry(const char *addr)
{
	uint64_t entry;

	read_pagemap(addr, 1, &entry);
	return entry;
}

/* Log the nodes of the pages in @range that hold data. That needs no wait for the timer. */
void log_nodes(const struct action *range)
{
	struct slot *slot = range->slot;

	if (slot->backing != ANON)
		return;
	query_nodes(range);
	for (unsigned int i = 0; i < range->pages; i++) {
		unsigned int page = range->first + i, flags = slot->flags[page];
		/* Interleaving goes by the address at which the page was first mapped. */
		int turn = ((uintptr_t)slot->addr / PAGE + page) % setup.nr_nodes;

		if (!(flags & DATA) || (flags & (ANY_FRAME | ANY_NODE)))
			continue;
		if (!is_interleaved(flags) || is_placed(slot))
			log_line("node of slot %td, page %u: %d", slot - state.slots, page,
				 nodes[i]);
		else if (!slot->remapped)
			log_line("node of slot %td, page %u: %s", slot - state.slots, page,
				 nodes[i] == turn ? "in turn" : "out of turn");
	}
}

static bool unused_page_is_resident(void)
{
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++) {
		struct action range = all_of(slot);

		if (slot->backing != ANON)
			continue;
		query_nodes(&range);
		for (unsigned int i = 0; i < slot->pages; i++)
			if (nodes[i] >= 0 && !(slot->flags[i] & (USED | IN_PIPE)))
				return true;
	}
	return false;
}

/* Sleep for a little more than one period, and go on while the timer is evidently late. */
static void wait_for_timer(void)
{
	long end = now_ns() + setup.timer_ms * 1000000 + GRACE_NS;

	usleep(setup.timer_ms * 1250);
	while (unused_page_is_resident() && now_ns() < end)
		usleep(setup.timer_ms * 250);
}

static void log_frames_of(struct slot *slot)
{
	static uint64_t entries[MAX_PAGES];
	struct action range = all_of(slot);

	query_nodes(&range);
	read_pagemap(slot->addr, slot->pages, entries);
	for (unsigned int i = 0; i < slot->pages; i++) {
		if (slot->flags[i] & (ANY_FRAME | IN_PIPE))
			continue;
		log_line("frame of slot %td, page %u: %s%s%s", slot - state.slots, i,
			 nodes[i] < 0 ? "none" : "resident",
			 entries[i] >> PM_SWAP & 1 ? ", swap entry" : "",
			 entries[i] >> PM_UFFD_WP & 1 ? ", protected" : "");
		if (nodes[i] >= 0 && !(slot->flags[i] & ANY_NODE))
			log_line("node of slot %td, page %u: %d", slot - state.slots, i, nodes[i]);
	}
}

/* Wait until FPR has had to free all cleared pages, and log what is resident then. */
bool log_frames(struct action *unused)
{
	if (state.fpr)
		wait_for_timer();
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++)
		if (slot->pages && slot->backing == ANON)
			log_frames_of(slot);
	return true;
}
