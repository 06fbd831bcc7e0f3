// SPDX-License-Identifier: GPL-2.0
/* Tell from the kernel's call chain why it sends a shootdown. */
#include <err.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include "counters.h"
#include "why.h"

const char * const cause_names[NR_CAUSES] = {
	[MUNMAP] = "munmap", [DISCARD] = "madvise", [MADVISE] = "madvise, other",
	[MPROTECT] = "mprotect", [MREMAP] = "mremap", [RECLAIM] = "reclaim",
	[MIGRATION] = "migration", [FORK] = "fork", [COPY_ON_WRITE] = "copy-on-write",
	[FPR_ITSELF] = "FPR's own", [OTHER] = "other",
};

/* A compiler may inline any static function, so some causes are listed under several. */
static const struct {
	const char *pattern;
	enum cause cause;
} functions[] = {
	{ "__*_sys_munmap", MUNMAP },
	{ "zap_page_range_single*", DISCARD },
	{ "madvise_dontneed_single_vma", DISCARD },
	{ "do_madvise", MADVISE },
	{ "__*_sys_*madvise", MADVISE },
	{ "do_mprotect_pkey", MPROTECT },
	{ "__*_sys_*mprotect", MPROTECT },
	{ "__*_sys_mremap", MREMAP },
	{ "shrink_folio_list", RECLAIM },
	{ "shrink_page_list", RECLAIM },
	{ "shrink_node", RECLAIM },
	{ "migrate_pages", MIGRATION },
	{ "task_numa_work", MIGRATION },
	{ "collapse_huge_page", MIGRATION },
	{ "dup_mmap", FORK },
	{ "copy_process", FORK },
	{ "do_wp_page", COPY_ON_WRITE },
	{ "do_huge_pmd_wp_page", COPY_ON_WRITE },
	{ "fpr_retire", FPR_ITSELF },
	{ "fpr_flush_*", FPR_ITSELF },
	{ "fpr_sweep*", FPR_ITSELF },
	{ "fpr_close_epoch", FPR_ITSELF },
};

static struct symbol {
	uint64_t address;
	enum cause cause;
} *symbols;
static size_t nr_symbols;

static enum cause cause_of_function(const char *name)
{
	for (size_t i = 0; i < sizeof(functions) / sizeof(*functions); i++)
		if (*functions[i].pattern == *name && !fnmatch(functions[i].pattern, name, 0))
			return functions[i].cause;
	return OTHER;
}

static int lowest_first(const void *a, const void *b)
{
	const struct symbol *left = a, *right = b;

	if (left->address != right->address)
		return left->address < right->address ? -1 : 1;
	/* If a function has several names, sort one with a cause last, where cause_at() looks. */
	return (int)right->cause - (int)left->cause;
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

		if (!address || (strncmp(rest, " t ", 3) && strncmp(rest, " T ", 3)))
			continue;
		if (nr_symbols == room) {
			room = 2 * room ?: 4096;
			symbols = grow(symbols, room, sizeof(*symbols));
		}
		/* Cut off a suffix such as ".isra.0". */
		rest[3 + strcspn(rest + 3, ".\t\n")] = '\0';
		symbols[nr_symbols++] = (struct symbol){ address, cause_of_function(rest + 3) };
	}
	fclose(file);

	if (!nr_symbols)
		errx(1, "%s/kallsyms hides its addresses. Run this as root, with %s", proc,
		     "kernel.kptr_restrict at 0 or 1.");
	qsort(symbols, nr_symbols, sizeof(*symbols), lowest_first);
}

/*
 * Look up the function of a return address. That address comes after the call, so it may be
 * the first address of the next function.
 */
static enum cause cause_at(uint64_t address)
{
	size_t low = 0, high = nr_symbols;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (symbols[middle].address < address)
			low = middle + 1;
		else
			high = middle;
	}
	return low && low < nr_symbols ? symbols[low - 1].cause : OTHER;
}

enum cause find_cause(const uint64_t *chain, size_t depth)
{
	bool zapped = false;

	for (size_t i = 0; i < depth; i++) {
		enum cause cause = cause_at(chain[i]);

		/*
		 * A discard needs both marks: truncation zaps pages too, and some advice
		 * does not.
		 */
		if (cause == DISCARD)
			zapped = true;
		else if (cause != OTHER)
			return cause == MADVISE && zapped ? DISCARD : cause;
	}
	return OTHER;
}
