/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: what all parts build on. */
#ifndef _MM_FPR_BASE_H
#define _MM_FPR_BASE_H

#include <linux/bits.h>
#include <linux/mm.h>
#include <linux/page_ext.h>

#include <asm/cpu_device_id.h>

#include "../../internal.h"
#include "../debug/hooks.h"
#include "settings.h"
#include "stats.h"

/* These are the fields of the record of a frame, which record.c draws. */
#define FPR_VERSION_MASK	GENMASK_ULL(23, 0)
#define FPR_TIME_MASK		GENMASK_ULL(38, 24)
#define FPR_AGEING_BIT		39
#define FPR_ID_MASK		GENMASK_ULL(40 + FPR_ID_BITS - 1, 40)
#define FPR_STAMPED		BIT_ULL(62)
#define FPR_SHARED		BIT_ULL(63)

static inline atomic64_t *fpr_record(struct page_ext *ext)
{
	return page_ext_data(ext, &fpr_page_ext_ops);
}

/* Return true if FPR is to act even where that saves nothing. */
static inline bool fpr_forced(void)
{
	return IS_ENABLED(CONFIG_DEBUG_FPR) && READ_ONCE(fpr_always);
}

/* Return true if @vma maps page cache that only the page allocator hands on. */
static inline bool fpr_maps_page_cache(struct vm_area_struct *vma)
{
	return vma->vm_ops && vma->vm_ops->map_pages == filemap_map_pages &&
	       !vma_is_dax(vma);
}

/* Xeon Phi may set the accessed bit of a PTE after it has cached the entry. */
static inline bool fpr_trusts_accessed_bit(void)
{
	return boot_cpu_data.x86_vfm != INTEL_XEON_PHI_KNL &&
	       boot_cpu_data.x86_vfm != INTEL_XEON_PHI_KNM;
}

#endif /* _MM_FPR_BASE_H */
