/* SPDX-License-Identifier: GPL-2.0 */
/* The FPR checker: the hooks that only mm/fpr calls; see also <linux/fpr_check.h>. */
#ifndef _MM_FPR_DEBUG_HOOKS_H
#define _MM_FPR_DEBUG_HOOKS_H

#include <linux/mm_types.h>

#ifdef CONFIG_DEBUG_FPR
void fpr_check_spared(struct vm_area_struct *vma, unsigned long addr, pte_t pte);
void fpr_check_leaving(bool begin);
void fpr_check_cleared(struct vm_area_struct *vma, struct page *page, bool lazy);
void fpr_check_replaced(struct vm_area_struct *vma, unsigned long addr, pte_t pte);
void fpr_check_swept(struct page *page);
void fpr_check_mapped_again(struct mm_struct *mm, unsigned long addr, pte_t pte);
#else
static inline void fpr_check_spared(struct vm_area_struct *vma, unsigned long addr,
				    pte_t pte) {}
static inline void fpr_check_leaving(bool begin) {}
static inline void fpr_check_cleared(struct vm_area_struct *vma, struct page *page,
				     bool lazy) {}
static inline void fpr_check_replaced(struct vm_area_struct *vma, unsigned long addr,
				      pte_t pte) {}
static inline void fpr_check_swept(struct page *page) {}
static inline void fpr_check_mapped_again(struct mm_struct *mm, unsigned long addr,
					  pte_t pte) {}
#endif

#endif /* _MM_FPR_DEBUG_HOOKS_H */
