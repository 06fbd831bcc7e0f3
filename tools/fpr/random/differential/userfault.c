// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the steps that use a userfaultfd. A fault raises SIGBUS instead of waiting
 * for a handler, so it shows in the log, and later steps resolve it or leave it alone.
 */
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "model.h"

/* The headers of Linux 6.1 lack these. */
#ifndef UFFDIO_POISON
#define UFFD_FEATURE_WP_UNPOPULATED	0x2000
#define UFFDIO_POISON			_IOWR(UFFDIO, 0x08, struct uffdio_zeropage)
#endif

#ifndef UFFDIO_MOVE
#define UFFD_FEATURE_WP_ASYNC			0x8000
#define UFFDIO_MOVE				_IOWR(UFFDIO, 0x05, struct uffdio_copy)
#define UFFDIO_MOVE_MODE_ALLOW_SRC_HOLES	2
#endif

#define MISSING		UFFDIO_REGISTER_MODE_MISSING
#define WP		UFFDIO_REGISTER_MODE_WP
#define MINOR		UFFDIO_REGISTER_MODE_MINOR

/* The process may have had cleared pages when it created its first userfaultfd. */
static bool opened_late;

static struct uffdio_range uffd_range(const struct action *range)
{
	return (struct uffdio_range){ (uintptr_t)address_of(range), length_of(range) };
}

/*
 * In a registered range, each result depends on which pages have an entry. So discard the
 * pages for which that is open, and fill those of a memfd that reclaim may have dropped.
 */
void settle_watched_pages(void)
{
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++) {
		for (unsigned int i = 0; state.has_userfaultfd && i < slot->pages; i++) {
			if (!(slot->flags[i] & WATCHED) || !(slot->flags[i] & ANY_ENTRY))
				continue;
			if (slot->backing == MEMFD && (slot->flags[i] & SWAPPED) &&
			    !write_file(slot->memfd, slot->offset + i, state.step))
				fail("cannot write to a memfd: %m");
			if (madvise(slot->addr + i * PAGE, PAGE, MADV_DONTNEED_LOCKED))
				fail("cannot discard a registered page: %m");
			slot->flags[i] &= OF_MAPPING;
		}
	}
}

/* Create a userfaultfd, in place of the last one. */
static bool step_open(struct action *action)
{
	static const uint64_t features[] = {
		0, UFFD_FEATURE_WP_UNPOPULATED, UFFD_FEATURE_WP_ASYNC,
	};
	struct uffdio_api api = { UFFD_API, UFFD_FEATURE_SIGBUS | features[action->value] };
	int fd = syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);

	if (!log_result("userfaultfd", fd < 0 ? -1 : 0))
		return false;
	if (state.has_userfaultfd)
		close(state.userfaultfd);
	else
		opened_late = state.steps_taken;
	clear_everywhere(WATCHED | WATCHED_MISSING);
	state.has_userfaultfd = true;
	state.userfaultfd = fd;
	return log_result("UFFDIO_API", ioctl(fd, UFFDIO_API, &api));
}

static bool watch(const struct action *range, uint64_t mode)
{
	struct uffdio_register request = { uffd_range(range), mode };
	enum backing backing = range->slot->backing;

	if (!state.has_userfaultfd || (backing != ANON && backing != MEMFD) ||
	    any_page(range, HUGE))
		return false;
	/* With missing faults alone, a fault would map the pages around it too. */
	if (backing == MEMFD && mode == MISSING)
		request.mode |= WP;

	cut_around(range);
	if (!log_result("UFFDIO_REGISTER", ioctl(state.userfaultfd, UFFDIO_REGISTER, &request)))
		return false;
	change_flags(range, WATCHED_MISSING, WATCHED | (mode & MISSING ? WATCHED_MISSING : 0));
	settle_watched_pages();
	return true;
}

static bool step_register(struct action *range)
{
	return watch(range, range->constant);
}

