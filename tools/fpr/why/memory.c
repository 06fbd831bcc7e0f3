// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "counters.h"
#include "memory.h"

#define WORDS		(HUGE_PAGE / PAGE / 64)

/* This has the marks of the pages that one page table maps. */
struct table {
	struct range range;
	unsigned long flushes;
	uint64_t marks[NR_MARKS][WORDS];
};

enum action { COUNT, SET, CLEAR, SET_IF_RESIDENT };

/* The ranges in a tree do not overlap, so a search finds any one that overlaps the key. */
static int compare_ranges(const void *a, const void *b)
{
	const struct range *left = a, *right = b;

	return (left->start >= right->end) - (left->end <= right->start);
}

static void *find(void **tree, struct range range)
{
	void **slot = range.start < range.end ? tfind(&range, tree, compare_ranges) : NULL;

	return slot ? *slot : NULL;
}

static void *insert(void **tree, const void *item, size_t size)
{
	void *copy = memcpy(grow(NULL, 1, size), item, size);

	if (!tsearch(copy, tree, compare_ranges))
		err(1, "cannot allocate memory");
	return copy;
}

static void insert_part(struct memory *memory, struct mapping mapping, uint64_t start, uint64_t end)
{
	mapping.range = (struct range){ start, end };
	if (start < end)
		insert(&memory->mappings, &mapping, sizeof(mapping));
}

void remove_mappings(struct memory *memory, struct range range)
{
	struct mapping *old;

	while ((old = find(&memory->mappings, range))) {
		tdelete(old, &memory->mappings, compare_ranges);
		insert_part(memory, *old, old->range.start, range.start);
		insert_part(memory, *old, range.end, old->range.end);
		free(old);
	}
}

void add_mapping(struct memory *memory, struct mapping mapping)
{
	remove_mappings(memory, mapping.range);
	insert_part(memory, mapping, mapping.range.start, mapping.range.end);
}

/* The file is newer than the events, so it only fills the gaps between their mappings. */
static void read_maps(struct memory *memory)
{
	char path[32], rights[5];
	unsigned long inode;
	struct range range;
	FILE *file;

	memory->has_read_maps = true;
	snprintf(path, sizeof(path), "%d/maps", memory->pid);
	file = open_proc(path);
	if (!file)
		return;
	while (fscanf(file, "%lx-%lx %4s %*s %*s %lu%*[^\n]", &range.start, &range.end,
		      rights, &inode) == 4) {
		int prot = (rights[0] == 'r' ? PROT_READ : 0) |
			   (rights[1] == 'w' ? PROT_WRITE : 0) |
			   (rights[2] == 'x' ? PROT_EXEC : 0);
		enum kind kind = kind_of_mapping(prot, rights[3] == 's', inode);

		if (!find(&memory->mappings, range))
			add_mapping(memory, (struct mapping){ range, kind, true });
	}
	fclose(file);
}

struct mapping find_mapping(struct memory *memory, uint64_t address)
{
	struct range range = { address, address + PAGE };
	const struct mapping *mapping;

	if (!find(&memory->mappings, range) && !memory->has_read_maps)
		read_maps(memory);
	mapping = find(&memory->mappings, range);
	range = (struct range){ address & -HUGE_PAGE, (address & -HUGE_PAGE) + HUGE_PAGE };
	return mapping ? *mapping : (struct mapping){ range, ANONYMOUS, true };
}

/* Return the bits of word @i of @table that stand for pages of @range. */
static uint64_t bits_in_range(const struct table *table, size_t i, struct range range)
{
	uint64_t start = table->range.start + i * 64 * PAGE, end = start + 64 * PAGE, bits = ~0UL;

	if (range.end <= start || range.start >= end)
		return 0;
	if (range.start > start)
		bits <<= (range.start - start) / PAGE;
	if (range.end < end)
		bits &= ~0UL >> (end - range.end) / PAGE;
	return bits;
}

/* A range can be far larger than all memory, so this visits only the tables that exist. */
static unsigned long walk(struct memory *memory, struct range range, enum mark mark,
			  enum action action)
{
	struct table *table = find(&memory->tables, range);
	unsigned long had = 0;

	if (!table)
		return 0;
	if (table->flushes != memory->flushes)
		memset(table->marks + LENT, 0, (NR_MARKS - LENT) * sizeof(*table->marks));
	table->flushes = memory->flushes;

	for (size_t i = 0; i < WORDS; i++) {
		uint64_t bits = bits_in_range(table, i, range), *word = &table->marks[mark][i];

		if (action == SET_IF_RESIDENT)
			bits &= table->marks[RESIDENT][i];
		if (!bits)
			continue;
		had += __builtin_popcountl(*word & bits);
		if (action != COUNT)
			*word = action == CLEAR ? *word & ~bits : *word | bits;
	}
	return had + walk(memory, (struct range){ range.start, table->range.start }, mark, action) +
	       walk(memory, (struct range){ table->range.end, range.end }, mark, action);
}

unsigned long count_marks(struct memory *memory, struct range range, enum mark mark)
{
	return walk(memory, range, mark, COUNT);
}

unsigned long set_marks(struct memory *memory, struct range range, enum mark mark)
{
	for (uint64_t at = range.start & -HUGE_PAGE; at < range.end; at += HUGE_PAGE) {
		struct range whole = { at, at + HUGE_PAGE };

		if (!find(&memory->tables, whole))
			insert(&memory->tables, &(struct table){ .range = whole },
			       sizeof(struct table));
	}
	return walk(memory, range, mark, SET);
}

unsigned long clear_marks(struct memory *memory, struct range range, enum mark mark)
{
	return walk(memory, range, mark, CLEAR);
}

unsigned long mark_resident(struct memory *memory, struct range range, enum mark mark)
{
	return walk(memory, range, mark, SET_IF_RESIDENT);
}

void free_memory(struct memory *memory)
{
	tdestroy(memory->mappings, free);
	tdestroy(memory->tables, free);
	memory->mappings = NULL;
	memory->tables = NULL;
}
