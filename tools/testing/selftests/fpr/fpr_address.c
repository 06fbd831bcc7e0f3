// SPDX-License-Identifier: GPL-2.0
/*
 * These tests map something new at an address that has stale entries. The probe
 * must see the new mapping, and not the old frames.
 *
 * The kernel also keeps the empty page tables at the cursor for the next
 * flagged mapping. Those tables must never be in the way of another mapping,
 * and never leak.
 */
#include <linux/mman.h>
#include <linux/perf_event.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>

#include "fixtures.h"
#include "probe.h"

#define GiB		(1024 * MiB)
#define TiB		(1024 * GiB)

static char *round_down(char *p, size_t size)
{
	return (char *)((uintptr_t)p & -size);
}

static char *reserve(size_t len, int flags)
{
	return map(NULL, len, PROT_NONE, MAP_ANON_PRIVATE | MAP_NORESERVE | flags, -1);
}

TEST_F(file_or_anon, the_cursor_moves_on)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);
	char *p = map_anon(NULL, LEN, MAP_FPR, NEW);

	ASSERT_GE(p, stale + LEN)
		TH_LOG("%p is not above %p", p, stale);
	expect_new(p, LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
}

TEST_F(any_memory, hints_and_map_fixed)
{
	static const int flags[] = {
		0, MAP_FPR, MAP_FIXED, MAP_FIXED | MAP_FPR, MAP_FIXED_NOREPLACE,
	};
	struct memory mem;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	for (int i = 0; i < ARRAY_SIZE(flags); i++) {
		char *stale = leave_stale(&mem);

		ASSERT_EQ(map_anon(stale, LEN, flags[i], NEW), stale)
			TH_LOG("flags %#x: the address was not honoured", flags[i]);
		expect_new(stale, LEN);
		ASSERT_EQ(counted("fpr_flush_address"), 1);
	}
}

/*
 * Freeing the cursor's page tables takes a flush of its own, which would hide a
 * missing flush. This function therefore keeps the tables in use with a mapping
 * at some distance from the stale entries.
 */
static char *start_with_stale_only(enum kind kind)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, kind);

	must(!munmap(map_anon(NULL, LEN, MAP_FPR, OLD), LEN));
	map_anon(NULL, PAGE, MAP_FPR, NEW);
	return stale;
}

TEST_F(file_or_anon, mremap_moves)
{
	char *p = map_anon(NULL, LEN, 0, NEW);
	char *stale = start_with_stale_only(variant->kind);

	must(mremap(p, LEN, LEN, MREMAP_MAYMOVE | MREMAP_FIXED, stale) == stale);
	expect_new(stale, LEN);
}

TEST_F(file_or_anon, mremap_grows)
{
	char *p = map_anon(NULL, LEN, MAP_FPR, NEW);
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);

	ASSERT_EQ(stale, p + LEN)
		TH_LOG("the mappings are not adjacent");
	must(mremap(p, LEN, 2 * LEN, 0) == p);
	fill(stale, LEN, NEW);
	expect_new(stale, LEN);
}

TEST_F(file_or_anon, shmat)
{
	int id = shmget(IPC_PRIVATE, LEN, 0600);
	char *stale;

	if (id < 0)
		SKIP(return, "needs System V shared memory");
	/* A segment that is marked for removal lasts as long as it is attached. */
	fill(shmat(id, NULL, 0), LEN, NEW);
	must(!shmctl(id, IPC_RMID, NULL));

	stale = start_with_stale_only(variant->kind);
	must(shmat(id, stale, 0) == stale);
	expect_new(stale, LEN);
}

TEST_F(file_or_anon, brk)
{
	char *stale = start_with_stale_only(variant->kind);
	int order[] = { PR_SET_MM_BRK, PR_SET_MM_START_BRK };
	bool down = stale < (char *)sbrk(0);

	/* The order of these calls keeps the start of the heap from being above its end. */
	must(!prctl(PR_SET_MM, order[down], stale, 0, 0));
	must(!prctl(PR_SET_MM, order[!down], stale, 0, 0));
	must(syscall(SYS_brk, stale + LEN) == (long)stale + LEN);
	fill(stale, LEN, NEW);
	expect_new(stale, LEN);
}

#define UPROBE_TYPE	"/sys/bus/event_source/devices/uprobe/type"