/* Minor faults need a memfd, so bring one. */
static bool step_register_minor(struct action *action)
{
	uint64_t mode = MINOR | (action->value ? MISSING : 0);

	return map_slot(action) && watch(action, mode);
}

void unwatch(const struct action *range)
{
	struct uffdio_range request = uffd_range(range);

	if (any_page(range, WATCHED) &&
	    log_result("UFFDIO_UNREGISTER", ioctl(state.userfaultfd, UFFDIO_UNREGISTER, &request)))
		change_flags(range, WATCHED | WATCHED_MISSING, 0);
}

static bool step_unregister(struct action *range)
{
	if (!any_page(range, WATCHED))
		return false;
	cut_around(range);
	unwatch(range);
	return true;
}

/* In the arena a request may span VMAs, because they must be the same in both runs. */
static void fit_request(struct action *range)
{
	if (!in_arena(range->slot->addr))
		keep_to_one_vma(range);
}

/* Cut @range to size, and register it in @mode unless it is registered already. */
static bool prepare(struct action *range, uint64_t mode)
{
	range->pages = least(range->pages, SMALL_PAGES);
	fit_request(range);
	return any_page(range, WATCHED) || watch(range, mode);
}

static bool step_protect(struct action *range)
{
	struct uffdio_writeprotect request = { .mode = range->constant };

	if (!prepare(range, WP))
		return false;
	request.range = uffd_range(range);
	return log_result("UFFDIO_WRITEPROTECT",
			  ioctl(state.userfaultfd, UFFDIO_WRITEPROTECT, &request));
}

/*
 * Log the result of a request, and return how many pages it has done. @done is the last member
 * of the request. A request that stops midway fails with EAGAIN, and has the progress there.
 */
static unsigned int submit(const char *name, unsigned long command, void *request, __s64 *done)
{
	log_result(name, ioctl(state.userfaultfd, command, request));
	log_line("progress of %s: %lld", name, *done);
	return *done > 0 ? *done / PAGE : 0;
}

static bool step_copy(struct action *range)
{
	static uint64_t source[SMALL_PAGES][PAGE / sizeof(uint64_t)];
	struct uffdio_copy request = { .src = (uintptr_t)source };

	if (!prepare(range, range->value ? WP : MISSING))
		return false;
	for (unsigned int i = 0; i < range->pages; i++) {
		source[i][0] = 0xc0b10000 + state.step;
		source[i][ARRAY_SIZE(*source) - 1] = i;
	}
	request.dst = (uintptr_t)address_of(range);
	request.len = length_of(range);
	request.mode = range->constant;
	range->pages = submit("UFFDIO_COPY", UFFDIO_COPY, &request, &request.copy);
	for (unsigned int i = 0; i < range->pages; i++)
		note_write(flags_of(range) + i, true);
	log_nodes(range);
	return range->pages;
}

/* The requests of UFFDIO_ZEROPAGE, UFFDIO_CONTINUE and UFFDIO_POISON have the same members. */
static bool fill(struct action *range, const char *name, unsigned long command, uint64_t mode)
{
	struct uffdio_zeropage request = {};

	if (!prepare(range, mode))
		return false;
	request.range = uffd_range(range);
	return submit(name, command, &request, &request.zeropage);
}

static bool step_zeropage(struct action *range)
{
	return fill(range, "UFFDIO_ZEROPAGE", UFFDIO_ZEROPAGE, range->value ? WP : MISSING);
}

static bool step_continue(struct action *range)
{
	return range->slot->backing == MEMFD &&
	       fill(range, "UFFDIO_CONTINUE", UFFDIO_CONTINUE, MINOR);
}

static bool step_poison(struct action *range)
{
	return setup.unpoison_fd >= 0 && fill(range, "UFFDIO_POISON", UFFDIO_POISON, MISSING);
}

/*
 * Return true if it is open whether UFFDIO_MOVE finds a hole in @range. After FPR has freed
 * cleared pages for the first userfaultfd, it must take any hole for such a page.
 */
