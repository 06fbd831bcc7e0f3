// SPDX-License-Identifier: GPL-2.0
/* This file has the steps that move the end of the heap. */
#include <unistd.h>

#include "model.h"

/* The heap starts this far below the end of a page table, so that even a small one has two. */
#define HEAP_LEAD	(6 * PAGE)
#define EIGHTHS		8

/* A hole keeps the slot apart from the heap of the C library. */
void start_heap(void)
{
	char *hole = align_up(sbrk(0), PAGE);
	char *start = align_up(hole + PAGE + HEAP_LEAD, TABLE_SIZE) - HEAP_LEAD;

	if (brk(start) || munmap(hole, start - hole))
		fail("cannot start a heap: %m");
	state.slots[HEAP_SLOT].addr = start;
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

static bool step_brk(struct action *action)
{
	return set_break(action->slot, action->pages);
}

/* First shrink the heap to as many eighths of its old or its new size as the value says. */
static bool step_regrow(struct action *action)
{
	unsigned int kept = least(action->slot->pages, action->pages) * action->value / EIGHTHS;

	return set_break(action->slot, kept) && step_brk(action);
}

/* Grow by a third at a time, so that each call gets only a part of what was given back. */
static bool step_regrow_slowly(struct action *action)
{
	unsigned int pages = action->pages;

	for (unsigned int thirds = 0; thirds <= 3; thirds++)
		if (!set_break(action->slot, pages * thirds / 3))
			return false;
	return true;
}

const struct kind heap_kinds[] = {
	{ "brk", step_brk, 0, NEW_BREAK, LAYOUT, ALTERS, 1 },
	{ "brk_anew", step_regrow, 0, NEW_BREAK, LAYOUT, DROPS, 1 },
	{ "brk_regrow", step_regrow, 0, NEW_BREAK, PLACES, DROPS, 6, "eighths", EIGHTHS },
	{ "brk_regrow_slowly", step_regrow_slowly, 0, NEW_BREAK, PLACES, DROPS, 2 },
	{}
};
