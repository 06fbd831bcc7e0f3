/* SPDX-License-Identifier: GPL-2.0 */
/*
 * This is the state of a run, and what the steps need in order to log their results.
 *
 * A fact about a page is *open* if a stock kernel may decide it either way, or if FPR is
 * allowed to change it. The model tracks which facts are open. It depends only on the steps
 * and on logged results, so it is the same in both runs for as long as their logs are.
 * These facts are open:
 *
 * - The contents of a page after MADV_FREE, which reclaim may have dropped or FPR cleared.
 * - Residency and node after reclaim, and the residency of file pages, because reclaim,
 *   readahead and fault-around do as much as they see fit.
 * - Residency and node where huge pages were asked for, and the result of MADV_COLLAPSE,
 *   which depend on free memory and khugepaged.
 * - The node after fork(), KSM or a pin, and whether a migration succeeds, because
 *   references that come and go decide whether the kernel copies or moves a page.
 * - The contents of a pipe after a write to a page that vmsplice() gave it. The pipe may
 *   have the page itself, or the zero page.
 * - Residency before the timer has passed or while a pipe has the page, because FPR frees a
 *   cleared page only after that.
 * - Whether a page of zeros is present or is a hole for UFFDIO_MOVE, unless it was locked,
 *   populated or touched under userfaultfd. FPR cannot tell it from an untouched one.
 * - The node of a page that another thread or CPU touches first. FPR promises the node of
 *   the thread that discards or maps.
 * - An address that the kernel has chosen, because FPR avoids stale ones. What depends on
 *   the neighbours of a mapping is compared only in the heap and the arena.
 */
#ifndef FPR_DIFFERENTIAL_MODEL_H
#define FPR_DIFFERENTIAL_MODEL_H

#include <sys/types.h>

#include "differential.h"

enum page_flag {
	/* These facts are open. */
	ANY_CONTENTS	= 0x1,
	ANY_ENTRY	= 0x2,		/* whether the page table has an entry for the page */
	ANY_FRAME	= 0x4,		/* whether the page is resident, in a frame of its own */
	ANY_NODE	= 0x8,		/* where its frame is, or where its next one will be */

	/* This is what has happened to the page since it was mapped or discarded. */
	USED		= 0x10,		/* a stock kernel may have given it a frame */
	FILLED		= 0x20,		/* a stock kernel is sure to have an entry for it */
	DATA		= 0x40,		/* it is not all zero */
	KEPT		= 0x80,		/* it was locked or populated, so FPR must keep it */
	SHARED		= 0x100,	/* the kernel may not count it as exclusive */
	SWAPPED		= 0x200,	/* reclaim may have seen it since its last write */
	IN_PIPE		= 0x400,
	IN_RING		= 0x800,
	PINNED		= 0x1000,

	/* These belong to the mapping, and so survive a discard. */
	CUT		= 0x10000,	/* a VMA may start here */
	LOCKED		= 0x20000,	/* it is locked, and not just on fault */
	HUGE		= 0x40000,	/* it may be or become part of a huge page */
	MERGEABLE	= 0x80000,
	WATCHED		= 0x100000,	/* it is registered with the userfaultfd */
	WATCHED_MISSING	= 0x200000,
	HAS_POLICY	= 0x400000,
	INTERLEAVED	= 0x800000,
	HAD_DATA	= 0x1000000,	/* a discard that misses it would show */
};

#define HELD		(IN_PIPE | IN_RING | PINNED)
#define OF_MAPPING	(~0xffffU)

/* The constant of a step that maps is a backing, with further flags of mmap() above it. */
#define BACKING_MASK	0xf

enum backing { ANON, SHARED_ANON, MEMFD, SHARED_FILE, PRIVATE_FILE, READ_ONLY_FILE };

/* A slot is empty if it has no pages. */
struct slot {
	char *addr;
	unsigned int pages;
	enum backing backing;
	int memfd;
	unsigned int offset;		/* in the file, in pages */
	bool remapped;			/* mremap() may have moved it */
	unsigned int flags[MAX_PAGES];
};

/* This is a step as it is taken, with its range cut to the size of its slot. */
struct action {
	struct slot *slot;
	unsigned int first;
	unsigned int pages;
	int constant;
	unsigned int value;
};

struct state {
	bool fpr;
	unsigned int step;
	unsigned int steps_taken;
	struct slot slots[NR_SLOTS];
	int file_fd;			/* the file that the slots map */
	unsigned int new_flags;		/* what mlockall() gives to each new page */
	bool has_locked;
	bool has_userfaultfd;
	int userfaultfd;
	bool interleaves;		/* the policy of the main thread does */
	bool pipe_is_open;		/* the contents of the pipe are an open fact */
	bool may_have_filled;		/* a fault may have given frames to the pages around it */
};

extern struct state state;

#define END_OF_SLOTS	(state.slots + NR_SLOTS)

