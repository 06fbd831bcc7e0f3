/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling: the state of an address space that defers the TLB flush of munmap().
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
 * All memory that a context keeps back must fit in its *budget*. One flush of the
 * context makes all of it ready to be freed.
 *
 * The locks nest in this order:
 *
 *	fpr_flush_mutex (the worker only), mmap_lock or fpr_mm.scope_lock
 *	  fpr_context.lock
 *	    the lock of fpr_contexts, or fpr_mm.lock
 *	    zone->lock
 *	      fpr_lot.lock
 */
#ifndef _MM_FPR_UNMAP_CONTEXT_H
#define _MM_FPR_UNMAP_CONTEXT_H

#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/rbtree.h>
#include <linux/sizes.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include <asm/tlbflush.h>

#include "../base/base.h"

/* The budget leaves room for the page tables that the cursor keeps. */
#define FPR_SPARE_TABLES	4UL

/* This many pages are cleared, swept or freed at a time. */
#define FPR_BATCH		64U

/* The cursor tells mappings apart by their order, up to that of 8 MiB. */
#define FPR_NR_SIZES		12

/* FPR can do without any of its state, so allocations need not try hard. */
#define FPR_GFP			(GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN)

/* The budget bounds the records of what is kept back. They are not worth any reclaim. */
#define FPR_GFP_ENTRY		(GFP_NOWAIT | __GFP_NOWARN)

/**
 * struct fpr_parcel - the pages and page tables that one unmap has left; see held.c
 * @node: Links it into &fpr_context.held or &fpr_context.released.
 * @first: The entries of @pages before this one are gone.
 * @nr: The number of entries in @pages.
 * @label: Belongs to whoever handles &fpr_ops.held.
 * @pages: The folios in the order of their addresses, and then the tables.
 */
struct fpr_parcel {
	struct list_head node;
	unsigned int first;
	unsigned int nr;
	unsigned long label[6];
	struct encoded_page *pages[];
};

/* These are the stale addresses from @start up to @end; see ranges.c. */
struct fpr_range {
	struct rb_node node;
	unsigned long start;
	unsigned long end;
};

/* The @nr ranges in @root count as long as &fpr_context.nr_flushes equals @since. */
struct fpr_ranges {
	struct rb_root root;
	unsigned long nr;
	unsigned long since;
};

/**
 * struct fpr_context - the deferred flushes of an address space
 * @mm: The address space, whose structure the context keeps from being freed.
 * @id: A number that no other context has, and that is not 0.
 * @refs: One reference for @mm until it exits, and one for each visitor.
 * @wanted: The FPR_SWEEP_* event for which @work is to give everything back, or 0.
 * @work: Runs &fpr_ops.work.
 * @rcu: Delays freeing, as somebody may have just found the context.
 * @ranges: The stale addresses. mmap_lock protects this and the next three fields.
 * @reached: How far the cursor has come for each size.
 * @stride: The length of a mapping that can skip the search, or 0; see cursor.c.
 * @switches: The &fpr_cpus.switches of the last unmap that freed page tables.
 * @nr_held: The total size of the folios in @held and @released.
 * @nr_freed: Counts the pages that have been given back.
 * @premap_credit: The number of mmap() calls that may still map pages early; see premap.c.
 * @nr_cpus: The most other CPUs that were seen to run @mm since the last flush.
 * @lock: Protects the fields that follow. Global flushes wait for this lock,
 *	so it is a spinlock, which a throttled task cannot keep.
 * @stale: Some CPU may have a stale entry of @mm.
 * @freed_tables: One of those may lead to a page table.
 * @version: The last version in which the context has enlisted, or 0 if it is not listed.
 * @nr_flushes: Counts the flushes, so that a part can tell when one has passed.
 * @round: Advances whenever all that is kept back so far becomes due to be freed.
 * @held: The parcels that wait for the next flush.
 * @released: The parcels that can be freed.
 * @nr_noted: The pages that a part has left mapped although the program has
 *	given them back. They count towards the budget.
 * @memcg: The cgroup that all those pages are charged to, with a reference, or NULL.
 *
 * The state of the parts follows; see &fpr_ops.size.
 */
struct fpr_context {
	struct mm_struct *mm;
	u32 id;
	refcount_t refs;
	int wanted;
	struct work_struct work;
	struct rcu_head rcu;
	struct fpr_ranges ranges;
	unsigned long reached[FPR_NR_SIZES];
	unsigned long stride;
	u64 switches;
	atomic_long_t nr_held;
	atomic_long_t nr_freed;
	int premap_credit;
	unsigned int nr_cpus;
	spinlock_t lock;	/* The lock order is given above. */
	bool stale;
	bool freed_tables;
	u64 version;
	unsigned long nr_flushes;
	unsigned long round;
	struct list_head held;
	struct list_head released;
	unsigned long nr_noted;
	struct mem_cgroup *memcg;
};

/**
 * struct fpr_ops - how the layers above take part in the work of a context
 * @size: The size of a context together with their state, which starts out as zeros.
 * @stamp_id: Returns the ID to stamp the frames of a gather with, and may widen the range
 *	of addresses that become stale. The context is locked.
 * @held: Learns that the context, which is locked, has just held the pages of a gather.
 * @sweep: Frees the noted pages, and counts @cause if that takes a flush.
 * @sweep_next: Frees a few noted pages without a flush. Returns false once it has
 *	tried all of this round.
 * @work: Looks after a listed context at each tick of the timer, and puts it.
 *
 * Only @size and @work must be set.
 */
