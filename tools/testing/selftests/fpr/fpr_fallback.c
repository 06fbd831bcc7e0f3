// SPDX-License-Identifier: GPL-2.0
/*
 * Changes to a flagged mapping that must reach the other CPU at once: unmaps
 * that are not safe to defer, and all that leaves the address valid.
 */
#include <linux/mempolicy.h>
#include <linux/mman.h>
#include <linux/perf_event.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "harness.h"
#include "probe.h"
#include "users.h"

static void unmap_falls_back(char *p, size_t len, const char *cause)
{
	expect(!probe_read(p, len).faults, "cannot read the mapping");
	mark_counters();
	must(!munmap(p, len));
	expect_retired(p, len);
	expect_counted(cause, ==, 1);
}

static char *start_mapped(struct memory *mem, enum kind kind)
{
	memory_create(mem, kind, OLD);
	probe_start();
	return map_and_prime(mem, MAP_FPR);
}

/* Would allow: writes that escape dirty tracking, or follow a seal. */
static void shared_write(enum kind kind)
{
	struct memory mem;

	memory_create(&mem, kind, OLD);
	mem.prot = PROT_RW;
	probe_start();
	unmap_falls_back(map_and_prime(&mem, MAP_FPR), LEN, "fpr_fallback_writable");
}

static void write_in_place(int nr, void *p)
{
	fill(p, LEN, SECRET);
}

/* Would leak: what the child writes once the page is its own. */
static void shared_with_child(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);
	struct peer child;

	peer_start(&child, write_in_place, p);
	unmap_falls_back(p, LEN, "fpr_fallback_in_use");
	peer_step(&child);
	peer_stop(&child);
}

/* Would corrupt: data that is already in a pipe. */
static void in_a_pipe(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	splice_page(p + LEN - PAGE);
	unmap_falls_back(p, LEN, "fpr_fallback_in_use");
}

/* The pipe's reference must not pass for that of the other CPU's LRU batch. */
static void fresh_and_in_a_pipe(enum kind kind)
{
	probe_start();
	for (int i = 0; i < 4; i++) {
		char *p = map(NULL, PAGE, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

		expect(probe_write(p, PAGE, OLD), "cannot write the mapping");
		splice_page(p);
		unmap_falls_back(p, PAGE, "fpr_fallback_in_use");
	}
}

static void in_swap_cache(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, ANON_WRITE);

	page_out(p);
	expect_filled(p, LEN, OLD);
	unmap_falls_back(p, LEN, "fpr_fallback_in_use");
}

/* With one mapping left, only the stable tree knows of the page. */
static void merged_by_ksm(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, ANON_WRITE);

	merge_pages(p);
	unmap_falls_back(p + PAGE, PAGE, "fpr_fallback_in_use");
	unmap_falls_back(p, PAGE, "fpr_fallback_in_use");
}

static void with_unflagged(enum kind kind)
{
	probe_start();
	for (int i = 0; i < 2; i++) {
		char *p = map_anon(NULL, 2 * LEN, MAP_FPR, OLD);

		map_anon(p + i * LEN, LEN, MAP_FIXED, OLD);
		unmap_falls_back(p, 2 * LEN, "fpr_fallback_unflagged");
	}
}

/* Would leak: all but the first frame of the huge page. */
static void huge_mapping(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	p = map(NULL, HUGE_SIZE, mem.prot, mem.flags | MAP_FPR, mem.fd);
	if (mem.prot & PROT_WRITE)
		fill(p, HUGE_SIZE, OLD);
	expect_filled(p, HUGE_SIZE, OLD);
	if (madvise(p, HUGE_SIZE, MADV_COLLAPSE))
		skip("needs a huge page: %m");
	probe_start();
	unmap_falls_back(p, HUGE_SIZE, "fpr_fallback_huge");
}

static void too_large(enum kind kind)
{
	const size_t len = 5 * MiB;
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	if (mem.fd >= 0)
		fill_file(mem.fd, len, OLD);
	p = map(NULL, len, mem.prot, mem.flags | MAP_FPR, mem.fd);
	madvise(p, len, MADV_NOHUGEPAGE);
	must(!madvise(p, len, mem.fd < 0 ? MADV_POPULATE_WRITE : MADV_POPULATE_READ));
	probe_start();
	unmap_falls_back(p, len, "fpr_fallback_large");
}

