// SPDX-License-Identifier: GPL-2.0
/* This file has the steps in which the program has a say in the address: hints and the heap. */
#include <errno.h>
#include <unistd.h>

#include "random.h"

/* pthread_create() calls malloc(), so this must come after it. */
void start_heap(void)
{
	process.heap_start = (char *)(((uintptr_t)sbrk(0) + PAGE - 1) & ~(PAGE - 1));
	*HEAP = (struct slot){ .addr = process.heap_start, .prot = PROT_READ | PROT_WRITE };
}

/* Return no hint, a stale address, or the end of the last mapping. */
char *choose_hint(void)
{
	const struct grave *grave = &self->grave;
	unsigned int choice = below(process.automatic ? 6 : 24);

	if (choice == 0)
		return self->last_end;
	/* A mapping in a grave of the heap would be in the way of brk(). */
	if (choice > 2 || (uintptr_t)grave->addr - (uintptr_t)process.heap_start < MAX_PAGES * PAGE)
		return NULL;
	return grave->addr + (choice == 1 ? 0 : grave->pages / 2 * PAGE);
}

/* Reserve too much, trim both ends, and make the rest accessible, as V8 does for its heap. */
void step_reserve(struct slot *slot)
{
	for (int i = 0; i < BURST / 4; i++) {
		unsigned int head = below(4) + 1, tail = below(4) + 1;

		unmap_pages(slot, 0, slot->pages);
		use_unmapped(&self->grave, 0, BURST_PAGES);

		*slot = (struct slot){ .kind = ANON, .prot = PROT_NONE, .flagged = true };
		slot->pages = head + below(BURST_PAGES) + 1 + tail;
		pthread_rwlock_rdlock(&layout);
		map_as_chosen(slot, choose_hint(), 0);
		pthread_rwlock_unlock(&layout);
		unmap_pages(slot, 0, head);
		unmap_pages(slot, slot->pages - tail, tail);

		slot->prot = PROT_READ | PROT_WRITE;
		insist(!mprotect(slot->addr, slot->pages * PAGE, slot->prot));
		check_slot(self, slot, 0);
		step_store(slot);
	}
}

/* The C library reports no error if the heap has failed to shrink. */
static bool move_break(char *end)
{
	if (brk(end))
		return false;
	errno = ENOMEM;
	return sbrk(0) == end;
}

static void resize_heap(struct slot *heap, unsigned int pages)
{
	char *end = heap->addr + pages * PAGE;

	pthread_rwlock_rdlock(&layout);
	if (pages < heap->pages)
		dig_grave(end, heap->pages - pages, false);
	insist(move_break(end));
	pthread_rwlock_unlock(&layout);

	while (heap->pages < pages)
		heap->copy[heap->pages++] = 0;
	heap->pages = pages;
}

/* Shrink and grow the heap by different amounts, now and then by more than a page table. */
void step_brk(struct slot *heap)
{
	for (int i = 0; i < BURST / 4; i++) {
		unsigned int kept = below(least(heap->pages, BURST_PAGES) + 1);

		if (kept < heap->pages) {
			resize_heap(heap, kept);
			use_unmapped(&self->grave, 0, BURST_PAGES);
		}
		resize_heap(heap, kept + 1 + below(below(8) ? BURST_PAGES : MAX_PAGES - kept));
		/* These pages are the same each time, so the check meets what was stored before. */
		for (unsigned int page = 0; page < heap->pages; page += 1 + page / BURST_PAGES) {
			check_page(self, heap, page);
			store(heap, page, WORD(process.number, false, below(1 << 30) + 2));
		}
	}
}