/* The kernel puts the trampoline of a uprobe into the free page that is closest to it. */
TEST_F(file_or_anon, the_trampoline_of_a_uprobe)
{
	static const unsigned char nop10_ret[] = { 0x66, 0x2e, 0x0f, 0x1f, 0x84, [10] = 0xc3 };
	const size_t offset = PAGE - sizeof(nop10_ret);
	char path[32], *code, *stale;
	struct perf_event_attr attr = {
		.size = sizeof(attr),
		.uprobe_path = (uintptr_t)path,
		.probe_offset = offset,
	};
	int fd = disk_file();

	if (access(UPROBE_TYPE, R_OK))
		SKIP(return, "this kernel has no trampolines for uprobes");
	must(pwrite(fd, nop10_ret, sizeof(nop10_ret), offset) == sizeof(nop10_ret));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	attr.type = read_number(UPROBE_TYPE, NULL);
	must(syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0) >= 0);

	code = map(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_FPR, fd);
	stale = start_with_stale_only(variant->kind);
	ASSERT_EQ(stale, code + PAGE)
		TH_LOG("the mappings are not adjacent");

	((void (*)(void))(code + offset))();
	if (msync(stale, PAGE, MS_ASYNC))
		SKIP(return, "this kernel has no trampolines for uprobes");
	ASSERT_EQ(probe_read(stale, PAGE).old, 0)
		TH_LOG("the other CPU sees the old page in place of the trampoline");
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

/* A write below a stack must make the stack grow, and must not use a stale entry. */
static void expect_growth(char *p)
{
	fill(p, LEN, NEW);
	expect_new(p, LEN);
}

static char *map_stack(char *addr)
{
	return map_anon(addr, PAGE, MAP_FIXED_NOREPLACE | MAP_GROWSDOWN, NEW);
}

TEST_F(file_or_anon, a_stack_above_a_flagged_mapping)
{
	struct memory mem;
	char *p;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	map_stack(p + LEN);
	must(!munmap(p, LEN));
	expect_growth(p);
}

TEST_F(file_or_anon, a_stack_mapped_above_stale_entries)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);

	map_anon(stale + LEN, PAGE, MAP_FIXED_NOREPLACE | MAP_GROWSDOWN | MAP_FPR, NEW);
	expect_growth(stale);
}

TEST_F(file_or_anon, a_stack_moved_above_a_flagged_mapping)
{
	char *stack = map_anon(NULL, PAGE, MAP_GROWSDOWN, NEW);
	struct memory mem;
	char *p;

	memory_create(&mem, variant->kind, OLD);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	must(mremap(stack, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, p + LEN) == p + LEN);
	must(!munmap(p, LEN));
	expect_growth(p);
}

TEST_F(file_or_anon, a_stack_grows_towards_the_window)
{
	char *stack = map_stack((char *)(81 * TiB));
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);

	expect_growth(stack - LEN);
	expect_retired(stale, LEN);
	/* The stack is still far from the cursor, so unmaps must still be deferred. */
	leave_stale(&mem);
}

/*
 * If no mapping lies between a stray access and the stack, as in a program that
 * is not PIE, the kernel tries to grow the stack. That failed attempt must not
 * flush.
 */
TEST_F(file_or_anon, a_stray_access_below_a_stack)
{
	const struct rlimit limit = { 8 * MiB, 8 * MiB };
	struct memory mem;
	char *stale;

	must(!setrlimit(RLIMIT_STACK, &limit));
	map_stack((char *)(82 * TiB));
	stale = start_with_stale(&mem, variant->kind);
	ASSERT_TRUE(probe_read((char *)(80 * TiB), PAGE).faults)
		TH_LOG("the stack grew");
	ASSERT_TRUE(probe_read(stale + HUGE_SIZE, PAGE).faults)
		TH_LOG("the stack grew");
	ASSERT_EQ(counted("fpr_flush_address"), 0);
	leave_stale(&mem);
}

TEST_F(file_or_anon, a_stack_that_is_gone)
{
	struct memory mem;
	char *stack = map_stack(start_with_stale(&mem, variant->kind) + LEN);

	must(!munmap(stack, PAGE));
	leave_stale(&mem);
}

