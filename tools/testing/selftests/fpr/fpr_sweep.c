// SPDX-License-Identifier: GPL-2.0
/*
 * Pages that were cleared in place go when they are due, unless they are in use again.
 * No write is lost, and nobody but mincore() can tell that they stayed for a while.
 */
#include <linux/mempolicy.h>
#include <linux/mman.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "discard.h"

static void expect_resident(const char *p, size_t len, int pages)
{
	expect(nr_resident(p, len) == pages, "%d pages are resident instead of %d",
	       nr_resident(p, len), pages);
}

/* The limit is generous: this is about the timer firing, not about speed. */
static void wait_until_gone(const char *p, size_t len)
{
	for (int ms = 0; ms < 5000 && nr_resident(p, len); ms++)
		usleep(1000);
	expect_resident(p, len, 0);
}

/* The probe has had a writable entry for each page, and the frames have new owners. */
static void frees_only_zeros(enum kind kind)
{
	char *p = start_with_noted(), *other;

	/* Through entries that it already has, so that no bit in the PTEs changes. */
	probe_write(p, PAGE, NEW);
	p[2 * PAGE - 1] = 1;
	sweep();
	expect_resident(p, LEN, 2);
	expect_counted("fpr_discard_pages_freed", ==, NR_PAGES - 2);
	expect_filled(p, PAGE, NEW);
	expect(p[2 * PAGE - 1] == 1, "the last byte of a page is lost");

	other = map_anon(NULL, 4 * LEN, 0, SECRET);
	expect_zeros(p + 2 * PAGE, LEN - 2 * PAGE);
	expect_coherent(p, LEN);
	expect_filled(other, 4 * LEN, SECRET);
}

static void one_shootdown(enum kind kind)
{
	const int tables = 16;
	char *p = map(NULL, tables * HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE, -1);
	long ipis;

	start_discards();
	madvise(p, tables * HUGE_SIZE, MADV_NOHUGEPAGE);
	for (int i = 0; i < tables; i++)
		probe_write(p + i * HUGE_SIZE, PAGE, OLD);
	discard_counts(p, tables * HUGE_SIZE, "fpr_discard_in_place");

	ipis = probe_ipis();
	sweep();
	ipis = probe_ipis() - ipis;
	expect_counted("fpr_discard_pages_freed", ==, tables);
	expect(ipis == 1, "the sweep took %ld IPIs", ipis);
}

#define RACE_LEN	(4 * LEN)

static int spins;

static void write_slowly(void *p)
{
	for (size_t at = 0; at < RACE_LEN; at += PAGE) {
		for (int i = 0; i < spins; i++)
			asm volatile("");
		__atomic_store_n((uint64_t *)(p + at), NEW, __ATOMIC_RELAXED);
	}
}

/* Each write comes before, in or after one of the sweep's steps. */
static void writes_race(enum kind kind)
{
	const int rounds = 120;
	char *p;

	start_discards();
	p = map_to_discard(RACE_LEN);
	for (int round = 0; round < rounds; round++) {
		spins = 20 << round % 12;
		probe_write(p, RACE_LEN, OLD);
		must(!madvise(p, RACE_LEN, MADV_DONTNEED));
		probe_call(write_slowly, p);
		/* The quickest way to sweep. */
		set_auto(0);
		expect(probe_wait(), "a write faulted");
		set_auto(PR_FPR_AUTO_DISCARD);
		for (size_t at = 0; at < RACE_LEN; at += PAGE)
			expect_filled(p + at, 8, NEW);
	}
	expect_counted("fpr_discard_pages_freed", >, 0);
	expect_counted("fpr_discard_pages_freed", <, rounds * RACE_LEN / PAGE);
}

static void timer_sweeps(enum kind kind)
{
	long ticks;
	char *p;

	start_tracing("workqueue/workqueue_execute_start");
	/* A long timer that is pending must not delay a short one. */
	change_setting("/proc/sys/vm/fpr_max_stale_ms", "3600000");
	p = start_with_noted();
	change_setting("/proc/sys/vm/fpr_max_stale_ms", "100");

	fill(p, LEN, OLD);
	discard_counts(p, LEN, "fpr_discard_in_place");
	wait_until_gone(p, LEN);
	expect_counted("fpr_sweep_timer", ==, 1);

	usleep(300000);
	ticks = traced("fpr_sweep_on_tick");
	expect(ticks == 2, "the timer ticked %ld times", ticks);
}

/* A page that is discarded again and again is never due, unlike its neighbour. */
static void timer_spares_a_loop(enum kind kind)
{
	time_t end = time(NULL) + 30;
	char *p;

	change_setting("/proc/sys/vm/fpr_max_stale_ms", "1000");
	p = start_with_noted();
	while (nr_resident(p + PAGE, LEN - PAGE) && time(NULL) < end) {
		*p = 1;
		must(!madvise(p, PAGE, MADV_DONTNEED));
	}
	expect_resident(p + PAGE, LEN - PAGE, 0);
	expect_counted("fpr_sweep_timer", ==, 1);
}

