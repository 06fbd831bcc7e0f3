// SPDX-License-Identifier: GPL-2.0
/* Tell from the kernel's call chain why it sends a shootdown. */
#include <err.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "counters.h"
#include "trace.h"

#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED	24
#endif

const char * const cause_names[NR_CAUSES] = {
	[MUNMAP] = "munmap", [BRK] = "brk", [DISCARD] = "madvise", [MADVISE] = "madvise, other",
	[MPROTECT] = "mprotect", [MREMAP] = "mremap", [RECLAIM] = "reclaim",
	[MIGRATION] = "migration", [FORK] = "fork", [COPY_ON_WRITE] = "copy-on-write",
	[LAZY_FREE] = "madvise, free", [ZERO_PAGE] = "zero page", [FPR_ITSELF] = "FPR's own",
	[OTHER] = "other",
};

/*
 * A compiler may inline any static function, so some causes are listed under several.
 *
 * Current kernels flush for MADV_DONTNEED and MADV_FREE in the same place, so only an argument
 * of the system call tells the two apart. @advice is the number of that argument.
 *
 * The first functions are no causes. They show at which point of its call a send comes.
 */
static const struct function {
	const char *pattern;
	enum cause cause;
	int advice;
	bool early, splits;
} functions[] = {
	{ "__split_huge_pmd*", .cause = OTHER, .early = true, .splits = true },
	{ "unmap_page_range", .cause = OTHER, .early = true },
	{ "unmap_vmas", .cause = OTHER, .early = true },
	{ "zap_pte_range", .cause = OTHER, .early = true },
	{ "__zap_vma_range", .cause = OTHER, .early = true },
	{ "__*_sys_munmap", .cause = MUNMAP },
	{ "__*_sys_brk", .cause = BRK },
	{ "__*_sys_madvise", .cause = MADVISE, .advice = 3 },
	{ "__*_sys_process_madvise", .cause = MADVISE, .advice = 4 },
	{ "io_madvise", .cause = MADVISE },
	{ "do_mprotect_pkey", .cause = MPROTECT },
	{ "__*_sys_*mprotect", .cause = MPROTECT },
	{ "__*_sys_mremap", .cause = MREMAP },
	{ "shrink_folio_list", .cause = RECLAIM },
	{ "shrink_page_list", .cause = RECLAIM },
	{ "shrink_node", .cause = RECLAIM },
	{ "migrate_pages", .cause = MIGRATION },
	{ "task_numa_work", .cause = MIGRATION },
	{ "collapse_huge_page", .cause = MIGRATION },
	{ "dup_mmap", .cause = FORK },
	{ "copy_process", .cause = FORK },
	{ "do_wp_page", .cause = COPY_ON_WRITE },
	{ "do_huge_pmd_wp_page", .cause = COPY_ON_WRITE },
	/* FPR sends the shootdown of a write that finds the zero page, but does not cause it. */
	{ "fpr_change_table", .cause = ZERO_PAGE },
	{ "__fpr_zero_page_fault", .cause = ZERO_PAGE },
	{ "fpr_retire", .cause = FPR_ITSELF },
	{ "fpr_flush_*", .cause = FPR_ITSELF },
	{ "fpr_sweep*", .cause = FPR_ITSELF },
	{ "fpr_close_epoch", .cause = FPR_ITSELF },
};

static const struct function other = { .cause = OTHER };

static struct symbol {
	uint64_t address;
	const struct function *function;
} *symbols;
static size_t nr_symbols;
static uint64_t flush_function;

static const struct function *function_named(const char *name)
{
	for (size_t i = 0; i < sizeof(functions) / sizeof(*functions); i++)
		if (*functions[i].pattern == *name && !fnmatch(functions[i].pattern, name, 0))
			return &functions[i];
	return &other;
}

static int lowest_first(const void *a, const void *b)
{
	const struct symbol *left = a, *right = b;

	if (left->address != right->address)
		return left->address < right->address ? -1 : 1;
	/* If a function has several names, sort one with a cause last, for function_at(). */
	return (int)right->function->cause - (int)left->function->cause;
}

void read_symbols(void)
{
	FILE *file = open_proc("kallsyms");
	size_t room = 0;
	char line[640];

	if (!file)
		err(1, "--why needs %s/kallsyms, from CONFIG_KALLSYMS", proc);
	while (fgets(line, sizeof(line), file)) {
		char *rest;
		uint64_t address = strtoull(line, &rest, 16);
		bool is_part = strstr(rest, ".cold") || strstr(rest, ".part");

		if (!address || (strncmp(rest, " t ", 3) && strncmp(rest, " T ", 3)))
			continue;
		if (nr_symbols == room) {
			room = 2 * room ?: 4096;
			symbols = grow(symbols, room, sizeof(*symbols));
		}
		/* Cut off a suffix such as ".isra.0". */
		rest[3 + strcspn(rest + 3, ".\t\n")] = '\0';
		symbols[nr_symbols++] = (struct symbol){ address, function_named(rest + 3) };
		if (!strcmp(rest + 3, "flush_tlb_func") && !is_part)
			flush_function = address;
	}
	fclose(file);

	if (!nr_symbols)
		errx(1, "%s/kallsyms hides its addresses. Run this as root, with %s", proc,
		     "kernel.kptr_restrict at 0 or 1.");
	qsort(symbols, nr_symbols, sizeof(*symbols), lowest_first);
}

uint64_t shootdown_function(void)
{
	return flush_function;
}

/*
 * Look up the function of a return address. That address comes after the call, so it may be
 * the first address of the next function.
 */
static const struct function *function_at(uint64_t address)
{
	size_t low = 0, high = nr_symbols;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (symbols[middle].address < address)
			low = middle + 1;
		else
			high = middle;
	}
	return low && low < nr_symbols ? symbols[low - 1].function : &other;
}

static enum cause cause_of_advice(int advice)
{
	if (advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED)
		return DISCARD;
	return advice == MADV_FREE ? LAZY_FREE : MADVISE;
}

void find_cause(struct event *event, const uint64_t *chain, size_t depth,
		const struct arguments *arguments)
{
	const struct function *function = &other;
	struct send *send = &event->send;

	for (size_t i = 0; i < depth && function->cause == OTHER; i++) {
		function = function_at(chain[i]);
		send->early |= function->early;
		send->splits |= function->splits;
	}
	send->cause = function->cause;
	if (function->advice)
		send->cause = cause_of_advice(function->advice == 3 ? arguments->third :
								      arguments->fourth);

	/* process_madvise() has its ranges in memory, and brk() has only an address. */
	if (function->advice == 3 || send->cause == MUNMAP || send->cause == BRK)
		event->address = arguments->first;
	if (function->advice == 3 || send->cause == MUNMAP)
		event->len = arguments->second;
}