TEST_F(file_or_anon, the_cursor_starts_over_after_a_flush)
{
	struct memory mem;
	char *first = start_with_stale(&mem, variant->kind);

	leave_stale(&mem);
	flush_all();
	ASSERT_EQ(map_anon(NULL, LEN, MAP_FPR, NEW), first)
		TH_LOG("%p was not used again", first);
	expect_new(first, LEN);
}

/*
 * This test leaves more stale ranges than the kernel records separately. They
 * have several sizes, and come in no order.
 */
TEST_F(fpr, many_stale_holes)
{
	const int nr = 41;
	char *parts[nr];

	probe_start();
	for (int i = 0; i < nr; i++)
		parts[i] = map_anon(NULL, (i % 5 + 1) * PAGE, MAP_FPR, OLD);

	for (int n = 0; n < nr * 2 / 3; n++) {
		int i = n * 17 % nr;
		size_t len = (i % 5 + 1) * PAGE;

		probe_read(parts[i], len);
		must(!munmap(parts[i], len));
		expect_new(map_anon(NULL, PAGE, MAP_FPR, NEW), PAGE);
	}
	ASSERT_GT(counted("fpr_unmap_deferred"), nr / 2);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
}

/* A CPU may still walk an unlinked page table, even for addresses that were never mapped. */
TEST_F(fpr, all_of_an_unlinked_table_is_stale)
{
	char *p = reserve(3 * HUGE_SIZE, MAP_FPR);
	char *page = p + HUGE_SIZE + 4 * PAGE;

	probe_start();
	must(!munmap(p, page - p) && !munmap(page + PAGE, p + 3 * HUGE_SIZE - page - PAGE));
	must(!mprotect(page, PAGE, PROT_RW));
	fill(page, PAGE, OLD);
	flush_all();
	mark_counters();
	must(!munmap(page, PAGE));
	ASSERT_GE(counted("fpr_pages_held"), 2);

	map_anon(page + 8 * PAGE, PAGE, MAP_FIXED | MAP_FPR, NEW);
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

/* Move the cursor by 1 TiB, and leave a stale entry at the start of that range. */
static char *use_up_tib(void)
{
	char *p = reserve(TiB, MAP_FPR);

	must(!mprotect(p, PAGE, PROT_READ) && !madvise(p, PAGE, MADV_NOHUGEPAGE));
	expect_filled(p, 8, 0);
	must(!munmap(p, TiB));
	return p;
}

TEST_F(file_or_anon, the_cursor_wraps)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);
	char *last = stale, *p;

	while ((p = use_up_tib()) > last) {
		last = p;
		ASSERT_EQ(counted("fpr_flush_wrap"), 0);
	}
	expect_retired(stale, LEN);
	ASSERT_EQ(counted("fpr_flush_wrap"), 1);
	leave_stale(&mem);
}

static void expect_unmap_flushes(char *p)
{
	expect_new(p, LEN);
	mark_counters();
	must(!munmap(p, LEN));
	expect_retired(p, LEN);
	expect_counted("fpr_fallback_address", ==, 1);
}

TEST_F(fpr, the_window_is_full)
{
	char *p = reserve(PAGE, MAP_FPR);

	/* This reservation covers the whole window, wherever the cursor started in it. */
	must(!munmap(p, PAGE));
	map(p - 8 * TiB, 16 * TiB, PROT_NONE,
	    MAP_ANON_PRIVATE | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1);

	probe_start();
	expect_unmap_flushes(map_anon(NULL, LEN, MAP_FPR, NEW));
}

TEST_F(fpr, map_32bit)
{
	char *p = map_anon(NULL, LEN, MAP_FPR | MAP_32BIT, NEW);

	probe_start();
	ASSERT_LT((uintptr_t)p, 2 * GiB)
		TH_LOG("MAP_32BIT gave %p", p);
	expect_unmap_flushes(p);
}

#ifdef __x86_64__
static void mmap_as_i386(void *result)
{
	const int nr_mmap2 = 192;
	long ret = nr_mmap2;

	/* The offset is in %ebp, and ignored for anonymous memory. */
	asm volatile("int $0x80"
		     : "+a" (ret)
		     : "b" (0), "c" (LEN), "d" (PROT_RW),
		       "S" (MAP_ANON_PRIVATE | MAP_FPR), "D" (-1)
		     : "r8", "r9", "r10", "r11", "memory");
	*(long *)result = ret;
}
#else
#define mmap_as_i386 NULL
#endif

