// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: prove that no TLB has the entry of a PTE.
 *
 * x86 sets the accessed bit of a PTE before it caches the translation. *Ageing*
 * clears that bit without a flush, so an old PTE alone proves nothing. But no TLB
 * has the entry if a flush has followed and the bit is still clear. The time
 * between two such flushes is an *epoch*, and one flush serves all PTEs that were
 * aged in it:
 *
 *	ageing, under the page table lock	fpr_close_epoch()
 *
 *	1) clear the accessed bit		a) open the next epoch
 *	2) list the address space		b) empty the list, and flush it
 *	3) note the open epoch in the frame	c) mark the epoch flushed
 *
 * If 3) reads the epoch that a) closes, then b) or an earlier flush comes after 1).
 * None of this allocates or needs a context, so ageing cannot fail to be noted.
 *
 * fpr_epoch_lock nests in page table locks and in fpr_close_lock.
 */
#include <linux/bitfield.h>
#include <linux/hash.h>
#include <linux/memory_hotplug.h>
#include <linux/mmu_notifier.h>
#include <trace/events/fpr.h>

#include <asm/tlbflush.h>

#include "parts.h"

/* As with versions, the wrap comes early, so that every machine tests it. */
u64 fpr_open_epoch = U16_MAX - 9;
static u64 fpr_flushed_epoch = U16_MAX - 10;

/*
 * These slots are the list of step 2). An address space that loses its slot to
 * another one is added to the open batch early.
 */
#define FPR_AGED_BITS	8
static struct mm_struct *fpr_aged[1 << FPR_AGED_BITS];
static bool fpr_open_batch;
static DEFINE_SPINLOCK(fpr_epoch_lock);

/* The open epoch fills one batch, while the other one may be waiting for its IPIs. */
static struct arch_tlbflush_unmap_batch fpr_aged_batches[2];
static DEFINE_SPINLOCK(fpr_close_lock);
static unsigned long fpr_evicted_before;

/* These count all pages that reclaim has freed, so far and before the open epoch. */
DEFINE_PER_CPU(unsigned long, fpr_reclaimed);
static unsigned long fpr_reclaimed_before;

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

static struct page_ext *fpr_get_page_ext(pte_t pte)
{
	struct page *page = pfn_to_online_page(pte_pfn(pte));

	return page ? page_ext_get(page) : NULL;
}

static void fpr_fill_slot(struct mm_struct **slot, struct mm_struct *mm)
{
	struct mm_struct *old = *slot;

	WRITE_ONCE(*slot, mm);
	/*
	 * This is a full barrier, so a task that still saw @old in the slot has
	 * cleared its accessed bit before the flush.
	 */
	if (old)
		arch_tlbbatch_add_pending(&fpr_aged_batches[fpr_open_batch], old, 0);
}

static struct mm_struct **fpr_slot_of(struct mm_struct *mm)
{
	return &fpr_aged[hash_ptr(mm, FPR_AGED_BITS)];
}

void fpr_list_aged(struct mm_struct *mm)
{
	spin_lock(&fpr_epoch_lock);
	fpr_fill_slot(fpr_slot_of(mm), mm);
	/* The address space may be past fpr_exit_aged() already. */
	if (!atomic_read(&mm->mm_users))
		fpr_fill_slot(fpr_slot_of(mm), NULL);
	spin_unlock(&fpr_epoch_lock);
}

void fpr_exit_aged(struct mm_struct *mm)
{
	spin_lock(&fpr_epoch_lock);
	if (*fpr_slot_of(mm) == mm)
		fpr_fill_slot(fpr_slot_of(mm), NULL);
	spin_unlock(&fpr_epoch_lock);
}

/* Do steps 2) and 3) for a PTE that has just been aged. */
void fpr_note_epoch(struct vm_area_struct *vma, pte_t pte)
{
	struct page_ext *ext = fpr_notes_ageing(vma) ? fpr_get_page_ext(pte) : NULL;
	s64 old, new;

	if (!ext)
		return;

	/* Either fpr_close_epoch() finds the slot, or we see its new epoch. */
	if (smp_load_acquire(fpr_slot_of(vma->vm_mm)) != vma->vm_mm)
		fpr_list_aged(vma->vm_mm);

	/* The record is read first, so another mapping's later epoch is not lost. */
	old = atomic64_read_acquire(fpr_record(ext));
	do {
		new = u64_replace_bits(old, READ_ONCE(fpr_open_epoch) &
				       FIELD_MAX(FPR_EPOCH_MASK), FPR_EPOCH_MASK);
	} while (new != old && !atomic64_try_cmpxchg(fpr_record(ext), &old, new));
	page_ext_put(ext);
}

/* Only two epochs can be waiting for their flush; see fpr_record_stale(). */
bool fpr_record_unflushed(u64 record, u64 flushed)
{
	return ((FIELD_GET(FPR_EPOCH_MASK, record) - flushed - 1) &
		FIELD_MAX(FPR_EPOCH_MASK)) < 2;
}

/*
 * Return true if some TLB may have @pte. The caller has locked its page table,
 * and has checked fpr_flagged() and fpr_notes_ageing().
 */
bool fpr_pte_maybe_cached(pte_t pte)
{
	struct page_ext *ext = pte_young(pte) ? NULL : fpr_get_page_ext(pte);
	u64 record;

	if (!ext)
		return true;

	record = atomic64_read_acquire(fpr_record(ext));
	page_ext_put(ext);
	/* This pairs with fpr_close_epoch(), which has flushed the TLBs first. */
	return fpr_record_unflushed(record, smp_load_acquire(&fpr_flushed_epoch));
}

/* Return the number of pages, flagged or not, that reclaim has freed in the open epoch. */
unsigned long fpr_reclaimed_in_epoch(void)
{
	unsigned long sum = -READ_ONCE(fpr_reclaimed_before);
	int cpu;

	for_each_possible_cpu(cpu)
		sum += READ_ONCE(per_cpu(fpr_reclaimed, cpu));
	return sum;
}

/* Flush all PTEs that were aged up to @epoch, unless somebody else has by now. */
void fpr_close_epoch(u64 epoch)
{
	unsigned long evicted;

	spin_lock(&fpr_close_lock);
	if (epoch <= fpr_flushed_epoch)
		goto out;

	spin_lock(&fpr_epoch_lock);
	/* This pairs with fpr_note_epoch(). */
	smp_store_mb(fpr_open_epoch, epoch + 1);
	for (int i = 0; i < ARRAY_SIZE(fpr_aged); i++)
		fpr_fill_slot(&fpr_aged[i], NULL);
	fpr_open_batch = !fpr_open_batch;
	spin_unlock(&fpr_epoch_lock);

	arch_tlbbatch_flush(&fpr_aged_batches[!fpr_open_batch]);
	/* This pairs with fpr_pte_maybe_cached(). */
	smp_store_release(&fpr_flushed_epoch, epoch);

	WRITE_ONCE(fpr_reclaimed_before, fpr_reclaimed_before + fpr_reclaimed_in_epoch());
	evicted = fpr_read_count(FPR_EVICT_PAGES) - fpr_evicted_before;
	fpr_evicted_before += evicted;
	fpr_count(FPR_EVICT_BATCHES, 1);
	trace_fpr_evict(evicted);
out:
	spin_unlock(&fpr_close_lock);
}
