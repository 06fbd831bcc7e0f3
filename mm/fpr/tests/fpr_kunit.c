// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: tests for what user space cannot arrange.
 *
 * No TLB is involved. The tests stamp frames as an unmap would, free them, and
 * watch where they turn up.
 */
#include <kunit/test.h>
#include <linux/bitfield.h>
#include <linux/irq_work.h>
#include <linux/kthread.h>
#include <linux/sched/mm.h>
#include <linux/swap.h>

#include <asm/pgalloc.h>
#include <asm/tlb.h>

#include "../evict/age.h"
#include "../unmap/pressure.h"

/* The tests run at these completed versions, most of which are around the wrap. */
static const u64 completed_versions[] = {
	0, 1000, FPR_VERSION_MASK - 2, FPR_VERSION_MASK - 1, FPR_VERSION_MASK,
	FPR_VERSION_MASK + 1, 5 * (FPR_VERSION_MASK + 1) - 1,
};

static void describe_version(const u64 *version, char *desc)
{
	snprintf(desc, KUNIT_PARAM_DESC_SIZE, "completed=%#llx", *version);
}

KUNIT_ARRAY_PARAM(completed, completed_versions, describe_version);

static u64 record(u32 id, u64 version)
{
	return FPR_STAMPED | FIELD_PREP(FPR_ID_MASK, id) |
	       (version & FPR_VERSION_MASK);
}

static void stale_until_completed(struct kunit *test)
{
	u64 done = *(const u64 *)test->param_value;

	KUNIT_EXPECT_FALSE(test, fpr_record_stale(0, done));
	KUNIT_EXPECT_FALSE(test, fpr_record_stale(record(1, done - 1), done));
	KUNIT_EXPECT_FALSE(test, fpr_record_stale(record(1, done), done));
	/* The version whose flush has started is stale, and so is the open one. */
	KUNIT_EXPECT_TRUE(test, fpr_record_stale(record(1, done + 1), done));
	KUNIT_EXPECT_TRUE(test, fpr_record_stale(record(1, done + 2), done));
	/* A stamp that is more than half the range of versions old is still old. */
	KUNIT_EXPECT_FALSE(test, fpr_record_stale(record(1, done - BIT_ULL(23) - 9), done));
}

static void merge_keeps_later_version(struct kunit *test)
{
	u64 done = *(const u64 *)test->param_value;
	u64 early = record(7, done + 1), late = record(7, done + 2);

	KUNIT_EXPECT_EQ(test, fpr_record_merge(0, 7, done + 1, done), early);
	KUNIT_EXPECT_EQ(test, fpr_record_merge(early, 7, done + 2, done), late);
	KUNIT_EXPECT_EQ(test, fpr_record_merge(late, 7, done + 1, done), late);
}

static void merge_marks_second_context(struct kunit *test)
{
	u64 done = *(const u64 *)test->param_value;
	u32 last = FIELD_MAX(FPR_ID_MASK);
	u64 both = fpr_record_merge(record(7, done + 2), last, done + 1, done);

	KUNIT_EXPECT_EQ(test, both, record(last, done + 2) | FPR_SHARED);
	/* The mark stays while any stamp is stale, and no longer. */
	KUNIT_EXPECT_EQ(test, fpr_record_merge(both, last, done + 2, done), both);
	KUNIT_EXPECT_EQ(test, fpr_record_merge(both, 7, done + 3, done + 2),
			record(7, done + 3));
}

static u64 aged_at(u64 time)
{
	return FIELD_PREP(FPR_TIME_MASK, time & FIELD_MAX(FPR_TIME_MASK));
}

