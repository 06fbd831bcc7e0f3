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
#include <linux/rmap.h>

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

/* Return 0 if @vma may have cleared pages, or else an FPR_DISCARD_FALLBACK_* event. */
int fpr_judge_vma_for_notes(struct vm_area_struct *vma)
{
	const vm_flags_t judged = VM_WRITE | VM_EXEC | VM_LOCKED | VM_SHADOW_STACK;

	/* Soft-dirty tracking and a memory policy each need the next touch to fault. */
	if (!vma_is_anonymous(vma) || (vma->vm_flags & judged) != VM_WRITE ||
	    vma_soft_dirty_enabled(vma) || vma_policy(vma))
		return FPR_DISCARD_FALLBACK_MAPPING;
	return 0;
}

/* Return 0 if @page may be cleared and noted as one of @memcg, or else such an event. */
int fpr_judge_page(struct page *page, struct mem_cgroup *memcg)
{
	struct folio *folio = page_folio(page);

	if (!folio_test_anon(folio) || folio_is_zone_device(folio))
		return FPR_DISCARD_FALLBACK_MAPPING;
	if (PageHWPoison(page) || folio_test_unevictable(folio) || folio_memcg(folio) != memcg)
		return FPR_DISCARD_FALLBACK_IN_USE;
	return 0;
}

/**
 * fpr_judge_as_new - compare a page with the one that a fault of this task would get
 * @page: The page.
 * @index: The offset of the fault in its mapping, which has no memory policy.
 * @memcg: The cgroup that the fault would charge.
 *
 * Return: 0 if only the contents differ, or else an FPR_DISCARD_FALLBACK_* event.
 */
int fpr_judge_as_new(struct page *page, pgoff_t index, struct mem_cgroup *memcg)
{
	int cause = fpr_judge_page(page, memcg);

	if (cause)
		return cause;

	/* Reclaim would drop a lazily freed page, and what is written to it through a pin. */
	if (!folio_test_swapbacked(page_folio(page)))
		return FPR_DISCARD_FALLBACK_IN_USE;
	if (IS_ENABLED(CONFIG_NUMA) && nr_online_nodes > 1 &&
	    page_to_nid(page) != mpol_first_node(index))
		return FPR_DISCARD_FALLBACK_MAPPING;
	return 0;
}

/* Return true if a fault at @addr in an empty range would get a folio like @folio. */
bool fpr_fault_would_map(struct vm_area_struct *vma, unsigned long addr, struct folio *folio)
{
	return IS_ALIGNED(addr, folio_size(folio)) &&
	       range_in_vma(vma, addr, addr + folio_size(folio)) &&
	       thp_vma_allowable_order(vma, vma->vm_flags, TVA_IN_PF | TVA_ENFORCE_SYSFS,
				       folio_order(folio));
}

/* Do the same for the folio of @page at @addr, where there is a page table already. */
bool fpr_table_would_get(struct vm_area_struct *vma, unsigned long addr, struct page *page)
{
	struct folio *folio = page_folio(page);

	return folio_size(folio) < PMD_SIZE &&
	       fpr_fault_would_map(vma, addr - folio_page_idx(folio, page) * PAGE_SIZE, folio);
}

/**
 * fpr_count_ptes - count the references that a page table has to a folio
 * @page: A page of the folio.
 * @addr: Its address.
 * @ptep: Its PTE, which is locked.
 *
 * The mapcount would not do. It includes other tables, and so can change between
 * reading it and reading the reference count.
 *
 * Return: The number of pages of the folio that are mapped in line with @page.
 */
unsigned int fpr_count_ptes(struct page *page, unsigned long addr, pte_t *ptep)
{
	struct folio *folio = page_folio(page);
	unsigned long at = folio_page_idx(folio, page), back = min(at, pte_index(addr));
	unsigned long ahead = min(folio_nr_pages(folio) - at, PTRS_PER_PTE - pte_index(addr));
	unsigned long pfn = page_to_pfn(page) - back;
	unsigned int nr = 0;

	for (pte_t *next = ptep - back; next < ptep + ahead; next++, pfn++) {
		pte_t pte = ptep_get(next);

		nr += pte_present(pte) && pte_pfn(pte) == pfn;
	}
	return nr;
}

/* Map a small folio of zeros. The caller's reference becomes that of the PTE, which is old. */
bool fpr_map_cleared(struct vm_area_struct *vma, unsigned long addr, pte_t *ptep,
		     struct folio *folio, bool dirty)
{
	pte_t pte = pte_mkold(mk_pte(&folio->page, vma->vm_page_prot));
	pgoff_t index = linear_page_index(vma, addr);

	if (!folio_trylock(folio))
		return false;

	/* Nobody who finds the folio on the LRU may see an anon_vma that is gone. */
	if (folio_raw_mapping(folio) != vma->anon_vma || folio->index != index) {
		if (!folio_ref_freeze(folio, 1)) {
			folio_unlock(folio);
			return false;
		}
		folio_move_anon_rmap(folio, vma);
		folio->index = index;
		folio_ref_unfreeze(folio, 1);
	}

	folio_add_anon_rmap_pte(folio, &folio->page, vma, addr, RMAP_EXCLUSIVE);
	pte = pte_mkwrite(dirty ? pte_mkdirty(pte) : pte, vma);
	set_pte_at(vma->vm_mm, addr, ptep, pte);
	fpr_check_mapped_again(vma->vm_mm, addr, pte);
	folio_unlock(folio);
	return true;
}

/* Sweeps spend most of their time here, and memchr_inv() takes a branch for each word. */
static bool fpr_page_is_zero(struct page *page)
{
	const u64 *line = page_address(page), *end = line + PAGE_SIZE / sizeof(*line);

	while (line < end && fpr_line_is_zero(line) && fpr_line_is_zero(line + FPR_LINE))
		line += 2 * FPR_LINE;
	return line == end;
}

/* A poisoned page must not be read, and counts as one with data. */
bool fpr_pages_are_zero(struct page *page, unsigned long nr)
{
	for (; nr; nr--, page++)
		if (PageHWPoison(page) || !fpr_page_is_zero(page))
			return false;
	return true;
}

/*
 * Fill @page with zeros, and return false if it had nothing else. The account needs to
 * know that, and the lines that the program has not written stay clean in the cache.
 */
bool fpr_clear_page(struct page *page)
{
	u64 *line = page_address(page), *end = line + PAGE_SIZE / sizeof(*line);
	bool used = false;

	if (fpr_looks_full(page)) {
		memset64(line, 0, end - line);
		return true;
	}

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
