// SPDX-License-Identifier: GPL-2.0
/* What FPR holds back must be bounded in size and time, and must cost no other process. */
#include <limits.h>
#include <signal.h>

#include "fixtures.h"
#include "probe.h"

#define MAX_HELD	(4 * MiB / PAGE)

TEST_F(written, held_pages_are_bounded)
{
	struct memory mem;
	char *first = start_with_stale(&mem, variant->kind);

	for (int i = 0; i < 3 * MAX_HELD / NR_PAGES; i++) {
		must(!munmap(memory_map(&mem, MAP_FPR), LEN));
		ASSERT_LE(pages_held(), MAX_HELD);
	}
	ASSERT_GE(counted("fpr_flush_held"), 2);
	expect_retired(first, LEN);
}

/* Writing to drop_caches runs the shrinkers as reclaim does just before it gives up. */
TEST_F(fpr, reclaim_releases_held_pages)
{
	probe_start();
	hold_3_mib();
	must(!write_file("/proc/sys/vm/drop_caches", "2"));
	ASSERT_EQ(pages_held(), 0);
	ASSERT_GT(counted("fpr_flush_pressure"), 0);
}

/*
 * Put the sysfs directory of the memory block of @p into @dir, and test if that
 * block can go offline.
 */
static bool find_movable_block(const char *p, char *dir)
{
	FILE *file = fopen("/sys/devices/system/memory/block_size_bytes", "r");
	char path[PATH_MAX], zones[16] = "";
	unsigned long size;

	if (!file)
		skip("needs memory hotplug");
	must(fscanf(file, "%lx", &size) == 1);
	fclose(file);

	sprintf(dir, "/sys/devices/system/memory/memory%lu", pfn_of(p) * PAGE / size);
	sprintf(path, "%s/valid_zones", dir);
	file = fopen(path, "r");
	must(file && fgets(zones, sizeof(zones), file));
	fclose(file);
	return !strcmp(zones, "Movable\n");
}

/* Memory offlining would wait forever for a page that stays held. */
TEST_F(fpr, memory_offlining_releases_held_pages)
{
	char dir[64], reserved[64] = "", state[PATH_MAX];
	struct memory mem;
	char *p;

	memory_create(&mem, ANON_WRITE, OLD);
	probe_start();
	alarm(60);

	/* Use up memory until the mapping comes from a block that can go offline. */
	for (int mib = 0;; mib += 8) {
		if (mib > 400 || read_number("/proc/meminfo", "MemAvailable") < 256 * 1024)
			SKIP(return, "needs movable memory; boot with movablecore=");
		map_anon(NULL, 8 * MiB, 0, NEW);
		p = map_and_prime(&mem, MAP_FPR);
		if (!find_movable_block(p, dir) || !strcmp(dir, reserved))
			continue;

		sprintf(state, "%s/online", dir);
		save_setting(state);
		mark_counters();
		must(!munmap(p, LEN));
		ASSERT_EQ(counted("fpr_unmap_deferred"), 1);
		sprintf(state, "%s/state", dir);
		if (!write_file(state, "offline"))
			break;
		/* The kernel refuses at once if it took a part of the block at boot. */
		must(errno == EBUSY);
		memcpy(reserved, dir, sizeof(reserved));
	}
	must(!write_file(state, "online_movable"));
	expect_retired(p, LEN);
	ASSERT_EQ(pages_held(), 0);
}

static void hold_and_leave(int nr, void *exec)
{
	struct memory mem;

	start_with_stale(&mem, FILE_READ);
	hold_3_mib();
	/* Any program would do, and with this argument the test's own exits at once. */
	if (exec)
		must(!execl("/proc/self/exe", "fpr_limits", "--exit", NULL));
	_exit(0);
}

/* The kernel itself warns of page tables that an address space leaves behind. */
TEST_F(fpr, exit_and_exec_release_held_pages)
{
	for (long exec = 0; exec < 2; exec++) {
		pid_t pid = fork();

		if (!pid)
			hold_and_leave(0, (void *)exec);
		wait_for(pid);
		ASSERT_EQ(pages_held(), 0);
	}
	ASSERT_EQ(counted("fpr_flush_exit"), 2);
}

/* The time limit is generous, because the test is about the timer firing at all. */
static void wait_for_timer(void)
{
	for (int ms = 0; ms < 5000 && !counted("fpr_flush_timer"); ms++)
		usleep(1000);
	expect_counted("fpr_flush_timer", ==, 1);
}

TEST_F(file_or_anon, the_timer_retires_entries)
{
	struct memory mem;
	char *stale;

	/* A long timer that is pending must not delay a short one. */
	change_setting("/proc/sys/vm/fpr_max_stale_ms", "3600000");
	start_with_stale(&mem, variant->kind);
	change_setting("/proc/sys/vm/fpr_max_stale_ms", "100");

	stale = leave_stale(&mem);
	wait_for_timer();
	expect_retired(stale, LEN);
	ASSERT_EQ(pages_held(), 0);
}

TEST_F(fpr, the_timer_frees_parked_frames)
{
	struct memory mem;

	change_setting("/proc/sys/vm/fpr_max_stale_ms", "1000");
	start_with_stale(&mem, TMPFS_READ);
	memory_drop(&mem);
	map_anon(NULL, LEN, 0, NEW);
	ASSERT_TRUE(frames_parked())
		TH_LOG("nothing was parked");

	wait_for_timer();
	for (int ms = 0; ms < 5000 && frames_parked(); ms++)
		usleep(1000);
	ASSERT_EQ(frames_parked(), 0);
}

TEST_F(fpr, no_timer_when_idle_or_off)
{
	struct memory mem;
	long ticks;

	start_tracing("timer/timer_expire_entry");
	start_with_stale(&mem, ANON_WRITE);
	usleep(300000);
	ASSERT_TRUE(pages_held())
		TH_LOG("something flushed with the timer off");

	change_setting("/proc/sys/vm/fpr_max_stale_ms", "10");
	leave_stale(&mem);
	wait_for_timer();
	usleep(300000);
	/* The flush comes at the second tick. */
	ticks = traced("fpr_timer_fn");
	ASSERT_EQ(ticks, 2)
		TH_LOG("the timer ran %ld times", ticks);
}

static void spin_on_second_cpu(int nr, void *arg)
{
	probe_start();
}

TEST_F(file_or_anon, a_bystander_gets_no_ipi)
{
	struct peer bystander;
	struct memory mem;
	long ipis;

	require_ipis();
	peer_start(&bystander, spin_on_second_cpu, NULL);
	start_with_stale(&mem, variant->kind);
	probe_stop();
	peer_step(&bystander);
	leave_other_cpus();

	ipis = count_interrupts("TLB", cpus[1]);
	flush_all();
	ASSERT_EQ(counted("fpr_flush_sysctl"), 1);
	ASSERT_EQ(count_interrupts("TLB", cpus[1]), ipis)
		TH_LOG("the bystander was interrupted");
	peer_stop(&bystander);
}

int main(int argc, char **argv)
{
	if (argc > 1 && !strcmp(argv[1], "--exit"))
		return 0;
	return run_tests(argc, argv);
}
