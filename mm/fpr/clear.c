// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: clearing pages, and which of them can then pass for new ones.
 *
 * discard.c and reuse.c both leave a cleared page where a stock kernel has an empty
 * PTE, and would allocate a page at the next touch. Zeros are not enough for that.
 * The page must also be where that fault would put it, be charged alike, and bear no
 * mark of its earlier use. A page that differs is not mended, but is left to be freed.
 */
#include <linux/memcontrol.h>
#include <linux/mmu_notifier.h>

#include "discard.h"

/* Return 0 if @mm may get cleared pages, or else an FPR_DISCARD_FALLBACK_* event. */
int fpr_judge_mm(struct mm_struct *mm)
{
	if (READ_ONCE(mm->fpr.had_uffd))
		return FPR_DISCARD_FALLBACK_MAPPING;
	if (mm_has_notifiers(mm))
		return FPR_DISCARD_FALLBACK_NOTIFIER;
	/* A sweep relies on the accessed bit. */
	if (!READ_ONCE(fpr_enabled) || !fpr_trusts_accessed_bit())
		return FPR_DISCARD_FALLBACK_DISABLED;
	return 0;
}

/**
 * fpr_judge_folio - compare a folio with the one that a fault of this task would get
 * @folio: The folio.
 * @index: The offset of the fault in its mapping, which has no memory policy.
 * @memcg: The cgroup that the fault would charge.
 *
 * Return: 0 if only the contents differ, or else an FPR_DISCARD_FALLBACK_* event.
 */
int fpr_judge_folio(struct folio *folio, pgoff_t index, struct mem_cgroup *memcg)
{
	if (!folio_test_anon(folio) || folio_is_zone_device(folio))
		return FPR_DISCARD_FALLBACK_MAPPING;
	if (folio_test_large(folio))
		return FPR_DISCARD_FALLBACK_HUGE;

	/* Reclaim would drop a lazily freed page, and what is written to it through a pin. */
	if (!folio_test_swapbacked(folio))
		return FPR_DISCARD_FALLBACK_IN_USE;
	if (folio_test_hwpoison(folio) || folio_test_unevictable(folio) ||
	    folio_memcg(folio) != memcg)
		return FPR_DISCARD_FALLBACK_IN_USE;

	if (IS_ENABLED(CONFIG_NUMA) && nr_online_nodes > 1 &&
	    folio_nid(folio) != mpol_first_node(index))
		return FPR_DISCARD_FALLBACK_MAPPING;
	return 0;
}

/* Sweeps spend most of their time here, and memchr_inv() takes a branch for each word. */
bool fpr_page_is_zero(struct page *page)
{
	const u64 *line = page_address(page), *end = line + PAGE_SIZE / sizeof(*line);

	while (line < end && fpr_line_is_zero(line) && fpr_line_is_zero(line + FPR_LINE))
		line += 2 * FPR_LINE;
	return line == end;
}

/*
 * Fill @page with zeros, and return false if it had nothing else. The account needs to
 * know that, and the lines that the program has not written stay clean in the cache.
 */
bool fpr_clear_page(struct page *page)
{
	u64 *line = page_address(page), *end = line + PAGE_SIZE / sizeof(*line);
	bool used = false;

	do {
		if (unlikely(!fpr_line_is_zero(line))) {
			line[0] = 0;
			line[1] = 0;
			line[2] = 0;
			line[3] = 0;
			line[4] = 0;
			line[5] = 0;
			line[6] = 0;
			line[7] = 0;
			used = true;
		}
		line += FPR_LINE;
	} while (line < end);
	return used;
}
