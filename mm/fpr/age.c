// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: proving that no TLB has the entry of a PTE.
 *
 * x86 sets the accessed bit of a PTE before it caches the translation. Ageing
 * clears the bit without a flush, so an old PTE alone proves nothing. But no TLB
 * has its entry if a flush has followed, and the bit is still clear. One flush
 * does that for all PTEs that were aged in an *epoch*:
 *
 *	ageing, under the page table lock	fpr_close_epoch()
 *
 *	1) clear the accessed bit		a) open the next epoch
 *	2) advance the TLB generation, and	b) take the CPUs, and flush them
 *	   note the CPUs that run the process	c) mark the epoch flushed
 *	3) note the open epoch in the frame
 *
 * If 3) reads the epoch that a) closes, then b) or an earlier flush finds the
 * CPUs of 2). Any other CPU sees the new generation before it runs the process.
 * None of this allocates or needs a context, so ageing cannot fail to be noted.
 */
#include <linux/bitfield.h>
#include <linux/memory_hotplug.h>
#include <linux/mmu_notifier.h>
#include <trace/events/fpr.h>

#include <asm/cpu_device_id.h>
#include <asm/tlbflush.h>

#include "internal.h"

/* As with versions, the wrap comes early. */
u64 fpr_open_epoch = U16_MAX - 9;
static u64 fpr_flushed_epoch = U16_MAX - 10;
static struct cpumask fpr_aged_cpus;

/*
 * Is all ageing in @vma noted? Once this is false, it stays so. The TLBs behind
 * MMU notifiers have their own rules, and Xeon Phi sets the accessed bit late.
 */
bool fpr_notes_ageing(struct vm_area_struct *vma)
{
	return fpr_maps_page_cache(vma) && !mm_has_notifiers(vma->vm_mm) &&
	       boot_cpu_data.x86_vfm != INTEL_XEON_PHI_KNL &&
	       boot_cpu_data.x86_vfm != INTEL_XEON_PHI_KNM;
}

static struct page_ext *fpr_get_page_ext(pte_t pte)
{
	struct page *page = pfn_to_online_page(pte_pfn(pte));

	return page ? page_ext_get(page) : NULL;
}

/* Steps 2) and 3). */
void __fpr_pte_aged(struct vm_area_struct *vma, pte_t pte)
{
	struct page_ext *ext = fpr_notes_ageing(vma) ? fpr_get_page_ext(pte) : NULL;
	s64 old, new;
	int cpu;

	if (!ext)
		return;

	inc_mm_tlb_gen(vma->vm_mm);
	for_each_cpu(cpu, mm_cpumask(vma->vm_mm))
		if (!cpumask_test_cpu(cpu, &fpr_aged_cpus))
			cpumask_set_cpu(cpu, &fpr_aged_cpus);
	/* Pairs with fpr_close_epoch(): it sees the CPUs, or we see its epoch. */
	smp_mb__after_atomic();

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

/* May some TLB have @pte? Its page table is locked, and its ageing is noted. */
bool fpr_pte_maybe_cached(pte_t pte)
{
	struct page_ext *ext = pte_young(pte) ? NULL : fpr_get_page_ext(pte);
	u64 record;

	if (!ext)
		return true;

	record = atomic64_read_acquire(fpr_record(ext));
	page_ext_put(ext);
	/* Pairs with fpr_close_epoch(): the TLBs were flushed first. */
	return fpr_record_unflushed(record, smp_load_acquire(&fpr_flushed_epoch));
}

/* Flush all PTEs that were aged up to @epoch, unless somebody else has by now. */
void fpr_close_epoch(u64 epoch)
{
	static struct arch_tlbflush_unmap_batch batch;
	static unsigned long evicted;
	static DEFINE_SPINLOCK(lock);
	unsigned long before;
	int cpu;

	guard(spinlock)(&lock);
	if (epoch <= fpr_flushed_epoch)
		return;

	/* Pairs with __fpr_pte_aged(). */
	smp_store_mb(fpr_open_epoch, epoch + 1);
	for_each_cpu(cpu, &fpr_aged_cpus) {
		cpumask_clear_cpu(cpu, &fpr_aged_cpus);
		__cpumask_set_cpu(cpu, &batch.cpumask);
	}
	/* Whoever still saw its CPU in the mask has aged before the flush. */
	smp_mb__after_atomic();
	arch_tlbbatch_flush(&batch);
	/* Pairs with fpr_pte_maybe_cached(). */
	smp_store_release(&fpr_flushed_epoch, epoch);

	before = evicted;
	evicted = fpr_read_count(FPR_EVICT_PAGES);
	fpr_count(FPR_EVICT_BATCHES, 1);
	trace_fpr_evict(evicted - before);
}
