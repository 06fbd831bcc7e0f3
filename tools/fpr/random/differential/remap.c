// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the steps that call mremap(). What that call does depends on the neighbours
 * of a mapping. In the arena they are the same in both runs, so each outcome is logged there.
 * Elsewhere, the steps make only calls whose results do not depend on them.
 */
#include "model.h"

/* The constant has the flags of the call. */
static bool step_resize(struct action *action)
{
	struct slot *slot = action->slot;
	struct action old = all_of(slot);
	unsigned int pages = action->pages, added;
	bool placed = is_placed(slot);
	char *addr;

	if (!placed)
		keep_to_one_vma(&old);
	if (!slot->pages || old.pages != slot->pages || (!placed && !action->constant))
		return false;
	if (slot->backing != ANON)
		pages = least(pages, SMALL_PAGES);

	/* A registration survives only if the mapping stays in place. */
	if (action->constant & MREMAP_MAYMOVE)
		unwatch(&old);
	addr = mremap(slot->addr, length_of(&old), pages * PAGE, action->constant);
	if (!log_result("mremap", addr == MAP_FAILED ? -1 : 0))
		return false;
	log_address(addr, placed ? slot->addr : NULL);
	if (addr != slot->addr)
		note_hole(slot->addr, slot->pages);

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

/* Unmap the second half of a slot, and grow the rest over those addresses at once. */
static bool step_regrow(struct action *action)
{
	struct action tail = { action->slot, action->slot->pages / 2 };

	return tail.first && is_placed(tail.slot) && trim_slot(&tail) && step_resize(action);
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

static int move(const struct action *range, char *target, int flags)
{
	return mremap(address_of(range), length_of(range), length_of(range),
		      MREMAP_MAYMOVE | MREMAP_FIXED | flags,
		      target + range->first * PAGE) == MAP_FAILED ? -1 : 0;
}

static void move_each_vma(const struct action *all, char *target)
{
	struct action piece = { .slot = all->slot };

	for (; piece.first < all->pages; piece.first += piece.pages) {
		piece.pages = all->pages - piece.first;
		keep_to_one_vma(&piece);
		if (move(&piece, target, all->constant))
			fail("cannot move a part of one VMA: %m");
	}
}

static char *new_target(size_t length)
{
	char *addr = mmap(NULL, length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (addr == MAP_FAILED)
		fail("cannot reserve addresses: %m");
	return addr;
}

/* Move a slot to a new address, which is in the arena if the old one is. */
static bool step_move(struct action *all)
{
	struct slot *slot = all->slot;
	bool placed = is_placed(slot);
	char *target;

	/* MREMAP_DONTUNMAP unlocks all of the old VMA, which may have merged with a neighbour. */
	if (is_heap(slot) || (all->constant && state.has_locked && !placed))
		return false;
	target = placed ? find_free_place(slot) : new_target(length_of(all));

	unwatch(all);
	if (!placed || !log_result("mremap", move(all, target, all->constant)))
		move_each_vma(all, target);
	if (all->constant)
		leave_old_range(all);
	note_hole(slot->addr, slot->pages);
	slot->addr = target;
	slot->remapped = true;
	return true;
}

/*
 * Map a piece of a new mapping again, and grow the whole. That works only if the pieces have
 * merged, which does not depend on their neighbours, so the kernel may choose the address.
 * If the value is set, the mapping moves first.
 */
static bool step_patch(struct action *action)
{
	int flags = MAP_PRIVATE | action->constant, fd = action->constant ? -1 : setup.source_fd;
	struct slot slot = { mmap(NULL, 3 * PAGE, READ_WRITE, flags, fd, 0), 3 };
	struct action all = all_of(&slot);
	uint64_t words[2] = { 1, 1 };
	char *addr;

	if (slot.addr == MAP_FAILED || touch(slot.addr, words, true))
		fail("cannot use a new mapping: %m");
	if (action->value) {
		addr = new_target(length_of(&all));
		move_each_vma(&all, addr);
		slot.addr = addr;
	}
	if (mmap(slot.addr + PAGE, PAGE, READ_WRITE, flags | MAP_FIXED, fd, PAGE) == MAP_FAILED)
		fail("cannot map a page again: %m");

	addr = mremap(slot.addr, 3 * PAGE, 4 * PAGE, MREMAP_MAYMOVE);
	if (log_result("mremap", addr == MAP_FAILED ? -1 : 0))
		return log_result("munmap", munmap(addr, 4 * PAGE));
	log_result("munmap", munmap(slot.addr, 3 * PAGE));
	return false;
}

const struct kind remap_kinds[] = {
	{ "mremap_resize", step_resize, MREMAP_MAYMOVE, NEW_SIZE, LAYOUT, ALTERS, 2 },
	{ "mremap_fixed", step_move, 0, ON_SLOT, LAYOUT, ALTERS, 1 },
	{ "mremap_dontunmap", step_move, MREMAP_DONTUNMAP, ON_SLOT, LAYOUT, ALTERS, 1 },
	{ "mremap_in_place", step_resize, 0, NEW_SIZE, PLACES, ALTERS, 2 },
	{ "munmap_and_grow", step_regrow, MREMAP_MAYMOVE, NEW_SIZE, PLACES, ALTERS, 2 },
	{ "munmap_and_grow_in_place", step_regrow, 0, NEW_SIZE, PLACES, ALTERS, 1 },
	{ "patch_anon", step_patch, MAP_ANONYMOUS, ON_PROCESS, PLACES, CHECKS, 1, "moved", 2 },
	{ "patch_file", step_patch, 0, ON_PROCESS, PLACES, CHECKS, 1, "moved", 2 },
	{}
};
