/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: what the files for discards share; see discard.c.
 *
 * Their locks nest in this order:
 *
 *	mmap_lock
 *	  the lock of an anon_vma
 *	    a page table lock
 *	      fpr_context.lock
 */
#ifndef _MM_FPR_DISCARD_H
#define _MM_FPR_DISCARD_H

#include "parts.h"

/* A *slice* is this much of a page table, and a word has a bit for each of its pages. */
#define FPR_SLICE_SIZE	(FPR_BATCH * PAGE_SIZE)
#define FPR_SLICE_MASK	(~(FPR_SLICE_SIZE - 1))

/* A larger mapping gets no parcel, as it may yet ask for a huge page where that would be. */
#define FPR_MAX_REUSED	(PMD_SIZE - PAGE_SIZE)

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

/* notes.c */
int fpr_note_pages(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long slice,
		   unsigned long pages, unsigned long *noted, struct mem_cgroup *memcg);
void fpr_note_aged(struct fpr_context *ctx, struct vm_area_struct *vma, unsigned long slice,
		   unsigned long pages);
bool fpr_copy_note(struct fpr_context *ctx, struct fpr_note_key *from, unsigned long end,
		   bool fresh_too, struct fpr_note *copy);
bool fpr_copy_next_note(struct fpr_context *ctx, struct fpr_note *copy);
unsigned long fpr_due_pages(struct fpr_context *ctx, const struct fpr_note *copy, bool *flushed);
void fpr_forget_pages(struct fpr_context *ctx, const struct fpr_note *copy, unsigned long pages,
		      bool unless_noted_since);
unsigned long fpr_forget_range(struct fpr_context *ctx, struct vm_area_struct *vma,
			       unsigned long start, unsigned long end);

/* zap.c */
bool fpr_is_zapping(struct mm_struct *mm, unsigned long start, unsigned long end);

/* sweep.c */
bool fpr_maps_zeros(struct vm_area_struct *vma, unsigned long addr, pte_t pte);

/* clear.c */
int fpr_judge_mm(struct mm_struct *mm);
int fpr_judge_folio(struct folio *folio, pgoff_t index, struct mem_cgroup *memcg);
bool fpr_page_is_zero(struct page *page);
bool fpr_clear_page(struct page *page);

/* parcels.c */
bool fpr_reuses(struct mm_struct *mm);
bool fpr_plain_memory(vm_flags_t vm_flags);
struct folio *fpr_parcel_folio(struct fpr_parcel *parcel, unsigned int i, unsigned long *addr);
void fpr_choose_by_size(struct fpr_context *ctx, unsigned long len, struct mem_cgroup *memcg);
void fpr_choose_heap(struct fpr_context *ctx);
struct fpr_parcel *fpr_chosen(struct fpr_context *ctx);
void fpr_use_chosen(struct fpr_context *ctx, unsigned long end);
void fpr_drop_chosen(struct fpr_context *ctx);

static inline struct fpr_label *fpr_label(struct fpr_parcel *parcel)
{
	BUILD_BUG_ON(sizeof(struct fpr_label) > sizeof(parcel->label));
	return (struct fpr_label *)parcel->label;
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

/* Clear the accessed bit of a PTE whose page the caller then notes, or reports as aged. */
static inline void fpr_age_pte(struct vm_area_struct *vma, unsigned long addr, pte_t *ptep)
{
	if (pte_young(ptep_get(ptep))) {
		clear_bit(_PAGE_BIT_ACCESSED, (unsigned long *)&ptep->pte);
		fpr_check_aged(vma, addr, ptep_get(ptep));
	}
}

#endif /* _MM_FPR_DISCARD_H */
