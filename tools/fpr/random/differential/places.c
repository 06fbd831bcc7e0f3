// SPDX-License-Identifier: GPL-2.0
/* This file has the steps that map at addresses of their own choice, or rely on an alignment. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "model.h"

#define PM_PRESENT	63

/* A reservation has this many spare pages at each end. */
#define MARGIN		3U

/* The value of the step says where in the arena the new mapping goes. */
static bool place_slot(struct action *action, int prot)
{
	char *addr;

	unmap_slot(action->slot);
	if ((action->constant & BACKING_MASK) != ANON)
		action->pages = least(action->pages, SMALL_PAGES);
	addr = find_place(action->slot, action->pages, action->value);

	/* Only MAP_FIXED would destroy a slot that is in the way. */
	while ((action->constant & MAP_FIXED) && !is_free(addr, action->pages))
		addr += PAGE;
	return map_slot_at(action, addr, prot);
}

static bool step_place(struct action *action)
{
	return place_slot(action, READ_WRITE);
}

/* Reserve too much, trim both ends, and make the rest accessible, as V8 does for its heap. */
static bool step_reserve(struct action *action)
{
	struct slot *slot = action->slot;
	unsigned int pages = least(action->pages, MAX_PAGES - 2 * MARGIN);

	action->pages = pages + 2 * MARGIN;
	return place_slot(action, PROT_NONE) && trim_slot(&(struct action){ slot, 0, MARGIN }) &&
	       trim_slot(&(struct action){ slot, pages, MARGIN }) &&
	       log_result("mprotect", mprotect(slot->addr, pages * PAGE, READ_WRITE));
}

/* The kernel aligns a mapping whose size is a multiple of a huge page. */
static bool step_aligned(struct action *action)
{
	action->pages = action->pages > TABLE_PAGES ? LARGE_PAGES : TABLE_PAGES;
	return map_slot(action);
}

/* Return how many faults in all of the system have wanted a huge page, and got none. */
static unsigned long huge_fallbacks(void)
{
	static const char key[] = "\nthp_fault_fallback ";
	static char text[4 * PAGE];
	int fd = open("/proc/vmstat", O_RDONLY);
	size_t length = 0;
	ssize_t done = -1;
	char *line;

	while (fd >= 0 && (done = read(fd, text + length, sizeof(text) - 1 - length)) > 0)
		length += done;
	if (done < 0)
		fail("cannot read /proc/vmstat: %m");
	close(fd);
	text[length] = '\0';
	line = strstr(text, key);
	return line ? strtoul(line + strlen(key), NULL, 10) : 0;
}

static bool is_present(const char *addr)
{
	return pagemap_entry(addr) >> PM_PRESENT;
}

/*
 * Ask for huge pages in a new mapping, and log whether its first fault tries to get one. A
 * page or a page table that an earlier mapping has left there would prevent that.
 */
static bool try_huge_page(struct action *all)
{
	char *start = align_up(all->slot->addr, TABLE_SIZE), *last = start + TABLE_SIZE - PAGE;
	struct action page = { all->slot, (start - all->slot->addr) / PAGE, 1 };
	unsigned long fallbacks = huge_fallbacks();
	bool tried;

	cut_around(all);
	change_flags(all, 0, HUGE);
	if (!log_result("madvise", madvise(address_of(all), length_of(all), MADV_HUGEPAGE)))
		return false;
	tried = !is_present(last);
	write_pages(&page);
	tried = tried && (is_present(last) || huge_fallbacks() != fallbacks);
	log_line("huge page: %s", tried ? "tried" : "not tried");
	return tried;
}

static bool step_huge(struct action *action)
{
	action->pages = LARGE_PAGES;
	return map_slot(action) && try_huge_page(action);
}

static bool step_place_huge(struct action *action)
{
	action->pages = LARGE_PAGES;
	return step_place(action) && try_huge_page(action);
}

#define PLACING(name, take, constant, weight) \
	{ name, take, constant, NEW_SIZE, PLACES, DROPS, weight, "place", NR_PLACES }

const struct kind place_kinds[] = {
	PLACING("hint_anon", step_place, ANON, 16),
	PLACING("hint_populate", step_place, ANON | MAP_POPULATE, 1),
	PLACING("hint_private_file", step_place, PRIVATE_FILE, 2),
	PLACING("hint_read_only_file", step_place, READ_ONLY_FILE, 2),
	PLACING("hint_reserve_and_trim", step_reserve, ANON, 5),
	PLACING("hint_huge", step_place_huge, ANON, 1),
	PLACING("fixed_anon", step_place, ANON | MAP_FIXED, 5),
	PLACING("fixed_shared_file", step_place, SHARED_FILE | MAP_FIXED, 1),
	PLACING("noreplace_anon", step_place, ANON | MAP_FIXED_NOREPLACE, 4),
	{ "mmap_aligned", step_aligned, ANON, NEW_SIZE, PLACES, DROPS, 1 },
	{ "mmap_huge", step_huge, ANON, NEW_SIZE, PLACES, DROPS, 1 },
	{}
};
