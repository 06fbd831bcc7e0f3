// SPDX-License-Identifier: GPL-2.0
/*
 * The FPR checker: a model of the worst TLB that x86 allows.
 *
 * While a CPU has an address space loaded, it caches every entry of it. It
 * drops none unless it is told to, not even when it switches to another address
 * space: the model has PCIDs whether or not the machine does. So all that there
 * is to know is when a CPU last flushed, and whether it would flush again before
 * it next runs that address space:
 *
 *	the CPU		can use a PTE			can walk a table
 *
 *	runs it		yes				yes
 *	is lazy		if its generation is current	yes
 *	runs another	if its generation is current	if its generation is current
 *
 * No flush reaches a CPU that is going offline, with or without FPR. It may still be
 * lazy then, but it loads init_mm before it halts, and starts anew with an empty TLB.
 */
#include <linux/percpu.h>

#include <asm/tlbflush.h>

#include "debug.h"

/*
 * The model has far more PCIDs than the kernel uses, and an address space always
 * gets the same one.
 */
#define FPR_NR_PCIDS	256

/**
 * struct fpr_pcid - what one CPU has cached of one address space
 * @ctx_id: The address space.
 * @tlb_gen: The generation that the CPU believes itself to be at.
 * @flushed: It has no entry that was cleared up to this time.
 * @tables_flushed: It has no entry for a table that was cleared up to this time.
 */
struct fpr_pcid {
	u64 ctx_id;
	u64 tlb_gen;
	u64 flushed;
	u64 tables_flushed;
};

/**
 * struct fpr_tlb - the TLB of one CPU
 * @lock: Keeps other CPUs out. It nests in fpr_check_lock.
 * @loaded: One of @pcids, or NULL in the middle of a switch.
 * @lazy: A kernel thread runs, and flushes may pass the CPU by.
 * @pcids: The address spaces, indexed by the low bits of ctx_id.
 */
struct fpr_tlb {
	raw_spinlock_t lock;
	struct fpr_pcid *loaded;
	bool lazy;
	struct fpr_pcid pcids[FPR_NR_PCIDS];
};

static struct fpr_tlb __percpu *fpr_tlbs __ro_after_init;

int __init fpr_tlbs_init(void)
{
	int cpu;

#ifdef CONFIG_PARAVIRT
	/* A hypervisor that flushes for the guest does so where no hook can see it. */
	if (pv_ops.mmu.flush_tlb_multi != native_flush_tlb_multi)
		return -EOPNOTSUPP;
#endif
	fpr_tlbs = alloc_percpu(struct fpr_tlb);
	if (!fpr_tlbs)
		return -ENOMEM;

	for_each_possible_cpu(cpu)
		raw_spin_lock_init(&per_cpu_ptr(fpr_tlbs, cpu)->lock);
	return 0;
}

static struct fpr_pcid *fpr_pcid(struct fpr_tlb *tlb, struct mm_struct *mm)
{
	return &tlb->pcids[mm->context.ctx_id % FPR_NR_PCIDS];
}

static void fpr_note_flush(struct fpr_pcid *pcid, bool all, u64 tlb_gen)
{
	/* Even INVLPG empties the paging-structure caches. */
	pcid->tables_flushed = READ_ONCE(fpr_check_stats.cleared);
	if (all)
		pcid->flushed = pcid->tables_flushed;
	pcid->tlb_gen = tlb_gen;
}

/* This is called before the CPU stops getting the IPIs of its address space. */
void fpr_check_switch_out(void)
{
	struct fpr_tlb *tlb;

	if (!fpr_checking)
		return;

	tlb = this_cpu_ptr(fpr_tlbs);
	raw_spin_lock(&tlb->lock);
	tlb->loaded = NULL;
	raw_spin_unlock(&tlb->lock);
}

/* This is called before the CPU goes lazy, and stops getting most of those IPIs. */
void fpr_check_lazy(void)
{
	struct fpr_tlb *tlb;
	unsigned long flags;

	if (!fpr_checking)
		return;

	tlb = this_cpu_ptr(fpr_tlbs);
	raw_spin_lock_irqsave(&tlb->lock, flags);
	tlb->lazy = true;
	raw_spin_unlock_irqrestore(&tlb->lock, flags);
}

/* The CPU is about to run @mm, and decides by @tlb_gen whether to flush. */
void fpr_check_switch_in(struct mm_struct *mm, u64 tlb_gen)
{
	struct fpr_pcid *pcid;
	struct fpr_tlb *tlb;

	if (!fpr_checking)
		return;

	tlb = this_cpu_ptr(fpr_tlbs);
	pcid = fpr_pcid(tlb, mm);

	raw_spin_lock(&tlb->lock);
	if (pcid->ctx_id != mm->context.ctx_id || pcid->tlb_gen < tlb_gen)
		fpr_note_flush(pcid, true, tlb_gen);
	pcid->ctx_id = mm->context.ctx_id;
	tlb->loaded = pcid;
	tlb->lazy = false;
	raw_spin_unlock(&tlb->lock);
}

static void fpr_note_invlpg(const struct flush_tlb_info *info)
{
	unsigned long stride = 1UL << info->stride_shift;
	struct fpr_entry *entry;

	raw_spin_lock(&fpr_check_lock);
	for (entry = fpr_entry_from(info->mm, info->start);
	     entry && entry->addr < info->end; entry = fpr_entry_next(entry))
		if (IS_ALIGNED(entry->addr - info->start, stride))
			__cpumask_set_cpu(smp_processor_id(), entry->invalidated);
	raw_spin_unlock(&fpr_check_lock);
}

/* The CPU has flushed @all of its address space, or else what @info names. */
void fpr_check_flush(const struct flush_tlb_info *info, bool all, u64 tlb_gen)
{
	struct fpr_tlb *tlb;

	if (!fpr_checking)
		return;

	if (!all && fpr_used(info->mm))
		fpr_note_invlpg(info);

	tlb = this_cpu_ptr(fpr_tlbs);
	raw_spin_lock(&tlb->lock);
	if (tlb->loaded)
		fpr_note_flush(tlb->loaded, all, tlb_gen);
	raw_spin_unlock(&tlb->lock);
}

/* Return true if @cpu could use @entry, now or later, without a further flush. */
bool fpr_tlb_may_use(int cpu, const struct fpr_entry *entry)
{
	struct fpr_tlb *tlb = per_cpu_ptr(fpr_tlbs, cpu);
	struct fpr_pcid *pcid = fpr_pcid(tlb, entry->mm);
	bool table = entry->addr == FPR_TABLE;
	bool usable;

	raw_spin_lock(&tlb->lock);
	if (pcid->ctx_id != entry->mm->context.ctx_id ||
	    entry->time <= (table ? pcid->tables_flushed : pcid->flushed) ||
	    cpumask_test_cpu(cpu, entry->invalidated))
		usable = false;
	else if (tlb->loaded == pcid && (table || !tlb->lazy))
		usable = true;
	else
		usable = pcid->tlb_gen == atomic64_read(&entry->mm->context.tlb_gen);
	raw_spin_unlock(&tlb->lock);
	return usable;
}
