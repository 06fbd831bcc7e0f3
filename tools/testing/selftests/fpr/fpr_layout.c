// SPDX-License-Identifier: GPL-2.0
/*
 * In these tests some flagged mappings stay, while others come and go between
 * them. Without the flag, those that stay would lie side by side in one VMA and
 * a few page tables. With the flag they must not need many more, nor lose their
 * huge pages.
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
	size_t kept_len;	/* if that is not one page */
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
		char *kept = map(NULL, churn.kept_len ?: PAGE, PROT_RW, FLAGS, -1);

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

/* Later mappings fill the holes only in part, and what is left of each fits nothing. */
TEST_F(fpr, holes_that_cannot_be_filled)
{
	run((struct churn){ 40000, 1, 4 * PAGE, 8 * PAGE, WRITTEN, 3 * PAGE }, 4096, 4096);
}

/* Expect a loop to lose nine in ten of its flushes. */
static void expect_gain(size_t len)
{
	const int cycles = 1000;

	mark_counters();
	for (int i = 0; i < cycles; i++)
		must(!cycle(-1, 0, len, PROT_RW, FLAGS));
	expect_counted("fpr_unmap_deferred", >=, cycles * 9 / 10);
	expect_counted("fpr_flush_wrap", <=, cycles / 10);
}

TEST_F(fpr, the_programs_own_holes_cost_few_flushes)
{
	const size_t len = 2 * 5000 * PAGE;
	char *p = map(NULL, len, PROT_RW, FLAGS, -1);

	for (size_t at = PAGE; at < len; at += 2 * PAGE)
		must(!munmap(p + at, PAGE));
	probe_start();
	expect_gain(PAGE);
	expect_gain(2 * PAGE);
}

/* Twice, map many blocks and free every other one. The second round fills the first's holes. */
TEST_F(fpr, holes_are_filled_with_few_vmas)
{
	const int nr = 2000;
	char *blocks[nr];
	long vmas;

	probe_start();
	vmas = count_vmas();
	for (int round = 0; round < 2; round++) {
		for (int i = 0; i < nr; i++)
			blocks[i] = map_anon(NULL, PAGE, MAP_FPR, OLD);
		for (int i = 0; i < nr; i += 2)
			must(!munmap(blocks[i], PAGE));
	}
	ASSERT_GT(counted("fpr_unmap_deferred"), nr / 2);
	ASSERT_LE(count_vmas() - vmas, nr / 2 + 300);
}

/* The last VMAs that vm.max_map_count allows are all the program's own. */
TEST_F(fpr, a_few_vmas_below_the_limit)
{
	char limit[32];

	probe_start();
	skip_to_page_table();
	for (int i = 0; i < 400; i++)
		map(NULL, PAGE, i % 2 ? PROT_NONE : PROT_READ, MAP_ANON_PRIVATE, -1);
	snprintf(limit, sizeof(limit), "%ld", count_vmas() + 4);
	change_setting("/proc/sys/vm/max_map_count", limit);

	for (int i = 0; i < 100; i++) {
		map_anon(NULL, 2 * PAGE, MAP_FPR, NEW);
		must(!cycle(-1, 0, PAGE, PROT_RW, FLAGS));
	}
	ASSERT_GT(counted("fpr_unmap_deferred"), 0);
}

/* A block gets huge pages throughout only if it merges with its neighbours. */
static void expect_no_holes(size_t len, size_t passing)
{
	change_setting(THP_ENABLED, "always");
	probe_start();
	skip_to_page_table();
	for (int i = 0; i < 8; i++) {
		char *stock = map(NULL, len, PROT_RW, FLAGS, -1);

		must(!munmap(stock, len));
		must(!cycle(-1, 0, passing, PROT_RW, FLAGS | MAP_STACK));
		expect(map(NULL, len, PROT_RW, FLAGS, -1) == stock, "block %d has moved", i);
	}
	expect_counted("fpr_unmap_deferred", ==, 8);
}

TEST_F(fpr, a_few_large_blocks_keep_their_huge_pages)
{
	expect_no_holes(3900 * 1024, MiB);
}

TEST_F(fpr, a_few_smaller_blocks_keep_their_huge_pages)
{
	expect_no_holes(MiB, LEN);
}

TEST_F(fpr, a_few_large_mappings_stay_aligned)
{
	struct memory mem;

	start_with_stale(&mem, ANON_WRITE);
	skip_to_page_table();
	for (size_t passed = 0; passed < 3 * HUGE_SIZE / 2; passed += LEN)
		leave_stale(&mem);
	expect_huge_page(map(NULL, HUGE_SIZE, PROT_RW, FLAGS, -1));
	ASSERT_GT(pages_held(), 0)
		TH_LOG("the mapping has caused a flush");
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