TEST_F(fpr, 32_bit_mmap)
{
	char *p;

	probe_start();
	probe_call(mmap_as_i386, &p);
	if (!probe_wait())
		SKIP(return, "needs 32-bit system calls");
	ASSERT_LT((uintptr_t)p, 4 * GiB)
		TH_LOG("a 32-bit mmap() gave %p", p);
	must(!madvise(p, LEN, MADV_POPULATE_WRITE));
	fill(p, LEN, NEW);
	expect_unmap_flushes(p);
}

static void first_address(int nr, void *result)
{
	*(char **)result = reserve(PAGE, MAP_FPR);
}

TEST_F(fpr, the_cursor_starts_at_random)
{
	char **theirs = (char **)map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS, -1);
	struct peer peer;

	if (!read_number("/proc/sys/kernel/randomize_va_space", NULL))
		SKIP(return, "needs address randomization");
	peer_start(&peer, first_address, theirs);
	peer_step(&peer);
	peer_stop(&peer);
	ASSERT_NE(reserve(PAGE, MAP_FPR), *theirs)
		TH_LOG("both processes start at %p", *theirs);
}

static void expect_huge_page(char *p)
{
	if (madvise(p, HUGE_SIZE, MADV_HUGEPAGE))
		skip("needs transparent huge pages");
	mark_counters();
	fill(p, HUGE_SIZE, NEW);
	expect(counted("thp_fault_alloc") + counted("thp_fault_fallback"),
	       "the fault did not even try a huge page");
}

/*
 * The cursor keeps a page table, and then steps back to the first address of
 * that table. A huge page must still be possible there.
 */
TEST_F(fpr, a_huge_page_where_the_cursor_starts_a_table)
{
	char *first = reserve(PAGE, MAP_FPR), *last, *next;
	size_t gap = -(uintptr_t)(first + 2 * PAGE) & (HUGE_SIZE - 1);

	/* While no address is stale, each mapping goes to the lowest hole. */
	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	if (gap)
		reserve(gap, MAP_FPR);
	last = reserve(PAGE, MAP_FPR);
	next = map_anon(NULL, PAGE, MAP_FPR, OLD);
	ASSERT_EQ((uintptr_t)next % HUGE_SIZE, 0)
		TH_LOG("%p does not start a page table", next);
	must(!munmap(next, PAGE) && !munmap(last, PAGE));
	ASSERT_EQ(reserve(PAGE, MAP_FPR), last)
		TH_LOG("the hole was not filled");
	expect_huge_page(map(NULL, HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1));
}

TEST_F(fpr, large_mappings_are_aligned)
{
	struct memory mem;

	start_with_stale(&mem, ANON_WRITE);
	map_anon(NULL, PAGE, MAP_FPR, NEW);
	expect_huge_page(map(NULL, HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1));
}

static long page_tables_kib(void)
{
	return read_number("/proc/self/status", "VmPTE");
}

/* Leave page tables at the cursor, and return the start of the 2 MiB that they cover. */
static char *leave_tables(void)
{
	struct memory mem;
	char *end = start_with_stale(&mem, ANON_WRITE) + LEN;

	/* If the cursor is at the very end of a page table, the kernel keeps none. */
	if (end == round_down(end, HUGE_SIZE))
		end = leave_stale(&mem) + LEN;
	return round_down(end, HUGE_SIZE);
}

TEST_F(fpr, thp_over_the_cursors_tables)
{
	expect_huge_page(map(leave_tables(), HUGE_SIZE, PROT_RW,
			     MAP_ANON_PRIVATE | MAP_FIXED, -1));
}

TEST_F(fpr, hugetlb_over_the_cursors_tables)
{
	char *p;

	reserve_hugetlb_page();
	p = map_anon(leave_tables(), HUGE_SIZE,
		     MAP_FIXED | MAP_HUGETLB | MAP_HUGE_2MB | MAP_FPR, NEW);
	expect_new(p, HUGE_SIZE);
	must(!munmap(p, HUGE_SIZE));
}