#define READ_WRITE	(PROT_READ | PROT_WRITE)
#define TABLE_SIZE	(TABLE_PAGES * PAGE)

/*
 * The *arena* is a range in which only the steps choose addresses, because the kernel's own
 * search never gets there. Slots start in its middle, and no sequence can reach its ends.
 */
#define ARENA_START	(32UL << 40)
#define ARENA_SIZE	(16UL << 30)
#define ARENA_MIDDLE	((char *)ARENA_START + ARENA_SIZE / 2)

static inline bool in_arena(const char *addr)
{
	return (uintptr_t)addr - ARENA_START < ARENA_SIZE;
}

static inline bool is_heap(const struct slot *slot)
{
	return slot == &state.slots[HEAP_SLOT];
}

/* A slot is *placed* if it has the same address and the same neighbours in both runs. */
static inline bool is_placed(const struct slot *slot)
{
	return is_heap(slot) || in_arena(slot->addr);
}

static inline char *end_of(const struct slot *slot)
{
	return slot->addr + slot->pages * PAGE;
}

static inline char *align_up(const char *addr, size_t size)
{
	return (char *)(((uintptr_t)addr + size - 1) & ~(size - 1));
}

static inline char *address_of(const struct action *range)
{
	return range->slot->addr + range->first * PAGE;
}

static inline size_t length_of(const struct action *range)
{
	return range->pages * PAGE;
}

static inline unsigned int *flags_of(const struct action *range)
{
	return range->slot->flags + range->first;
}

static inline struct action all_of(struct slot *slot)
{
	return (struct action){ .slot = slot, .pages = slot->pages };
}

/* Return @pages pages of @range from its page @skipped on, or as many as it has. */
static inline struct action part_of(const struct action *range, unsigned int skipped,
				    unsigned int pages)
{
	struct action part = *range;

	part.first += skipped;
	part.pages = least(pages, range->pages - skipped);
	return part;
}

/* model.c */
void forget_pages(struct slot *slot, unsigned int first, unsigned int pages);
bool any_page(const struct action *range, unsigned int flags);
bool all_pages(const struct action *range, unsigned int flag);
void change_flags(const struct action *range, unsigned int clear, unsigned int set);
void clear_everywhere(unsigned int flags);
void cut_around(const struct action *range);
void keep_to_one_vma(struct action *range);
bool avoid(struct action *range, unsigned int flags);
bool is_interleaved(unsigned int flags);
void note_read(unsigned int *flags);
void note_write(unsigned int *flags, bool data);
void note_pin(unsigned int *flags);
void note_discard(const struct action *range);
void note_reclaim(const struct action *range);
void note_failure(const struct action *range);
void note_background(bool may_have_accessed);

/* log.c */
#define MAX_LINE	120
#define log_line(...)	end_line(snprintf(start_line(), MAX_LINE, __VA_ARGS__))

void open_log(int fd);
char *start_line(void);
void end_line(unsigned int length);
bool log_result(const char *call, long result);
void log_words(const char *where, unsigned int page, const uint64_t words[2]);
void log_buffer(const char *where, const void *buffer, unsigned int pages);
void flush_log(void);

/* thread.c */
void start_other_thread(void);
void on_other_thread(bool (*take)(struct action *action), struct action *action);
void swap_cpus(void);

/* access.c */
bool read_pages(struct action *range);
bool read_everything(struct action *unused);
bool write_pages(struct action *range);
bool other_thread_reads(struct action *range);
bool other_thread_writes(struct action *range);
void open_nodes(const struct action *range);

/* advice.c */
bool discard_pages(struct action *range);
bool free_lazily(struct action *range);
bool page_out(struct action *range);

/* frames.c */
uint64_t pagemap_entry(const char *addr);
void log_nodes(const struct action *range);
bool log_frames(struct action *unused);

/* mappings.c */
void unmap_slot(struct slot *slot);
bool map_slot_at(struct action *action, char *addr, int prot);
bool map_slot(struct action *action);
bool trim_slot(struct action *range);

/* heap.c */
void start_heap(void);

/* arena.c */
enum place {
	SAME_PLACE, INSIDE_HOLE, BEFORE_HOLE, AFTER_HOLE, ABOVE_NEIGHBOUR, BELOW_NEIGHBOUR,
	ON_NEIGHBOUR, ACROSS_TABLES, AT_TABLE, NR_PLACES
};

void note_hole(char *addr, unsigned int pages);
bool is_free(const char *addr, unsigned int pages);
char *find_place(const struct slot *slot, unsigned int pages, enum place place);
char *find_free_place(const struct slot *slot);

/* layout.c */
void find_usual_area(void);
void log_address(const char *addr, const char *wanted);
void log_vmas(void);

/* userfault.c */
void unwatch(const struct action *range);
void settle_watched_pages(void);

#endif