struct fpr_ops {
	size_t size;
	u32 (*stamp_id)(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_range *stale);
	void (*held)(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_parcel *parcel);
	void (*sweep)(struct fpr_context *ctx, enum fpr_event cause);
	bool (*sweep_next)(struct fpr_context *ctx);
	work_func_t work;
};

/* Return the pages that an address space may keep back while @cpus other CPUs run it. */
static inline unsigned long fpr_budget(unsigned int cpus)
{
	unsigned long share = READ_ONCE(fpr_max_held_kb) / (PAGE_SIZE / SZ_1K);

	return min(share * max(cpus, 1U), totalram_pages() / 64);
}

static inline unsigned long fpr_context_budget(struct fpr_context *ctx)
{
	return max(fpr_budget(READ_ONCE(ctx->nr_cpus)), FPR_SPARE_TABLES) - FPR_SPARE_TABLES;
}

/* Return the pages that @ctx keeps back. */
static inline unsigned long fpr_nr_pages(struct fpr_context *ctx)
{
	return atomic_long_read(&ctx->nr_held) + READ_ONCE(ctx->nr_noted);
}

/* cpus.c */

/* The price of a shootdown: interrupting one CPU costs as much as clearing this many pages. */
#define FPR_PRICE	32

/**
 * struct fpr_cpus - the other CPUs that run an address space
 * @all: Their number.
 * @awake: The number of those that are not in lazy TLB mode.
 * @busy: Not all in mm_cpumask() are idle. One that runs another task may soon be back.
 * @switches: The sum of the context switches of the lazy ones.
 */
struct fpr_cpus {
	unsigned int all;
	unsigned int awake;
	bool busy;
	u64 switches;
};

struct fpr_cpus fpr_other_cpus(struct mm_struct *mm);

/* Return the IPIs of a flush. A lazy CPU gets one only if page tables were freed. */
static inline unsigned int fpr_ipis(struct fpr_cpus cpus, bool freed_tables)
{
	return freed_tables ? cpus.all : cpus.awake;
}

/* Return true if such a flush is worth sparing. */
static inline bool fpr_worth_sparing(struct fpr_cpus cpus, bool freed_tables)
{
	return cpus.busy || fpr_ipis(cpus, freed_tables) || fpr_forced();
}

/* Idle CPUs keep the last address space loaded, but no more than one for each thread counts. */
static inline unsigned int fpr_budget_cpus(struct mm_struct *mm, struct fpr_cpus cpus)
{
	return clamp_t(int, atomic_read(&mm->mm_users) - 1, 0, cpus.all);
}

/* @cpus run the address space of @ctx. Threads that race here only lose a part of the budget. */
static inline void fpr_grow_budget(struct fpr_context *ctx, struct fpr_cpus cpus)
{
	unsigned int nr = fpr_budget_cpus(ctx->mm, cpus);

	if (nr > READ_ONCE(ctx->nr_cpus))
		WRITE_ONCE(ctx->nr_cpus, nr);
}

/* context.c */
#define FPR_LISTED	XA_MARK_1

extern struct xarray fpr_contexts;
extern const struct fpr_ops *fpr_ops;

u32 fpr_alloc_id(struct fpr_context *ctx, gfp_t gfp);
void fpr_free_id(u32 id);
struct fpr_context *fpr_get_context(struct mm_struct *mm);
void fpr_put_context(struct fpr_context *ctx);
struct fpr_context *fpr_next_context(struct fpr_context *ctx);
void fpr_queue_context(struct fpr_context *ctx, struct workqueue_struct *wq);
bool fpr_stays_listed(struct fpr_context *ctx);
void fpr_exit_context(struct fpr_context *ctx);

#ifdef CONFIG_MEMCG
void fpr_set_memcg(struct fpr_context *ctx, struct mem_cgroup *memcg);
#else
static inline void fpr_set_memcg(struct fpr_context *ctx, struct mem_cgroup *memcg) {}
#endif

/* Return the ID of the context of @mm, or 0 if it has no context. */
static inline u32 fpr_context_id(struct mm_struct *mm)
{
	struct fpr_context *ctx;

	guard(rcu)();
	ctx = READ_ONCE(mm->fpr.ctx);
	return ctx ? ctx->id : 0;
}

/* held.c */
bool fpr_only_we_have_it(struct folio *folio, int refs);
void fpr_hold(struct fpr_context *ctx, struct fpr_parcel *parcel, unsigned long nr_pages);
void fpr_unhold(struct fpr_context *ctx, unsigned long nr_pages);
void fpr_free_if_empty(struct fpr_parcel *parcel);
long fpr_free_released(struct fpr_context *ctx, long nr_pages);
void fpr_retire(struct fpr_context *ctx, enum fpr_event cause);
void fpr_flush_tlbs(struct fpr_context *ctx, enum fpr_event cause, bool always);
void fpr_free_share(struct fpr_context *ctx);
void fpr_flush_context(struct fpr_context *ctx, enum fpr_event cause);
bool fpr_has_room(struct fpr_context *ctx, unsigned long nr_pages, struct mem_cgroup *memcg);
bool fpr_make_room(struct fpr_context *ctx, unsigned long nr_pages, struct mem_cgroup *memcg,
		   enum fpr_event cause);

#endif /* _MM_FPR_UNMAP_CONTEXT_H */
