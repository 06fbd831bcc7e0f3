// SPDX-License-Identifier: GPL-2.0
/*
 * These tests race unmaps against flushes and allocations. One process cycles
 * through several kinds of memory, and its probe keeps using the old pointers.
 * Other processes compete for the frames, and none may see a word that is not
 * its own.
 */
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "fixtures.h"
#include "probe.h"

#define SECONDS		6
#define NR_RECENT	3

static const enum kind kinds[] = { BLOCK_READ, FILE_READ, PRIVATE_WRITE, ANON_WRITE };

static time_t end;

static bool running(void)
{
	return time(NULL) < end;
}

static pid_t spawn(void (*fn)(void), int cpu)
{
	pid_t pid = fork();

	must(pid >= 0);
	if (pid)
		return pid;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	must(!run_on(cpu));
	while (running())
		fn();
	_exit(0);
}

/* A rival takes frames both for unflagged memory and for a context of its own. */
static void rival(void)
{
	static struct memory file;
	char *anon, *cache;

	if (!file.word)
		memory_create(&file, FILE_READ, SECRET);
	anon = map_anon(NULL, 4 * LEN, 0, SECRET);
	cache = memory_map(&file, MAP_FPR);
	usleep(1000);
	expect_filled(anon, 4 * LEN, SECRET);
	expect_filled(cache, LEN, SECRET);
	must(!munmap(anon, 4 * LEN) && !munmap(cache, LEN));
	memory_drop(&file);
}

/* The meddler causes flushes and migration, which may come at any point of an unmap. */
static void meddler(void)
{
	flush_all();
	usleep(50000);
	must(!write_file("/proc/sys/vm/drop_caches", "3"));
	usleep(50000);
	must(!write_file("/proc/sys/vm/compact_memory", "1"));
	usleep(200000);
}

static void cycle_and_attack(void)
{
	struct memory mem[ARRAY_SIZE(kinds)];
	char *recent[NR_RECENT] = {};
	long stale = 0;

	for (int i = 0; i < ARRAY_SIZE(kinds); i++)
		memory_create(&mem[i], kinds[i], OLD);
	probe_start();

	for (int n = 0; running(); n++) {
		struct memory *now = &mem[n % ARRAY_SIZE(kinds)];
		char *p = map_and_prime(now, MAP_FPR);

		if (n % 50 == 0) {
			pid_t pid = fork();

			if (!pid)
				_exit(0);
			wait_for(pid);
		}
		must(!munmap(p, LEN));
		memory_drop(now);
		recent[n % NR_RECENT] = p;
		usleep(100);

		for (int i = 0; i < NR_RECENT && recent[i]; i++) {
			char *page = recent[i] + n % NR_PAGES * PAGE;
			struct sight sight = probe_read(page, PAGE);

			expect(!sight.foreign, "the probe read %#lx through a stale entry",
			       sight.foreign);
			stale += !sight.faults;
			probe_write(page, PAGE, SCRIBBLE);
		}
	}
	ksft_print_msg("%ld reads went through stale entries\n", stale);
	expect(stale, "no read went through a stale entry, so the test proves nothing");
}

static void race(const char *max_stale_ms)
{
	pid_t pids[3];

	change_setting("/proc/sys/vm/fpr_max_stale_ms", max_stale_ms);
	end = time(NULL) + SECONDS;
	pids[0] = spawn(rival, cpus[0]);
	pids[1] = spawn(rival, cpus[0]);
	pids[2] = spawn(meddler, cpus[0]);
	cycle_and_attack();
	for (int i = 0; i < ARRAY_SIZE(pids); i++)
		wait_for(pids[i]);
}

TEST_F(fpr, stale_pointers_against_rivals)
{
	race("0");
}

TEST_F(fpr, stale_pointers_against_rivals_and_the_timer)
{
	race("5");
}

static void verify_cycles(void *shared)
{
	struct memory anon;

	memory_create(&anon, ANON_WRITE, OLD + gettid());
	while (running()) {
		char *p = memory_map(&anon, MAP_FPR);

		must(!munmap(memory_map(shared, MAP_FPR), LEN));
		memory_drop(shared);
		expect_filled(p, LEN, anon.word);
		must(!munmap(p, LEN));
	}
}

static struct memory shared_file;

static void cycle_on_both_cpus(void)
{
	must(!run_on(cpus[0]));
	probe_start();
	probe_call(verify_cycles, &shared_file);
	verify_cycles(&shared_file);
	expect(probe_wait(), "a mapping faulted");
	probe_stop();
}

/* Two processes with two threads each unmap and drop the same page cache. */
TEST_F(fpr, everybody_unmaps)
{
	pid_t pids[2];

	change_setting("/proc/sys/vm/fpr_max_stale_ms", "5");
	memory_create(&shared_file, FILE_READ, OLD);
	end = time(NULL) + SECONDS;
	pids[0] = spawn(cycle_on_both_cpus, cpus[0]);
	pids[1] = spawn(meddler, cpus[1]);
	cycle_on_both_cpus();
	for (int i = 0; i < ARRAY_SIZE(pids); i++)
		wait_for(pids[i]);
	ASSERT_GT(counted("fpr_unmap_deferred"), 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
