/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: the core, which defers the TLB flush of munmap().
 *
 * A *stale entry* is a TLB entry whose PTE has been cleared. To *retire* it is
 * to make sure that no CPU can use it again. An address space that may have
 * stale entries has a *context*. Until its next flush, the context *holds* the
 * frames that those entries could write, and keeps new mappings away from
 * their addresses.
 *
 * Page cache cannot be held, as the file keeps it. Its frames get a *stamp*
 * instead, by which the allocator knows not to hand them to anybody else.
 *
 * The locks nest in this order:
 *
 *	fpr_flush_mutex (the worker only), mmap_lock or fpr_mm.scope_lock
 *	  fpr_context.lock
 *	    fpr_list_lock, fpr_holders_lock or lruvec->lru_lock
 *	    zone->lock
 *	      fpr_lot.lock
 */
#ifndef _MM_FPR_CORE_H
#define _MM_FPR_CORE_H

#include <linux/bits.h>
#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/page_ext.h>
#include <linux/range.h>
#include <linux/sizes.h>
#include <linux/spinlock.h>

#include <asm/tlbflush.h>

#include "../internal.h"
#include "settings.h"
#include "state.h"
#include "stats.h"

/*
 * One address space may hold back this many pages and page tables. That is
 * under 4 MiB, even with the tables that the cursor keeps.
 */
#define FPR_MAX_HELD		((SZ_4M - SZ_128K) / PAGE_SIZE)

/* One unmap may stamp this many frames. For more, an IPI is cheaper. */
#define FPR_MAX_STAMPED		(SZ_4M / PAGE_SIZE)

/* A flush is worth its cost once this many frames are parked in the system. */
#define FPR_PARK_BATCH		(SZ_2M / PAGE_SIZE)

/* Between two flushes, the cursor gives out at most this many addresses. */
#define FPR_REACH		(64UL * SZ_1G)

/* It tells mappings apart by their order, up to that of 8 MiB. */
#define FPR_NR_SIZES		12

/* FPR can do without any of its state, so allocations need not try hard. */
#define FPR_GFP			(GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN)

/* A context tells this many ranges of stale addresses apart. */
#define FPR_NR_RANGES		256

/**
 * struct fpr_context - the deferred flushes of an address space
 * @mm: The address space.
 * @id: A number that no other context has, and that is not 0.
 * @lock: Protects the fields that follow. Global flushes wait for this lock,
 *	so it is a spinlock, which a throttled task cannot keep.
 * @stale: Some CPU may have a stale entry of @mm.
 * @freed_tables: One of those may lead to a page table.
 * @nr_flushes: Counts the flushes, so that a part can tell when one has passed.
 * @listed: A global flush is going to visit this context.
 * @node: Links the context into the list for that flush.
 * @nr_pages: The total size of the folios in @held.
 * @nr_held: The number of entries in @held.
 * @held: The pages and page tables to free after the next flush.
 * @nr_noted: The pages that a part has left mapped although the program has
 *	given them back. They count towards FPR_MAX_HELD.
 * @memcg: The cgroup that the pages are charged to, with a reference, or NULL.
 * @holder: Links the context into the list of holder.c while @memcg is set.
 * @wanted: A charge that could not wait has asked for the pages. The lock of
 *	that list protects this field.
 * @parts: The state of the parts. The core only sets it to zero at first.
 * @rcu: Delays freeing, as a global flush may have just found the context.
 * @reached: How far the cursor has come for each size. mmap_lock protects this.
 * @stride: The length of a mapping that can skip the search, or 0; see cursor.c.
 * @nr_ranges: The number of entries in @ranges.
 * @ranges: The ranges that cover all stale addresses; see ranges.c.
 */
struct fpr_context {
	struct mm_struct *mm;
	u32 id;
	spinlock_t lock;	/* The lock order is given above. */
	bool stale;
	bool freed_tables;
	unsigned long nr_flushes;
	bool listed;
	struct list_head node;
	unsigned int nr_pages;
	unsigned int nr_held;
	struct encoded_page **held;
	unsigned int nr_noted;
	struct mem_cgroup *memcg;
	struct list_head holder;
	bool wanted;
	struct fpr_parts parts;
	struct rcu_head rcu;
	unsigned long reached[FPR_NR_SIZES];
	unsigned long stride;
	unsigned int nr_ranges;
	struct range ranges[FPR_NR_RANGES];
};

