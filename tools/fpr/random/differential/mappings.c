// SPDX-License-Identifier: GPL-2.0
/* This file has the steps that map, unmap, move, protect and lock memory. */
#include <string.h>
#include <unistd.h>

#include "model.h"

#define READ_WRITE	(PROT_READ | PROT_WRITE)

/* The constant of a step that maps is a backing, with further flags of mmap() above it. */
#define BACKING_MASK	0xf

static void forget_pages(struct slot *slot, unsigned int first, unsigned int pages)
{
	for (unsigned int i = first; i < first + pages; i++)
		slot->flags[i] = state.new_flags;
}

static void unmap_slot(struct slot *slot)
{
	if (!slot->pages)
		return;
	log_result("munmap", munmap(slot->addr, slot->pages * PAGE));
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

/* Replace the mapping of a slot. */
bool map_slot(struct action *action)
{
	static const int types[] = {
		[ANON] = MAP_PRIVATE | MAP_ANONYMOUS, [SHARED_ANON] = MAP_SHARED | MAP_ANONYMOUS,
		[MEMFD] = MAP_SHARED, [SHARED_FILE] = MAP_SHARED, [PRIVATE_FILE] = MAP_PRIVATE,
		[READ_ONLY_FILE] = MAP_SHARED,
	};
	int extra = action->constant & ~BACKING_MASK;
	struct slot *slot = action->slot;
	unsigned int pages = action->pages;

	unmap_slot(slot);
	slot->backing = action->constant & BACKING_MASK;
	if (slot->backing != ANON)
		pages = least(pages, SMALL_PAGES);

	slot->addr = mmap(NULL, pages * PAGE,
			  slot->backing == READ_ONLY_FILE ? PROT_READ : READ_WRITE,
			  types[slot->backing] | extra, file_for(slot, pages), 0);
	if (!log_result("mmap", slot->addr == MAP_FAILED ? -1 : 0))
		return false;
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

static bool is_heap(const struct slot *slot)
{
	return slot == &state.slots[HEAP_SLOT];
}

/* Unmap the head or the tail of a slot. Another slot could land in a hole in the middle. */
static bool step_munmap(struct action *range)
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

static bool set_break(struct slot *heap, unsigned int pages)
{
	if (!log_result("brk", brk(heap->addr + pages * PAGE)))
		return false;
	if (pages > heap->pages) {
		forget_pages(heap, heap->pages, pages - heap->pages);
		heap->flags[heap->pages] |= CUT;
	}
	heap->pages = pages;
	return true;
}

/* If the constant is set, give all of the heap back first. */
static bool step_brk(struct action *action)
{
	return (!action->constant || set_break(action->slot, 0)) &&
	       set_break(action->slot, action->pages);
}

static bool step_resize(struct action *action)
{
	struct slot *slot = action->slot;
	struct action old = all_of(slot);
	unsigned int pages = action->pages, added;
	char *addr;

	keep_to_one_vma(&old);
	if (!slot->pages || old.pages != slot->pages)
		return false;
	if (slot->backing != ANON)
		pages = least(pages, SMALL_PAGES);

	/* A registration would survive only if the mapping happened to stay in place. */
	unwatch(&old);
	addr = mremap(slot->addr, length_of(&old), pages * PAGE, MREMAP_MAYMOVE);
	if (!log_result("mremap", addr == MAP_FAILED ? -1 : 0))
		return false;

	added = slot->flags[slot->pages - 1] & OF_MAPPING & ~CUT;
	if (slot->backing != ANON)
		added |= SWAPPED | ANY_ENTRY;
	while (slot->pages < pages)
		slot->flags[slot->pages++] = added;
	slot->pages = pages;
	slot->addr = addr;
	slot->remapped = true;
	return true;
}

/* Log what MREMAP_DONTUNMAP has left behind, and unmap it. */
static void leave_old_range(const struct action *range)
{
	uint64_t words[2];

	for (unsigned int i = 0; i < least(range->pages, SMALL_PAGES); i++)
		if (!touch(address_of(range) + i * PAGE, words, false))
			log_words("the old range", i, words);
	log_result("munmap", munmap(address_of(range), length_of(range)));
}

/* Move a slot to a new address, one VMA at a time. */
static bool step_move(struct action *all)
{
	struct action piece = { .slot = all->slot };
	char *target;

	/* MREMAP_DONTUNMAP unlocks all of the old VMA, which may have merged with another slot. */
	if (is_heap(all->slot) || (all->constant && state.has_locked))
		return false;
	target = mmap(NULL, length_of(all), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (target == MAP_FAILED)
		fail("cannot reserve addresses: %m");

	unwatch(all);
	for (; piece.first < all->pages; piece.first += piece.pages) {
		piece.pages = all->pages - piece.first;
		keep_to_one_vma(&piece);
		if (mremap(address_of(&piece), length_of(&piece), length_of(&piece),
			   MREMAP_MAYMOVE | MREMAP_FIXED | all->constant,
			   target + piece.first * PAGE) == MAP_FAILED)
			fail("cannot move a part of one VMA: %m");
	}
	if (all->constant)
		leave_old_range(all);
	all->slot->addr = target;
	all->slot->remapped = true;
	return true;
}

static bool protect(struct action *range, int prot)
{
	cut_around(range);
	return log_result("mprotect", mprotect(address_of(range), length_of(range), prot));
}

/* If the value is set, look at the range and then make it writable again. */
static bool step_mprotect(struct action *range)
{
	if (!protect(range, range->constant))
		return false;
	return !range->value || (read_pages(range) && protect(range, READ_WRITE));
}

static bool step_mlock(struct action *range)
{
	bool locked = log_result("mlock2", mlock2(address_of(range), length_of(range),
						  range->constant));

	/* A call that cannot fill the range has locked it nevertheless. */
	state.has_locked = true;
	cut_around(range);
	change_flags(range, LOCKED, KEPT | (range->constant ? 0 : LOCKED));
	if (!locked)
		note_failure(range);
	return locked;
}

static bool step_munlock(struct action *range)
{
	cut_around(range);
	change_flags(range, LOCKED, 0);
	return log_result("munlock", munlock(address_of(range), length_of(range)));
}

static bool step_mlockall(struct action *action)
{
	unsigned int flags = KEPT | (action->constant & MCL_ONFAULT ? 0 : LOCKED);

	if (!log_result("mlockall", mlockall(action->constant)))
		return false;
	state.has_locked = true;
	state.new_flags = action->constant & MCL_FUTURE ? flags : 0;
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++) {
		struct action range = all_of(slot);

		if (action->constant & MCL_CURRENT)
			change_flags(&range, LOCKED, flags);
	}
	return true;
}

static bool step_munlockall(struct action *unused)
{
	state.new_flags = 0;
	clear_everywhere(LOCKED);
	return log_result("munlockall", munlockall());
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
	{ "munmap_part", step_munmap, 0, ON_RANGE, LAYOUT, ALTERS, 2 },
	{ "brk", step_brk, 0, NEW_BREAK, LAYOUT, ALTERS, 1 },
	{ "brk_anew", step_brk, 1, NEW_BREAK, LAYOUT, DROPS, 1 },
	{ "mremap_resize", step_resize, 0, NEW_SIZE, LAYOUT, ALTERS, 2 },
	{ "mremap_fixed", step_move, 0, ON_SLOT, LAYOUT, ALTERS, 1 },
	{ "mremap_dontunmap", step_move, MREMAP_DONTUNMAP, ON_SLOT, LAYOUT, ALTERS, 1 },
	{ "mprotect_none", step_mprotect, PROT_NONE, ON_RANGE, LAYOUT, ALTERS, 1, "undo", 2 },
	{ "mprotect_read", step_mprotect, PROT_READ, ON_RANGE, LAYOUT, ALTERS, 1, "undo", 2 },
	{ "mprotect_write", step_mprotect, READ_WRITE, ON_RANGE, LAYOUT, ALTERS, 2 },
	{ "mprotect_exec", step_mprotect, READ_WRITE | PROT_EXEC, ON_RANGE, LAYOUT, ALTERS, 1 },
	{ "mlock", step_mlock, 0, ON_RANGE, LOCKS, ALTERS, 2 },
	{ "mlock_onfault", step_mlock, MLOCK_ONFAULT, ON_RANGE, LOCKS, ALTERS, 2 },
	{ "munlock", step_munlock, 0, ON_RANGE, LOCKS, ALTERS, 4 },
	{ "mlockall", step_mlockall, MCL_CURRENT, ON_PROCESS, LOCKS, ALTERS, 1 },
	{ "mlockall_future", step_mlockall, MCL_FUTURE, ON_PROCESS, LOCKS, ALTERS, 1 },
	{ "mlockall_onfault", step_mlockall, MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT, ON_PROCESS,
	  LOCKS, ALTERS, 1 },
	{ "munlockall", step_munlockall, 0, ON_PROCESS, LOCKS, CHECKS, 3 },
	{}
};
