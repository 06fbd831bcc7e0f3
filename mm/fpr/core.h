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
#ifndef _MM_FPR_CORE_H
#define _MM_FPR_CORE_H

#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/rbtree.h>
#include <linux/sizes.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include <asm/tlbflush.h>

#include "base.h"

/* The budget leaves room for the page tables that the cursor keeps. */
#define FPR_SPARE_TABLES	4UL

/* A context tells one range of stale addresses apart for this many pages of its budget. */
#define FPR_PAGES_PER_RANGE	4

/* This many pages are cleared, swept or freed at a time. */
#define FPR_BATCH		64U

/* One unmap may stamp this many frames. For more, an IPI is cheaper. */
#define FPR_MAX_STAMPED		(SZ_4M / PAGE_SIZE)

/* One unmap may have this many folios, so that its parcel is not a costly allocation. */
#define FPR_MAX_FOLIOS		4000

/* Between two flushes, the cursor gives out at most this many addresses. */
#define FPR_REACH		(64UL * SZ_1G)

/* It tells mappings apart by their order, up to that of 8 MiB. */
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
 * struct fpr_ops - how the layers above take part in the work of the core
 * @size: The size of a context together with their state, which starts out as zeros.
 * @stamp_id: Returns the ID to stamp the frames of a gather with, and may widen the range
 *	of addresses that become stale. The context is locked.
 * @held: Learns that the context, which is locked, has just held the pages of a gather.
 * @sweep_next: Frees a few noted pages without a flush. Returns false once it has
 *	tried all of this round.
 * @work: Looks after a listed context at each tick of the timer, and puts it.
 */
struct fpr_ops {
	size_t size;
	u32 (*stamp_id)(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_range *stale);
	void (*held)(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_parcel *parcel);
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

/* account.c */

/* The price of a shootdown: interrupting one CPU costs as much as clearing this many pages. */
#define FPR_PRICE	32

/* A page fault costs at least as much as clearing this many pages. */
#define FPR_FAULT	3

/**
 * enum fpr_stance - what FPR does about the PR_FPR_AUTO_* bits of a process
 * @FPR_WATCHING: Nothing, as the process sends too few shootdowns.
 * @FPR_ACTING: It saves what shootdowns it can.
 * @FPR_LOST_FLUSHES: It rests, because it has caused more IPIs than it saved.
 * @FPR_LOST_CLEARING: It rests, because it has cleared too many pages in vain.
 */
enum fpr_stance {
	FPR_WATCHING,
	FPR_ACTING,
	FPR_LOST_FLUSHES,
	FPR_LOST_CLEARING,
};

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
enum fpr_stance fpr_stance(struct mm_struct *mm);
void fpr_account_shootdown(struct mm_struct *mm, unsigned int saved);
void fpr_account_flush(struct mm_struct *mm, unsigned int ipis, bool by_timer);
bool fpr_account_pages(struct mm_struct *mm, unsigned int used, unsigned int vain,
		       unsigned int cpus);

static inline bool fpr_acts(struct mm_struct *mm)
{
	return fpr_stance(mm) == FPR_ACTING;
}

/* Return true if FPR acts on the unmap of @vma, which is flagged. */
static inline bool fpr_acts_on(struct vm_area_struct *vma)
{
	return (vma->vm_flags & VM_FPR) || fpr_acts(vma->vm_mm);
}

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

/* record.c */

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

/* park.c */
void fpr_park_init(void);
unsigned long fpr_nr_parked(void);
bool fpr_park_block(struct page *page, unsigned int order, bool *full);
unsigned long fpr_unpark(void);

/* A flush is worth its cost once this many frames are parked in the system. */
static inline unsigned long fpr_park_batch(void)
{
	return fpr_budget(num_online_cpus() - 1) / 2;
}

/* ranges.c */
void fpr_free_ranges(struct fpr_context *ctx);
bool fpr_add_range(struct fpr_context *ctx, unsigned long flushes, unsigned long start,
		   unsigned long end);
bool fpr_remove_range(struct fpr_context *ctx, unsigned long start, unsigned long end);
const struct fpr_range *fpr_find_stale(struct fpr_context *ctx, unsigned long start,
				       unsigned long end);
unsigned long fpr_stale_bytes(struct fpr_context *ctx, unsigned long start, unsigned long end);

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
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);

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

/* flush.c */
int fpr_flush_init(void);
bool fpr_enlist(struct fpr_context *ctx);
u64 fpr_flush_begin(void);
unsigned long fpr_flush_end(u64 version, enum fpr_event cause);
unsigned long fpr_flush(enum fpr_event cause);
void fpr_kick_flush(enum fpr_event cause);
bool fpr_any_parked(void);
void fpr_flush_and_restart_timer(void);

/* unmap.c */
bool fpr_gather_vma(struct mmu_gather *tlb, struct vm_area_struct *vma);
bool fpr_cleared_pages(struct mmu_gather *tlb);
int fpr_defer(struct mmu_gather *tlb);
int fpr_finish_gather(struct mmu_gather *tlb);

/* Return the VMA that a gather has unmapped, or NULL if there were several. */
static inline struct vm_area_struct *fpr_only_vma(const struct fpr_gather *gather)
{
	return gather->start == gather->vma->vm_start ? gather->vma : NULL;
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
