// SPDX-License-Identifier: GPL-2.0
/*
 * In these tests some flagged mappings stay, while others come and go between
 * them. Without the flag, those that stay would lie side by side in one VMA and
 * a few page tables. With the flag they must not need many more.
 */
#include "fixtures.h"
#include "probe.h"

#define FLAGS		(MAP_ANON_PRIVATE | MAP_FPR)

/* In each round one mapping stays, and then @passing others come and go. */
struct churn {
	int rounds;
	int passing;
	size_t min_len, max_len;
	enum { WRITTEN, UNTOUCHED, FROM_FILE } use;
};

static long count_vmas(void)
{
	int fd = open("/proc/self/maps", O_RDONLY);
	char buf[PAGE];
	long lines = 0;
	ssize_t got;

	while ((got = read(fd, buf, sizeof(buf))) > 0)
		while (got--)
			lines += buf[got] == '\n';
	must(!got && !close(fd));
	return lines;
}

static long tables_kib(void)
{
	return read_number("/proc/self/status", "VmPTE");
}

static void pass(const struct churn *churn, int fd)
{
	size_t choices = (churn->max_len - churn->min_len) / PAGE + 1;
	size_t len = churn->min_len + lrand48() % choices * PAGE;
	char *p;

	if (churn->use == FROM_FILE)
		p = map(NULL, len, PROT_READ, MAP_SHARED | MAP_FPR, fd);
	else
		p = map(NULL, len, PROT_RW, FLAGS, -1);

	if (churn->use == FROM_FILE)
		expect_filled(p, 8, OLD);
	else if (churn->use == WRITTEN)
		fill(p, 8, OLD);
	must(!munmap(p, len));
}

static void run(struct churn churn, long max_vmas, long max_tables_kib)
{
	long vmas, tables, unmaps = (long)churn.rounds * churn.passing;
	struct memory file;

	must(!prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L));
	memory_create(&file, TMPFS_READ, OLD);
	probe_start();
	vmas = count_vmas();
	tables = tables_kib();

	for (int i = 0; i < churn.rounds; i++) {
		char *kept = map(NULL, PAGE, PROT_RW, FLAGS, -1);

		/* The write gives the mapping an anon_vma and a page table. */
		fill(kept, 8, NEW);
		for (int n = 0; n < churn.passing; n++)
			pass(&churn, file.fd);
		made_progress();
	}

	vmas = count_vmas() - vmas;
	tables = tables_kib() - tables;
	ksft_print_msg("%ld more VMAs, %ld KiB more page tables, %ld of %ld unmaps deferred\n",
		       vmas, tables, counted("fpr_unmap_deferred"), unmaps);
	expect(vmas <= max_vmas, "the mappings need more than %ld VMAs", max_vmas);
	expect(tables <= max_tables_kib, "the page tables need more than %ld KiB", max_tables_kib);

	/* A kernel that stopped deferring would meet both bounds too, so rule that out. */
	expect_counted("fpr_map_scattered", ==, 0);
	if (churn.use != UNTOUCHED)
		expect_counted("fpr_unmap_deferred", >=, unmaps / 2);
}

TEST_F(fpr, mappings_that_stay_need_few_vmas)
{
	run((struct churn){ 2000, 1, PAGE, PAGE, WRITTEN }, 1100, 128);
}

TEST_F(fpr, mappings_that_stay_need_few_page_tables)
{
	run((struct churn){ 400, 1, MiB, MiB, WRITTEN }, 400, 640);
}

TEST_F(fpr, more_mappings_than_vm_max_map_count)
{
	run((struct churn){ 70000, 1, PAGE, PAGE, WRITTEN }, 1100, 700);
}

TEST_F(fpr, between_untouched_2_mib_mappings)
{
	run((struct churn){ 6000, 1, HUGE_SIZE, HUGE_SIZE, UNTOUCHED }, 16, 128);
}

TEST_F(fpr, between_touched_2_mib_mappings)
{
	run((struct churn){ 6000, 1, HUGE_SIZE, HUGE_SIZE, WRITTEN }, 16, 128);
}

/* The unmap of a file holds no pages, so no flush for held pages helps the cursor here. */
TEST_F(fpr, between_file_mappings)
{
	run((struct churn){ 9000, 5, PAGE, PAGE, FROM_FILE }, 4096, 256);
}

TEST_F(fpr, between_mappings_of_all_sizes)
{
	run((struct churn){ 9000, 3, PAGE, 3 * MiB, WRITTEN }, 4096, 2048);
}

static void defer_or_not(int cycles)
{
	mark_counters();
	for (int i = 0; i < cycles; i++)
		must(!cycle(-1, 0, 2 * PAGE, PROT_RW, FLAGS));
}

/*
 * No new mapping fits into these holes. The kernel must then stop making more
 * holes, by placing flagged mappings like any others, until the holes are gone.
 */
TEST_F(fpr, holes_that_nothing_fits)
{
	const long spare = read_number("/proc/sys/vm/max_map_count", NULL) / 16;
	const size_t len = 2 * (spare + 100) * PAGE;
	char *p = map(NULL, len, PROT_RW, FLAGS, -1);
	long vmas;

	for (size_t at = PAGE; at < len; at += 2 * PAGE)
		must(!munmap(p + at, PAGE));
	probe_start();
	defer_or_not(spare / 2);
	ASSERT_GT(counted("fpr_map_scattered"), 0);

	/* Now flagged and unflagged mappings must even merge with each other. */
	vmas = count_vmas();
	for (int i = 0; i < 1000; i++)
		map(NULL, 2 * PAGE, PROT_RW, MAP_ANON_PRIVATE | (i % 2 ? MAP_FPR : 0), -1);
	ASSERT_LT(count_vmas() - vmas, 16)
		TH_LOG("the mappings need %ld more VMAs", count_vmas() - vmas);

	must(!munmap(p, len));
	defer_or_not(spare / 2);
	defer_or_not(100);
	ASSERT_EQ(counted("fpr_map_scattered"), 0);
	ASSERT_GT(counted("fpr_unmap_deferred"), 0);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
