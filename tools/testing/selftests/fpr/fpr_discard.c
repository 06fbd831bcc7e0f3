// SPDX-License-Identifier: GPL-2.0
/*
 * With PR_FPR_AUTO_DISCARD, MADV_DONTNEED clears pages in place. Every thread reads
 * zeros afterwards, and whoever else has a page keeps what it held.
 */
#include <linux/mempolicy.h>
#include <linux/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "discard.h"

#define IN_PLACE	"fpr_discard_in_place"
#define FALLBACK	"fpr_discard_fallback_"

static long minor_faults(void)
{
	struct rusage usage;

	must(!getrusage(RUSAGE_SELF, &usage));
	return usage.ru_minflt;
}

static void expect_no_shootdown(char *p, size_t len)
{
	long ipis = probe_ipis();

	discard_counts(p, len, IN_PLACE);
	ipis = probe_ipis() - ipis;
	expect(!ipis, "the discard took %ld IPIs", ipis);
}

static void in_place(enum kind kind)
{
	char *p;

	start_discards();
	p = map_to_discard(3 * LEN);
	expect_no_shootdown(p + LEN, LEN);
	expect_counted("fpr_discard_pages_cleared", ==, NR_PAGES);
	expect_zeros(p + LEN, LEN);
	expect_filled(p, LEN, OLD);
	expect_filled(p + 2 * LEN, LEN, OLD);
	expect_coherent(p + LEN, LEN);
}

static void no_fault_afterwards(enum kind kind)
{
	char *p = start_with_noted();
	long faults = minor_faults();

	fill(p, LEN, NEW);
	faults = minor_faults() - faults;
	expect(!faults, "touching the pages again took %ld faults", faults);
}

/* They are flagged, and still in a batch of the CPU that has faulted them in. */
static void fresh_pages(enum kind kind)
{
	char *p = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

	start_discards();
	probe_write(p, LEN, OLD);
	expect_no_shootdown(p, LEN);
	expect_zeros(p, LEN);
}

/* As the stack of a thread is. Some of its pages were only read. */
static void long_and_empty(enum kind kind)
{
	const size_t len = 64 * MiB;
	char *p = map(NULL, len, PROT_RW, MAP_ANON_PRIVATE | MAP_NORESERVE, -1);

	start_discards();
	madvise(p, len, MADV_NOHUGEPAGE);
	probe_write(p, LEN, OLD);
	probe_read(p + len / 2, LEN);
	probe_write(p + len - LEN, LEN, OLD);
	expect_no_shootdown(p, len);
	expect_zeros(p, LEN);
	expect_zeros(p + len - LEN, LEN);
	expect_coherent(p + len / 2, LEN);
}

static void falls_back(char *p, size_t len, const char *cause)
{
	discard_counts(p, len, cause);
	expect(!nr_resident(p, len), "%d pages are still there", nr_resident(p, len));
	expect_zeros(p, len < LEN ? len : LEN);
}

static void without_the_bit(enum kind kind)
{
	char *p;

	set_auto(ALL_BITS & ~PR_FPR_AUTO_DISCARD);
	probe_start();
	p = map_to_discard(LEN);
	must(!madvise(p, LEN, MADV_DONTNEED));
	expect(!nr_resident(p, LEN), "the pages are still there");
	expect_zeros(p, LEN);
}

static char *start_with_old(void)
{
	start_discards();
	return map_to_discard(LEN);
}

static void check_old(int nr, void *p)
{
	expect_filled(p, LEN, OLD);
}

static void shared_with_child(enum kind kind)
{
	char *p = start_with_old();
	struct peer child;

	peer_start(&child, check_old, p);
	falls_back(p, LEN, FALLBACK "in_use");
	peer_step(&child);
	peer_stop(&child);
}

static void in_a_pipe(enum kind kind)
{
	char *p = start_with_old();
	int fd = splice_page(p + LEN - PAGE);

	falls_back(p, LEN, FALLBACK "in_use");
	expect_spliced(fd, OLD);
}

/* The pipe's reference must not pass for that of the other CPU's LRU batch. */
static void fresh_and_in_a_pipe(enum kind kind)
{
	start_discards();
	for (int i = 0; i < 4; i++) {
		char *p = map(NULL, PAGE, PROT_RW, MAP_ANON_PRIVATE, -1);
		int fd;

		probe_write(p, PAGE, OLD);
		fd = splice_page(p);
		falls_back(p, PAGE, FALLBACK "in_use");
		expect_spliced(fd, OLD);
	}
}

