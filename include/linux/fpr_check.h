/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: the hooks of the checker, CONFIG_DEBUG_FPR.
 *
 * The hooks sit where entries are cleared, where TLBs are flushed and where
 * frames and addresses change hands. They run whatever FPR decides, so a wrong
 * decision cannot blind the checker.
 */
#ifndef _LINUX_FPR_CHECK_H
#define _LINUX_FPR_CHECK_H

#include <linux/mm_types.h>

struct flush_tlb_info;
struct mmu_gather;

#ifdef CONFIG_DEBUG_FPR
/* These tell what the current CPU does with its TLB; see mm/fpr/debug/tlb.c. */
void fpr_check_switch_out(void);
void fpr_check_switch_in(struct mm_struct *mm, u64 tlb_gen);
void fpr_check_lazy(void);
void fpr_check_flush(const struct flush_tlb_info *info, bool all, u64 tlb_gen);

/* These tell which entries go stale; see mm/fpr/debug/stale.c. */
void fpr_check_zap(struct mmu_gather *tlb, struct vm_area_struct *vma,
		   unsigned long addr, pte_t *ptep, unsigned int nr);
void fpr_check_unlink(struct mmu_gather *tlb, struct page *table);
void fpr_check_reclaim(struct mm_struct *mm, unsigned long addr, pte_t pte);
void fpr_check_aged(struct vm_area_struct *vma, unsigned long addr, pte_t pte);
void fpr_check_mmdrop(struct mm_struct *mm);

/* These tell where a stale entry could do harm; see mm/fpr/debug/rules.c. */
void fpr_check_gather(struct mmu_gather *tlb);
void fpr_check_mappings(struct mm_struct *mm, bool downgraded);
void fpr_check_free(struct page *page, unsigned int order);
void fpr_check_alloc(struct page *page, unsigned int order, gfp_t gfp);
void fpr_check_detached(struct folio *folio);
void fpr_check_evicted(struct folio *folio);

unsigned long fpr_debug_mmap_flags(void);
#else
static inline void fpr_check_switch_out(void) {}
static inline void fpr_check_switch_in(struct mm_struct *mm, u64 tlb_gen) {}
static inline void fpr_check_lazy(void) {}
static inline void fpr_check_flush(const struct flush_tlb_info *info, bool all,
				   u64 tlb_gen) {}

static inline void fpr_check_zap(struct mmu_gather *tlb,
				 struct vm_area_struct *vma, unsigned long addr,
				 pte_t *ptep, unsigned int nr) {}
static inline void fpr_check_unlink(struct mmu_gather *tlb, struct page *table) {}
static inline void fpr_check_reclaim(struct mm_struct *mm, unsigned long addr,
				     pte_t pte) {}
static inline void fpr_check_aged(struct vm_area_struct *vma, unsigned long addr,
				  pte_t pte) {}
static inline void fpr_check_mmdrop(struct mm_struct *mm) {}

static inline void fpr_check_gather(struct mmu_gather *tlb) {}
static inline void fpr_check_mappings(struct mm_struct *mm, bool downgraded) {}
static inline void fpr_check_free(struct page *page, unsigned int order) {}
static inline void fpr_check_alloc(struct page *page, unsigned int order,
				   gfp_t gfp) {}
static inline void fpr_check_detached(struct folio *folio) {}
static inline void fpr_check_evicted(struct folio *folio) {}

static inline unsigned long fpr_debug_mmap_flags(void)
{
	return 0;
}
#endif

#endif /* _LINUX_FPR_CHECK_H */
