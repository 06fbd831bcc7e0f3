// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the steps in which a stack grows into memory that was just unmapped. No call
 * announces that growth, and an access through a stale entry would not even cause it. The
 * steps use a corner of the arena, and leave nothing there.
 */
#include "model.h"

/* The stack has one page at first. It grows across the end of a page table. */
#define STACK		((char *)ARENA_START + TABLE_SIZE + 2 * PAGE)
#define OLD_PAGES	4U

/* This says how the stack comes to lie above the old memory. */
enum order { STACK_FIRST, STACK_LAST, STACK_MOVES, STACK_BEHIND_OTHER, STACK_SHRINKS };

static void map_at(char *addr, unsigned int pages, int flags)
{
	flags |= MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
	if (mmap(addr, pages * PAGE, READ_WRITE, flags, -1, 0) != addr)
		fail("cannot map a stack or its neighbour: %m");
}

static void unmap(char *addr, unsigned int pages)
{
	log_result("munmap", munmap(addr, pages * PAGE));
}

/* From the top down, log each page of @range, and then write its value. */
static bool push(struct action *range)
{
	for (unsigned int page = range->pages; page--;) {
		char *addr = address_of(range) + page * PAGE;
		uint64_t words[2], pushed[2] = { range->value, range->value };

		if (touch(addr, words, false))
			log_line("signal for reading the stack, page %u", page);
		else
			log_words("the stack", page, words);
		if (touch(addr, pushed, true))
			log_line("signal for writing the stack, page %u", page);
	}
	return true;
}

/* The value is the number of pages between the stack and the old memory. */
static bool step_grow(struct action *action)
{
	static struct slot below;
	struct action range = { &below, 0, OLD_PAGES, .value = 0x01d };
	enum order order = action->constant;
	unsigned int gap = action->value + (order == STACK_BEHIND_OTHER);

	below.addr = STACK - (gap + OLD_PAGES) * PAGE;
	if (order != STACK_LAST)
		map_at(order == STACK_MOVES ? STACK + TABLE_SIZE : STACK, 1, MAP_GROWSDOWN);
	if (order == STACK_BEHIND_OTHER)
		map_at(STACK - PAGE, 1, 0);
	if (order != STACK_SHRINKS)
		map_at(below.addr, OLD_PAGES, 0);
	on_other_thread(push, &range);

	unmap(below.addr, OLD_PAGES);
	if (order == STACK_BEHIND_OTHER)
		unmap(STACK - PAGE, 1);
	if (order == STACK_LAST)
		map_at(STACK, 1, MAP_GROWSDOWN);
	if (order == STACK_MOVES &&
	    mremap(STACK + TABLE_SIZE, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, STACK) != STACK)
		fail("cannot move a stack: %m");

	range.value = 0x57ac;
	on_other_thread(push, &range);
	push(&range);
	log_vmas();
	unmap(below.addr, OLD_PAGES + gap + 1);
	return true;
}

#define GROWING(name, order)	{ name, step_grow, order, ON_PROCESS, PLACES, CHECKS, 1, "gap", 3 }

const struct kind stack_kinds[] = {
	GROWING("grow_old_stack", STACK_FIRST),
	GROWING("grow_new_stack", STACK_LAST),
	GROWING("grow_moved_stack", STACK_MOVES),
	GROWING("grow_unblocked_stack", STACK_BEHIND_OTHER),
	GROWING("grow_shrunk_stack", STACK_SHRINKS),
	{}
};
