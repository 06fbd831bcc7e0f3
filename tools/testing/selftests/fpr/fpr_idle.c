// SPDX-License-Identifier: GPL-2.0
/*
 * These tests leave stale entries on a CPU that is not running their process.
 * No probe can reach such entries, and an emulator does not even keep them, so
 * only the checker can find a missing flush.
 */
#include <pthread.h>

#include "fixtures.h"
#include "probe.h"

static long entries_left(void)
{
	if (access(CHECKER, R_OK))
		skip("needs the checker of CONFIG_DEBUG_FPR");
	return read_number(CHECKER, "left");
}

/* The peer leaves stale entries in step 0, and maps new memory over them in step 1. */
static void leave_and_map_again(int nr, void *kind)
{
	static char *stale;
	struct memory mem;

	if (nr == 0) {
		stale = start_with_stale(&mem, *(enum kind *)kind);
		probe_stop();
		memory_drop(&mem);
	} else {
		map_anon(stale, LEN, MAP_FPR | MAP_FIXED_NOREPLACE, NEW);
	}
}

/*
 * Without a flush, the peer would reach its old frames once it runs again under
 * its old PCID. The test's memory may get those frames, but the allocator does
 * not promise that. The peer's new mapping meets the entries in any case.
 */
TEST_F(file_or_anon, entries_under_an_idle_pcid)
{
	long before = entries_left();
	struct peer sleeper;

	peer_start(&sleeper, leave_and_map_again, (void *)&variant->kind);
	peer_step(&sleeper);
	ASSERT_GE(entries_left(), before + NR_PAGES)
		TH_LOG("the checker saw no stale entry");

	/* Once the probe runs, no CPU has the peer's address space loaded. */
	probe_start();
	flush_all();
	map_anon(NULL, 4 * MiB, 0, SECRET);
	peer_step(&sleeper);
	peer_stop(&sleeper);
}

static void block_on_pipe(void *fd)
{
	char byte;

	must(read(*(int *)fd, &byte, 1) == 1);
}

/* Without a flush, a lazy CPU could speculatively walk a page table that has been freed. */
TEST_F(fpr, page_tables_of_a_lazy_cpu)
{
	long before = entries_left();
	int fds[2];

	must(!pipe(fds));
	probe_start();
	for (int i = 0; i < 5; i++) {
		char *p = map(NULL, 2 * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);

		madvise(p, 2 * HUGE_SIZE, MADV_NOHUGEPAGE);
		probe_read(p, PAGE);
		must(!munmap(p, 2 * HUGE_SIZE));

		probe_call(block_on_pipe, &fds[0]);
		usleep(20000);
		/* This mapping flushes the address space, which frees the held table. */
		must(!munmap(map(p, PAGE, PROT_READ, MAP_ANON_PRIVATE | MAP_FIXED, -1), PAGE));
		must(write(fds[1], "", 1) == 1);
		probe_wait();
	}
	ASSERT_GT(counted("fpr_pages_released"), 0);
	ASSERT_GT(entries_left(), before)
		TH_LOG("the checker saw no stale entry");
}

/* Without FPR, this unmap would spare a lazy CPU, as it frees no page table. */
TEST_F(fpr, pages_of_a_lazy_cpu)
{
	char *p = map_anon(FAR_AWAY, 2 * LEN, MAP_FPR, OLD);
	long before = entries_left(), ipis;
	int fds[2];

	must(!pipe(fds));
	probe_start();
	probe_read(p, LEN);
	must(!munmap(p, LEN));
	ASSERT_GT(entries_left(), before);
	probe_call(block_on_pipe, &fds[0]);
	usleep(20000);

	ipis = count_interrupts("TLB", cpus[1]);
	map_anon(p, LEN, MAP_FIXED, NEW);
	ASSERT_EQ(count_interrupts("TLB", cpus[1]), ipis)
		TH_LOG("the flush has interrupted the lazy CPU");
	must(write(fds[1], "", 1) == 1);
	probe_wait();
	expect_new(p, LEN);
}

static void *take_offline(void *unused)
{
	char path[64];

	snprintf(path, sizeof(path), "/sys/devices/system/cpu/cpu%d/online", cpus[1]);
	change_setting(path, "0");
	return NULL;
}

/* No flush reaches a CPU that is going offline. It may be lazy then, but it runs nothing more. */
TEST_F(fpr, page_tables_of_a_cpu_that_goes_offline)
{
	char *p = map(NULL, 2 * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE | MAP_FPR, -1);
	long online = sysconf(_SC_NPROCESSORS_ONLN), cleared;
	pthread_t thread;
	int fds[2];

	entries_left();
	must(!pipe(fds));
	probe_start();
	madvise(p, 2 * HUGE_SIZE, MADV_NOHUGEPAGE);
	probe_read(p, PAGE);
	probe_call(block_on_pipe, &fds[0]);

	must(!pthread_create(&thread, NULL, take_offline, NULL));
	while (sysconf(_SC_NPROCESSORS_ONLN) == online)
		;
	cleared = read_number(CHECKER, "cleared");
	must(!munmap(p, 2 * HUGE_SIZE));
	flush_all();
	ASSERT_GE(read_number(CHECKER, "cleared"), cleared + 2)
		TH_LOG("the checker has not seen the PTE and its table go");
	must(!pthread_join(thread, NULL));
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
