// SPDX-License-Identifier: GPL-2.0
/*
 * This file chooses addresses in the arena: next to other slots, on or beside the range that
 * was unmapped last, and at the ends of page tables. They depend only on the steps and on
 * logged results, so they are the same in both runs.
 */
#include "model.h"

static char *hole = ARENA_MIDDLE;
static unsigned int hole_pages;

/* Note that a step has unmapped a range. */
void note_hole(char *addr, unsigned int pages)
{
	if (!in_arena(addr))
		return;
	hole = addr;
	hole_pages = pages;
}

bool is_free(const char *addr, unsigned int pages)
{
	for (const struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++)
		if (slot->pages && slot->addr < addr + pages * PAGE && addr < end_of(slot))
			return false;
	return true;
}

/* Return the next slot after @slot that is mapped in the arena, or NULL. */
static const struct slot *neighbour_of(const struct slot *slot)
{
	for (int i = 1; i < NR_SLOTS; i++) {
		const struct slot *other = &state.slots[(slot - state.slots + i) % NR_SLOTS];

		if (other->pages && in_arena(other->addr))
			return other;
	}
	return NULL;
}

/* Return an address for @pages pages of @slot. Another slot may be in the way. */
char *find_place(const struct slot *slot, unsigned int pages, enum place place)
{
	const struct slot *neighbour = neighbour_of(slot);

	switch (place) {
	case INSIDE_HOLE:
		return hole + hole_pages / 2 * PAGE;
	case BEFORE_HOLE:
		return hole - (pages + 1) / 2 * PAGE;
	case AFTER_HOLE:
		return hole + hole_pages * PAGE;
	case ABOVE_NEIGHBOUR:
		return neighbour ? end_of(neighbour) : hole;
	case BELOW_NEIGHBOUR:
		return neighbour ? neighbour->addr - pages * PAGE : hole;
	case ON_NEIGHBOUR:
		return neighbour ? end_of(neighbour) - PAGE : hole;
	case ACROSS_TABLES:
		return align_up(hole, TABLE_SIZE) - pages / 2 * PAGE;
	case AT_TABLE:
		return align_up(hole + PAGE, TABLE_SIZE) - TABLE_SIZE;
	default:
		return hole;
	}
}

/* Return an address to which @slot, which is in the arena, can move. */
char *find_free_place(const struct slot *slot)
{
	char *top = end_of(slot);

	if (is_free(hole, slot->pages))
		return hole;
	for (const struct slot *other = state.slots; other < END_OF_SLOTS; other++)
		if (other->pages && in_arena(other->addr) && end_of(other) > top)
			top = end_of(other);
	return top;
}