/* Held pages count towards the same bound. */
static void at_most_4_mib(enum kind kind)
{
	const size_t len = 12 * MiB;
	char *p;

	start_discards();
	p = map_to_discard(len);
	for (size_t at = 0; at < len; at += LEN) {
		must(!madvise(p + at, LEN, MADV_DONTNEED));
		if (at > len / 2)
			must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
		expect(nr_resident(p, at + LEN) + pages_held() <= 4 * MiB / PAGE,
		       "%d pages are left, and %ld held", nr_resident(p, at + LEN), pages_held());
	}
	expect_counted("fpr_sweep_full", >, 0);
	expect_filled(p, len, 0);
}

/* A sweep for each few of them would cost more than their shootdowns. */
static void large_discards_find_no_room(enum kind kind)
{
	const size_t len = 16 * MiB;
	char *p;

	start_discards();
	p = map_to_discard(len);
	for (size_t at = 0; at < len; at += MiB)
		must(!madvise(p + at, MiB, MADV_DONTNEED));
	expect_counted("fpr_sweep_full", ==, 1);
	expect_counted("fpr_discard_fallback_full", >, 0);
}

static void shrinker_sweeps(enum kind kind)
{
	char *p = start_with_noted();

	must(!write_file("/proc/sys/vm/drop_caches", "2"));
	expect_resident(p, LEN, 0);
	expect_counted("fpr_sweep_pressure", ==, 1);
}

/* The limit has room for new memory only without the discarded pages. */
static void reach_limit(const char *limit, const char *event)
{
	char *p;

	enter_cgroup();
	write_file(cgroup_file("memory.swap.max"), "0");
	start_discards();
	p = map_to_discard(2 * MiB);
	discard_counts(p, 2 * MiB, "fpr_discard_in_place");
	must(!write_file(cgroup_file(limit), "%ld",
			 read_number(cgroup_file("memory.current"), NULL) + MiB));

	map_anon(NULL, 2 * MiB - PAGE, 0, NEW);
	expect(!read_number(cgroup_file("memory.events"), event), "the cgroup counted an event");
	expect_resident(p, 2 * MiB, 0);
}

static void at_memory_max(enum kind kind)
{
	reach_limit("memory.max", "max");
}

static void at_memory_high(enum kind kind)
{
	reach_limit("memory.high", "high");
}

/* A pin must go on seeing what we write. */
static void pinned_since(enum kind kind)
{
	char *p = start_with_noted();
	int fd = pin_range(p, LEN);

	sweep();
	fill(p, LEN, NEW);
	expect_pinned(fd, NEW);
}

/* The note must not keep the timer or fork() busy for ever. */
static void in_a_pipe_since(enum kind kind)
{
	char *p = start_with_noted();
	int fd = splice_page(p);

	set_auto(0);
	expect_resident(p, LEN, 1);
	fill(p, PAGE, NEW);
	expect_spliced(fd, NEW);
}

static void locked_since(enum kind kind)
{
	char *p = start_with_noted();

	must(!mlock(p, LEN / 2));
	sweep();
	expect_resident(p, LEN / 2, NR_PAGES / 2);
	expect_resident(p + LEN / 2, LEN / 2, 0);
}

static void protected_since(enum kind kind)
{
	char *p = start_with_noted();

	must(!mprotect(p, LEN / 2, PROT_NONE) && !mprotect(p + LEN / 2, LEN / 2, PROT_READ));
	sweep();
	expect_resident(p, LEN, 0);
}

/* Whoever tracks writes must learn of this one, although it changed nothing. */
static void soft_dirty_since(enum kind kind)
{
	char *p = start_with_noted();

	if (!is_soft_dirty(p))
		skip("needs CONFIG_MEM_SOFT_DIRTY");
	must(!write_file("/proc/self/clear_refs", "4"));
	probe_write(p, PAGE, 0);
	sweep();
	expect(is_soft_dirty(p), "the write is forgotten");
	expect_resident(p, LEN, 1);
}

static void secondary_tlb_since(enum kind kind)
{
	char *p = start_with_noted();

	add_mmu_notifier();
	sweep();
	expect_resident(p, LEN, 0);
	expect_coherent(p, LEN);
}

/* Another mapping gets the addresses, and is populated on purpose. */
static void unmapped_since(enum kind kind)
{
	char *p;

	start_discards();
	p = map_to_discard(2 * LEN);
	discard_counts(p, LEN, "fpr_discard_in_place");
	map(p, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FIXED, -1);
	madvise(p, LEN, MADV_NOHUGEPAGE);
	must(!madvise(p, LEN, MADV_POPULATE_WRITE));
	sweep();
	expect_resident(p, LEN, NR_PAGES);
}

static void populated_since(enum kind kind)
{
	char *p = start_with_noted();

	must(!madvise(p, LEN / 2, MADV_POPULATE_WRITE));
	sweep();
	expect_resident(p, LEN, NR_PAGES / 2);
}

