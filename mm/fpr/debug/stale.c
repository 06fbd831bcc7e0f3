// SPDX-License-Identifier: GPL-2.0
/*
 * The FPR checker: the entries that have been cleared.
 *
 * In an address space that has used FPR, the checker notes each entry that a
 * gather clears, whether or not FPR is going to defer that flush. It drops the
 * entry when somebody looks at it and no CPU can use it any more.
 *
 * It also notes each entry that reclaim or migration clears without flushing at
 * once, and each that loses its accessed bit where FPR relies on that bit.
 *
 * The slots are a ring that is allocated at boot, so that the checker neither
 * fails nor changes which frames the page allocator hands out.
 */
#include <linux/hashtable.h>
#include <linux/mm.h>
#include <linux/secretmem.h>
#include <linux/vmalloc.h>

#include <asm/tlb.h>

#include "debug.h"

#define FPR_NR_ENTRIES	32768

bool fpr_checking __ro_after_init;
DEFINE_RAW_SPINLOCK(fpr_check_lock);
struct fpr_check_stats fpr_check_stats;

static struct fpr_entry *fpr_entries __ro_after_init;
static struct rb_root fpr_by_addr;
static DEFINE_HASHTABLE(fpr_by_pfn, 14);

int __init fpr_entries_init(void)
{
	int i;

	fpr_entries = vcalloc(FPR_NR_ENTRIES, sizeof(*fpr_entries));
	if (!fpr_entries)
		return -ENOMEM;

	for (i = 0; i < FPR_NR_ENTRIES; i++)
		if (!zalloc_cpumask_var(&fpr_entries[i].invalidated, GFP_KERNEL))
			goto free;
	return 0;

free:
	while (i--)
		free_cpumask_var(fpr_entries[i].invalidated);
	vfree(fpr_entries);
	return -ENOMEM;
}

static struct fpr_entry *fpr_entry_of(const struct rb_node *node)
{
	return rb_entry_safe(node, struct fpr_entry, by_addr);
}

static bool fpr_entry_before(const struct fpr_entry *entry,
			     const struct mm_struct *mm, unsigned long addr)
{
	return entry->mm != mm ? entry->mm < mm : entry->addr < addr;
}

static bool fpr_entry_less(struct rb_node *a, const struct rb_node *b)
{
	const struct fpr_entry *other = fpr_entry_of(b);

	return fpr_entry_before(fpr_entry_of(a), other->mm, other->addr);
}

/* Return the entry that was cleared at @time, or NULL if it has been dropped. */
struct fpr_entry *fpr_entry_at(u64 time)
{
	struct fpr_entry *entry = &fpr_entries[time % FPR_NR_ENTRIES];

	return entry->mm && entry->time == time ? entry : NULL;
}

/* Return the first entry of @mm at or above @addr, or NULL. */
struct fpr_entry *fpr_entry_from(struct mm_struct *mm, unsigned long addr)
{
	struct rb_node *node = fpr_by_addr.rb_node;
	struct fpr_entry *first = NULL;

	lockdep_assert_held(&fpr_check_lock);

	while (node) {
		if (fpr_entry_before(fpr_entry_of(node), mm, addr)) {
			node = node->rb_right;
		} else {
			first = fpr_entry_of(node);
			node = node->rb_left;
		}
	}
	return first && first->mm == mm ? first : NULL;
}

struct fpr_entry *fpr_entry_next(struct fpr_entry *entry)
{
	struct fpr_entry *next = fpr_entry_of(rb_next(&entry->by_addr));

	return next && next->mm == entry->mm ? next : NULL;
}

/* Return a list that has the entries that led to @pfn, among others. */
struct hlist_head *fpr_entries_of(unsigned long pfn)
{
	return &fpr_by_pfn[pfn % HASH_SIZE(fpr_by_pfn)];
}

void fpr_drop_entry(struct fpr_entry *entry)
{
	rb_erase(&entry->by_addr, &fpr_by_addr);
	hlist_del(&entry->by_pfn);
	entry->mm = NULL;
}

/* Return a CPU that may use @entry. If there is none, drop it and return -1. */
int fpr_entry_holder(struct fpr_entry *entry)
{
	int cpu;

	for_each_online_cpu(cpu)
		if (fpr_tlb_may_use(cpu, entry))
			return cpu;
	fpr_drop_entry(entry);
	return -1;
}