/* The clock wraps wherever versions do. A record may look newer than it is, but never older. */
static void aged_no_later(struct kunit *test)
{
	const u64 wrap = FIELD_MAX(FPR_TIME_MASK) + 1;
	u64 then = *(const u64 *)test->param_value;

	if (!IS_ENABLED(CONFIG_FPR_EVICT))
		kunit_skip(test, "needs CONFIG_FPR_EVICT");

	KUNIT_EXPECT_EQ(test, fpr_last_aged(aged_at(then), then), then);
	KUNIT_EXPECT_EQ(test, fpr_last_aged(aged_at(then) | ~FPR_TIME_MASK, then + 3), then);
	KUNIT_EXPECT_EQ(test, fpr_last_aged(aged_at(then), then + wrap - 1), then);
	KUNIT_EXPECT_EQ(test, fpr_last_aged(aged_at(then), then + wrap + 1), then + wrap);
}

static void merge_keeps_ageing(struct kunit *test)
{
	u64 done = *(const u64 *)test->param_value;
	u64 aged = aged_at(5) | BIT_ULL(FPR_AGEING_BIT);

	KUNIT_EXPECT_EQ(test, fpr_record_merge(aged, 7, done + 1, done),
			record(7, done + 1) | aged);
}

/* However long reclaim has run, the faults that follow it pay for a bounded number of PTEs. */
static void ageing_credit_lapses(struct kunit *test)
{
	const unsigned long met = 1000 * totalreserve_pages;

	if (!IS_ENABLED(CONFIG_FPR_EVICT))
		kunit_skip(test, "needs CONFIG_FPR_EVICT");

	KUNIT_EXPECT_EQ(test, fpr_credit_used(0, met), 2 * (met - totalreserve_pages));
	KUNIT_EXPECT_EQ(test, fpr_credit_used(2 * met - 1, met), 2 * met - 1);
	KUNIT_EXPECT_EQ(test, fpr_credit_used(0, totalreserve_pages / 2), 0);
}

static struct kunit_case version_cases[] = {
	KUNIT_CASE_PARAM(stale_until_completed, completed_gen_params),
	KUNIT_CASE_PARAM(merge_keeps_later_version, completed_gen_params),
	KUNIT_CASE_PARAM(merge_marks_second_context, completed_gen_params),
	KUNIT_CASE_PARAM(aged_no_later, completed_gen_params),
	KUNIT_CASE(ageing_credit_lapses),
	KUNIT_CASE_PARAM(merge_keeps_ageing, completed_gen_params),
	{}
};

static struct kunit_suite version_suite = {
	.name = "fpr_version",
	.test_cases = version_cases,
};

#define NR_BLOCKS	32

/* Each test gets two address spaces, and runs with the timer off. */
struct fixture {
	struct mm_struct *mm[2];
	int max_stale_ms;
	struct page *pages[NR_BLOCKS];
	struct irq_work irq_work;
};

static void stamp(struct kunit *test, int who, struct page *page)
{
	struct fixture *f = test->priv;
	struct fpr_context *ctx = f->mm[who]->fpr.ctx;
	bool ok;

	spin_lock(&ctx->lock);
	ok = fpr_enlist(ctx) && fpr_stamp(page, 1, ctx->id, ctx->version);
	spin_unlock(&ctx->lock);
	KUNIT_EXPECT_TRUE(test, ok);
}

static bool is_stale(struct page *page, unsigned int order)
{
	return fpr_frames_state(page, 1 << order, 0) != FPR_CLEAN;
}

/* Free blocks of which only the last frame is stale. */
static void free_stale_blocks(struct kunit *test, unsigned int order, int nr)
{
	struct fixture *f = test->priv;
	int i;

	for (i = 0; i < nr; i++) {
		f->pages[i] = alloc_pages(GFP_KERNEL, order);
		KUNIT_ASSERT_NOT_NULL(test, f->pages[i]);
		stamp(test, 0, f->pages[i] + (1 << order) - 1);
		KUNIT_ASSERT_TRUE(test, is_stale(f->pages[i], order));
	}
	for (i = 0; i < nr; i++) {
		__free_pages(f->pages[i], order);
		f->pages[i] = NULL;
	}
}

