// SPDX-License-Identifier: GPL-2.0
/*
 * These tests map something new at an address that has stale entries, or would on a
 * kernel without FPR. The probe must see the new mapping, and not the old frames.
 */
#include <linux/perf_event.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/syscall.h>

#include "fixtures.h"
#include "probe.h"

#define AGAIN	"--bottom-up"

/* Create memory of @kind, and start the probe. The next mappings have no holes between them. */
static void start_packed(struct memory *mem, enum kind kind)
{
	memory_create(mem, kind, OLD);
	probe_start();
	skip_to_page_table();
}

TEST_F(file_or_anon, the_cursor_moves_on)
{
	struct memory mem;
	char *stale;

	start_packed(&mem, variant->kind);
	stale = leave_stale(&mem);
	for (int i = 1; i <= 2; i++) {
		/* A mapping without the flag has to pass the stale addresses too. */
		ASSERT_EQ(map_anon(NULL, LEN, i == 1 ? MAP_FPR : 0, NEW), stale - i * LEN);
		expect_new(stale - i * LEN, LEN);
	}
	ASSERT_EQ(counted("fpr_flush_address") + counted("fpr_flush_wrap"), 0);
}

/* A loop skips the search, but must not pass a hole that has no stale entry. */
TEST_F(file_or_anon, the_cursor_yields_to_a_new_hole)
{
	struct memory mem;
	char *hole;

	start_packed(&mem, variant->kind);
	hole = reserve(LEN, 0);
	for (int i = 0; i < 3; i++)
		leave_stale(&mem);
	must(!munmap(hole, LEN));
	ASSERT_EQ(map_anon(NULL, LEN, MAP_FPR, NEW), hole);
}

/* This runs in a program of its own, as only exec() chooses the layout. */
static int cursor_moves_up(const char *second_cpu)
{
	char *last = NULL;

	/* Nothing would be deferred if the next VMA above were the stack. */
	map(FAR_AWAY + 32 * 1024 * GiB, PAGE, PROT_NONE, MAP_ANON_PRIVATE, -1);
	cpus[1] = atoi(second_cpu);
	probe_start();
	for (int i = 0; i <= 40; i++) {
		char *p = map_anon(NULL, LEN, MAP_FPR, NEW);

		expect(!last || (p >= last + LEN && p < last + GiB), "%p follows %p", p, last);
		expect_new(p, LEN);
		must(!munmap(p, LEN));
		last = p;
	}
	return 0;
}

