// SPDX-License-Identifier: GPL-2.0
/*
 * The FPR checker: what must not happen while a CPU may use a stale entry.
 *
 * stale.c knows the entries, and tlb.c which CPUs may have them. None of the
 * three files reads the state by which FPR decides.
 */
#include <linux/ksm.h>

#include <asm/tlb.h>

#include "debug.h"

enum fpr_rule {
	FPR_RULE_NONE,
	FPR_RULE_HANDED_OUT,
	FPR_RULE_IN_USE,
	FPR_RULE_SPECIAL,
	FPR_RULE_EXECUTES,
	FPR_RULE_DETACHED,
	FPR_RULE_WRITES_CACHE,
	FPR_RULE_FREED_WRITABLE,
	FPR_RULE_FREED_TABLE,
	FPR_RULE_UNFLAGGED,
	FPR_RULE_MAPPED,
	FPR_RULE_STACK,
	FPR_RULE_EVICTED,
	FPR_RULE_OLD_PTE,
	FPR_RULE_ZERO_PAGE,
};

static const char * const fpr_rules[] = {
	[FPR_RULE_HANDED_OUT]		= "isolation: frame handed out",
	[FPR_RULE_IN_USE]		= "isolation: anonymous page is still in use",
	[FPR_RULE_SPECIAL]		= "isolation: frame is not the allocator's",
	[FPR_RULE_EXECUTES]		= "isolation: executable frame freed",
	[FPR_RULE_DETACHED]		= "isolation: pinned page left its file",
	[FPR_RULE_WRITES_CACHE]		= "integrity: page cache is writable",
	[FPR_RULE_FREED_WRITABLE]	= "integrity: writable frame freed",
	[FPR_RULE_FREED_TABLE]		= "integrity: page table freed",
	[FPR_RULE_UNFLAGGED]		= "consistency: mapping was not flagged",
	[FPR_RULE_MAPPED]		= "consistency: address is mapped",
	[FPR_RULE_STACK]		= "consistency: a stack can grow there",
	[FPR_RULE_EVICTED]		= "consistency: page evicted",
	[FPR_RULE_OLD_PTE]		= "consistency: old PTE taken for flushed",
	[FPR_RULE_ZERO_PAGE]		= "consistency: zero page replaced",
};

/* This is the first broken rule that a hook finds. It is logged without the lock. */
struct fpr_verdict {
	enum fpr_rule rule;
	int cpu;
	unsigned long addr;
	unsigned long pfn;
};

/* This counts the processes that have left a group, and have yet to flush. */
static atomic_t fpr_nr_leaving;

/* Note that going on would break @rule, if some CPU may use @entry. */
static void fpr_judge(struct fpr_verdict *verdict, struct fpr_entry *entry,
		      enum fpr_rule rule)
{
	int cpu = fpr_entry_holder(entry);

	if (cpu < 0 || !rule)
		return;

	fpr_check_stats.violations++;
	if (!verdict->rule)
		*verdict = (struct fpr_verdict){ rule, cpu, entry->addr, entry->pfn };
}

static void fpr_report(const struct fpr_verdict *verdict)
{
	static unsigned long reported;

	WARN(verdict->rule && !test_and_set_bit(verdict->rule, &reported),
	     "fpr-check: %s, while CPU %d may have a stale entry from %#lx to pfn %#lx\n",
	     fpr_rules[verdict->rule], verdict->cpu, verdict->addr, verdict->pfn);
}

/* Return the rule that @entry breaks if @vma is the first VMA that ends above it. */
static enum fpr_rule fpr_rule_for_vma(struct fpr_entry *entry, struct vm_area_struct *vma)
{
	if (vma && vma->vm_start <= entry->addr)
		return FPR_RULE_MAPPED;
	return vma && (vma->vm_flags & VM_GROWSDOWN) ? FPR_RULE_STACK : FPR_RULE_NONE;
}

/* Return the rule that @entry breaks by outliving its gather, if any. */
static enum fpr_rule fpr_rule_for_leaving(struct fpr_entry *entry)
{
	unsigned long index = entry->addr;
	enum fpr_rule rule;
	struct folio *folio;

	if (entry->addr == FPR_TABLE)
		return FPR_RULE_NONE;
	rule = fpr_rule_for_vma(entry, mt_find(&entry->mm->mm_mt, &index, ULONG_MAX));
	if (rule)
		return rule;
	if (!entry->flagged)
		return FPR_RULE_UNFLAGGED;
	if (entry->special)
		return FPR_RULE_SPECIAL;

