// SPDX-License-Identifier: GPL-2.0
/*
 * Held pages are charged to their cgroup. When the cgroup reaches a limit, the
 * kernel must free them before it throttles a task, reclaims live pages or
 * counts an event.
 */
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "discard.h"
#include "fixtures.h"
#include "probe.h"

#define CACHED		(4 * MiB)

static char *cached;

static long charged(void)
{
	return read_number(cgroup_file("memory.current"), NULL);
}

static void set_limit(const char *name, long bytes)
{
	must(!write_file(cgroup_file(name), "%ld", bytes));
}

static void expect_no_event(const char *name)
{
	long events = read_number(cgroup_file("memory.events"), name);

	expect(!events, "the cgroup counted %ld \"%s\" events", events, name);
}

/* Enter a cgroup, give it page cache that reclaim could take, and start the probe. */
static void start_in_cgroup(void)
{
	int fd = disk_file();

	enter_cgroup();
	write_file(cgroup_file("memory.swap.max"), "0");
	fill_file(fd, CACHED, NEW);
	cached = map(NULL, CACHED, PROT_READ, MAP_SHARED, fd);
	probe_start();
}

/* Count the lost pages with mincore(), because the statistics of a cgroup lag behind. */
static int pages_lost(void)
{
	return CACHED / PAGE - nr_resident(cached, CACHED);
}

static void expect_no_reclaim(void)
{
	expect(!pages_lost(), "reclaim has taken %d live pages", pages_lost());
}

TEST_F(fpr, held_pages_are_charged)
{
	long before;

	enter_cgroup();
	probe_start();
	hold_3_mib();
	before = charged();
	flush_all();
	ASSERT_GE(before - charged(), 2 * MiB)
		TH_LOG("only %ld bytes were charged", before - charged());
}

/* The new memory fits under the limit only once the held pages are freed. */
TEST_F(fpr, held_pages_cause_no_cgroup_oom)
{
	enter_cgroup();
	write_file(cgroup_file("memory.swap.max"), "0");
	probe_start();
	set_limit("memory.max", charged() + 5 * MiB);

	hold_3_mib();
	expect_filled(map_anon(NULL, 4 * MiB, 0, NEW), 4 * MiB, NEW);
	ASSERT_GT(counted("fpr_flush_pressure"), 0);
	expect_no_event("oom");
}

static void loop_below(const char *limit, const char *event)
{
	const int cycles = 500;

	start_in_cgroup();
	set_limit(limit, charged() + MiB);
	for (int i = 0; i < cycles; i++)
		must(!cycle(-1, 0, 4 * PAGE, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));

	/* A cgroup that has counted no event has not throttled a task either. */
	expect_no_event(event);
	expect_no_reclaim();
	expect_counted("fpr_flush_pressure", >, 0);
	expect_counted("fpr_flush_pressure", <=, cycles / 20);
}

TEST_F(fpr, a_loop_below_memory_high)
{
	loop_below("memory.high", "high");
}

TEST_F(fpr, a_loop_below_memory_max)
{
	loop_below("memory.max", "max");
}

TEST_F(fpr, the_limit_is_lowered)
{
	start_in_cgroup();
	hold_3_mib();
	set_limit("memory.high", charged() - 2 * MiB);
	ASSERT_EQ(pages_held(), 0);
	expect_no_reclaim();
}

/*
 * Without the flag the held pages would be free already, so they must not count
 * towards the amount that memory.reclaim asks for.
 */
TEST_F(fpr, memory_reclaim_takes_live_pages)
{
	start_in_cgroup();
	hold_3_mib();
	set_limit("memory.reclaim", MiB);
	ASSERT_GE(pages_lost(), MiB / PAGE / 2)
		TH_LOG("only %d pages were reclaimed", pages_lost());
}

static void enter_child(void)
{
	enter_cgroup();
	must(!mkdir(CHILD_CGROUP, 0755) && !write_file(CHILD_CGROUP "/cgroup.procs", "0"));
	must(!write_file(cgroup_file("cgroup.subtree_control"), "+memory"));
}

/* Hold 1 MiB in a child cgroup, which then lacks less than that for a huge page. */
static char *start_short_of_huge_page(void)
{
	char *p = map(NULL, 2 * HUGE_SIZE, PROT_RW, MAP_ANON_PRIVATE, -1);

	change_setting(THP_ENABLED, "always");
	change_setting("/sys/kernel/mm/transparent_hugepage/defrag", "never");
	enter_child();
	probe_start();
	must(!cycle(-1, 0, MiB, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR));
	must(!write_file(CHILD_CGROUP "/memory.max", "%ld", charged() + 3 * MiB / 2));
	return p;
}

static void fault_huge_page(char *p)
{
	mark_counters();
	expect(pages_held(), "nothing is held");
	fill(p + (-(uintptr_t)p & (HUGE_SIZE - 1)), 8, NEW);
	/* Unmap the range now, as khugepaged would try again and can wait for a flush. */
	must(!munmap(p, 2 * HUGE_SIZE));
}

/* The charge for this huge page cannot wait for a flush, but fits without the held pages. */
TEST_F(fpr, a_huge_page_that_fits_without_held_pages)
{
	fault_huge_page(start_short_of_huge_page());
	ASSERT_EQ(counted("thp_fault_alloc"), 1);
	expect_no_event("max");
}

