// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: which held pages can go back to their addresses.
 *
 * A *parcel* is an unmapped range of plain anonymous memory, all of whose stale entries
 * lead to held pages. Those pages lie side by side among all that the context holds, in
 * the order of their addresses. No two parcels overlap, and a flush does away with all.
 *
 * A task that is about to map memory *chooses* the parcels that it hopes to use, and
 * reuse.c does the rest. The lock of the context protects all of this.
 */
#include <linux/memcontrol.h>

#include <asm/tlb.h>

#include "discard.h"

/* Return true for plain memory, whose entries all have the same rights. */
bool fpr_plain_memory(vm_flags_t vm_flags)
{
	const vm_flags_t ignored = VM_MAYREAD | VM_MAYWRITE | VM_MAYEXEC | VM_ACCOUNT | VM_FPR |
				   VM_NORESERVE | VM_SOFTDIRTY | VM_MERGEABLE | VM_NOHUGEPAGE;

	return (vm_flags & ~ignored) == (VM_READ | VM_WRITE);
}

bool fpr_reuses(struct mm_struct *mm)
{
	/* mapping.c relies on its ranges to stay stale until the flush. */
	return fpr_discards(mm) && !fpr_judge_mm(mm) &&
	       READ_ONCE(mm->fpr.scope) != PR_FPR_CONTEXT_MMAP;
}

/* Return the parcels of @ctx, of which none is left if a flush has passed. */
static struct fpr_parcels *fpr_parcels_of(struct fpr_context *ctx)
{
	struct fpr_parcels *parcels = &ctx->parts.parcels;

	lockdep_assert_held(&ctx->lock);

	if (parcels->since != ctx->nr_flushes) {
		parcels->since = ctx->nr_flushes;
		WRITE_ONCE(parcels->nr, 0);
	}
	return parcels;
}

/* Take @parcel off the list. What is left of its pages stays held. */
void fpr_remove_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel)
{
	struct fpr_parcels *parcels = &ctx->parts.parcels;

	WRITE_ONCE(parcels->nr, parcels->nr - 1);
	memmove(parcel, parcel + 1, (parcels->slots + parcels->nr - parcel) * sizeof(*parcel));
}

/* The caller has taken over the references to the first @nr folios of @parcel. */
void fpr_unhold_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned int nr)
{
	struct fpr_parcels *parcels = &ctx->parts.parcels;

	fpr_unhold(ctx, parcel->first, nr);
	parcel->nr -= nr;
	while (++parcel < parcels->slots + parcels->nr)
		parcel->first -= nr;
}

/* @ctx has just put the @nr folios and page tables of @tlb at the end of what it holds. */
void fpr_add_parcel(struct fpr_context *ctx, struct mmu_gather *tlb, unsigned int nr)
{
	struct vm_area_struct *vma = fpr_only_vma(&tlb->fpr);
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);
	unsigned int first = ctx->nr_held - nr;

	if (!vma || !fpr_reuses(ctx->mm) || tlb->fpr.zero_page || !vma_is_anonymous(vma) ||
	    !fpr_plain_memory(vma->vm_flags))
		return;

	/* The page tables come last. */
	while (nr && !PageAnon(encoded_page_ptr(ctx->held[first + nr - 1])))
		nr--;
	if (!nr)
		return;

	while (parcels->nr >= FPR_NR_PARCELS)
		fpr_remove_parcel(ctx, parcels->slots);
	parcels->slots[parcels->nr] = (struct fpr_parcel){
		.start = vma->vm_start,
		.end = vma->vm_end,
		.pgoff = linear_page_index(vma, vma->vm_start),
		.first = first,
		.nr = nr,
	};
	WRITE_ONCE(parcels->nr, parcels->nr + 1);
}

/* Return folio @i of @parcel, and set @addr to the address that it had. */
struct folio *fpr_parcel_folio(struct fpr_context *ctx, const struct fpr_parcel *parcel,
			       unsigned int i, unsigned long *addr)
{
	struct folio *folio = page_folio(encoded_page_ptr(ctx->held[parcel->first + i]));

	*addr = parcel->start + (folio->index - parcel->pgoff) * PAGE_SIZE;
	return folio;
}

