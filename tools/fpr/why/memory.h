/* SPDX-License-Identifier: GPL-2.0 */
/* These functions keep a picture of an address space, from its mappings and its faults. */
#ifndef FPR_MEMORY_H
#define FPR_MEMORY_H

#include "trace.h"

struct range {
	uint64_t start, end;
};

struct mapping {
	struct range range;
	enum kind kind;
	bool is_old;		/* it may have pages from before the trace */
};

/* Each page has these marks. All but the first two are those of the model. */
enum mark {
	RESIDENT,
	ZERO,		/* it is the zero page */
	WITHDRAWN,	/* no TLB would have that zero page */
	LENT,		/* a lent page would stand in the place of the zero page */
	HELD,		/* it would count towards the budget */
	UNUSED,		/* it would have been cleared in place, and not touched since */
	NR_MARKS
};

struct memory {
	pid_t pid;
	void *mappings, *tables;
	bool has_read_maps;
	unsigned long flushes;	/* a change of this takes the marks from LENT on away */
};

void add_mapping(struct memory *memory, struct mapping mapping);
void remove_mappings(struct memory *memory, struct range range);

/* Return the mapping that had @address. An unknown one is anonymous, and fills a page table. */
struct mapping find_mapping(struct memory *memory, uint64_t address);

/* Each of these returns how many pages of @range had the @mark before. */
unsigned long count_marks(struct memory *memory, struct range range, enum mark mark);
unsigned long set_marks(struct memory *memory, struct range range, enum mark mark);
unsigned long clear_marks(struct memory *memory, struct range range, enum mark mark);

/* Give the @mark to the resident pages of @range, and return how many of them had it before. */
unsigned long mark_resident(struct memory *memory, struct range range, enum mark mark);

void free_memory(struct memory *memory);

#endif
