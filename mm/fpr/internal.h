/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_INTERNAL_H
#define _MM_FPR_INTERNAL_H

#include <linux/bits.h>
#include <linux/fpr.h>
#include <linux/fpr_check.h>
#include <linux/page_ext.h>
#include <linux/range.h>
#include <linux/sizes.h>
#include <linux/spinlock.h>

#include "../internal.h"
#include "stats.h"

/* The record of a page frame: two flags, a context ID, an epoch and a version. */
#define FPR_VERSION_MASK	GENMASK_ULL(23, 0)
#define FPR_EPOCH_MASK		GENMASK_ULL(39, 24)
#define FPR_ID_MASK		GENMASK_ULL(61, 40)
#define FPR_STAMPED		BIT_ULL(62)	/* ID and version are valid */
#define FPR_SHARED		BIT_ULL(63)	/* by several contexts */

/*
 * Pages and page tables that one address space may hold back, or leave mapped after
 * a discard: under 4 MiB, also with the tables that are still linked.
 */
#define FPR_MAX_HELD		((SZ_4M - SZ_128K) / PAGE_SIZE)

/* Frames that one unmap may stamp: beyond this, an IPI is cheaper. */
#define FPR_MAX_STAMPED		(SZ_4M / PAGE_SIZE)

/* Parked frames, in the whole system, that are worth a flush. */
#define FPR_PARK_BATCH		(SZ_2M / PAGE_SIZE)

/*
 * The window for flagged mappings: just below PIE executables, so that the largest
 * gap in the address space stays nearly whole. No PUD table crosses these limits.
 */
#define FPR_START		(72 * SZ_1T)
#define FPR_END			(80 * SZ_1T)

/* For state that we can do without. */
#define FPR_GFP			(GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN)

/* Ranges of stale addresses that a context tells apart. */
#define FPR_NR_RANGES		8

/* Mappings of one process that can recycle at a time, in the mmap scope. */
#define FPR_NR_MAPPINGS		16

/**
 * struct fpr_mapping - a mapping that has lost a part; see mapping.c
 * @start: Its first address.
 * @end: ... and the one after its last.
 * @ticket: Names this use of the slot. Never 0.
 * @id: What its stamps carry. Stays with the slot, once allocated.
 */
struct fpr_mapping {
	unsigned long start;
	unsigned long end;
	unsigned long ticket;
	u32 id;
};

/* Unmapped ranges of one process that can get their pages back at a time. */
#define FPR_NR_PARCELS		16

/**
 * struct fpr_parcel - an unmapped range whose pages are all held; see reuse.c
 * @start: Its first address.
 * @len: Its length.
 * @pgoff: The index that a folio at @start has.
 * @first: Where its folios begin in &fpr_context.held.
 * @nr: Their number.
 * @taker: The task whose mmap() has chosen it, or NULL.
 */
struct fpr_parcel {
	unsigned long start;
	unsigned long len;
	pgoff_t pgoff;
	unsigned int first;
	unsigned int nr;
	struct task_struct *taker;
};

/**
 * struct fpr_context - an address space that has deferred a flush
 * @mm: The address space.
 * @id: What its stamps carry, unless its scope has another ID. Never 0.
 * @lock: Protects all that follows. Global flushes wait for it, so it is a
 *	spinlock: a throttled task must not keep it.
 * @stale: Some CPU may have a stale entry of @mm.
 * @listed: A global flush is going to visit this context.
 * @node: On the list for that flush.
 * @nr_pages: Size of the folios in @held.
 * @nr_held: Entries in @held.
 * @held: Pages and page tables to free after the next flush.
 * @nr_noted: Discarded pages that may still be mapped.
 * @notes: Where they are, or NULL before the first discard; see notes.c.
 * @memcg: The cgroup that held and noted pages are charged to, with a
 *	reference, or NULL.
 * @holder: On the list in charge.c, while there is a @memcg.
 * @wanted: A charge that could not wait has asked for those pages.
 * @nr_ranges: Entries in @ranges.
 * @ranges: They cover all stale addresses; see ranges.c.
 * @nr_mappings: Slots of @mappings that are in use until the next flush.
 * @mappings: For the mmap scope.
 * @nr_parcels: Entries in @parcels.
 * @parcels: In the order of their folios in @held.
 * @premap_credit: The calls of mmap() that may still map pages. It needs no
 *	lock; see premap.c.
 * @rcu: A global flush may find the context just before it is destroyed.
 */
