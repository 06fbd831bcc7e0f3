// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: which pages can pass for new ones once they are cleared.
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
