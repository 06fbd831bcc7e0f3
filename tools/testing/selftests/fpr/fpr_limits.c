// SPDX-License-Identifier: GPL-2.0
/* What FPR holds back is bounded in size and time, and nobody else pays. */
#include <limits.h>
#include <signal.h>

#include "harness.h"
#include "probe.h"

#define MAX_HELD	(4 * MiB / PAGE)

static void held_pages_are_bounded(enum kind kind)
{
	struct memory mem;
	char *first = start_with_stale(&mem, kind);

	for (int i = 0; i < 3 * MAX_HELD / NR_PAGES; i++) {
		must(!munmap(memory_map(&mem, MAP_FPR), LEN));
		expect(pages_held() <= MAX_HELD, "%ld pages are held", pages_held());
	}
	expect_counted("fpr_flush_held", >=, 2);
	expect_retired(first, LEN);
}

/* This runs the shrinkers as reclaim does just before it gives up. */
static void reclaim_releases(enum kind kind)
{
	probe_start();
	hold_3_mib();
	must(!write_file("/proc/sys/vm/drop_caches", "2"));
	expect(!pages_held(), "%ld pages are still held", pages_held());
	expect_counted("fpr_flush_pressure", >, 0);
}

/* The sysfs directory of the memory block of @p, if it can go offline. */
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

/* Offlining would wait forever for a held page. */
static void offlining_releases(enum kind kind)
{
	char dir[64], reserved[64] = "", state[PATH_MAX];
	struct memory mem;
	char *p;

	memory_create(&mem, ANON_WRITE, OLD);
	probe_start();
	alarm(60);

	/* Use up memory until ours comes from a block that can go offline. */
	for (int mib = 0;; mib += 8) {
		if (mib > 400 || read_number("/proc/meminfo", "MemAvailable") < 256 * 1024)
			skip("needs movable memory; boot with movablecore=");
		map_anon(NULL, 8 * MiB, 0, NEW);
		p = map_and_prime(&mem, MAP_FPR);
		if (!find_movable_block(p, dir) || !strcmp(dir, reserved))
			continue;

		sprintf(state, "%s/online", dir);
		save_setting(state);
		mark_counters();
		must(!munmap(p, LEN));
		expect_counted("fpr_unmap_deferred", ==, 1);
		sprintf(state, "%s/state", dir);
		if (!write_file(state, "offline"))
			break;
		/* Refused outright: the kernel took some of it at boot. */
		must(errno == EBUSY);
		memcpy(reserved, dir, sizeof(reserved));
	}
	must(!write_file(state, "online_movable"));
	expect_retired(p, LEN);
	expect(!pages_held(), "%ld pages are still held", pages_held());
}

static void hold_and_leave(int nr, void *exec)
{
	struct memory mem;

	start_with_stale(&mem, FILE_READ);
	hold_3_mib();
	/* Any program will do, and this one ends at once. */
	if (exec)
		must(!execl("/proc/self/exe", "fpr_limits", "--exit", NULL));
	_exit(0);
}

/* The kernel itself warns of page tables that an address space leaves behind. */
static void exit_releases(enum kind kind)
{
	for (long exec = 0; exec < 2; exec++) {
		pid_t pid = fork();

		if (!pid)
			hold_and_leave(0, (void *)exec);
		wait_for(pid);
		expect(!pages_held(), "%ld pages are still held", pages_held());
	}
	expect_counted("fpr_flush_exit", ==, 2);
}

/* The limit is generous: this is about the timer firing, not about speed. */
static void wait_for_timer(void)
{
	for (int ms = 0; ms < 5000 && !counted("fpr_flush_timer"); ms++)
		usleep(1000);
	expect_counted("fpr_flush_timer", ==, 1);
}

static void timer_retires(enum kind kind)
{
	struct memory mem;
	char *stale;

	/* A long timer that is pending must not delay a short one. */
	change_setting("/proc/sys/vm/fpr_max_stale_ms", "3600000");
	start_with_stale(&mem, kind);
	change_setting("/proc/sys/vm/fpr_max_stale_ms", "100");

	stale = leave_stale(&mem);
	wait_for_timer();
	expect_retired(stale, LEN);
	expect(!pages_held(), "%ld pages are still held", pages_held());
}

static void timer_frees_parked_frames(enum kind kind)
{
	struct memory mem;

	change_setting("/proc/sys/vm/fpr_max_stale_ms", "1000");
	start_with_stale(&mem, TMPFS_READ);
	memory_drop(&mem);
	map_anon(NULL, LEN, 0, NEW);
	expect(frames_parked(), "nothing was parked");

	wait_for_timer();
	for (int ms = 0; ms < 5000 && frames_parked(); ms++)
		usleep(1000);
	expect(!frames_parked(), "%ld frames are still parked", frames_parked());
}

static void no_timer_when_idle_or_off(enum kind kind)
{
	struct memory mem;

	start_tracing("timer/timer_expire_entry");
	start_with_stale(&mem, ANON_WRITE);
	usleep(300000);
	expect(pages_held(), "something flushed with the timer off");

	change_setting("/proc/sys/vm/fpr_max_stale_ms", "10");
	leave_stale(&mem);
	wait_for_timer();
	usleep(300000);
	expect(traced("fpr_timer_fn") == 1, "the timer ran %ld times", traced("fpr_timer_fn"));
}

static void spin_on_second_cpu(int nr, void *arg)
{
	probe_start();
}

static void bystander_gets_no_ipi(enum kind kind)
{
	struct peer bystander;
	struct memory mem;
	long ipis;

	peer_start(&bystander, spin_on_second_cpu, NULL);
	start_with_stale(&mem, kind);
	probe_stop();
	peer_step(&bystander);

	ipis = count_interrupts("TLB", cpus[1]);
	flush_all();
	expect_counted("fpr_flush_sysctl", ==, 1);
	expect(count_interrupts("TLB", cpus[1]) == ipis, "the bystander was interrupted");
	peer_stop(&bystander);
}

static const struct scenario scenarios[] = {
	{ "held pages are bounded", held_pages_are_bounded, WRITE_KINDS },
	{ "reclaim releases them", reclaim_releases },
	{ "memory offlining releases them", offlining_releases },
	{ "exit and exec release them", exit_releases },
	{ "the timer retires entries", timer_retires, SOME_KINDS },
	{ "the timer frees parked frames", timer_frees_parked_frames },
	{ "no timer when idle or off", no_timer_when_idle_or_off },
	{ "a bystander gets no IPI", bystander_gets_no_ipi, SOME_KINDS },
};

int main(int argc, char **argv)
{
	if (argc > 1 && !strcmp(argv[1], "--exit"))
		return 0;
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
