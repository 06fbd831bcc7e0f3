/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: what the files for discards share; see discard.c.
 *
 * Their locks nest in this order:
 *
 *	mmap_lock
 *	  the lock of an anon_vma
 *	    a page table lock, or that of a PMD
 *	      fpr_context.lock
 */
#ifndef _MM_FPR_DISCARD_H
#define _MM_FPR_DISCARD_H

#include "../parts.h"
#include "../unmap/account.h"
#include "../unmap/cursor.h"

/* A *slice* is this much of a page table, and a word has a bit for each of its pages. */
#define FPR_SLICE_SIZE	(FPR_BATCH * PAGE_SIZE)
#define FPR_SLICE_MASK	(~(FPR_SLICE_SIZE - 1))

/* A larger mapping gets no parcel, as it may yet ask for a huge page where that would be. */
#define FPR_MAX_REUSED	(PMD_SIZE - PAGE_SIZE)

/**
 * struct fpr_kinds - those pages of a slice that need more than to be freed if all zero
 * @large: They were part of a large folio when they were cleared.
 * @whole: All of that folio was cleared, and a fault would map one like it. So the folio
 *	is either freed or kept as a whole.
 * @lazy: MADV_FREE has cleared them, so they are to stay until reclaim wants them.
 * @lent: They stand for the zero page, and not for an empty PTE; see lend.c.
 */
struct fpr_kinds {
	unsigned long large;
	unsigned long whole;
	unsigned long lazy;
	unsigned long lent;
};

/**
 * struct fpr_note - the pages in one slice that were cleared in place
 * @node: Links it into &fpr_notes.root.
 * @key: The slice and the anon_vma of the pages, to which the note has a reference.
 * @first: The lowest offset of such a page in that anon_vma.
 * @last: The highest such offset.
 * @serial: Changes whenever pages are noted.
 * @round: The value of &fpr_context.round for which @fresh is valid.
 * @fresh: The pages that were cleared in that round.
 * @due: The pages that were cleared before it.
 * @fresh_aged: The value of &fpr_context.nr_flushes after a PTE of @fresh was last aged.
 * @due_aged: The same for @due.
 * @kinds: What is special about some of the pages.
 */
struct fpr_note {
	struct rb_node node;
	struct fpr_note_key key;
	pgoff_t first;
	pgoff_t last;
	unsigned long serial;
	unsigned long round;
	unsigned long fresh;
	unsigned long due;
	unsigned long fresh_aged;
	unsigned long due_aged;
	struct fpr_kinds kinds;
};

/**
 * struct fpr_label - what a parcel needs to be reused; see parcels.c
 * @next: The next parcel on its shelf, or among those that a task has chosen.
 * @start: The first address of its range.
 * @end: The address after the last one.
 * @pgoff: The index that a folio at address 0 would have.
 * @cleared: The task that has chosen the parcel has cleared its pages below this address.
 * @nr: The entries of the parcel from this one on are page tables.
 */
struct fpr_label {
	struct fpr_parcel *next;
	unsigned long start;
	unsigned long end;
	pgoff_t pgoff;
	unsigned long cleared;
	unsigned int nr;
};

/**
 * struct fpr_discard - the progress of one discard; see discard.c
 * @ctx: The context, unless @unfit is set.
 * @memcg: The cgroup that a new page would be charged to.
 * @from: The first address that the program has given.
 * @to: The address after the last one.
 * @limit: The most pages that are worth clearing.
 * @unfit: The FPR_DISCARD_FALLBACK_* event for any page in this mapping, or 0.
 * @lazy: The call is MADV_FREE.
 * @clears: This walk clears the pages. Otherwise it only judges and counts them.
 * @large: It has cleared a part of a large folio.
 * @nr_pages: The number of resident pages that it has found so far.
 * @start: No such page lies below this address.
 * @end: None lies at or above this one.
 * @nr_used: The number of pages that were noted, and that the program has written since.
 * @nr_vain: The number of pages that were noted, and are still all zero.
 * @work: The sum of enum fpr_lazy_work for the pages that it has met.
 */
struct fpr_discard {
	struct fpr_context *ctx;
	struct mem_cgroup *memcg;
	unsigned long from;
	unsigned long to;
	unsigned long limit;
	int unfit;
	bool lazy;
	bool clears;
	bool large;
	unsigned long nr_pages;
	unsigned long start;
	unsigned long end;
	unsigned int nr_used;
	unsigned int nr_vain;
	unsigned int work;
};

/* notes.c */
int fpr_note_pages(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long slice,
		   unsigned long pages, struct fpr_kinds kinds, unsigned long *noted,
		   struct mem_cgroup *memcg);
unsigned int fpr_count_noted(struct fpr_context *ctx, struct vm_area_struct *vma,
			     unsigned long start, unsigned long end);
bool fpr_large_is_noted(struct fpr_context *ctx, unsigned long start, unsigned long end);
void fpr_forget_whole(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long addr);
unsigned int fpr_end_loans(struct fpr_context *ctx, struct vm_area_struct *vma,
			   unsigned long slice, pte_t *ptes);