TEST_F(fpr, the_cursor_follows_the_legacy_layout)
{
	char second[16];
	pid_t child;

	snprintf(second, sizeof(second), "%d", cpus[1]);
	child = fork();
	if (!child) {
		must(personality(ADDR_COMPAT_LAYOUT) >= 0);
		execl("/proc/self/exe", "fpr_address", AGAIN, second, NULL);
		_exit(100);
	}
	wait_for(child);
	ASSERT_GT(counted("fpr_unmap_deferred"), 40);
	ASSERT_EQ(counted("fpr_flush_address") + counted("fpr_flush_wrap"), 0);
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

TEST_F(file_or_anon, mremap_moves)
{
	char *p = map_anon(NULL, LEN, 0, NEW);
	struct memory mem;
	char *stale = start_with_stale(&mem, variant->kind);

	must(mremap(p, LEN, LEN, MREMAP_MAYMOVE | MREMAP_FIXED, stale) == stale);
	expect_new(stale, LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

TEST_F(file_or_anon, mremap_chooses_an_address)
{
	struct memory mem;
	char *p;

	start_packed(&mem, variant->kind);
	p = map_anon(NULL, PAGE, 0, NEW);
	leave_stale(&mem);
	p = mremap(p, PAGE, LEN, MREMAP_MAYMOVE);
	must(p != MAP_FAILED);
	fill(p, LEN, NEW);
	expect_new(p, LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
}

TEST_F(file_or_anon, mremap_grows)
{
	struct memory mem;
	char *stale, *p;

	start_packed(&mem, variant->kind);
	stale = leave_stale(&mem);
	p = map_anon(stale - LEN, LEN, MAP_FIXED_NOREPLACE, NEW);
	must(mremap(p, LEN, 2 * LEN, 0) == p);
	fill(stale, LEN, NEW);
	expect_new(stale, LEN);
}

TEST_F(file_or_anon, shmat)
{
	int id = shmget(IPC_PRIVATE, LEN, 0600);
	struct memory mem;
	char *stale;

	if (id < 0)
		SKIP(return, "needs System V shared memory");
	/* A segment that is marked for removal lasts as long as it is attached. */
	fill(shmat(id, NULL, 0), LEN, NEW);
	must(!shmctl(id, IPC_RMID, NULL));

	stale = start_with_stale(&mem, variant->kind);
	must(shmat(id, stale, 0) == stale);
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
	struct memory mem;

	if (access(UPROBE_TYPE, R_OK))
		SKIP(return, "this kernel has no trampolines for uprobes");
	must(pwrite(fd, nop10_ret, sizeof(nop10_ret), offset) == sizeof(nop10_ret));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	attr.type = read_number(UPROBE_TYPE, NULL);
	must(syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0) >= 0);

	start_packed(&mem, variant->kind);
	code = map(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE, fd);
	stale = leave_stale(&mem) + LEN - PAGE;
	ASSERT_EQ(stale, code - PAGE)
		TH_LOG("the mappings are not adjacent");

	((void (*)(void))(code + offset))();
	if (msync(stale, PAGE, MS_ASYNC))
		SKIP(return, "this kernel has no trampolines for uprobes");
	ASSERT_EQ(probe_read(stale, PAGE).old, 0)
		TH_LOG("the other CPU sees the old page in place of the trampoline");
	ASSERT_EQ(counted("fpr_flush_address"), 1);
}

/* Any address is as good as another to the kernel's search, but not to this file. */
TEST_F(file_or_anon, hugetlb_gets_the_first_choice)
{
	char *first, *stale;
	struct memory mem;

	reserve_hugetlb_page();
	start_packed(&mem, variant->kind);
	first = map(NULL, HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE | MAP_HUGETLB, -1);
	must(!munmap(first, HUGE_SIZE));
	reserve(HUGE_SIZE - PAGE, 0);
	stale = leave_stale(&mem);

	ASSERT_EQ(map_anon(NULL, HUGE_SIZE, MAP_HUGETLB, NEW), first);
	expect_new(stale, LEN);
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

/* Return a mapping of @kind that the probe has used, with nothing near it. */
static char *start_far_away(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	must(mremap(p, LEN, LEN, MREMAP_MAYMOVE | MREMAP_FIXED, FAR_AWAY) == FAR_AWAY);
	expect(!probe_read(FAR_AWAY, LEN).faults, "the probe cannot read the mapping");
	return FAR_AWAY;
}

static char *stale_far_away(enum kind kind)
{
	char *p = start_far_away(kind);

	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
	return p;
}

TEST_F(file_or_anon, brk)
{
	char *stale = stale_far_away(variant->kind);
	int order[] = { PR_SET_MM_BRK, PR_SET_MM_START_BRK };
	bool down = stale < (char *)sbrk(0);

	/* The order of these calls keeps the start of the heap from being above its end. */
	must(!prctl(PR_SET_MM, order[down], stale, 0, 0));
	must(!prctl(PR_SET_MM, order[!down], stale, 0, 0));
	must(syscall(SYS_brk, stale + LEN) == (long)stale + LEN);
	fill(stale, LEN, NEW);
	expect_new(stale, LEN);
}

TEST_F(file_or_anon, a_stack_above_a_flagged_mapping)
{
	char *p = start_far_away(variant->kind);

	map_stack(p + 4 * LEN);
	must(!munmap(p, LEN));
	ASSERT_EQ(counted("fpr_fallback_address"), 1);
	expect_growth(p);
}

TEST_F(file_or_anon, a_stack_mapped_above_stale_entries)
{
	char *stale = stale_far_away(variant->kind);

	map_stack(stale + 4 * LEN);
	expect_growth(stale);
}

TEST_F(file_or_anon, a_stack_moved_above_stale_entries)
{
	char *stack = map_anon(NULL, PAGE, MAP_GROWSDOWN, NEW);
	char *stale = stale_far_away(variant->kind), *to = stale + 4 * LEN;

	must(mremap(stack, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	expect_growth(stale);
}

/* Leave stale entries that only an untouched mapping shields from a stack, and return that. */
static char *start_with_shield(enum kind kind)
{
	char *shield = map(FAR_AWAY + 2 * LEN, PAGE, PROT_NONE, MAP_ANON_PRIVATE, -1);

	map_stack(shield + LEN);
	stale_far_away(kind);
	return shield;
}

TEST_F(file_or_anon, the_mapping_below_a_stack_is_unmapped)
{
	must(!munmap(start_with_shield(variant->kind), PAGE));
	expect_growth(FAR_AWAY);
}

TEST_F(file_or_anon, the_mapping_below_a_stack_is_moved)
{
	char *to = reserve(PAGE, 0), *shield = start_with_shield(variant->kind);

	must(mremap(shield, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
	expect_growth(FAR_AWAY);
}

/* The stack can reach no stale address, so its growth needs no flush. */
TEST_F(file_or_anon, a_stack_grows_elsewhere)
{
	char *stack = map_stack(FAR_AWAY);
	struct memory mem;

	start_with_stale(&mem, variant->kind);
	expect_growth(stack - LEN);
	ASSERT_EQ(counted("fpr_flush_address"), 0);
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

/* The stale ranges have several sizes, and come in no order. */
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

TEST_F(fpr, more_stale_ranges_than_the_kernel_records)
{
	const int nr = 600;
	char *p;

	probe_start();
	p = map_anon(NULL, 2 * nr * PAGE, MAP_FPR | MAP_STACK, OLD);
	for (int i = 0; i < nr; i++) {
		probe_read(p + 2 * i * PAGE, PAGE);
		must(!munmap(p + 2 * i * PAGE, PAGE));
	}
	ASSERT_GT(counted("fpr_unmap_deferred"), nr * 9 / 10);
	ASSERT_GT(counted("fpr_flush_wrap"), 0);
	for (int i = 0; i < nr; i++)
		expect_new(map_anon(p + 2 * i * PAGE, PAGE, MAP_FIXED_NOREPLACE, NEW), PAGE);
}

/* Mappings must stay in the usual area, however large they are. */
TEST_F(fpr, the_cursor_wraps)
{
	const size_t len = 4 * GiB;
	char *first = NULL;

	probe_start();
	for (int i = 0; i < 64; i++) {
		char *p = reserve(len, MAP_FPR | MAP_STACK);

		must(!mprotect(p, PAGE, PROT_RW));
		fill(p, PAGE, NEW);
		expect_new(p, PAGE);
		must(!munmap(p, len));
		first = first ?: p;
		ASSERT_LE(labs(first - p), 70 * GiB);
	}
	ASSERT_GT(counted("fpr_flush_wrap"), 0);
	ASSERT_LE(counted("fpr_flush_wrap"), 4);
}

#ifdef __x86_64__
static void munmap_as_i386(void *p)
{
	const int nr_munmap = 91;
	long ret = nr_munmap;

	asm volatile("int $0x80" : "+a" (ret) : "b" (p), "c" (LEN)
		     : "r8", "r9", "r10", "r11", "memory");
	must(!ret);
}
#else
#define munmap_as_i386 NULL
#endif

/* The cursor passes over no address of a 32-bit program, so deferral would gain nothing. */
TEST_F(fpr, 32_bit_munmap)
{
	char *p = map_anon(NULL, LEN, MAP_FPR | MAP_32BIT, NEW);

	probe_start();
	expect_new(p, LEN);
	probe_call(munmap_as_i386, p);
	if (!probe_wait())
		SKIP(return, "needs 32-bit system calls");
	ASSERT_EQ(counted("fpr_fallback_address"), 1);
	ASSERT_EQ(counted("fpr_unmap_deferred"), 0);
}

/* Each of these mappings overlaps the one before, wherever in the first 32 MiB they start. */
TEST_F(fpr, map_32bit)
{
	const int flags = MAP_ANON_PRIVATE | MAP_32BIT | MAP_STACK | MAP_FPR;
	const size_t len = 64 * MiB;

	probe_start();
	for (int i = 0; i < 2; i++) {
		char *p = map(NULL, len, PROT_RW, flags, -1);

		ASSERT_LT((uintptr_t)p, GiB + len);
		fill(p, PAGE, NEW);
		must(!munmap(p, len));
	}
	ASSERT_EQ(counted("fpr_flush_address"), 1);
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
	if (argc == 3 && !strcmp(argv[1], AGAIN))
		return cursor_moves_up(argv[2]);
	return run_tests(argc, argv);
}