/* The old pages would be on the wrong node. */
static void mbind_sweeps(enum kind kind)
{
	char *p = start_with_noted();

	if (access("/sys/devices/system/node/node1", F_OK))
		skip("needs two NUMA nodes");
	for (unsigned long nodes = 1; nodes <= 2; nodes++)
		must(!syscall(SYS_mbind, p, LEN, MPOL_BIND, &nodes, 3, MPOL_MF_STRICT));
}

static void check_gone(int nr, void *p)
{
	expect_resident(p, LEN, 1);
	expect_filled(p, PAGE, NEW);
}

static void fork_sweeps(enum kind kind)
{
	char *p = start_with_noted();
	struct peer child;

	fill(p, PAGE, NEW);
	peer_start(&child, check_gone, p);
	peer_step(&child);
	peer_stop(&child);
	check_gone(0, p);
}

static void mremap_sweeps(enum kind kind)
{
	char *p = start_with_noted(), *to = map(NULL, LEN, PROT_NONE, MAP_ANON_PRIVATE, -1);

	fill(p, PAGE, NEW);
	must(mremap(p, LEN, LEN, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	check_gone(0, to);
}

static void expect_missing(char *p, size_t len)
{
	watch_missing(p, len);
	expect(probe_read(p, len).faults == len / PAGE, "userfaultfd is not asked for every page");
}

static void missing_for_userfaultfd(enum kind kind)
{
	expect_missing(start_with_noted(), LEN);
}

/* The source of a move need not be registered. */
static void missing_after_move(enum kind kind)
{
	char *p = start_with_noted(), *to = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1);
	/* UFFDIO_MOVE with UFFDIO_MOVE_MODE_ALLOW_SRC_HOLES */
	struct { uint64_t dst, src, len, mode, moved; } move = {
		(uintptr_t)to, (uintptr_t)p, LEN, 2
	};

	must(!ioctl(watch_missing(to, LEN), _IOWR(0xaa, 5, move), &move));
	expect_retired(to, LEN);
}

static void missing_after_zero_page(enum kind kind)
{
	char *p = start_with_noted();

	sweep();
	expect_zeros(p, LEN);
	discard_counts(p, LEN, "fpr_discard_in_place");
	expect_missing(p, LEN);
}

/* Pages that are in use again still go to swap. */
static void missing_after_reclaim(enum kind kind)
{
	char *p = start_with_noted();

	fill(p, PAGE, NEW);
	page_out(p);
	expect_missing(p + PAGE, LEN - PAGE);
	expect_filled(p, PAGE, NEW);
}

static void missing_after_ksm(enum kind kind)
{
	char *p = start_with_noted();

	merge_pages(p);
	expect_missing(p, LEN);
}

/* As compaction would move them: move_pages() retires only what is held. */
static void missing_after_migration(enum kind kind)
{
	char *p = start_with_noted();
	uint64_t pfn = pfn_of(p);

	for (int node = 0; node < 2 && pfn_of(p) == pfn; node++)
		syscall(SYS_move_pages, 0, 1, &p, &node, &(int){0}, MPOL_MF_MOVE);
	if (pfn_of(p) == pfn)
		skip("needs two NUMA nodes");
	expect_missing(p, LEN);
}

static const struct scenario scenarios[] = {
	{ "only pages that are all zero go", frees_only_zeros },
	{ "one shootdown serves all page tables", one_shootdown },
	{ "writes race with the sweep", writes_race },
	{ "the timer sweeps, and stops", timer_sweeps },
	{ "the timer spares a loop", timer_spares_a_loop },
	{ "at most 4 MiB stay", at_most_4_mib },
	{ "large discards that find no room", large_discards_find_no_room },
	{ "the shrinker sweeps", shrinker_sweeps },
	{ "a fault reaches memory.max", at_memory_max },
	{ "a fault reaches memory.high", at_memory_high },
	{ "pinned since the discard", pinned_since },
	{ "in a pipe since the discard", in_a_pipe_since },
	{ "locked since the discard", locked_since },
	{ "protected since the discard", protected_since },
	{ "soft-dirty since the discard", soft_dirty_since },
	{ "a secondary TLB since the discard", secondary_tlb_since },
	{ "unmapped since the discard", unmapped_since },
	{ "populated since the discard", populated_since },
	{ "mbind finds no discarded page", mbind_sweeps },
	{ "a child gets no discarded page", fork_sweeps },
	{ "mremap moves no discarded page", mremap_sweeps },
	{ "missing for userfaultfd", missing_for_userfaultfd },
	{ "missing for userfaultfd: after UFFDIO_MOVE", missing_after_move },
	{ "missing for userfaultfd: the zero page", missing_after_zero_page },
	{ "missing for userfaultfd: after reclaim", missing_after_reclaim },
	{ "missing for userfaultfd: after KSM", missing_after_ksm },
	{ "missing for userfaultfd: after migration", missing_after_migration },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
