/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what age.c and age_early.c offer, with CONFIG_FPR_EVICT. */
#ifndef _MM_FPR_AGE_H
#define _MM_FPR_AGE_H

#include "../base/base.h"

bool fpr_notes_ageing(struct vm_area_struct *vma);
void fpr_note_ageing(struct page *page);
u64 fpr_last_aged(u64 record, u64 now);
bool fpr_ageing_flushed(struct mm_struct *mm, struct folio *folio);
bool fpr_close_epoch(struct fpr_pass *pass, struct mm_struct *mm, unsigned long min_met);
void fpr_flush_epochs(struct fpr_pass *pass);
void fpr_age_around(struct page_vma_mapped_walk *pvmw, unsigned int nr);
unsigned long fpr_credit_used(unsigned long aged, unsigned long met);

#endif /* _MM_FPR_AGE_H */
