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
 * nothing. No step takes a lock or allocates, so ageing cannot fail to be noted.
 */
#include <linux/bitfield.h>
#include <linux/mmu_notifier.h>
#include <linux/sched/mm.h>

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
	s64 old, new;

	if (!ext)
		return;

	/* The record is read first, so another mapping's later time is not lost. */
	old = atomic64_read_acquire(fpr_record(ext));
	do {
		new = u64_replace_bits(old, atomic64_read(&fpr_clock) & FIELD_MAX(FPR_AGED_MASK),
				       FPR_AGED_MASK);
	} while (new != old && !atomic64_try_cmpxchg(fpr_record(ext), &old, new));
	page_ext_put(ext);
}

/* Return the latest time that @record can stand for, so that a wrap errs on the safe side. */
u64 fpr_last_aged(u64 record, u64 now)
{
	return now - ((now - FIELD_GET(FPR_AGED_MASK, record)) & FIELD_MAX(FPR_AGED_MASK));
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

/**
 * fpr_close_epoch - do step a), and leave step b) to the next batch of reclaim
 * @pass: The caller's pass, which then has to call fpr_flush_epochs().
 * @mm: The address space.
 * @min_met: An epoch in which reclaim has met fewer PTEs stays open for a second.
 *
 * Return: false if it is too early, or if another pass is closing the epoch.
 */
bool fpr_close_epoch(struct fpr_pass *pass, struct mm_struct *mm, unsigned long min_met)
{
	struct fpr_epoch *epoch = &mm->fpr.epoch;

	if (READ_ONCE(epoch->closer) != pass) {
		if (READ_ONCE(epoch->met) - READ_ONCE(epoch->met_before) < min_met &&
		    jiffies - READ_ONCE(epoch->since) < HZ)
			return false;
		if (cmpxchg(&epoch->closer, NULL, pass))
			return false;
		mmgrab(mm);
		epoch->next = pass->closing;
		pass->closing = mm;
		epoch->closed = atomic64_fetch_inc(&fpr_clock);
	}
	arch_tlbbatch_add_pending(&current->tlb_ubc.arch, mm, 0);
	current->tlb_ubc.flush_required = true;
	return true;
}

/* Send the batch of reclaim, and do step c) for the epochs that @pass has closed. */
void fpr_flush_epochs(struct fpr_pass *pass)
{
	struct mm_struct *mm;

	try_to_unmap_flush();
	while ((mm = pass->closing)) {
		struct fpr_epoch *epoch = &mm->fpr.epoch;

		pass->closing = epoch->next;
		WRITE_ONCE(epoch->met_before, READ_ONCE(epoch->met));
		WRITE_ONCE(epoch->since, jiffies);
		/* This pairs with fpr_ageing_flushed(). */
		smp_store_release(&epoch->flushed, epoch->closed);
		/* This pairs with the cmpxchg() of the next closer. */
		smp_store_release(&epoch->closer, NULL);
		mmdrop(mm);
	}
}