/* The allocations succeeded, and went past the stale blocks to do so. */
static void expect_clean_blocks(struct kunit *test, unsigned int order, int nr)
{
	struct fixture *f = test->priv;

	KUNIT_EXPECT_GE(test, fpr_nr_parked(), nr << order);
	for (int i = 0; i < nr; i++) {
		KUNIT_ASSERT_NOT_NULL(test, f->pages[i]);
		KUNIT_EXPECT_FALSE(test, is_stale(f->pages[i], order));
		__free_pages(f->pages[i], order);
	}
	fpr_flush(FPR_FLUSH_SYSCTL);
	KUNIT_EXPECT_EQ(test, fpr_nr_parked(), 0);
}

static void alloc_with_irqs_off(struct kunit *test)
{
	struct fixture *f = test->priv;

	/* Try the orders that have per-CPU lists, and one that has none. */
	for (unsigned int order = 0; order <= PAGE_ALLOC_COSTLY_ORDER + 1; order++) {
		free_stale_blocks(test, order, 4);
		local_irq_disable();
		for (int i = 0; i < 4; i++)
			f->pages[i] = alloc_pages(GFP_ATOMIC, order);
		local_irq_enable();
		expect_clean_blocks(test, order, 4);
	}
}

static void alloc_from_irq_work(struct irq_work *work)
{
	struct fixture *f = container_of(work, struct fixture, irq_work);

	for (int i = 0; i < NR_BLOCKS; i++)
		f->pages[i] = alloc_page(GFP_ATOMIC);
}

static void alloc_in_interrupt(struct kunit *test)
{
	struct fixture *f = test->priv;

	free_stale_blocks(test, 0, NR_BLOCKS);
	init_irq_work(&f->irq_work, alloc_from_irq_work);
	irq_work_queue(&f->irq_work);
	irq_work_sync(&f->irq_work);
	expect_clean_blocks(test, 0, NR_BLOCKS);
}

static void alloc_in_bulk(struct kunit *test)
{
	struct fixture *f = test->priv;

	free_stale_blocks(test, 0, NR_BLOCKS);
	/* A call may fill only a part of the array. */
	for (int i = 0; i < NR_BLOCKS; i++)
		alloc_pages_bulk_array(GFP_KERNEL, NR_BLOCKS, f->pages);
	expect_clean_blocks(test, 0, NR_BLOCKS);
}

/* Code that takes free frames without a hook takes them from the buddy lists. */
static void stale_frame_never_joins_buddy(struct kunit *test)
{
	const unsigned int order = PAGE_ALLOC_COSTLY_ORDER + 1;
	struct page *page = alloc_pages(GFP_KERNEL, order);

	KUNIT_ASSERT_NOT_NULL(test, page);
	stamp(test, 0, page + 5);
	__free_pages(page, order);
	KUNIT_EXPECT_FALSE(test, is_free_buddy_page(page + 5));
	KUNIT_EXPECT_EQ(test, fpr_nr_parked(), 1 << order);

	fpr_flush(FPR_FLUSH_SYSCTL);
	KUNIT_EXPECT_EQ(test, fpr_nr_parked(), 0);
}

/* The allocator may prepare such pages one by one, and then free them as one block. */
static void range_of_single_pages(struct kunit *test)
{
#ifdef CONFIG_CONTIG_ALLOC
	const unsigned int order = PAGE_ALLOC_COSTLY_ORDER + 1;
	struct page *page = alloc_pages(GFP_KERNEL, order);

	KUNIT_ASSERT_NOT_NULL(test, page);
	split_page(page, order);
	stamp(test, 0, page + 5);
	free_contig_range(page_to_pfn(page), 1 << order);
	KUNIT_EXPECT_FALSE(test, is_free_buddy_page(page + 5));
#else
	kunit_skip(test, "needs CONFIG_CONTIG_ALLOC");
#endif
}