/* Return true if FPR is to spare @mm a flush, which pays only if that needs an IPI. */
static inline bool fpr_pays(struct mm_struct *mm)
{
	return arch_tlbbatch_should_defer(mm) ||
	       (IS_ENABLED(CONFIG_DEBUG_FPR) && READ_ONCE(fpr_always));
}

/* record.c, which draws the record of a frame */
#define FPR_VERSION_MASK	GENMASK_ULL(23, 0)
#define FPR_EPOCH_MASK		GENMASK_ULL(39, 24)
#define FPR_ID_MASK		GENMASK_ULL(40 + FPR_ID_BITS - 1, 40)
#define FPR_STAMPED		BIT_ULL(62)
#define FPR_SHARED		BIT_ULL(63)

/**
 * enum fpr_state - whose stale entries may reach a frame
 * @FPR_CLEAN: No stale entry reaches the frame.
 * @FPR_OWN: Only stale entries of the asking context reach it.
 * @FPR_FOREIGN: Stale entries of another context may reach it.
 */
enum fpr_state {
	FPR_CLEAN,
	FPR_OWN,
	FPR_FOREIGN,
};

bool fpr_record_stale(u64 record, u64 completed);
u64 fpr_record_merge(u64 old, u32 id, u64 version, u64 completed);
bool fpr_stamp(struct page *page, unsigned int nr, u32 id, u64 version);
enum fpr_state fpr_frames_state(struct page *page, unsigned long nr, u32 id);

static inline atomic64_t *fpr_record(struct page_ext *ext)
{
	return page_ext_data(ext, &fpr_page_ext_ops);
}

/* park.c */
void fpr_park_init(void);
unsigned long fpr_nr_parked(void);
bool fpr_park_block(struct page *page, unsigned int order, bool *full);
unsigned long fpr_unpark(void);

/* holder.c */
#ifdef CONFIG_MEMCG
void fpr_add_holder(struct fpr_context *ctx, struct mem_cgroup *memcg);
void fpr_remove_holder(struct fpr_context *ctx);
struct fpr_context *fpr_next_holder(struct mem_cgroup *memcg, unsigned long *held,
				    struct mm_struct **noting);
unsigned long fpr_held_by(struct mem_cgroup *memcg, bool with_noted);
void fpr_mark_wanted(struct mem_cgroup *memcg);
#else
static inline void fpr_add_holder(struct fpr_context *ctx, struct mem_cgroup *memcg) {}
static inline void fpr_remove_holder(struct fpr_context *ctx) {}
#endif

/* ranges.c */
void fpr_add_range(struct fpr_context *ctx, unsigned long start, unsigned long end);
void fpr_remove_range(struct fpr_context *ctx, unsigned long start, unsigned long end);
const struct range *fpr_find_stale(struct fpr_context *ctx, unsigned long start,
				   unsigned long end);
unsigned long fpr_stale_bytes(struct fpr_context *ctx, unsigned long start, unsigned long end);

/* Return true if @ctx, which is locked, can take the ranges of one more unmap or reuse. */
static inline bool fpr_has_room(struct fpr_context *ctx)
{
	/* An unmap in the mmap scope adds two. */
	return ctx->nr_ranges + 2 <= FPR_NR_RANGES;
}

/* context.c */
u32 fpr_alloc_id(gfp_t gfp);
void fpr_free_id(u32 id);
struct fpr_context *fpr_get_context(struct mm_struct *mm);
void fpr_free_context(struct fpr_context *ctx);
bool fpr_only_we_have_it(struct folio *folio, int refs);
void fpr_hold(struct fpr_context *ctx, unsigned int nr, unsigned int nr_pages);
void fpr_unhold(struct fpr_context *ctx, unsigned int first, unsigned int nr);
unsigned long fpr_nr_held(void);
bool fpr_retire(struct fpr_context *ctx);
void fpr_flush_context(struct fpr_context *ctx, enum fpr_event cause);

/* Return the ID of the context of @mm, or 0 if it has no context. */
static inline u32 fpr_context_id(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

	return ctx ? ctx->id : 0;
}

