/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: what the parts offer to each other and to the top layer.
 * The core does not include this file.
 *
 * A caller tests the Kconfig option of an optional part with IS_ENABLED().
 */
#ifndef _MM_FPR_PARTS_H
#define _MM_FPR_PARTS_H

#include <asm/cpu_device_id.h>

#include "core.h"

/* recycle.c */
u32 fpr_stamp_id(struct fpr_context *ctx, struct mmu_gather *tlb);
u32 fpr_recycle_id(void);

/* premap.c */
void fpr_premap(unsigned long addr, unsigned long len);

/* age.c and evict.c, with CONFIG_FPR_EVICT */
extern u64 fpr_open_epoch;
extern unsigned long fpr_last_eviction;
bool fpr_notes_ageing(struct vm_area_struct *vma);
void fpr_list_aged(struct mm_struct *mm);
void fpr_exit_aged(struct mm_struct *mm);
void fpr_note_epoch(struct vm_area_struct *vma, pte_t pte);
bool fpr_record_unflushed(u64 record, u64 flushed);
bool fpr_pte_maybe_cached(pte_t pte);
unsigned long fpr_reclaimed_in_epoch(void);
void fpr_close_epoch(u64 epoch);

/* watermark.c, with CONFIG_FPR_EVICT */
void fpr_watermark_init(void);

/* mapping.c */
u32 fpr_mapping_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma);
unsigned long fpr_mapping_ticket(struct vm_area_struct *vma);
u32 fpr_mapping_recycle_id(struct fpr_context *ctx, unsigned long ticket);
void fpr_free_mappings(struct fpr_context *ctx);

/* scope.c */
u32 fpr_id(struct mm_struct *mm);
u32 fpr_scope_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma);
u32 fpr_scope_recycle_id(struct mm_struct *mm);
int fpr_set_scope(unsigned long scope);
void fpr_exit_scope(struct mm_struct *mm);

/* notes.c and sweep.c, with CONFIG_FPR_DISCARD */
unsigned long fpr_nr_noting(void);
void fpr_forget_discards(struct mm_struct *mm, unsigned long start, unsigned long end);
void fpr_destroy_notes(struct fpr_context *ctx);
unsigned long fpr_sweep(struct mm_struct *mm, enum fpr_event cause);
unsigned long fpr_sweep_all(enum fpr_event cause);
bool fpr_sweep_range(struct mm_struct *mm, unsigned long start, unsigned long end,
		     enum fpr_event cause);
void fpr_note_anon_aged(struct mm_struct *mm);

/* parcels.c and reuse.c, with CONFIG_FPR_DISCARD */
void fpr_add_parcel(struct fpr_context *ctx, struct mmu_gather *tlb, unsigned int nr);
void fpr_prepare_reuse(unsigned long addr, unsigned long len, unsigned long prot,
		       unsigned long flags);
unsigned long fpr_offer_parcel(struct fpr_context *ctx, unsigned long len, vm_flags_t vm_flags);
bool fpr_will_reuse(struct fpr_context *ctx, unsigned long start, unsigned long end);

/* auto.c */
int fpr_set_auto(unsigned long bits);

/* Xeon Phi may set the accessed bit of a PTE after it has cached the entry. */
static inline bool fpr_trusts_accessed_bit(void)
{
	return boot_cpu_data.x86_vfm != INTEL_XEON_PHI_KNL &&
	       boot_cpu_data.x86_vfm != INTEL_XEON_PHI_KNM;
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