static struct fpr_entry *fpr_add_entry(struct mm_struct *mm,
				       struct mmu_gather *tlb,
				       unsigned long addr, unsigned long pfn)
{
	u64 time = fpr_check_stats.cleared + 1;
	struct fpr_entry *entry = &fpr_entries[time % FPR_NR_ENTRIES];

	if (entry->mm && fpr_entry_holder(entry) >= 0) {
		fpr_check_stats.forgotten++;
		fpr_drop_entry(entry);
	}
	WRITE_ONCE(fpr_check_stats.cleared, time);

	entry->mm = mm;
	entry->addr = addr;
	entry->pfn = pfn;
	entry->time = time;
	entry->gather = tlb;
	entry->writable = false;
	entry->executable = false;
	entry->left = false;
	entry->aged = false;
	cpumask_clear(entry->invalidated);
	rb_add(&entry->by_addr, &fpr_by_addr, fpr_entry_less);
	hlist_add_head(&entry->by_pfn, fpr_entries_of(pfn));

	if (tlb && !tlb->fpr.first_cleared)
		tlb->fpr.first_cleared = time;
	return entry;
}

/* An address space that exits is torn down by rules of its own. */
static bool fpr_watching(struct mmu_gather *tlb)
{
	return fpr_checking && fpr_used(tlb->mm) && !tlb->fullmm;
}

/* @tlb is about to clear @nr present PTEs. */
void fpr_check_zap(struct mmu_gather *tlb, struct vm_area_struct *vma,
		   unsigned long addr, pte_t *ptep, unsigned int nr)
{
	unsigned long flags;

	if (!fpr_watching(tlb))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	for (; nr--; ptep++, addr += PAGE_SIZE) {
		pte_t pte = ptep_get(ptep);
		struct fpr_entry *entry;

		/* mprotect() has flushed this one. */
		if (!(pte_flags(pte) & _PAGE_PRESENT) && !vma_is_accessible(vma))
			continue;

		entry = fpr_add_entry(tlb->mm, tlb, addr, pte_pfn(pte));
		entry->writable = pte_write(pte) && pte_dirty(pte);
		/*
		 * PROT_NONE has no NX bit, but no TLB takes it either. Without NX,
		 * whatever can be read can be run anyway.
		 */
		entry->executable = pte_exec(pte) && (pte_flags(pte) & _PAGE_PRESENT) &&
				    (__supported_pte_mask & _PAGE_NX);
		entry->flagged = fpr_flagged(vma);
		entry->special = (vma->vm_flags & (VM_SPECIAL | VM_SHADOW_STACK)) ||
				 vma_is_dax(vma) || vma_is_secretmem(vma);
	}
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
}

/* The entry of a huge page counts as that of its first page. */
static pte_t fpr_first_pte(pmd_t pmd)
{
	return pfn_pte(pmd_pfn(pmd), __pgprot(pmd_flags(pmd) & ~_PAGE_PSE));
}

/* @tlb has cleared @pmd, which mapped a huge page or stood for one. */
void fpr_check_zap_pmd(struct mmu_gather *tlb, struct vm_area_struct *vma,
		       unsigned long addr, pmd_t pmd)
{
	pte_t pte = fpr_first_pte(pmd);

	if (pmd_present(pmd))
		fpr_check_zap(tlb, vma, addr, &pte, 1);
}

/* @tlb has cleared the entry that led to @table. */
void fpr_check_unlink(struct mmu_gather *tlb, struct page *table)
{
	unsigned long flags;

	if (!fpr_watching(tlb))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	fpr_add_entry(tlb->mm, tlb, FPR_TABLE, page_to_pfn(table));
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
}

/* Reclaim or migration has cleared @pte, and has yet to ask for a flush. */
void fpr_check_reclaim(struct mm_struct *mm, unsigned long addr, pte_t pte)
{
	unsigned long flags;

	if (!fpr_checking || !fpr_used(mm))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	fpr_add_entry(mm, NULL, addr, pte_pfn(pte))->writable = pte_write(pte);
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
}

/* Until now, any CPU could cache @pte without changing it. */
void fpr_check_aged(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	unsigned long flags;

	if (!fpr_checking)
		return;
	if (vma_is_anonymous(vma) ? !fpr_discards(vma->vm_mm) : !fpr_flagged(vma))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	fpr_add_entry(vma->vm_mm, NULL, addr, pte_pfn(pte))->aged = true;
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
}

void fpr_check_aged_pmd(struct vm_area_struct *vma, unsigned long addr, pmd_t pmd)
{
	if (pmd_leaf(pmd))
		fpr_check_aged(vma, addr & PMD_MASK, fpr_first_pte(pmd));
}

void fpr_check_mmdrop(struct mm_struct *mm)
{
	struct fpr_entry *entry;
	unsigned long flags;

	if (!fpr_checking || !fpr_used(mm))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	while ((entry = fpr_entry_from(mm, 0)))
		fpr_drop_entry(entry);
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
}
