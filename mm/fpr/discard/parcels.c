// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: which held pages can go back to their addresses.
 *
 * A parcel can be reused if it is all that was mapped in a range of plain anonymous
 * memory, so that every stale entry of the range leads to one of its pages. Such a parcel
 * gets a *label* and goes on a *shelf*, newest first. There is a shelf for the heap, and
 * the others are chosen by size. No two ranges overlap, and a flush clears all shelves.
 *
 * A task that is about to map memory *chooses* the parcels that it hopes to use, and
 * reuse.c does the rest. They stay held, so that a flush can take them from a task that
 * is slow. The lock of the context protects all of this.
 */
#include <linux/hash.h>
#include <linux/memcontrol.h>

#include <asm/tlb.h>

#include "discard.h"

/* mmap() looks at this many parcels of a shelf. */
#define FPR_NR_TRIES	8

/* An unmap looks at this many of its pages to tell how many were cleared in vain. */
#define FPR_NR_SAMPLES	4U

/* Return true for plain memory, whose entries all have the same rights. */
bool fpr_plain_memory(vm_flags_t vm_flags)
{
	const vm_flags_t ignored = VM_MAYREAD | VM_MAYWRITE | VM_MAYEXEC | VM_ACCOUNT | VM_FPR |
				   VM_NORESERVE | VM_SOFTDIRTY | VM_MERGEABLE | VM_NOHUGEPAGE;

	return (vm_flags & ~ignored) == (VM_READ | VM_WRITE);
}

bool fpr_reuses(struct mm_struct *mm)
{
	/* The mmap scope relies on its ranges to stay stale until the flush. */
	return fpr_discards(mm) && !fpr_judge_mm(mm) &&
	       READ_ONCE(mm->fpr.scope) != PR_FPR_CONTEXT_MMAP && fpr_acts(mm);
}

/* Return the shelf for mappings of @len, or that of the heap if @len is 0. */
static struct fpr_parcel **fpr_shelf(struct fpr_context *ctx, unsigned long len)
{
	struct fpr_shelves *shelves = &fpr_parts(ctx)->shelves;

	lockdep_assert_held(&ctx->lock);

	if (shelves->since != ctx->nr_flushes) {
		memset(shelves, 0, sizeof(*shelves));
		shelves->since = ctx->nr_flushes;
	}
	return len ? &shelves->by_size[PHYS_PFN(len) % FPR_NR_SHELVES] : &shelves->heap;
}

/*
 * Tell the account what has become of the @nr_noted pages that were cleared, among the first
 * @nr of @parcel. Returns true if it is not worth clearing them again.
 */
static bool fpr_was_in_vain(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned int nr,
			    unsigned int nr_noted)
{
	unsigned int samples = min(nr, FPR_NR_SAMPLES), zero = 0, vain;
	/* No pattern of accesses must be able to hide from the samples. */
	unsigned int at = hash_32(ctx->mm->fpr.nr_deferred, 16);

	for (unsigned int i = 0; i < samples; i++) {
		struct page *page = encoded_page_ptr(parcel->pages[(at + i * nr / samples) % nr]);

		zero += !PageCompound(page) && fpr_pages_are_zero(page, 1);
	}
	vain = min(zero * nr / samples, nr_noted);

	/* If no page was used, it is only the cleared ones that have made this unmap flush. */
	return fpr_account_pages(ctx->mm, nr_noted - vain, vain, ctx->nr_cpus) ||
	       (zero == samples && !fpr_forced());
}

/* @ctx has just held @parcel, which has the folios and page tables of @tlb. */
void fpr_shelve(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_parcel *parcel)
{
	struct vm_area_struct *vma = fpr_only_vma(&tlb->fpr);
	unsigned int nr = parcel->nr;
	struct fpr_parcel **shelf;
	bool heap;

	if (!fpr_discards(ctx->mm))
		return;

	/* The page tables come last. */
	while (nr && !PageAnon(encoded_page_ptr(parcel->pages[nr - 1])))
		nr--;
	if (!nr || (tlb->fpr.nr_noted && fpr_was_in_vain(ctx, parcel, nr, tlb->fpr.nr_noted)))
		return;

	if (!vma || tlb->fpr.zero_page || tlb->fpr.huge || !vma_is_anonymous(vma) ||
	    !fpr_plain_memory(vma->vm_flags) || !fpr_reuses(ctx->mm))
		return;
	heap = vma->vm_start == PAGE_ALIGN(ctx->mm->brk);
	if (!heap && vma->vm_end - vma->vm_start > FPR_MAX_REUSED)
		return;

	shelf = fpr_shelf(ctx, heap ? 0 : vma->vm_end - vma->vm_start);
	*fpr_label(parcel) = (struct fpr_label){
		.next = *shelf,
		.start = vma->vm_start,
		.end = vma->vm_end,
		.pgoff = linear_page_index(vma, vma->vm_start) - PHYS_PFN(vma->vm_start),
		.nr = nr,
	};
	*shelf = parcel;
}