	folio = pfn_folio(entry->pfn);
	if (!folio_test_anon(folio))
		return entry->writable && READ_ONCE(folio->mapping) ?
		       FPR_RULE_WRITES_CACHE : FPR_RULE_NONE;

	/* The reference count is of no use here, as scanners raise it for a moment. */
	if (folio_mapped(folio) || folio_maybe_dma_pinned(folio) ||
	    folio_test_ksm(folio))
		return FPR_RULE_IN_USE;
	return FPR_RULE_NONE;
}

/* @tlb has done all the flushing that it is going to do. */
void fpr_check_gather(struct mmu_gather *tlb)
{
	struct fpr_verdict verdict = {};
	u64 time = tlb->fpr.first_cleared;
	unsigned long flags;

	if (!time)
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	for (; time <= fpr_check_stats.cleared; time++) {
		struct fpr_entry *entry = fpr_entry_at(time);

		if (!entry || entry->gather != tlb ||
		    fpr_entry_holder(entry) < 0)
			continue;
		entry->left = true;
		fpr_check_stats.left++;
		fpr_judge(&verdict, entry, fpr_rule_for_leaving(entry));
	}
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
	fpr_report(&verdict);
}

/*
 * An unmapped address has got @pte, whose page table is still locked. An entry
 * that agrees with it is no longer stale, and counts as aged. This cannot wait
 * for the end of mmap(), as reclaim or migration may have changed the PTE by then.
 */
void fpr_check_mapped_again(struct mm_struct *mm, unsigned long addr, pte_t pte)
{
	struct fpr_entry *entry, *next;
	unsigned long flags;

	if (!fpr_checking || !pte_write(pte) || !pte_dirty(pte))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	for (entry = fpr_entry_from(mm, addr); entry && entry->addr == addr; entry = next) {
		next = fpr_entry_next(entry);
		if (entry->left && entry->pfn == pte_pfn(pte) && !entry->executable) {
			entry->gather = NULL;
			entry->left = false;
			entry->aged = true;
		}
	}
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
}

/*
 * However a VMA comes to cover an address, it does so under the write lock,
 * which is about to be released. If the lock is only @downgraded, an unmap is
 * under way, which may yet flush what it has laid bare below a stack.
 */
void fpr_check_mappings(struct mm_struct *mm, bool downgraded)
{
	struct fpr_verdict verdict = {};
	struct fpr_entry *entry, *next;
	struct vm_area_struct *vma;
	unsigned long flags;

	if (!fpr_checking || !fpr_used(mm))
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	for (entry = fpr_entry_from(mm, 0); entry; entry = next) {
		vma = find_vma(mm, entry->addr);
		if (!vma)
			break;
		if (entry->addr < vma->vm_start &&
		    (downgraded || !(vma->vm_flags & VM_GROWSDOWN))) {
			next = fpr_entry_from(mm, vma->vm_start);
			continue;
		}

		/* Truncation and reclaim may be under way. */
		next = fpr_entry_next(entry);
		fpr_judge(&verdict, entry,
			  entry->left ? fpr_rule_for_vma(entry, vma) : FPR_RULE_NONE);
	}
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
	fpr_report(&verdict);
}

/* Judge each entry that leads to one of @nr frames by what @rule_for says. */
static void fpr_check_frames(struct page *page, unsigned long nr,
			     enum fpr_rule (*rule_for)(struct fpr_entry *entry))
{
	unsigned long pfn = page_to_pfn(page);
	struct fpr_verdict verdict = {};
	struct fpr_entry *entry;
	struct hlist_node *next;
	unsigned long flags;

	if (!fpr_checking)
		return;

	for (; nr--; pfn++) {
		if (hlist_empty(fpr_entries_of(pfn)))
			continue;

		raw_spin_lock_irqsave(&fpr_check_lock, flags);
		hlist_for_each_entry_safe(entry, next, fpr_entries_of(pfn), by_pfn)
			if (entry->pfn == pfn && !entry->aged && fpr_entry_holder(entry) >= 0)
				fpr_judge(&verdict, entry, rule_for(entry));
		raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
	}
	fpr_report(&verdict);
}

