// SPDX-License-Identifier: GPL-2.0
/* This file has the steps that map and unmap memory. */
#include <string.h>
#include <unistd.h>

#include "model.h"

void unmap_slot(struct slot *slot)
{
	if (!slot->pages)
		return;
	log_result("munmap", munmap(slot->addr, slot->pages * PAGE));
	note_hole(slot->addr, slot->pages);
	if (slot->backing == MEMFD)
		close(slot->memfd);
	slot->pages = 0;
}

/* Every other group of four pages is a hole, so that missing and minor faults both occur. */
static int create_memfd(unsigned int pages)
{
	int fd = memfd_create("slot", 0);

	if (fd < 0 || ftruncate(fd, pages * PAGE))
		fail("cannot create a memfd: %m");
	for (unsigned int page = 0; page < pages; page++)
		if (page % 8 < 4 && !write_file(fd, page, 0x3e3f0000 + page))
			fail("cannot write to a memfd: %m");
	return fd;
}

static int file_for(struct slot *slot, unsigned int pages)
{
	if (slot->backing == ANON || slot->backing == SHARED_ANON)
		return -1;
	if (slot->backing == MEMFD)
		return slot->memfd = create_memfd(pages);
	if (!state.file_fd)
		state.file_fd = create_file(SMALL_PAGES);
	return state.file_fd;
}

/* Give an empty slot a mapping. @addr is the first argument of mmap(). */
bool map_slot_at(struct action *action, char *addr, int prot)
{
	static const int types[] = {
		[ANON] = MAP_PRIVATE | MAP_ANONYMOUS, [SHARED_ANON] = MAP_SHARED | MAP_ANONYMOUS,
		[MEMFD] = MAP_SHARED, [SHARED_FILE] = MAP_SHARED, [PRIVATE_FILE] = MAP_PRIVATE,
		[READ_ONLY_FILE] = MAP_SHARED,
	};
	int extra = action->constant & ~BACKING_MASK;
	struct slot *slot = action->slot;
	unsigned int pages = action->pages;

	slot->backing = action->constant & BACKING_MASK;
	if (slot->backing != ANON)
		pages = least(pages, SMALL_PAGES);

	slot->addr = mmap(addr, pages * PAGE, slot->backing == READ_ONLY_FILE ? PROT_READ : prot,
			  types[slot->backing] | extra, file_for(slot, pages), 0);
	if (!log_result("mmap", slot->addr == MAP_FAILED ? -1 : 0))
		return false;
	log_address(slot->addr, addr);
	if (!addr && slot->backing == ANON && pages % TABLE_PAGES == 0)
		log_line("alignment to a huge page: %s",
			 (uintptr_t)slot->addr % TABLE_SIZE ? "no" : "yes");
	slot->pages = pages;
	slot->offset = 0;
	slot->remapped = false;
	forget_pages(slot, 0, pages);

	*action = all_of(slot);
	if (extra & (MAP_POPULATE | MAP_LOCKED))
		change_flags(action, 0, USED | KEPT | (extra & MAP_LOCKED ? LOCKED : 0));
	state.has_locked |= !!(extra & MAP_LOCKED);
	return true;
}

/* Replace the mapping of a slot with one whose address the kernel chooses. */
bool map_slot(struct action *action)
{
	unmap_slot(action->slot);
	return map_slot_at(action, NULL, READ_WRITE);
}

/* Unmap the head or the tail of a slot. Another slot could land in a hole in the middle. */
bool trim_slot(struct action *range)
{
	struct slot *slot = range->slot;

	if (is_heap(slot) || slot->pages == 1)
		return false;
	if (range->first)
		range->pages = slot->pages - range->first;
	else if (range->pages == slot->pages)
		range->pages /= 2;
	if (!log_result("munmap", munmap(address_of(range), length_of(range))))
		return false;

	note_hole(address_of(range), range->pages);
	slot->pages -= range->pages;
	if (!range->first) {
		slot->addr += length_of(range);
		slot->offset += range->pages;
		memmove(slot->flags, slot->flags + range->pages,
			slot->pages * sizeof(*slot->flags));
	}
	return true;
}

static bool step_map_fixed(struct action *range)
{
	void *addr;

	if (range->slot->backing != ANON || is_heap(range->slot))
		return false;
	addr = mmap(address_of(range), length_of(range), READ_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
	if (!log_result("mmap", addr == MAP_FAILED ? -1 : 0))
		return false;
	forget_pages(range->slot, range->first, range->pages);
	cut_around(range);
	return true;
}

const struct kind mapping_kinds[] = {
	{ "mmap_anon", map_slot, ANON, NEW_SIZE, BASIC, DROPS, 20 },
	{ "mmap_populate", map_slot, ANON | MAP_POPULATE, NEW_SIZE, LOCKS, DROPS, 1 },
	{ "mmap_locked", map_slot, ANON | MAP_LOCKED, NEW_SIZE, LOCKS, DROPS, 1 },
	{ "mmap_noreserve", map_slot, ANON | MAP_NORESERVE, NEW_SIZE, LAYOUT, DROPS, 1 },
	{ "mmap_shared_anon", map_slot, SHARED_ANON, NEW_SIZE, FILES, DROPS, 1 },
	{ "mmap_shared_file", map_slot, SHARED_FILE, NEW_SIZE, FILES, DROPS, 2 },
	{ "mmap_private_file", map_slot, PRIVATE_FILE, NEW_SIZE, FILES, DROPS, 2 },
	{ "mmap_read_only_file", map_slot, READ_ONLY_FILE, NEW_SIZE, FILES, DROPS, 2 },
	{ "mmap_memfd", map_slot, MEMFD, NEW_SIZE, USERFAULTS, DROPS, 3 },
	{ "mmap_fixed", step_map_fixed, 0, ON_RANGE, LAYOUT, DROPS, 1 },
	{ "munmap_part", trim_slot, 0, ON_RANGE, LAYOUT, ALTERS, 2 },
	{}
};