static void hugetlb(enum kind kind)
{
	char *p;

	reserve_hugetlb_page();
	p = map_anon(NULL, HUGE_SIZE, MAP_HUGETLB | MAP_HUGE_2MB | MAP_FPR, OLD);
	probe_start();
	probe_read(p, LEN);
	must(!munmap(p, HUGE_SIZE));
	expect_retired(p, LEN);
	expect_counted("fpr_unmap_deferred", ==, 0);
}

/* Put it in the window, so that only its kind stands in the way. */
static void special_mapping(int fd, const char *what)
{
	char *p = map(NULL, PAGE, PROT_NONE, MAP_ANON_PRIVATE | MAP_FPR, -1);

	if (fd < 0 || mmap(p, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED | MAP_FPR, fd, 0) != p)
		skip("needs %s", what);
	probe_start();
	unmap_falls_back(p, PAGE, "fpr_fallback_mapping");
}

static void secret_memory(enum kind kind)
{
	int fd = syscall(SYS_memfd_secret, 0);

	must(fd < 0 || !ftruncate(fd, PAGE));
	special_mapping(fd, "memfd_secret()");
}

static void raw_frames(enum kind kind)
{
	special_mapping(open("/dev/mem", O_RDONLY), "/dev/mem");
}

static void driver_page(enum kind kind)
{
	struct perf_event_attr attr = {
		.type = PERF_TYPE_SOFTWARE,
		.size = sizeof(attr),
		.config = PERF_COUNT_SW_DUMMY,
	};

	special_mapping(syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0), "perf events");
}

static void watched_mapping(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, ANON_WRITE);

	watch_missing(p, LEN);
	unmap_falls_back(p, LEN, "fpr_fallback_mapping");
}

static void secondary_tlb(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	add_mmu_notifier();
	unmap_falls_back(p, LEN, "fpr_fallback_notifier");
}

static void out_of_ids(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	change_setting("/sys/kernel/debug/fpr/max_id", "0");
	unmap_falls_back(p, LEN, "fpr_fallback_context");
}

static void exit_with_context(int nr, void *arg)
{
	struct memory mem;

	start_with_stale(&mem, ANON_WRITE);
}

/* With few IDs, many processes can only defer if each gives its own back. */
static void ids_are_reused(enum kind kind)
{
	struct peer peer;

	change_setting("/sys/kernel/debug/fpr/max_id", "16");
	for (int i = 0; i < 20; i++) {
		peer_start(&peer, exit_with_context, NULL);
		peer_step(&peer);
		peer_stop(&peer);
	}
	expect_counted("fpr_flush_exit", ==, 20);
}

static void single_thread(enum kind kind)
{
	/* We may have been born on another CPU. A flush makes it forget us. */
	must(!munmap(map_anon(NULL, LEN, MAP_FPR, OLD), LEN));
	flush_all();

	mark_counters();
	must(!munmap(map_anon(NULL, LEN, MAP_FPR, OLD), LEN));
	expect_counted("fpr_fallback_local", ==, 1);
	expect(!pages_held(), "pages are held for nothing");
}

static atomic_bool truncated;

static void truncate_file(void *fd)
{
	must(!ftruncate(*(int *)fd, 0));
	truncated = true;
}