/* mremap() moves a whole page table here, and warns if it finds another in the way. */
TEST_F(fpr, mremap_over_the_cursors_tables)
{
	char *from = round_down(reserve(3 * HUGE_SIZE, 0) + HUGE_SIZE, HUGE_SIZE);
	long before;
	char *to;

	map(from, HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE | MAP_FIXED, -1);
	madvise(from, HUGE_SIZE, MADV_NOHUGEPAGE);
	fill(from, HUGE_SIZE, NEW);
	to = leave_tables();
	before = page_tables_kib();

	must(mremap(from, HUGE_SIZE, HUGE_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	expect_new(to, HUGE_SIZE);
	ASSERT_LT(page_tables_kib(), before)
		TH_LOG("the cursor's table is still there");
}

/*
 * The unmap of a neighbouring mapping frees upper page tables without looking
 * into them, which could leak the tables that the cursor keeps below them.
 */
TEST_F(fpr, a_neighbour_unmaps)
{
	char *neighbour = reserve(2 * GiB, MAP_FPR);
	struct memory mem;
	long before;

	/* Allocate all other page tables that the test needs, and leave none in the window. */
	start_with_stale(&mem, TMPFS_READ);
	must(!munmap(neighbour, 2 * GiB));
	must(!munmap(map_anon(neighbour, PAGE, MAP_FIXED, NEW), PAGE));
	before = page_tables_kib();

	map_anon(neighbour, PAGE, MAP_FIXED, NEW);
	leave_stale(&mem);
	must(!munmap(neighbour, PAGE));
	/* A fixed mapping in the window frees the tables that the cursor has kept. */
	must(!munmap(map_anon(neighbour, PAGE, MAP_FIXED, NEW), PAGE));
	ASSERT_EQ(page_tables_kib(), before)
		TH_LOG("%ld KiB of page tables are lost", page_tables_kib() - before);
}

/* Neither a skipped gap nor a failed mmap() may orphan the cursor's tables. */
TEST_F(fpr, the_cursor_jumps)
{
	struct memory mem;
	long before;

	start_with_stale(&mem, TMPFS_READ);
	before = page_tables_kib();
	for (int i = 0; i < 100; i++) {
		/* Without a map type, mmap() fails after it has chosen an address. */
		must(mmap(NULL, GiB, PROT_READ, MAP_FPR, mem.fd, 0) == MAP_FAILED);
		must(!munmap(reserve(GiB + PAGE, MAP_FPR), GiB + PAGE));
		leave_stale(&mem);
	}
	/* If the cursor started at a boundary, it had none of its three tables at first. */
	ASSERT_LE(page_tables_kib(), before + 12)
		TH_LOG("page tables grew by %ld KiB", page_tables_kib() - before);
}

/* A CPU may walk an unlinked page table until that CPU is flushed. */
TEST_F(fpr, page_tables_are_held)
{
	char *p = map(NULL, 2 * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);

	probe_start();
	madvise(p, 2 * HUGE_SIZE, MADV_NOHUGEPAGE);
	probe_read(p, PAGE);
	probe_read(p + HUGE_SIZE, PAGE);
	must(!munmap(p, 2 * HUGE_SIZE));
	ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
	ASSERT_GE(counted("fpr_pages_held"), 2);
}

static void block_on_pipe(void *fd)
{
	char byte;

	must(read(*(int *)fd, &byte, 1) == 1);
}

/* An idle CPU keeps the address space loaded, in lazy TLB mode. */
TEST_F(file_or_anon, a_sleeping_thread)
{
	struct memory mem;
	int fds[2];
	char *p;

	must(!pipe(fds));
	memory_create(&mem, variant->kind, OLD);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	probe_call(block_on_pipe, &fds[0]);
	usleep(20000);

	must(!munmap(p, LEN));
	map_anon(p, LEN, MAP_FIXED, NEW);
	must(write(fds[1], "", 1) == 1);
	probe_wait();
	expect_new(p, LEN);
}

static void return_to_cpu(void *unused)
{
	must(!run_on(cpus[1]));
}

TEST_F(fpr, cpu_hotplug)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, ANON_WRITE);
	char path[64];

	snprintf(path, sizeof(path), "/sys/devices/system/cpu/cpu%d/online", cpus[1]);
	change_setting(path, "0");
	map_anon(stale, LEN, MAP_FIXED, NEW);
	flush_all();
	change_setting(path, "1");

	probe_call(return_to_cpu, NULL);
	probe_wait();
	expect_new(stale, LEN);
	leave_stale(&mem);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
