// SPDX-License-Identifier: GPL-2.0
/*
 * An unprivileged process asks FPR for one thing again and again, on the first
 * two CPUs. It must not get ever more memory, and must not disturb other
 * processes.
 */
#include <grp.h>
#include <sched.h>

#include "fixtures.h"
#include "probe.h"

#define NOBODY		65534
#define ROUNDS		50
#define OTHER_CPUS	(sysconf(_SC_NPROCESSORS_ONLN) - 1)
#define MAX_HELD	(4 * MiB / PAGE)

struct greed {
	void (*ask)(void);
	int times;		/* calls of @ask in one round */
	const char *counter;	/* grows if the requests have an effect */
};

static void ask_to_defer(void)
{
	must(!cycle(-1, 0, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
}

/* Each mapping needs page tables of its own, and they soon take the cursor too far. */
static void ask_for_tables(void)
{
	const size_t len = 4 * GiB;
	char *p = map(NULL, len, PROT_READ, MAP_ANON_PRIVATE | MAP_NORESERVE | MAP_FPR, -1);

	madvise(p, len, MADV_NOHUGEPAGE);
	expect_filled(p, 8, 0);
	must(!munmap(p, len));
}

static void ask_for_context(void)
{
	pid_t pid = fork();

	must(pid >= 0);
	if (!pid) {
		probe_start();
		ask_to_defer();
		_exit(0);
	}
	wait_for(pid);
}

/* Leaving a group that has another member causes a global flush. */
static void ask_for_scope(void)
{
	static struct peer member;

	must(!prctl(PR_SET_FPR_CONTEXT, (long)PR_FPR_CONTEXT_USER, 0L, 0L, 0L));
	if (!member.pid)
		peer_start(&member, NULL, NULL);
	ask_to_defer();
	must(!prctl(PR_SET_FPR_CONTEXT, (long)PR_FPR_CONTEXT_PROCESS, 0L, 0L, 0L));
}

/* Parked frames are charged to no cgroup, so only FPR itself can bound them. */
static void ask_to_park(void)
{
	static struct memory mem;

	if (!mem.word)
		memory_create(&mem, TMPFS_READ, OLD);
	for (long i = OTHER_CPUS; i; i--) {
		fill_file(mem.fd, LEN, OLD);
		must(!munmap(memory_map(&mem, MAP_FPR), LEN));
		memory_drop(&mem);
	}
}

static const struct greed unmaps = { ask_to_defer, 20, "fpr_flush_held" };
static const struct greed tables = { ask_for_tables, 20, "fpr_flush_wrap" };
static const struct greed contexts = { ask_for_context, 8, "fpr_flush_exit" };
static const struct greed scopes = { ask_for_scope, 8, "fpr_flush_scope" };
static const struct greed parking = { ask_to_park, 10, "fpr_flush_alloc" };

static void greedy_round(int nr, void *arg)
{
	const struct greed *greed = arg;

	if (nr == 0) {
		must(!setgroups(0, NULL) && !setgid(NOBODY) && !setuid(NOBODY));
		must(!prctl(PR_SET_DUMPABLE, 1L, 0L, 0L, 0L));
		if (greed != &contexts)
			probe_start();
	}
	for (int i = 0; i < greed->times; i++)
		greed->ask();
}

/* Choose other CPUs for a process that is to run beside the greedy one. */
static void take_other_cpus(int needed)
{
	cpu_set_t set;
	int found = 0;

	must(!sched_getaffinity(getppid(), sizeof(set), &set));
	for (int cpu = cpus[1] + 1; cpu < CPU_SETSIZE && found < needed; cpu++)
		if (CPU_ISSET(cpu, &set))
			cpus[2 - needed + found++] = cpu;
	if (found < needed)
		skip("needs %d CPUs", 2 + needed);
}

/*
 * The test may have begun on any CPU. Linux 7.3 remembers that CPU until a flush
 * interrupts another process there, and sends such a flush once a second at most.
 * So cause one before the counting begins.
 */
static void forget_earlier_cpus(void)
{
	usleep(1100 * 1000);
	must(!cycle(-1, 0, PAGE, PROT_RW, MAP_ANON_PRIVATE));
}

/* Start @peer, which runs its probe on the CPU that this returns. */
static int start_beside(struct peer *peer, int needed, void (*step)(int nr, void *arg))
{
	int ours[2] = { cpus[0], cpus[1] }, theirs;

	take_other_cpus(needed);
	theirs = cpus[1];
	peer_start(peer, step, NULL);
	memcpy(cpus, ours, sizeof(ours));
	peer_step(peer);
	forget_earlier_cpus();
	return theirs;
}

static void just_spin(int nr, void *arg)
{
	probe_start();
}

/* Return all memory that the kernel could keep for the test, except what FPR counts. */
static long kernel_kib(void)
{
	long anon = read_number(cgroup_file("memory.stat"), "anon") / 1024;

	return read_number("/proc/meminfo", "SUnreclaim") +
	       read_number("/proc/meminfo", "PageTables") + anon;
}

static void without_end(const struct greed *greed)
{
	struct peer greedy, bystander;
	int cpu = start_beside(&bystander, 1, just_spin);
	long ipis, before;

	enter_cgroup();
	peer_start(&greedy, greedy_round, (void *)greed);
	for (int i = 0; i < ROUNDS / 10; i++)
		peer_step(&greedy);

	mark_counters();
	before = kernel_kib();
	ipis = count_interrupts("TLB", cpu);
	for (int i = 0; i < ROUNDS; i++) {
		peer_step(&greedy);
		expect(pages_held() <= MAX_HELD, "%ld pages are held", pages_held());
		/* The worker that frees parked frames starts at half of this, and may be slow. */
		for (int ms = 0; frames_parked() > OTHER_CPUS * MAX_HELD; ms++) {
			expect(ms < 5000, "%ld frames stay parked", frames_parked());
			usleep(1000);
		}
	}
	ipis = count_interrupts("TLB", cpu) - ipis;

	expect_counted(greed->counter, >, 0);
	expect(!ipis, "a CPU that the process never ran on got %ld shootdowns", ipis);
	expect(kernel_kib() - before < 2048, "the kernel has grown by %ld KiB",
	       kernel_kib() - before);
	peer_stop(&bystander);
}

TEST_F(fpr, deferred_unmaps_without_end)
{
	without_end(&unmaps);
}

TEST_F(fpr, sparse_mappings_without_end)
{
	without_end(&tables);
}

TEST_F(fpr, contexts_without_end)
{
	without_end(&contexts);
}

TEST_F(fpr, changes_of_scope_without_end)
{
	require_groups();
	without_end(&scopes);
}

TEST_F(fpr, parked_frames_without_end)
{
	without_end(&parking);
}

static void defer_once(int nr, void *arg)
{
	struct memory mem;

	must(!run_on(cpus[0]));
	start_with_stale(&mem, ANON_WRITE);
}

/* A global flush reaches other users of the flag, but at most once for each of their unmaps. */
TEST_F(fpr, a_neighbour_that_uses_the_flag)
{
	struct peer greedy, neighbour;
	int cpu = start_beside(&neighbour, 2, defer_once);
	long ipis = count_interrupts("TLB", cpu);

	require_groups();
	require_ipis();
	peer_start(&greedy, greedy_round, (void *)&scopes);
	for (int i = 0; i < ROUNDS / 10; i++)
		peer_step(&greedy);
	ipis = count_interrupts("TLB", cpu) - ipis;

	ASSERT_GE(counted("fpr_flush_scope"), ROUNDS / 10 * scopes.times);
	ASSERT_LE(ipis, 1)
		TH_LOG("one deferred unmap cost %ld shootdowns", ipis);
	peer_stop(&neighbour);
}

static void unmap_3_mib(int nr, void *arg)
{
	probe_start();
	for (int i = 0; i < 3 * MiB / LEN; i++)
		ask_to_defer();
	probe_stop();
}

/* Together, the ten processes would hold twice as much as their cgroup may have. */
TEST_F(fpr, ten_times_the_load_in_a_cgroup)
{
	const long limit = 16 * MiB;
	struct peer peers[10];

	enter_cgroup();
	write_file(cgroup_file("memory.swap.max"), "0");
	must(!write_file(cgroup_file("memory.max"), "%ld", limit));

	for (int i = 0; i < ARRAY_SIZE(peers); i++)
		peer_start(&peers[i], unmap_3_mib, NULL);
	for (int i = 0; i < 3 * ARRAY_SIZE(peers); i++) {
		peer_step(&peers[i % ARRAY_SIZE(peers)]);
		ASSERT_LT(pages_held() * PAGE, limit);
	}
	ASSERT_GE(counted("fpr_pages_held"), 3 * limit / PAGE);
	ASSERT_GT(counted("fpr_flush_pressure"), 0);
	ASSERT_EQ(read_number(cgroup_file("memory.events"), "oom"), 0)
		TH_LOG("the cgroup ran out of memory");
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