struct fpr_context {
	struct mm_struct *mm;
	u32 id;
	spinlock_t lock;	/* flush.c has the lock order */
	bool stale;
	bool listed;
	struct list_head node;
	unsigned int nr_pages;
	unsigned int nr_held;
	struct encoded_page **held;
	unsigned int nr_noted;
	struct fpr_notes *notes;
	struct mem_cgroup *memcg;
	struct list_head holder;
	bool wanted;		/* under the lock of that list */
	unsigned int nr_ranges;
	struct range ranges[FPR_NR_RANGES + 1];
	unsigned int nr_mappings;
	struct fpr_mapping mappings[FPR_NR_MAPPINGS];
	unsigned int nr_parcels;
	struct fpr_parcel parcels[FPR_NR_PARCELS];
	int premap_credit;
	struct rcu_head rcu;
};

/* What may be done with a frame. A block is as bad as its worst frame. */
enum fpr_state {
	FPR_CLEAN,	/* no stale entry reaches it */
	FPR_OWN,	/* only stale entries of the asking context do */
	FPR_FOREIGN,
};

/* main.c */
extern bool fpr_available;
extern int fpr_enabled;
extern int fpr_max_stale_ms;
extern enum zone_watermarks fpr_evict_watermark;
extern u32 fpr_max_id;
void fpr_activate(void);

/* debug/switches.c */
void fpr_debug_init(void);

/* record.c */
bool fpr_records_ready(void);
bool fpr_record_stale(u64 record, u64 completed);
u64 fpr_record_merge(u64 old, u32 id, u64 version, u64 completed);
bool fpr_stamp(struct page *page, unsigned int nr, u32 id, u64 version);
enum fpr_state fpr_frames_state(struct page *page, unsigned long nr, u32 id);

static inline atomic64_t *fpr_record(struct page_ext *ext)
{
	return page_ext_data(ext, &fpr_page_ext_ops);
}

/* age.c */
extern u64 fpr_open_epoch;
bool fpr_trusts_accessed_bit(void);
bool fpr_notes_ageing(struct vm_area_struct *vma);
void fpr_list_aged(struct mm_struct *mm);
void fpr_exit_aged(struct mm_struct *mm);
bool fpr_record_unflushed(u64 record, u64 flushed);
bool fpr_pte_maybe_cached(pte_t pte);
unsigned long fpr_evicted_in_epoch(void);
void fpr_close_epoch(u64 epoch);

/* evict.c */
extern unsigned long fpr_last_eviction;

/* context.c */
u32 fpr_alloc_id(gfp_t gfp);
void fpr_free_id(u32 id);
struct fpr_context *fpr_get_context(struct mm_struct *mm);
void fpr_destroy_context(struct mm_struct *mm);
void fpr_hold(struct fpr_context *ctx, unsigned int nr, unsigned int nr_pages);
void fpr_unhold(struct fpr_context *ctx, unsigned int first, unsigned int nr);
bool fpr_only_we_have_it(struct folio *folio, int refs);
bool fpr_retire(struct fpr_context *ctx);
void fpr_flush_context(struct fpr_context *ctx, enum fpr_event cause);
unsigned long fpr_nr_held(void);

/* charge.c */
#ifdef CONFIG_MEMCG
void fpr_add_holder(struct fpr_context *ctx, struct mem_cgroup *memcg);
void fpr_remove_holder(struct fpr_context *ctx);
#else
static inline void fpr_add_holder(struct fpr_context *ctx, struct mem_cgroup *memcg) {}
static inline void fpr_remove_holder(struct fpr_context *ctx) {}
#endif