/* The allocator may write to a free frame, and trust what it wrote. */
static enum fpr_rule fpr_rule_for_free(struct fpr_entry *entry)
{
	if (entry->addr == FPR_TABLE)
		return FPR_RULE_FREED_TABLE;
	if (entry->executable)
		return FPR_RULE_EXECUTES;
	return entry->writable ? FPR_RULE_FREED_WRITABLE : FPR_RULE_NONE;
}

void fpr_check_free(struct page *page, unsigned int order)
{
	fpr_check_frames(page, 1UL << order, fpr_rule_for_free);
}

void fpr_check_leaving(bool begin)
{
	atomic_add_return(begin ? 1 : -1, &fpr_nr_leaving);
}

/* This compares pointers, so that an ID that is confused or reused does not pass. */
static bool fpr_same_owner(struct mm_struct *a, struct mm_struct *b)
{
	struct fpr_group __rcu *group = READ_ONCE(a->fpr.group);

	if (a == b || (group && group == READ_ONCE(b->fpr.group)))
		return true;

	/* This pairs with fpr_check_leaving(), which comes before the change. */
	smp_rmb();
	return atomic_read(&fpr_nr_leaving);
}

static enum fpr_rule fpr_rule_for_alloc(struct fpr_entry *entry)
{
	return FPR_RULE_HANDED_OUT;
}

static enum fpr_rule fpr_rule_for_recycle(struct fpr_entry *entry)
{
	if (!entry->gather || fpr_rule_for_free(entry) ||
	    !fpr_same_owner(entry->mm, current->mm))
		return FPR_RULE_HANDED_OUT;

	fpr_check_stats.recycled++;
	return FPR_RULE_NONE;
}

/* A block gets a new owner. All ways out of the allocator meet here. */
void fpr_check_alloc(struct page *page, unsigned int order, gfp_t gfp)
{
	bool recycle = (gfp & __GFP_RECYCLE) && in_task() && current->mm;

	fpr_check_frames(page, 1UL << order,
			 recycle ? fpr_rule_for_recycle : fpr_rule_for_alloc);
}

/* Each entry that agrees with @pte breaks @rule. */
static void fpr_check_unused(struct mm_struct *mm, unsigned long addr, pte_t pte,
			     enum fpr_rule rule)
{
	struct fpr_verdict verdict = {};
	struct fpr_entry *entry, *next;
	unsigned long flags;

	if (!fpr_checking)
		return;

	raw_spin_lock_irqsave(&fpr_check_lock, flags);
	for (entry = fpr_entry_from(mm, addr); entry && entry->addr == addr; entry = next) {
		next = fpr_entry_next(entry);
		fpr_judge(&verdict, entry, entry->pfn == pte_pfn(pte) ? rule : FPR_RULE_NONE);
	}
	raw_spin_unlock_irqrestore(&fpr_check_lock, flags);
	fpr_report(&verdict);
}

/* The caller has cleared @pte, and relies on its accessed bit instead of a flush. */
void fpr_check_spared(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	if (pte_young(pte))
		fpr_check_aged(vma, addr, pte);
	fpr_check_unused(vma->vm_mm, addr, pte, FPR_RULE_OLD_PTE);
}

/* A new page is about to take the place of @pte, which is empty or maps the zero page. */
void fpr_check_replaced(struct vm_area_struct *vma, unsigned long addr, pte_t pte)
{
	if (pte_none(pte))
		return;
	if (pte_flags(pte) & _PAGE_PRESENT)
		fpr_check_aged(vma, addr, pte);
	fpr_check_unused(vma->vm_mm, addr, pte, FPR_RULE_ZERO_PAGE);
}

static enum fpr_rule fpr_rule_for_evicted(struct fpr_entry *entry)
{
	/* The folio may have been mapped again, and that PTE gets its own turn. */
	return entry->gather || entry->aged ? FPR_RULE_NONE : FPR_RULE_EVICTED;
}

/* @folio has no PTE, and is about to leave the page cache. */
void fpr_check_evicted(struct folio *folio)
{
	fpr_check_frames(&folio->page, folio_nr_pages(folio), fpr_rule_for_evicted);
}

static enum fpr_rule fpr_rule_for_detached(struct fpr_entry *entry)
{
	return entry->left ? FPR_RULE_DETACHED : FPR_RULE_NONE;
}

/* @folio has left its file, and the caller is about to report that as done. */
void fpr_check_detached(struct folio *folio)
{
	if (folio_maybe_dma_pinned(folio))
		fpr_check_frames(&folio->page, folio_nr_pages(folio), fpr_rule_for_detached);
}