static void pinned(enum kind kind)
{
	char *p = start_with_old();
	int fd = pin_range(p, LEN);

	falls_back(p, LEN, FALLBACK "in_use");
	fill(p, LEN, NEW);
	expect_pinned(fd, OLD);
}

static void swapped_out(enum kind kind)
{
	char *p = start_with_old();

	page_out(p);
	falls_back(p, LEN, FALLBACK "in_use");
}

/* Reclaim could drop such a page, and the old contents would come back from swap. */
static void in_swap_cache(enum kind kind)
{
	char *p = start_with_old();

	page_out(p);
	expect_filled(p, LEN, OLD);
	falls_back(p, LEN, FALLBACK "in_use");
}

static void merged_by_ksm(enum kind kind)
{
	char *p = start_with_old();

	merge_pages(p);
	falls_back(p, PAGE, FALLBACK "in_use");
	expect_filled(p + PAGE, PAGE, OLD);
}

/* The next touch has to charge the new cgroup. */
static void in_another_cgroup(enum kind kind)
{
	char *p = start_with_old();

	enter_cgroup();
	falls_back(p, LEN, FALLBACK "in_use");
}

/* Its pages must read as the file does, and not as zeros. */
static void file_mapping(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	start_discards();
	p = map_and_prime(&mem, 0);
	fill_file(mem.fd, LEN, NEW);
	discard_counts(p, LEN, FALLBACK "mapping");
	expect_new(p, LEN);
}

static void watched(enum kind kind)
{
	char *p = start_with_old();

	watch_missing(p, LEN);
	must(!madvise(p, LEN, MADV_DONTNEED));
	expect_retired(p, LEN);
	expect_counted(FALLBACK "mapping", ==, 1);
}

static void soft_dirty_tracked(enum kind kind)
{
	char *p = start_with_old();

	if (!is_soft_dirty(p))
		skip("needs CONFIG_MEM_SOFT_DIRTY");
	must(!write_file("/proc/self/clear_refs", "4"));
	fill(p, LEN, OLD);
	falls_back(p, LEN, FALLBACK "mapping");
}

static void locked(enum kind kind)
{
	char *p = start_with_old();

	must(!mlock(p, LEN));
	expect(madvise(p, LEN, MADV_DONTNEED) && errno == EINVAL, "the range was discarded");
	expect_filled(p, LEN, OLD);
	falls_back(p, LEN, FALLBACK "mapping");
}

/* A discard is how programs make a new policy apply to old memory. */
static void with_numa_policy(enum kind kind)
{
	char *p = start_with_old();

	if (syscall(SYS_mbind, p, LEN, MPOL_BIND, &(unsigned long){1}, 2, 0))
		skip("needs NUMA");
	falls_back(p, LEN, FALLBACK "mapping");
}

static void huge_page(enum kind kind)
{
	char *p;

	start_discards();
	p = map_to_discard(HUGE_SIZE);
	if (madvise(p, HUGE_SIZE, MADV_HUGEPAGE) || madvise(p, HUGE_SIZE, MADV_COLLAPSE))
		skip("needs a huge page: %m");
	falls_back(p, LEN, FALLBACK "huge");
	falls_back(p + LEN, LEN, FALLBACK "huge");
	expect_filled(p + 2 * LEN, HUGE_SIZE - 2 * LEN, OLD);
}

static void too_large(enum kind kind)
{
	const size_t len = 2 * MiB + PAGE;

	start_discards();
	falls_back(map_to_discard(len), len, FALLBACK "large");
}

static void secondary_tlb(enum kind kind)
{
	char *p = start_with_old();

	add_mmu_notifier();
	falls_back(p, LEN, FALLBACK "notifier");
}

static void turned_off(enum kind kind)
{
	char *p = start_with_old();

	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	falls_back(p, LEN, FALLBACK "disabled");
}

static void out_of_ids(enum kind kind)
{
	char *p = start_with_old();

	change_setting("/sys/kernel/debug/fpr/max_id", "0");
	falls_back(p, LEN, FALLBACK "context");
}

static void single_thread(enum kind kind)
{
	/* We may have been born on another CPU. Freeing a page table makes it forget us. */
	must(!munmap(map_anon(NULL, 2 * HUGE_SIZE, 0, OLD), 2 * HUGE_SIZE));
	set_auto(PR_FPR_AUTO_DISCARD);
	discard_counts(map_anon(NULL, LEN, 0, OLD), LEN, FALLBACK "local");
}