/* auto.c */
int fpr_set_auto(unsigned long bits);
void fpr_unflag_around(struct mm_struct *mm, unsigned long start, unsigned long end);

/* notes.c */
void fpr_destroy_notes(struct fpr_context *ctx);
unsigned long fpr_nr_noting(void);

/* sweep.c */
unsigned long fpr_sweep(struct mm_struct *mm, enum fpr_event cause, bool wait);
void fpr_queue_sweep(struct mm_struct *mm);
unsigned long fpr_sweep_all(enum fpr_event cause);
bool fpr_awaits_sweep(struct vm_area_struct *vma, unsigned long addr, pte_t pte);

/* reuse.c */
void fpr_add_parcel(struct fpr_context *ctx, struct mmu_gather *tlb, unsigned int nr);
void fpr_clear_parcel(struct mm_struct *mm, unsigned long len);
unsigned long fpr_parcel_hint(struct mm_struct *mm, vm_flags_t vm_flags);
bool fpr_is_parcel(struct mm_struct *mm, unsigned long start, unsigned long len);
void fpr_reuse_parcel(struct mm_struct *mm, unsigned long start, unsigned long len);

/* scope.c */
int fpr_set_scope(unsigned long scope);
u32 fpr_id(struct mm_struct *mm);
u32 fpr_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma);
u32 fpr_recycle_id(void);
void fpr_exit_scope(struct mm_struct *mm);

/* mapping.c */
u32 fpr_mapping_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma);
unsigned long fpr_mapping_ticket(struct vm_area_struct *vma);
u32 fpr_mapping_recycle_id(struct fpr_context *ctx, unsigned long ticket);

/* flush.c */
int fpr_flush_init(void);
bool fpr_enlist(struct fpr_context *ctx, u64 *version);
void fpr_delist(struct fpr_context *ctx);
u64 fpr_flush_begin(void);
unsigned long fpr_flush_end(u64 version, enum fpr_event cause);
unsigned long fpr_flush(enum fpr_event cause);
void fpr_kick_flush(void);
void fpr_settings_changed(void);

/* alloc.c */
void fpr_alloc_init(void);
unsigned long fpr_nr_parked(void);
unsigned long fpr_unpark(void);

/* ranges.c */
void fpr_add_range(struct fpr_context *ctx, unsigned long start, unsigned long end);
unsigned int fpr_stale_ranges(struct mm_struct *mm, const struct range **ranges);
bool fpr_range_is_stale(struct mm_struct *mm, unsigned long start, unsigned long end);

/* scatter.c */
void fpr_review_layout(struct mm_struct *mm);

/* unmap.c */
int fpr_defer(struct mmu_gather *tlb);

/* May the addresses of @vma go stale? */
static inline bool fpr_in_window(struct vm_area_struct *vma)
{
	return vma->vm_start >= FPR_START && vma->vm_end <= vma->vm_mm->fpr.limit;
}

/* Does @vma map page cache that only the page allocator hands on? */
static inline bool fpr_maps_page_cache(struct vm_area_struct *vma)
{
	return vma->vm_ops && vma->vm_ops->map_pages == filemap_map_pages &&
	       !vma_is_dax(vma);
}

static inline bool fpr_has_table(struct mm_struct *mm, unsigned long addr)
{
	pmd_t *pmd = mm_find_pmd(mm, addr);

	return pmd && !pmd_none(pmdp_get_lockless(pmd));
}

/*
 * The PTE of @addr with its table locked, or NULL. The caller keeps the tables in place.
 * Sparse does not see that mapping a table takes the RCU lock, so callers tell it.
 */
static inline pte_t *fpr_lock_table(struct mm_struct *mm, unsigned long addr, spinlock_t **ptl)
{
	pmd_t *pmd = mm_find_pmd(mm, addr);

	return pmd ? pte_offset_map_lock(mm, pmd, addr, ptl) : NULL;
}

#endif /* _MM_FPR_INTERNAL_H */