static bool holes_are_open(const struct action *range)
{
	return !all_pages(range, FILLED) &&
	       (any_page(range, ANY_ENTRY) || (opened_late && !any_page(range, WATCHED_MISSING)));
}

/* Move the pages of a range to a new mapping, which takes the place of the next slot. */
static bool step_move(struct action *range)
{
	struct action target = { &state.slots[(range->slot - state.slots + 1) % HEAP_SLOT] };
	struct uffdio_copy request = { .mode = range->constant };

	range->pages = least(range->pages, SMALL_PAGES);
	if (!state.has_userfaultfd || range->slot->backing != ANON ||
	    !avoid(range, ANY_CONTENTS | SHARED | SWAPPED | HELD))
		return false;
	fit_request(range);
	if (holes_are_open(range))
		request.mode = UFFDIO_MOVE_MODE_ALLOW_SRC_HOLES;

	target.pages = range->pages;
	if (!map_slot(&target) || !watch(&target, MISSING))
		return false;
	request.dst = (uintptr_t)address_of(&target);
	request.src = (uintptr_t)address_of(range);
	request.len = length_of(range);
	range->pages = submit("UFFDIO_MOVE", UFFDIO_MOVE, &request, &request.copy);

	for (unsigned int i = 0; i < range->pages; i++)
		flags_of(&target)[i] |= flags_of(range)[i] & ~OF_MAPPING;
	note_discard(range);
	unwatch(&target);
	read_pages(&target);
	return range->pages;
}

const struct kind userfault_kinds[] = {
	{ "userfaultfd", step_open, 0, ON_PROCESS, USERFAULTS, ALTERS, 1, "features", 3 },
	{ "register_missing", step_register, MISSING, ON_RANGE, USERFAULTS, ALTERS, 1 },
	{ "register_wp", step_register, WP, ON_RANGE, USERFAULTS, ALTERS, 2 },
	{ "register_missing_wp", step_register, MISSING | WP, ON_RANGE, USERFAULTS, ALTERS, 1 },
	{ "register_minor", step_register, MINOR, ON_RANGE, USERFAULTS, ALTERS, 2 },
	{ "mmap_and_register_minor", step_register_minor, MEMFD, NEW_SIZE, USERFAULTS, DROPS, 3,
	  "missing_too", 2 },
	{ "unregister", step_unregister, 0, ON_RANGE, USERFAULTS, CHECKS, 3 },
	{ "write_protect", step_protect, UFFDIO_WRITEPROTECT_MODE_WP, ON_RANGE, USERFAULTS, ALTERS,
	  2 },
	{ "write_unprotect", step_protect, 0, ON_RANGE, USERFAULTS, ALTERS, 1 },
	{ "UFFDIO_COPY", step_copy, 0, ON_RANGE, USERFAULTS, FILLS, 4, "wp_only", 2 },
	{ "UFFDIO_COPY_WP", step_copy, UFFDIO_COPY_MODE_WP, ON_RANGE, USERFAULTS, FILLS, 1,
	  "wp_only", 2 },
	{ "UFFDIO_ZEROPAGE", step_zeropage, 0, ON_RANGE, USERFAULTS, FILLS, 1, "wp_only", 2 },
	{ "UFFDIO_CONTINUE", step_continue, 0, ON_RANGE, USERFAULTS, FILLS, 4 },
	{ "UFFDIO_POISON", step_poison, 0, ON_RANGE, USERFAULTS, FILLS, 1 },
	{ "UFFDIO_MOVE", step_move, 0, ON_RANGE, USERFAULTS, CHECKS, 8 },
	{ "UFFDIO_MOVE_HOLES", step_move, UFFDIO_MOVE_MODE_ALLOW_SRC_HOLES, ON_RANGE, USERFAULTS,
	  ALTERS, 1 },
	{}
};