void fpr_note_aged(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long slice,
		   unsigned long pages);
bool fpr_copy_note(struct fpr_context *ctx, struct fpr_note_key *from, unsigned long end,
		   bool fresh_too, struct fpr_note *copy);
bool fpr_copy_next_note(struct fpr_context *ctx, struct fpr_note *copy);
unsigned long fpr_due_pages(struct fpr_context *ctx, struct fpr_note *copy, bool *flushed);
void fpr_forget_pages(struct fpr_context *ctx, const struct fpr_note *copy, unsigned long pages,
		      bool unless_noted_since);
unsigned long fpr_forget_range(struct fpr_context *ctx, struct vm_area_struct *vma,
			       unsigned long start, unsigned long end);
bool fpr_is_noted(struct fpr_context *ctx, unsigned long start, unsigned long end);
void fpr_forget_all(struct fpr_context *ctx);

/* trust.c */

/**
 * enum fpr_trust - what an event adds to the trust in a process
 * @FPR_TRUST_READ: A read fault has got the zero page.
 * @FPR_TRUST_FLUSHED: A write has taken a shootdown to replace it.
 * @FPR_TRUST_TRIED: FPR has lent a page, or has withdrawn the zero page from a table.
 * @FPR_TRUST_RESTORED: It has had to put the zero page back into a table.
 * @FPR_TRUST_SPARED: A write has needed no shootdown because of a try.
 * @FPR_TRUST_REPAID: That write went to a lent page.
 */
enum fpr_trust {
	FPR_TRUST_READ		= -1,
	FPR_TRUST_FLUSHED	= 2,
	FPR_TRUST_TRIED		= -16,
	FPR_TRUST_RESTORED	= -128,
	FPR_TRUST_SPARED	= 8,
	FPR_TRUST_REPAID	= FPR_TRUST_SPARED - FPR_TRUST_TRIED,
};

void fpr_add_trust(struct mm_struct *mm, int trust);
bool fpr_trusts(struct mm_struct *mm, unsigned int tries);
void fpr_writes_spared(struct mm_struct *mm, unsigned int nr, enum fpr_trust trust);

/* lazy.c */

/**
 * enum fpr_lazy_work - what MADV_FREE in place costs
 * @FPR_WORK_PASSED: Passing over a page that is lazily freed already.
 * @FPR_WORK_FULL: Clearing a page that the program has filled.
 * @FPR_WORK_SPARSE: Searching any other page for the lines to clear.
 * @FPR_WORK_MARK: Sweeping a page, and marking it for lazy freeing.
 * @FPR_WORK_FAILED: A look at the pages of a call that then falls back.
 */
enum fpr_lazy_work {
	FPR_WORK_PASSED	= 1,
	FPR_WORK_FULL	= 1,
	FPR_WORK_SPARSE	= 4,
	FPR_WORK_MARK	= 8,
	FPR_WORK_FAILED	= 8,
};

void fpr_bill_lazy(struct fpr_context *ctx, unsigned int work);
void fpr_credit_lazy(struct fpr_context *ctx, unsigned int ipis);
bool fpr_lazy_pays(struct fpr_context *ctx, unsigned int ipis);

/* discard_huge.c, with CONFIG_FPR_HUGE */
int fpr_discard_huge(struct fpr_discard *discard, struct vm_area_struct *vma, pmd_t *pmd,
		     struct fpr_range *range);

/* zap.c */
void fpr_zap_inaccessible(struct vm_area_struct *vma, unsigned long start, unsigned long end);
bool fpr_is_zapping(struct mm_struct *mm, unsigned long start, unsigned long end);
void fpr_end_zap(struct mmu_gather *tlb);
void fpr_finish_zaps(struct mm_struct *mm);

/* sweep.c */
void fpr_sweep(struct fpr_context *ctx, enum fpr_event cause);
bool fpr_sweep_next(struct fpr_context *ctx);
bool fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause);
void fpr_sweep_once(struct fpr_context *ctx, unsigned long start, unsigned long end);
bool fpr_maps_zeros(struct vm_area_struct *vma, unsigned long addr, pte_t pte);

/* notice.c, and sweep_huge.c with CONFIG_FPR_HUGE */
void fpr_anon_aged(struct vm_area_struct *vma, unsigned long addr);
void fpr_huge_aged(struct vm_area_struct *vma, unsigned long addr);

/* clear.c */
int fpr_judge_mm(struct mm_struct *mm);
int fpr_judge_vma_for_notes(struct vm_area_struct *vma);
int fpr_judge_page(struct page *page, struct mem_cgroup *memcg);
int fpr_judge_as_new(struct page *page, pgoff_t index, struct mem_cgroup *memcg);
bool fpr_fault_would_map(struct vm_area_struct *vma, unsigned long addr, struct folio *folio);
bool fpr_table_would_get(struct vm_area_struct *vma, unsigned long addr, struct page *page);
bool fpr_map_cleared(struct vm_area_struct *vma, unsigned long addr, pte_t *ptep,
		     struct folio *folio, bool dirty);