#define LONG_DISCARD	(32 * MiB)

static void discard_all(void *p)
{
	must(!madvise(p, LONG_DISCARD, MADV_DONTNEED));
}

/* The other thread has cleared our PTEs, and flushes only when it gets to its end. */
static void beside_long_discard(enum kind kind)
{
	char *p;

	start_discards();
	p = map_to_discard(LONG_DISCARD);
	for (int round = 0; !counted(FALLBACK "nested"); round++) {
		expect(round < 20, "the discards never met");
		must(!madvise(p, LONG_DISCARD, MADV_POPULATE_WRITE));
		fill(p, LEN, OLD);
		probe_call(discard_all, p);
		while (nr_resident(p, LEN))
			;
		must(!madvise(p, LEN, MADV_DONTNEED));
		expect_filled(p, LEN, 0);
		probe_wait();
	}
}

/* Touch and discard @len bytes, @stride further on in each round. */
static void expect_few_ipis(size_t len, size_t stride)
{
	const int rounds = 400;
	size_t size = len + rounds * stride;
	char *p = map(NULL, size, PROT_RW, MAP_ANON_PRIVATE | MAP_NORESERVE, -1);
	long ipis;

	start_discards();
	madvise(p, size, MADV_NOHUGEPAGE);
	ipis = probe_ipis();
	for (int round = 0; round < rounds; round++, p += stride) {
		/* A read would map the zero page, and replacing that takes a shootdown. */
		for (size_t at = 0; at < len; at += PAGE)
			expect(!__atomic_exchange_n(p + at, 1, __ATOMIC_RELAXED), "it is not zero");
		must(!madvise(p, len, MADV_DONTNEED));
	}
	ipis = probe_ipis() - ipis;
	ksft_print_msg("%d discards: %ld IPIs\n", rounds, ipis);
	expect(ipis * 20 <= rounds, "less than 95%% of the IPIs are gone");
}

static void same_range(enum kind kind)
{
	expect_few_ipis(LEN, 0);
}

static void moving_range(enum kind kind)
{
	expect_few_ipis(4 * PAGE, 4 * PAGE);
}

static void scattered_pages(enum kind kind)
{
	expect_few_ipis(PAGE, HUGE_SIZE);
}

static void bound_to_other_node(enum kind kind)
{
	char *p;
	int node;

	start_discards();
	p = map_to_discard(LEN);
	node = bind_elsewhere(p);
	must(!madvise(p, LEN, MADV_DONTNEED));
	fill(p, LEN, NEW);
	expect(node_of(p) == node, "the page is on node %d", node_of(p));

	/* Now they are where they belong. */
	discard_counts(p, LEN, "fpr_discard_in_place");
}

static const struct scenario scenarios[] = {
	{ "pages are cleared in place", in_place },
	{ "the next touch needs no fault", no_fault_afterwards },
	{ "flagged pages that were just faulted in", fresh_pages },
	{ "a long, mostly empty range", long_and_empty },
	{ "without the bit", without_the_bit },
	{ "a child has the pages", shared_with_child },
	{ "a pipe has a page", in_a_pipe },
	{ "a pipe has a page that was just faulted in", fresh_and_in_a_pipe },
	{ "the pages are pinned", pinned },
	{ "the pages are in swap", swapped_out },
	{ "the pages are in the swap cache", in_swap_cache },
	{ "KSM has merged a page", merged_by_ksm },
	{ "the pages belong to another cgroup", in_another_cgroup },
	{ "a file mapping", file_mapping, KIND(PRIVATE_WRITE) | KIND(TMPFS_READ) },
	{ "userfaultfd watches the range", watched },
	{ "soft-dirty bits are tracked", soft_dirty_tracked },
	{ "the range is locked", locked },
	{ "the range has a NUMA policy", with_numa_policy },
	{ "the thread is bound to another node", bound_to_other_node },
	{ "a huge page", huge_page },
	{ "too large", too_large },
	{ "a secondary TLB", secondary_tlb },
	{ "FPR is off", turned_off },
	{ "out of context IDs", out_of_ids },
	{ "a single thread", single_thread },
	{ "beside another thread's discard", beside_long_discard },
	{ "a loop over one range", same_range },
	{ "a loop that never comes back", moving_range },
	{ "a loop over many page tables", scattered_pages },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