/* Return folio @i of @parcel, and set @addr to the address that it had. */
struct folio *fpr_parcel_folio(struct fpr_parcel *parcel, unsigned int i, unsigned long *addr)
{
	struct folio *folio = page_folio(encoded_page_ptr(parcel->pages[i]));

	*addr = (folio->index - fpr_label(parcel)->pgoff) << PAGE_SHIFT;
	return folio;
}

/*
 * Return true if the two ends of @parcel are fit. They usually tell whether it is on
 * another node, or has pages that still wait in the LRU batch of some CPU.
 */
static bool fpr_looks_fit(struct fpr_parcel *parcel, struct mem_cgroup *memcg)
{
	const unsigned int ends[] = { 0, fpr_label(parcel)->nr - 1 };

	guard(rcu)();
	for (int i = 0; i < ARRAY_SIZE(ends); i++) {
		unsigned long addr;
		struct folio *folio = fpr_parcel_folio(parcel, ends[i], &addr);

		if (folio_ref_count(folio) != 1 || !fpr_fit_for_reuse(folio, addr, memcg))
			return false;
	}
	return true;
}

static void fpr_choose(struct fpr_context *ctx, struct fpr_parcel *parcel)
{
	current->fpr.parcel = parcel;
	current->fpr.parcel_since = ctx->nr_flushes;
}

/* Choose the newest parcel of @len that looks fit. */
void fpr_choose_by_size(struct fpr_context *ctx, unsigned long len, struct mem_cgroup *memcg)
{
	struct fpr_parcel **link = fpr_shelf(ctx, len);

	for (int i = 0; i < FPR_NR_TRIES && *link; i++) {
		struct fpr_label *label = fpr_label(*link);

		if (label->end - label->start == len && fpr_looks_fit(*link, memcg)) {
			fpr_choose(ctx, *link);
			*link = label->next;
			label->next = NULL;
			return;
		}
		link = &label->next;
	}
}

/* Choose all parcels of the heap, which are in the order of their addresses. */
void fpr_choose_heap(struct fpr_context *ctx)
{
	struct fpr_parcel **shelf = fpr_shelf(ctx, 0);

	fpr_choose(ctx, *shelf);
	*shelf = NULL;
}

/* Return the first parcel that this task has chosen, or NULL if a flush has taken them. */
struct fpr_parcel *fpr_chosen(struct fpr_context *ctx)
{
	lockdep_assert_held(&ctx->lock);

	return current->fpr.parcel_since == ctx->nr_flushes ? current->fpr.parcel : NULL;
}

/* The first chosen parcel has no page left below @end, and loses those addresses. */
void fpr_use_chosen(struct fpr_context *ctx, unsigned long end)
{
	struct fpr_parcel *parcel = fpr_chosen(ctx);
	struct fpr_label *label = fpr_label(parcel);

	if (end >= label->end) {
		current->fpr.parcel = label->next;
		fpr_free_if_empty(parcel);
	} else {
		label->start = end;
		label->cleared = 0;
	}
}

/*
 * Give up the chosen parcels, which stay held. If their pages were cleared and not used,
 * nobody is to clear them again. The rest of the heap goes back on its shelf.
 */
void fpr_drop_chosen(struct fpr_context *ctx)
{
	struct fpr_parcel *parcel = fpr_chosen(ctx);

	if (parcel && !fpr_label(parcel)->cleared && !*fpr_shelf(ctx, 0))
		*fpr_shelf(ctx, 0) = parcel;

	for (; parcel && fpr_label(parcel)->cleared; parcel = fpr_label(parcel)->next) {
		struct fpr_label *label = fpr_label(parcel);
		unsigned int at_most = PHYS_PFN(label->cleared - label->start);

		fpr_account_pages(ctx->mm, 0, min(label->nr - parcel->first, at_most), 0);
	}
	current->fpr.parcel = NULL;
}