/* Return true if each page of @parcel could pass for one that this task faults in. */
bool fpr_parcel_fits(struct fpr_context *ctx, const struct fpr_parcel *parcel,
		     struct mem_cgroup *memcg)
{
	if (ctx->nr_noted + parcel->nr > FPR_MAX_NOTED)
		return false;

	guard(rcu)();
	for (unsigned int i = 0; i < parcel->nr; i++) {
		unsigned long addr;
		struct folio *folio = fpr_parcel_folio(ctx, parcel, i, &addr);

		if (fpr_judge_folio(folio, PHYS_PFN(addr), memcg) ||
		    WARN_ON_ONCE(addr < parcel->start || addr >= parcel->end))
			return false;
	}
	return true;
}

static bool fpr_choose(struct fpr_context *ctx, struct fpr_parcel *parcel)
{
	struct mem_cgroup *memcg = get_mem_cgroup_from_mm(ctx->mm);
	bool chosen = !parcel->taker && fpr_parcel_fits(ctx, parcel, memcg);

	mem_cgroup_put(memcg);
	if (chosen) {
		parcel->taker = current;
		current->fpr.has_parcels = true;
	}
	return chosen;
}

/* Choose the newest parcel of @len that fits. */
void fpr_choose_by_size(struct fpr_context *ctx, unsigned long len)
{
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);

	for (int i = parcels->nr - 1; i >= 0; i--) {
		struct fpr_parcel *parcel = &parcels->slots[i];

		if (parcel->end - parcel->start == len && fpr_choose(ctx, parcel))
			return;
	}
}

/* Cut @parcel in two if @addr lies inside it. The upper part follows it on the list. */
static void fpr_cut_parcel(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned long addr)
{
	struct fpr_parcels *parcels = &ctx->parts.parcels;
	struct fpr_parcel *upper = parcel + 1;
	unsigned int below;

	if (addr <= parcel->start || addr >= parcel->end || parcel->taker ||
	    parcels->nr == ARRAY_SIZE(parcels->slots))
		return;

	for (below = 0; below < parcel->nr; below++) {
		unsigned long at;
		struct folio *folio = fpr_parcel_folio(ctx, parcel, below, &at);

		/* A large folio could have stale entries on both sides. */
		if (folio_test_large(folio))
			return;
		if (at >= addr)
			break;
	}

	memmove(upper, parcel, (parcels->slots + parcels->nr - parcel) * sizeof(*parcel));
	WRITE_ONCE(parcels->nr, parcels->nr + 1);
	parcel->end = addr;
	parcel->nr = below;
	upper->pgoff += PHYS_PFN(addr - upper->start);
	upper->start = addr;
	upper->first += below;
	upper->nr -= below;
}

/* Choose what parcels there are in [@start, @end). */
void fpr_choose_by_range(struct fpr_context *ctx, unsigned long start, unsigned long end)
{
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);

	for (unsigned int i = 0; i < parcels->nr; i++) {
		struct fpr_parcel *parcel = &parcels->slots[i];

		fpr_cut_parcel(ctx, parcel, start);
		fpr_cut_parcel(ctx, parcel, end);
		if (start <= parcel->start && parcel->end <= end)
			fpr_choose(ctx, parcel);
	}
}

/* Return the lowest parcel within [@start, @end) that this task has chosen, or NULL. */
struct fpr_parcel *fpr_own_parcel(struct fpr_context *ctx, unsigned long start,
				  unsigned long end)
{
	struct fpr_parcels *parcels = fpr_parcels_of(ctx);
	struct fpr_parcel *lowest = NULL;

	for (unsigned int i = 0; i < parcels->nr; i++) {
		struct fpr_parcel *parcel = &parcels->slots[i];

		if (parcel->taker == current && start <= parcel->start && parcel->end <= end) {
			lowest = parcel;
			end = parcel->start;
		}
	}
	return lowest;
}
