/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: what the parts offer to each other and to the top layer.
 * The core does not include this file.
 *
 * A caller tests the Kconfig option of an optional part with IS_ENABLED().
 */
#ifndef _MM_FPR_PARTS_H
#define _MM_FPR_PARTS_H

#include "core.h"

/**
 * struct fpr_mappings - the mappings of a context that have their own IDs; see mapping.c
 * @since: The value of &fpr_context.nr_flushes for which @slots is valid.
 * @nr: The number of @slots in use.
 * @slots: The mappings, or NULL before the first one.
 */
struct fpr_mappings {
	unsigned long since;
	unsigned int nr;
	struct fpr_mapping *slots;
};

/* Notes are sorted by the address of their @slice, and then by @anon_vma. */
struct fpr_note_key {
	unsigned long slice;
	struct anon_vma *anon_vma;
};

/**
 * struct fpr_notes - the discarded pages of a context; see notes.c
 * @root: The notes.
 * @serial: The last value of &fpr_note.serial.
 * @hand: The note that is swept next to make room.
 * @hand_round: The value of &fpr_context.round for which @hand is valid.
 */
struct fpr_notes {
	struct rb_root root;
	unsigned long serial;
	struct fpr_note_key hand;
	unsigned long hand_round;
};

#define FPR_NR_SHELVES	64

/**
 * struct fpr_shelves - the parcels of a context that can be reused; see parcels.c
 * @since: The value of &fpr_context.nr_flushes for which the shelves are valid.
 * @heap: The parcels of brk().
 * @by_size: The others, hashed by their length.
 */
struct fpr_shelves {
	unsigned long since;
	struct fpr_parcel *heap;
	struct fpr_parcel *by_size[FPR_NR_SHELVES];
};

/**
 * struct fpr_parts - a context, and what the parts keep in it
 * @ctx: The context, whose lock protects all but @premap_credit.
 * @premap_credit: The number of mmap() calls that may still map pages early.
 * @mappings: The state of the mmap scope.
 * @notes: The discarded pages.
 * @shelves: The parcels that can be reused.
 */
struct fpr_parts {
	struct fpr_context ctx;
	int premap_credit;
	struct fpr_mappings mappings;
	struct fpr_notes notes;
	struct fpr_shelves shelves;
};

static inline struct fpr_parts *fpr_parts(struct fpr_context *ctx)
{
	return container_of(ctx, struct fpr_parts, ctx);
}

/* recycle.c */
u32 fpr_stamp_id(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_range *stale);
u32 fpr_recycle_id(void);

/* premap.c */
void fpr_premap(unsigned long addr, unsigned long len);

/* mapping.c */
u32 fpr_mapping_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma,
			 struct fpr_range *stale);
unsigned long fpr_mapping_ticket(struct vm_area_struct *vma);
u32 fpr_mapping_recycle_id(struct fpr_context *ctx, unsigned long ticket);
void fpr_free_mappings(struct fpr_context *ctx);

/* scope.c */
u32 fpr_id(struct mm_struct *mm);
u32 fpr_scope_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma,
		       struct fpr_range *stale);
u32 fpr_scope_recycle_id(struct mm_struct *mm);
int fpr_set_scope(unsigned long scope);
void fpr_exit_scope(struct mm_struct *mm);

/* notes.c, the sweeps, notice.c and zap.c, with CONFIG_FPR_DISCARD */
bool fpr_is_noted(struct fpr_context *ctx, unsigned long start, unsigned long end);
void fpr_forget_all(struct fpr_context *ctx);
void fpr_sweep(struct fpr_context *ctx, enum fpr_event cause);
bool fpr_sweep_next(struct fpr_context *ctx);
bool fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause);
void fpr_anon_aged(struct vm_area_struct *vma, unsigned long addr);
void fpr_huge_aged(struct vm_area_struct *vma, unsigned long addr);
void fpr_end_zap(struct mmu_gather *tlb);
void fpr_finish_zaps(struct mm_struct *mm);

/* parcels.c and reuse.c, with CONFIG_FPR_DISCARD */
void fpr_shelve(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_parcel *parcel);
void fpr_prepare_reuse(unsigned long addr, unsigned long len, unsigned long prot,
		       unsigned long flags);
unsigned long fpr_offer_parcel(struct fpr_context *ctx, unsigned long len, vm_flags_t vm_flags);
bool fpr_will_reuse(struct fpr_context *ctx, unsigned long start, unsigned long end);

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

#endif /* _MM_FPR_PARTS_H */
