// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: prove that no TLB has the entry of a PTE.
 *
 * x86 sets the accessed bit of a PTE before it caches the translation. *Ageing*
 * clears that bit without a flush, so an old PTE alone proves nothing. But no TLB
 * has the entry if a flush has followed and the bit is still clear. The time
 * between two such flushes of an address space is an *epoch*, and one flush
 * serves all PTEs that were aged in it:
 *
 *	ageing, under the page table lock	closing an epoch
 *
 *	1) clear the accessed bit		a) read and advance the clock
 *	2) note the time in the folio		b) flush the address space
 *						c) note the time of a) in it
 *
 * If the time of 2) is no later than that of c), then b) came after 1). The clock
 * is global only because address spaces share folios, and a tick costs the others
 * nothing. No step allocates, so ageing cannot fail to be noted.
 */
#include <linux/bitfield.h>
#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/sched/mm.h>
#include <trace/events/fpr.h>

#include <asm/tlbflush.h>

#include "age.h"

/* A record has only the low bits. Their wrap comes early, so that every machine tests it. */
static atomic64_t fpr_clock __cacheline_aligned = ATOMIC64_INIT(U16_MAX - 9);

/*
 * Return true if ageing in @vma is noted. If @vma is flagged too, a flush has followed
 * any ageing that was not. The TLBs behind MMU notifiers have their own rules.
 */
bool fpr_notes_ageing(struct vm_area_struct *vma)
{
	/* This pairs with fpr_set_auto(). */
	return ((vma->vm_flags & VM_FPR) || smp_load_acquire(&vma->vm_mm->fpr.notes_ageing)) &&
	       fpr_maps_page_cache(vma) && !mm_has_notifiers(vma->vm_mm) &&
	       fpr_trusts_accessed_bit();
}

/* Do step 2). The first record serves a whole folio, as a split unmaps page cache. */
void fpr_note_ageing(struct page *page)
{
	struct page_ext *ext = page ? page_ext_get(compound_head(page)) : NULL;
	unsigned long *record = ext ? (unsigned long *)fpr_record(ext) : NULL;

	if (!ext)
		return;

	/* With the lock, no other mapping can replace this time with an earlier one. */
	bit_spin_lock(FPR_AGEING_BIT, record);
	set_mask_bits(record, FPR_TIME_MASK, FIELD_PREP(FPR_TIME_MASK, atomic64_read(&fpr_clock)));
	bit_spin_unlock(FPR_AGEING_BIT, record);
	page_ext_put(ext);
}

/* Return the latest time that @record can stand for, so that a wrap errs on the safe side. */
u64 fpr_last_aged(u64 record, u64 now)
{
	return now - ((now - FIELD_GET(FPR_TIME_MASK, record)) & FIELD_MAX(FPR_TIME_MASK));
}

/* Return true if no TLB has an old PTE of @mm to @folio, as long as that PTE is locked. */
bool fpr_ageing_flushed(struct mm_struct *mm, struct folio *folio)
{
	struct page_ext *ext = page_ext_get(&folio->page);
	u64 record;

	if (!ext)
		return false;

	record = atomic64_read_acquire(fpr_record(ext));
	page_ext_put(ext);
	/* This pairs with fpr_flush_epochs(), which has flushed the TLBs first. */
	return smp_load_acquire(&mm->fpr.epoch.flushed) >=
	       fpr_last_aged(record, atomic64_read(&fpr_clock));
}

/*
 * Do step a), and leave step b) to the next batch of reclaim. Returns false if it is
 * too early: an epoch in which reclaim has met fewer than @min_met PTEs lasts a second.
 */
bool fpr_close_epoch(struct fpr_pass *pass, struct mm_struct *mm, unsigned long min_met)
{
	struct fpr_epoch *epoch = &mm->fpr.epoch;
	unsigned long met = READ_ONCE(epoch->met) - READ_ONCE(epoch->met_before);
	unsigned int i = 0;

	while (i < pass->nr_closing && pass->closing[i] != mm)
		i++;
	if (i == pass->nr_closing) {
		if (i == ARRAY_SIZE(pass->closing) ||
		    (met < min_met && jiffies - READ_ONCE(epoch->since) < HZ))
			return false;
		WRITE_ONCE(epoch->met_before, READ_ONCE(epoch->met));
		WRITE_ONCE(epoch->since, jiffies);
		trace_fpr_evict(met);
		if (!i)
			pass->time = atomic64_fetch_inc(&fpr_clock);
		mmgrab(mm);
		pass->closing[pass->nr_closing++] = mm;
	}
	arch_tlbbatch_add_pending(&current->tlb_ubc.arch, mm, 0);
	current->tlb_ubc.flush_required = true;
	return true;
}

/* Send the batch of reclaim, and do step c) for the epochs that @pass has closed. */
void fpr_flush_epochs(struct fpr_pass *pass)
{
	try_to_unmap_flush();
	while (pass->nr_closing) {
		struct mm_struct *mm = pass->closing[--pass->nr_closing];

		/* If this replaces the later time of a faster pass, that costs one flush. */
		smp_store_release(&mm->fpr.epoch.flushed, pass->time);
		mmdrop(mm);
	}
}