/* Holding a page table works only as long as a gather frees it by dropping a reference. */
static void reference_keeps_page_table(struct kunit *test)
{
	struct fixture *f = test->priv;
	struct page *table = pte_alloc_one(f->mm[0]);
	struct mmu_gather gather, *tlb = &gather;

	KUNIT_ASSERT_NOT_NULL(test, table);
	KUNIT_ASSERT_EQ(test, page_ref_count(table), 1);
	get_page(table);

	tlb_gather_mmu(tlb, f->mm[0]);
	pte_free_tlb(tlb, table, SZ_1G);
	tlb_finish_mmu(tlb);
	rcu_barrier();

	KUNIT_ASSERT_EQ(test, page_ref_count(table), 1);
	KUNIT_EXPECT_FALSE(test, PageTable(table));
	KUNIT_EXPECT_NULL(test, memchr_inv(page_address(table), 0, PAGE_SIZE));
	put_page(table);
}

static void alloc_contiguous_range(struct kunit *test)
{
#ifdef CONFIG_CONTIG_ALLOC
	const unsigned long nr = MAX_ORDER_NR_PAGES;
	struct page *page = alloc_contig_pages(nr, GFP_KERNEL, numa_node_id(), NULL);
	unsigned long pfn;

	KUNIT_ASSERT_NOT_NULL(test, page);
	pfn = page_to_pfn(page);
	stamp(test, 0, page + nr / 2);
	free_contig_range(pfn, nr);

	KUNIT_ASSERT_EQ(test, alloc_contig_range(pfn, pfn + nr, MIGRATE_MOVABLE,
						 GFP_KERNEL), 0);
	KUNIT_EXPECT_FALSE(test, is_stale(page, MAX_PAGE_ORDER));
	free_contig_range(pfn, nr);
#else
	kunit_skip(test, "needs CONFIG_CONTIG_ALLOC");
#endif
}

/* Free a frame that @stampers have stamped, and tell if context 0 gets it back. */
static bool comes_back(struct kunit *test, unsigned long stampers, gfp_t gfp)
{
	struct fixture *f = test->priv;
	struct page *page, *again;
	unsigned int who;

	page = alloc_page(GFP_KERNEL);
	KUNIT_ASSERT_NOT_NULL(test, page);
	for_each_set_bit(who, &stampers, ARRAY_SIZE(f->mm))
		stamp(test, who, page);

	kthread_use_mm(f->mm[0]);
	local_irq_disable();
	__free_page(page);
	again = alloc_page(GFP_NOWAIT | gfp);
	local_irq_enable();
	kthread_unuse_mm(f->mm[0]);

	KUNIT_ASSERT_NOT_NULL(test, again);
	KUNIT_EXPECT_EQ(test, is_stale(again, 0), again == page);
	__free_page(again);
	fpr_flush(FPR_FLUSH_SYSCTL);
	return again == page;
}

static void recycle_only_own_frames(struct kunit *test)
{
	KUNIT_EXPECT_TRUE(test, comes_back(test, BIT(0), __GFP_RECYCLE));
	KUNIT_EXPECT_FALSE(test, comes_back(test, BIT(0), 0));
	KUNIT_EXPECT_FALSE(test, comes_back(test, BIT(1), __GFP_RECYCLE));
	KUNIT_EXPECT_FALSE(test, comes_back(test, BIT(0) | BIT(1), __GFP_RECYCLE));
}

/* A flush covers what was stamped before it began, once it has ended. */
static void running_flush_covers_nothing(struct kunit *test)
{
	const unsigned int order = PAGE_ALLOC_COSTLY_ORDER + 1;
	struct page *before = alloc_pages(GFP_KERNEL, order);
	struct page *during = alloc_pages(GFP_KERNEL, order);
	u64 version;

	KUNIT_ASSERT_TRUE(test, before && during);
	stamp(test, 0, before);

	version = fpr_flush_begin();
	stamp(test, 1, during);
	KUNIT_EXPECT_TRUE(test, is_stale(before, 0));
	__free_pages(before, order);
	__free_pages(during, order);
	KUNIT_EXPECT_EQ(test, fpr_nr_parked(), 2 << order);
	fpr_flush_end(version, FPR_FLUSH_SYSCTL);

	KUNIT_EXPECT_FALSE(test, is_stale(before, 0));
	KUNIT_EXPECT_TRUE(test, is_stale(during, 0));
	KUNIT_EXPECT_EQ(test, fpr_nr_parked(), 1 << order);
	fpr_flush(FPR_FLUSH_SYSCTL);
	KUNIT_EXPECT_EQ(test, fpr_nr_parked(), 0);
}