/* flush.c */
int fpr_flush_init(void);
bool fpr_enlist(struct fpr_context *ctx, u64 *version);
void fpr_delist(struct fpr_context *ctx);
u64 fpr_flush_begin(void);
unsigned long fpr_flush_end(u64 version, enum fpr_event cause);
unsigned long fpr_flush(enum fpr_event cause);
void fpr_kick_flush(void);
bool fpr_flush_frees_memory(void);
void fpr_flush_and_stop_timer(void);

/* unmap.c */

/**
 * struct fpr_defer_ops - how the layers above take part in a deferral
 * @stamp_id: Returns the ID to stamp the frames of the gather with.
 * @held: Learns that the context has just held @nr folios of the gather, and
 *	takes its addresses for stale.
 *
 * Each is called with the context locked.
 */
struct fpr_defer_ops {
	u32 (*stamp_id)(struct fpr_context *ctx, struct mmu_gather *tlb);
	void (*held)(struct fpr_context *ctx, struct mmu_gather *tlb, unsigned int nr);
};

bool fpr_gather_vma(struct mmu_gather *tlb, struct vm_area_struct *vma);
int fpr_defer(struct mmu_gather *tlb, const struct fpr_defer_ops *ops);
int fpr_finish_gather(struct mmu_gather *tlb, const struct fpr_defer_ops *ops);

/* Return the VMA that a gather has unmapped, or NULL if there were several. */
static inline struct vm_area_struct *fpr_only_vma(const struct fpr_gather *gather)
{
	return gather->start == gather->vma->vm_start ? gather->vma : NULL;
}

/* Return true if @vma maps page cache that only the page allocator hands on. */
static inline bool fpr_maps_page_cache(struct vm_area_struct *vma)
{
	return vma->vm_ops && vma->vm_ops->map_pages == filemap_map_pages &&
	       !vma_is_dax(vma);
}

/* tables.c */
void fpr_reap_tables(struct mm_struct *mm, unsigned long start, unsigned long end);
void fpr_move_cursor(struct mm_struct *mm, unsigned long addr);
void fpr_exit_tables(struct mm_struct *mm);

/* An unmap is under way that is to spare the page tables of the cursor, if there is one. */
static inline void fpr_keep_tables(struct mm_struct *mm)
{
	/* Where nothing is deferred, reaping them would take a shootdown of its own. */
	if (mm->fpr.cursor && !mm_has_notifiers(mm) && READ_ONCE(fpr_enabled))
		mm->fpr.keep_tables = true;
}

/* cursor.c */

/**
 * struct fpr_placement - a mapping for which the kernel has chosen an address
 * @file: The file that it maps, or NULL.
 * @hint: The address that the program would have liked, or 0.
 * @addr: The first choice of the kernel.
 * @len: The length of the mapping.
 * @vm_flags: Its flags, or 0 if the caller is not mmap().
 */
struct fpr_placement {
	struct file *file;
	unsigned long hint;
	unsigned long addr;
	unsigned long len;
	vm_flags_t vm_flags;
};

bool fpr_follows_cursor(struct mm_struct *mm, const struct fpr_placement *p);
unsigned long fpr_next_choice(struct mm_struct *mm, const struct fpr_placement *p,
			      unsigned long offer);

/* The first choice for any size may have changed. */
static inline void fpr_end_stride(struct mm_struct *mm)
{
	struct fpr_context *ctx;

	/* A truncation gets here with no reference to @mm, which may be exiting. */
	rcu_read_lock();
	ctx = READ_ONCE(mm->fpr.ctx);
	if (ctx && READ_ONCE(ctx->stride))
		WRITE_ONCE(ctx->stride, 0);
	rcu_read_unlock();
}

/* Return true if the kernel's search has come down to @addr, as in the usual layout. */
static inline bool fpr_grows_down(struct mm_struct *mm, unsigned long addr)
{
	return addr < mm->mmap_base;
}

/* Return true if anonymous memory with these flags may get huge pages without asking. */
static inline bool fpr_gets_huge_pages(vm_flags_t vm_flags)
{
#ifdef CONFIG_TRANSPARENT_HUGEPAGE
	return hugepage_global_always() && !(vm_flags & VM_NOHUGEPAGE);
#else
	return false;
#endif
}

/* alloc.c */
bool fpr_park_if_stale(struct page *page, unsigned int order, u32 id);

#endif /* _MM_FPR_CORE_H */