/* A long truncation has a gather of its own open on our address space. */
static void beside_truncation(enum kind kind)
{
	const size_t len = 64 * MiB;
	int fd = memfd_create("fpr", 0);

	must(!ftruncate(fd, len));
	map(NULL, len, PROT_READ, MAP_SHARED | MAP_POPULATE, fd);
	probe_start();
	probe_call(truncate_file, &fd);
	while (!truncated)
		must(!cycle(-1, 0, PAGE, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
	expect_counted("fpr_fallback_nested", >, 0);
}

static void expect_no_old(char *p)
{
	int old = probe_read(p, LEN).old;

	expect(!old, "the other CPU still sees %d old pages", old);
	expect_counted("fpr_unmap_deferred", ==, 0);
}

static void dontneed(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	if (mem.fd >= 0)
		fill_file(mem.fd, LEN, NEW);
	must(!madvise(p, LEN, MADV_DONTNEED));
	expect_no_old(p);
}

static void write_protect(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	must(!mprotect(p, LEN, PROT_READ));
	expect(!probe_write(p, LEN, SCRIBBLE), "the other CPU can still write");
}

static void truncation(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	must(!ftruncate(mem.fd, 0));
	expect_retired(p, LEN);
}

static void hole_punching(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	must(!fallocate(mem.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, LEN));
	expect_no_old(p);
}

static void replacement(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	map_anon(p, LEN, MAP_FIXED | MAP_FPR, NEW);
	expect_no_old(p);
}

static void shrink_and_move(enum kind kind)
{
	char *to = map(NULL, LEN, PROT_NONE, MAP_ANON_PRIVATE, -1);
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	must(mremap(p, LEN, LEN / 2, 0) == p);
	expect_retired(p + LEN / 2, LEN / 2);
	must(mremap(p, LEN / 2, LEN / 2, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	expect_retired(p, LEN);
	expect_filled(to, LEN / 2, OLD);
	unmap_falls_back(to, LEN / 2, "fpr_fallback_address");
}

/* The page is in another frame now; change it there. */
static void rewrite(const struct memory *mem, char *p)
{
	if (mem->prot & PROT_WRITE)
		fill(p, LEN, NEW);
	else
		fill_file(mem->fd, LEN, NEW);
	expect_new(p, LEN);
}

static void reclaim(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);

	page_out(p);
	rewrite(&mem, p);
}

static void require_two_nodes(void)
{
	if (access("/sys/devices/system/node/node1", F_OK))
		skip("needs two NUMA nodes");
}

static int node_of(void *p)
{
	int node;

	must(!syscall(SYS_move_pages, 0, 1, &p, NULL, &node, 0));
	return node;
}

static void migration(enum kind kind)
{
	struct memory mem;
	char *p = start_mapped(&mem, kind);
	int node;

	require_two_nodes();
	node = !node_of(p);
	for (char *page = p; page < p + LEN; page += PAGE)
		must(!syscall(SYS_move_pages, 0, 1, &page, &node, &(int){0}, MPOL_MF_MOVE));
	expect(node_of(p) == node, "the pages did not move");
	rewrite(&mem, p);
}

/* The probe pulls the pages to its node, while unmaps are being deferred. */
static void balancing(enum kind kind)
{
	struct memory mem;
	time_t end;
	char *p;

	require_two_nodes();
	change_setting("/proc/sys/kernel/numa_balancing", "1");
	p = start_mapped(&mem, ANON_WRITE);

	for (end = time(NULL) + 60; time(NULL) < end && !counted("numa_hint_faults");) {
		must(!cycle(-1, 0, PAGE, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
		expect(probe_read(p, LEN).old == NR_PAGES, "the pages changed");
	}
	expect_counted("numa_hint_faults", >, 0);
	expect_counted("fpr_unmap_deferred", >, 0);
	rewrite(&mem, p);
}

#define FILE_KINDS	(KIND(FILE_READ) | KIND(TMPFS_READ))

static const struct scenario scenarios[] = {
	{ "shared, written", shared_write, FILE_KINDS | KIND(BLOCK_READ) },
	{ "shared with a child", shared_with_child, WRITE_KINDS },
	{ "in a pipe", in_a_pipe, WRITE_KINDS },
	{ "a pipe has a page that was just faulted in", fresh_and_in_a_pipe },
	{ "in the swap cache", in_swap_cache },
	{ "merged by KSM", merged_by_ksm },
	{ "together with an unflagged mapping", with_unflagged },
	{ "huge mapping", huge_mapping, KIND(TMPFS_LARGE_READ) | KIND(ANON_WRITE) },
	{ "too large", too_large, KIND(TMPFS_READ) | KIND(ANON_WRITE) },
	{ "hugetlb", hugetlb },
	{ "secret memory", secret_memory },
	{ "PFN mapping", raw_frames },
	{ "driver page", driver_page },
	{ "userfaultfd", watched_mapping },
	{ "secondary TLB", secondary_tlb, SOME_KINDS },
	{ "out of context IDs", out_of_ids, SOME_KINDS },
	{ "context IDs are reused", ids_are_reused },
	{ "single thread", single_thread },
	{ "beside a truncation", beside_truncation },
	{ "MADV_DONTNEED", dontneed, WRITE_KINDS },
	{ "mprotect", write_protect, WRITE_KINDS },
	{ "truncation", truncation, FILE_KINDS | KIND(PRIVATE_WRITE) },
	{ "hole punching", hole_punching, FILE_KINDS },
	{ "MAP_FIXED replacement", replacement, ALL_KINDS },
	{ "mremap", shrink_and_move, SOME_KINDS },
	{ "reclaim", reclaim, SOME_KINDS },
	{ "migration", migration, ALL_KINDS },
	{ "NUMA balancing", balancing },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