unsigned int fpr_count_ptes(struct page *page, unsigned long addr, pte_t *ptep);
bool fpr_pages_are_zero(struct page *page, unsigned long nr);
bool fpr_clear_page(struct page *page);

/* reuse.c */
void fpr_prepare_reuse(unsigned long addr, unsigned long len, unsigned long prot,
		       unsigned long flags);
unsigned long fpr_offer_parcel(struct fpr_context *ctx, unsigned long len, vm_flags_t vm_flags);
bool fpr_will_reuse(struct fpr_context *ctx, unsigned long start, unsigned long end);

/* parcels.c */
void fpr_shelve(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_parcel *parcel);
bool fpr_reuses(struct mm_struct *mm);
bool fpr_plain_memory(vm_flags_t vm_flags);
struct folio *fpr_parcel_folio(struct fpr_parcel *parcel, unsigned int i, unsigned long *addr);
void fpr_choose_by_size(struct fpr_context *ctx, unsigned long len, struct mem_cgroup *memcg);
void fpr_choose_heap(struct fpr_context *ctx);
struct fpr_parcel *fpr_chosen(struct fpr_context *ctx);
void fpr_use_chosen(struct fpr_context *ctx, unsigned long end);
void fpr_drop_chosen(struct fpr_context *ctx);

/* Outwait all that have only the lock of a VMA in a range. mmap_lock is held for write. */
static inline void fpr_lock_vmas(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	VMA_ITERATOR(vmi, mm, start);
	struct vm_area_struct *vma;

	for_each_vma_range(vmi, vma, end)
		vma_start_write(vma);
}

/*
 * Return the PTE of @addr with its page table locked, or NULL. The caller keeps
 * the tables in place. Sparse does not see that mapping a table takes the RCU
 * lock, so callers tell it with __acquire().
 */
static inline pte_t *fpr_lock_table(struct mm_struct *mm, unsigned long addr, spinlock_t **ptl)
{
	pmd_t *pmd = mm_find_pmd(mm, addr);

	return pmd ? pte_offset_map_lock(mm, pmd, addr, ptl) : NULL;
}

static inline struct fpr_label *fpr_label(struct fpr_parcel *parcel)
{
	BUILD_BUG_ON(sizeof(struct fpr_label) > sizeof(parcel->label));
	return (struct fpr_label *)parcel->label;
}

static inline bool fpr_fit_for_reuse(struct folio *folio, unsigned long addr,
				     struct mem_cgroup *memcg)
{
	return !folio_test_large(folio) && !fpr_judge_as_new(&folio->page, PHYS_PFN(addr), memcg);
}

/* MADV_FREE may leave a page where it is, so for that call it need not pass for a new one. */
static inline int fpr_judge_discarded(struct fpr_discard *discard, struct vm_area_struct *vma,
				      unsigned long addr, struct page *page)
{
	if (discard->lazy)
		return fpr_judge_page(page, discard->memcg);
	return fpr_judge_as_new(page, linear_page_index(vma, addr), discard->memcg);
}

static inline unsigned long fpr_slice_end(unsigned long addr, unsigned long end)
{
	return min((addr & FPR_SLICE_MASK) + FPR_SLICE_SIZE, end);
}

static inline unsigned int fpr_slice_index(unsigned long addr)
{
	return PHYS_PFN(addr & ~FPR_SLICE_MASK);
}

/* Return the bits for those pages of @slice that lie in a range, which overlaps it. */
static inline unsigned long fpr_slice_bits(unsigned long slice, unsigned long start,
					   unsigned long end)
{
	return GENMASK(fpr_slice_index(fpr_slice_end(slice, end) - 1),
		       fpr_slice_index(max(start, slice)));
}

/* A *line* is the eight words that the CPU's cache handles as one. */
#define FPR_LINE	8

static __always_inline bool fpr_line_is_zero(const u64 *line)
{
	return !(line[0] | line[1] | line[2] | line[3] | line[4] | line[5] | line[6] | line[7]);
}

/* A page with data in both halves is probably full. */
static inline bool fpr_looks_full(struct page *page)
{
	const u64 *words = page_address(page);

	return words[FPR_LINE] && words[PAGE_SIZE / sizeof(*words) - FPR_LINE];
}

/* Clear @page, which may have been @noted before. */
static inline void fpr_discard_page(struct fpr_discard *discard, struct page *page, bool noted)
{
	bool used;

	if (discard->lazy)
		discard->work += fpr_looks_full(page) ? FPR_WORK_FULL : FPR_WORK_SPARSE;
	used = fpr_clear_page(page);
	discard->nr_used += noted && used;
	discard->nr_vain += noted && !used;
}

/* Clear the accessed bit of a PTE whose page the caller then notes, or reports as aged. */
static inline void fpr_age_pte(struct vm_area_struct *vma, unsigned long addr, pte_t *ptep)
{
	if (pte_young(ptep_get(ptep))) {
		clear_bit(_PAGE_BIT_ACCESSED, (unsigned long *)&ptep->pte);
		fpr_check_aged(vma, addr, ptep_get(ptep));
	}
}

#endif /* _MM_FPR_DISCARD_H */