TEST_F(fpr, a_huge_page_that_the_parent_has_no_room_for)
{
	char *p = start_short_of_huge_page();

	set_limit("memory.max", charged() + MiB / 2);
	fault_huge_page(p);
	ASSERT_EQ(counted("thp_fault_alloc"), 0);
	ASSERT_EQ(counted("thp_fault_fallback"), 1);
	usleep(50000);
	ASSERT_TRUE(pages_held())
		TH_LOG("a charge that was refused has caused a flush");
}

static void take_2_mib(int nr, void *arg)
{
	if (nr)
		map_anon(NULL, 2 * MiB, 0, NEW);
	else
		must(!write_file(CHILD_CGROUP "/cgroup.procs", "0"));
}

/* The limit belongs to an ancestor cgroup, and another process reaches it. */
TEST_F(fpr, another_process_needs_the_held_pages)
{
	struct peer sibling;

	peer_start(&sibling, take_2_mib, NULL);
	enter_child();
	peer_step(&sibling);

	probe_start();
	hold_3_mib();
	set_limit("memory.max", charged() + MiB);
	peer_step(&sibling);
	expect_no_event("max");
	peer_stop(&sibling);
}

static void enter_stranger(void)
{
	must(!mkdir(STRANGER, 0755) && !write_file(STRANGER "/cgroup.procs", "0"));
}

static void read_beyond_limit(int nr, void *arg)
{
	int fd = disk_file();

	enter_stranger();
	must(!write_file(STRANGER "/memory.max", "%lu", 4 * MiB));
	must(!ftruncate(fd, 8 * MiB));
	expect_filled(map(NULL, 8 * MiB, PROT_READ, MAP_SHARED, fd), 8 * MiB, 0);
	expect(read_number(STRANGER "/memory.events", "max"), "the limit was not reached");
}

/*
 * Freeing the held pages would not help a process in an unrelated cgroup, so
 * its limit must not cause a flush.
 */
TEST_F(fpr, a_stranger_is_at_its_limit)
{
	struct peer stranger;

	peer_start(&stranger, read_beyond_limit, NULL);
	start_in_cgroup();
	hold_3_mib();
	peer_step(&stranger);
	ASSERT_EQ(counted("fpr_flush_pressure"), 0);
	peer_stop(&stranger);
}

/*
 * Pages stay charged to the cgroup that the test leaves, and that cgroup must
 * still get them back at its limit.
 */
TEST_F(fpr, after_a_move_to_another_cgroup)
{
	long before;
	char *p;

	start_in_cgroup();
	p = map_anon(NULL, MiB, MAP_FPR, OLD);
	enter_stranger();
	must(!munmap(map_anon(NULL, LEN, MAP_FPR, OLD), LEN));

	before = charged();
	probe_read(p, LEN);
	must(!munmap(p, MiB));
	set_limit("memory.high", before - MiB / 2);
	expect_no_reclaim();
	expect_retired(p, LEN);
}

/* Packets are charged as they arrive, in a context that cannot wait for a flush. */
static void receive_packets(void (*hold)(void))
{
	struct sockaddr_in self = { AF_INET, 0, { htonl(INADDR_LOOPBACK) } };
	socklen_t size = sizeof(self);
	static char packet[32768];
	int fd, room = 4 * MiB;

	enter_cgroup();
	fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
	if (fd < 0 || bind(fd, (void *)&self, size))
		skip("needs the loopback device");
	must(!getsockname(fd, (void *)&self, &size) && !connect(fd, (void *)&self, size));
	must(!setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof(room)));
	fill(packet, sizeof(packet), NEW);

	probe_start();
	hold();
	set_limit("memory.max", charged() + MiB / 2);
	for (int i = 0; i < 2 * MiB / sizeof(packet); i++)
		must(send(fd, packet, sizeof(packet), 0) == sizeof(packet));
	expect_no_event("max");
	for (int i = 0; i < 2 * MiB / sizeof(packet); i++)
		expect(recv(fd, packet, sizeof(packet), 0) == sizeof(packet),
		       "packet %d is lost", i);
}

TEST_F(fpr, packets_arrive)
{
	receive_packets(hold_3_mib);
}

static void discard_3_mib(void)
{
	set_auto(PR_FPR_AUTO_DISCARD);
	for (int i = 0; i < 3; i++)
		discard_counts(map_to_discard(MiB), MiB, "fpr_discard_in_place");
}

static void discard_as_stranger(int nr, void *arg)
{
	static char *p;

	if (nr) {
		expect(nr_resident(p, LEN) == NR_PAGES, "the stranger was swept");
		return;
	}
	enter_stranger();
	p = start_with_noted();
	probe_stop();
}

TEST_F(fpr, packets_need_discarded_pages_but_not_a_strangers)
{
	struct peer stranger;

	peer_start(&stranger, discard_as_stranger, NULL);
	peer_step(&stranger);
	receive_packets(discard_3_mib);
	usleep(100000);
	ASSERT_GT(counted("fpr_sweep_pressure"), 0);
	peer_step(&stranger);
	peer_stop(&stranger);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
