// SPDX-License-Identifier: GPL-2.0
/*
 * A page that is cleared in place, or is given to a new mapping, stands in for
 * the page that a fault would have allocated. It must keep nothing of its past.
 */
#include <linux/kernel-page-flags.h>
#include <linux/mempolicy.h>
#include <pthread.h>
#include <sched.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "discard.h"
#include "fixtures.h"

TEST_F(renewed, lazily_freed_before)
{
	char *p = start_with_cleared(variant->unmap);

	fill(p, LEN, OLD);
	must(!madvise(p, LEN, MADV_FREE));
	expect_pinned_write_survives(renew(variant->unmap, p));
}

/* Without FPR, MADV_FREE would find no page here. */
TEST_F(renewed, lazily_freed_afterwards)
{
	char *p = start_with_cleared(variant->unmap);

	must(!madvise(p, LEN, MADV_FREE));
	expect_pinned_write_survives(p);
}

static void expect_on_node(char *p, int node)
{
	fill(p, LEN, NEW);
	for (size_t at = 0; at < LEN; at += PAGE)
		expect(node_of(p + at) == node, "a page is not on node %d", node);
}

/* The thread has no policy, so a fault would put the pages on the node of its CPU. */
TEST_F(renewed, on_another_node)
{
	char *p = start_with_cleared(variant->unmap);
	int home = home_node();

	set_policy(MPOL_BIND, 1UL << other_node());
	sweep();
	expect_on_node(p, !home);
	set_policy(MPOL_DEFAULT, 0);

	expect_on_node(renew(variant->unmap, p), home);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
}

TEST_F(renewed, on_a_node_that_the_policy_rules_out)
{
	char *p = start_with_cleared(variant->unmap);
	int node = other_node();

	fill(p, LEN, OLD);
	set_policy(MPOL_BIND, 1UL << node);
	p = renew(variant->unmap, p);
	expect_on_node(p, node);

	/* The pages are now on the right node, so they can be cleared. */
	renew(variant->unmap, p);
	ASSERT_EQ(nr_renewed(), 1);
}

/* The policy allows the node of each page, but would put only every other page there. */
TEST_F(renewed, not_interleaved)
{
	char *p = start_with_cleared(variant->unmap);

	fill(p, LEN, OLD);
	set_policy(MPOL_INTERLEAVE, 1UL << home_node() | 1UL << other_node());
	for (int round = 0; round < 2; round++) {
		p = renew(variant->unmap, p);
		ASSERT_EQ(nr_renewed(), round);
		fill(p, LEN, NEW);
		for (size_t at = PAGE; at < LEN; at += PAGE)
			ASSERT_NE(node_of(p + at), node_of(p + at - PAGE));
	}
}

TEST_F(renewed, a_policy_is_set_afterwards)
{
	char *p = start_with_cleared(variant->unmap);
	int node = other_node();

	set_policy(MPOL_BIND, 1UL << node);
	expect_on_node(p, node);
}

TEST_F(renewed, the_cpuset_changes_afterwards)
{
	char *p;
	int node;

	enter_cgroup();
	enable_cpusets();
	p = start_with_cleared(variant->unmap);
	node = other_node();
	must(!write_file(cgroup_file("cpuset.mems"), "%d", node));
	expect_resident(p, LEN, 0);
	expect_on_node(p, node);
}

/* Without FPR these calls find no page, so a later fault chooses the node. */
TEST_F(renewed, move_pages_afterwards)
{
	char *p = start_with_cleared(variant->unmap);
	int node = other_node(), status;

	must(!syscall(SYS_move_pages, 0, 1, &p, &node, &status, MPOL_MF_MOVE));
	ASSERT_LT(status, 0);
	expect_on_node(p, !node);
}

TEST_F(renewed, migrate_pages_afterwards)
{
	char *p = start_with_cleared(variant->unmap);
	int node = other_node();
	unsigned long from = 1UL << !node, to = 1UL << node;

	must(syscall(SYS_migrate_pages, 0, 8 * sizeof(from), &from, &to) >= 0);
	expect_on_node(p, !node);
}

static long page_info(const char *file, uint64_t pfn)
{
	int fd = open(file, O_RDONLY);
	long value;

	must(pread(fd, &value, sizeof(value), pfn * sizeof(value)) == sizeof(value));
	close(fd);
	return value;
}

static void expect_charged_here(char *p)
{
	struct stat cgroup;

	must(!stat(cgroup_file(""), &cgroup));
	fill(p, LEN, NEW);
	expect(page_info("/proc/kpagecgroup", pfn_of(p)) == cgroup.st_ino,
	       "the page is charged to the old cgroup");
}

TEST_F(renewed, in_another_cgroup)
{
	char *p = start_with_cleared(variant->unmap);

	fill(p, LEN, OLD);
	enter_cgroup();
	expect_charged_here(renew(variant->unmap, p));
}

TEST_F(renewed, the_cgroup_changes_afterwards)
{
	char *p = start_with_cleared(variant->unmap);

	enter_cgroup();
	expect_charged_here(p);
}

#define HWPOISON	"/sys/kernel/debug/hwpoison/"

static void *poison(void *pfn)
{
	write_file(HWPOISON "corrupt-pfn", "%lu", (uintptr_t)pfn);
	return NULL;
}

/*
 * The kernel marks a poisoned frame, and then frees all held pages. If frames are
 * parked, it first waits for a worker. The probe keeps that worker from running, and
 * sees through its stale entry whether mmap() writes to the frame meanwhile. A CPU
 * may drop that entry at any time, and then only the counter can tell.
 */
TEST_F(fpr, a_held_page_is_poisoned)
{
	struct sight sight;
	struct memory mem;
	pthread_t thread;
	uint64_t pfn;
	char *p;

	if (access(HWPOISON, F_OK))
		SKIP(return, "needs CONFIG_HWPOISON_INJECT");
	confine_workers(cpus[1]);

	p = start_with_cleared(true);
	probe_write(p, LEN, OLD);
	pfn = pfn_of(p);
	/* The C library keeps the stack of this thread for the next, which so maps nothing. */
	must(!pthread_create(&thread, NULL, poison, (void *)-1L) && !pthread_join(thread, NULL));
	memory_create(&mem, TMPFS_READ, OLD);
	leave_stale(&mem);
	memory_drop(&mem);
	map_anon(NULL, 2 * LEN, 0, NEW);
	ASSERT_TRUE(frames_parked());
	probe_read(p, LEN);
	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);

	probe_hog(true);
	must(!pthread_create(&thread, NULL, poison, (void *)pfn));
	while (!(page_info("/proc/kpageflags", pfn) & 1 << KPF_HWPOISON))
		sched_yield();
	map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);
	sight = probe_read(p, PAGE);
	probe_hog(false);

	must(!pthread_join(thread, NULL));
	write_file(HWPOISON "unpoison-pfn", "%lu", pfn);
	ASSERT_TRUE(sight.old || sight.faults)
		TH_LOG("mmap() has tried to reuse the poisoned page");
	expect_counted("fpr_map_reused", ==, 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