/* If holding counted as a stamp, each free of a block would read its records. */
static void holding_stamps_nothing(struct kunit *test)
{
	struct fixture *f = test->priv;
	struct fpr_context *ctx = f->mm[0]->fpr.ctx;
	bool enlisted;
	u64 version;

	spin_lock(&ctx->lock);
	enlisted = fpr_enlist(ctx);
	version = ctx->version;
	spin_unlock(&ctx->lock);
	KUNIT_EXPECT_TRUE(test, enlisted);
	KUNIT_EXPECT_FALSE(test, fpr_any_stamp_stale());

	fpr_flush(FPR_FLUSH_SYSCTL);
	KUNIT_EXPECT_EQ(test, fpr_completed(), version);
}

static void no_deferral_during_migration(struct kunit *test)
{
	struct fixture *f = test->priv;
	struct fpr_context *ctx = f->mm[0]->fpr.ctx;
	struct page *page = alloc_page(GFP_KERNEL);
	bool enlisted;

	KUNIT_ASSERT_NOT_NULL(test, page);
	stamp(test, 0, page);

	lru_cache_disable();
	KUNIT_EXPECT_FALSE(test, is_stale(page, 0));
	spin_lock(&ctx->lock);
	enlisted = fpr_enlist(ctx);
	spin_unlock(&ctx->lock);
	lru_cache_enable();
	KUNIT_EXPECT_FALSE(test, enlisted);
	__free_page(page);
}

static int fixture_init(struct kunit *test)
{
	struct fixture *f;

	if (!fpr_available || !fpr_enabled)
		kunit_skip(test, "fast page recycling is off");

	f = kunit_kzalloc(test, sizeof(*f), GFP_KERNEL);
	if (!f)
		return -ENOMEM;
	test->priv = f;

	fpr_activate();
	f->max_stale_ms = xchg(&fpr_max_stale_ms, 0);
	fpr_settings_changed();

	for (int i = 0; i < ARRAY_SIZE(f->mm); i++) {
		f->mm[i] = mm_alloc();
		if (!f->mm[i] || !fpr_get_context(f->mm[i]))
			return -ENOMEM;
		f->mm[i]->fpr.used = true;
	}

	/* Stay with one set of per-CPU lists. */
	return set_cpus_allowed_ptr(current, cpumask_of(raw_smp_processor_id()));
}

static void fixture_exit(struct kunit *test)
{
	struct fixture *f = test->priv;

	if (!f)
		return;
	for (int i = 0; i < ARRAY_SIZE(f->mm) && f->mm[i]; i++)
		mmput(f->mm[i]);
	WRITE_ONCE(fpr_max_stale_ms, f->max_stale_ms);
	fpr_settings_changed();
}

static struct kunit_case alloc_cases[] = {
	KUNIT_CASE(alloc_with_irqs_off),
	KUNIT_CASE(alloc_in_interrupt),
	KUNIT_CASE(alloc_in_bulk),
	KUNIT_CASE(stale_frame_never_joins_buddy),
	KUNIT_CASE(range_of_single_pages),
	KUNIT_CASE(reference_keeps_page_table),
	KUNIT_CASE(alloc_contiguous_range),
	KUNIT_CASE(recycle_only_own_frames),
	KUNIT_CASE(running_flush_covers_nothing),
	KUNIT_CASE(holding_stamps_nothing),
	KUNIT_CASE(no_deferral_during_migration),
	{}
};

static struct kunit_suite alloc_suite = {
	.name = "fpr_alloc",
	.init = fixture_init,
	.exit = fixture_exit,
	.test_cases = alloc_cases,
};

kunit_test_suites(&version_suite, &alloc_suite);
