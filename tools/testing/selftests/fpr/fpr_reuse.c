// SPDX-License-Identifier: GPL-2.0
/*
 * With PR_FPR_AUTO_DISCARD, a mapping may get the address and the held pages of the last
 * one of its size. It must read as new, on every CPU.
 */
#include "discard.h"

static char *map_new(size_t len, int prot)
{
	return map(NULL, len, prot, MAP_ANON_PRIVATE | MAP_FPR, -1);
}

static void start_reuse(void)
{
	skip_to_page_table();
	start_discards();
}

static void unmap_deferred(char *p, size_t len)
{
	mark_counters();
	must(!munmap(p, len));
	expect_counted("fpr_unmap_deferred", ==, 1);
}

/* Pages that the probe has faulted in may wait in its LRU batch, and could not go back. */
static char *map_and_fill(size_t len, size_t filled)
{
	char *p = map_new(len, PROT_RW);

	fill(p, filled, OLD);
	probe_write(p, filled, OLD);
	return p;
}

static char *start_with_parcel(size_t filled)
{
	char *p;

	start_reuse();
	p = map_and_fill(LEN, filled);
	unmap_deferred(p, LEN);
	return p;
}

static void expect_as_new(char *p, size_t len)
{
	expect_zeros(p, len);
	fill(p, len, NEW);
	expect_new(p, len);
	expect_coherent(p, len);
}

static void pages_go_back(enum kind kind)
{
	char *p = start_with_parcel(LEN);
	long ipis = probe_ipis();

	probe_write(p, LEN, SCRIBBLE);
	expect(map_new(LEN, PROT_RW) == p, "the mapping is elsewhere");
	expect(probe_ipis() == ipis, "mmap() has flushed");
	expect_counted("fpr_map_reused", ==, 1);
	expect(!pages_held(), "%ld pages are still held", pages_held());
	expect_as_new(p, LEN);
}

static void holes_stay(enum kind kind)
{
	char *p = start_with_parcel(LEN / 2);

	expect(map_new(LEN, PROT_RW) == p, "the mapping is elsewhere");
	expect(!nr_resident(p + LEN / 2, LEN / 2), "the untouched half has pages");
	expect_as_new(p, LEN);
}

/* The program has not asked for these pages, so they go like discarded ones. */
static void untouched_pages_go(enum kind kind)
{
	char *p = start_with_parcel(LEN);

	expect(map_new(LEN, PROT_RW) == p, "the mapping is elsewhere");
	fill(p, PAGE, NEW);
	watch_missing(p, LEN);
	expect(probe_read(p, LEN).faults == NR_PAGES - 1, "userfaultfd is not asked for the rest");
	expect_filled(p, PAGE, NEW);
}

/* An entry for the zero page would outlive the first write to its address. */
static void after_zero_page(enum kind kind)
{
	char *p;

	start_reuse();
	p = map_and_fill(LEN, LEN / 2);
	probe_read(p, LEN);
	unmap_deferred(p, LEN);

	p = map_new(LEN, PROT_RW);
	fill(p, LEN, NEW);
	expect_new(p, LEN);
	expect_counted("fpr_map_reused", ==, 0);
}

static void other_mappings(enum kind kind)
{
	char *p = start_with_parcel(LEN);

	expect(map_new(LEN - PAGE, PROT_RW) != p, "a smaller mapping has the address");
	expect(map_new(LEN, PROT_READ) != p, "a read-only mapping has the address");
	expect(map_new(LEN, PROT_RW | PROT_EXEC) != p, "an executable mapping has the address");
	expect(map(NULL, LEN, PROT_RW, MAP_SHARED | MAP_ANONYMOUS | MAP_FPR, -1) != p,
	       "a shared mapping has the address");
	expect(map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_POPULATE | MAP_FPR, -1) != p,
	       "a populated mapping has the address");
	set_auto(0);
	expect(map_new(LEN, PROT_RW) != p, "a process without the bit has the address");
	expect_counted("fpr_map_reused", ==, 0);
	expect_counted("fpr_flush_address", ==, 0);
}

/* The program insists on the address, for a mapping that must not have those entries. */
static void fixed_over_parcel(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, NEW);
	p = start_with_parcel(LEN);
	map(p, LEN, PROT_READ, mem.flags | MAP_FIXED | MAP_FPR, mem.fd);
	expect(!probe_read(p, LEN).old, "the other CPU sees the old pages");
	expect(!probe_write(p, LEN, SCRIBBLE), "the other CPU can write");
}

/* Whether they can go back depends on the other CPU's LRU batch. */
static void faulted_in_by_probe(enum kind kind)
{
	start_reuse();
	for (int i = 0; i < 4; i++) {
		char *p = map_new(LEN, PROT_RW);

		probe_write(p, LEN, OLD);
		unmap_deferred(p, LEN);
		expect_as_new(map_new(LEN, PROT_RW), LEN);
	}
}

static void several_parcels(enum kind kind)
{
	static const int order[] = { 1, 3, 0, 2 };
	char *p[ARRAY_SIZE(order)];

	start_reuse();
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		p[i] = map_and_fill((i + 1) * PAGE, (i + 1) * PAGE);
	for (int i = 0; i < ARRAY_SIZE(p); i++)
		unmap_deferred(p[i], (i + 1) * PAGE);

	for (int i = 0; i < ARRAY_SIZE(p); i++) {
		size_t len = (order[i] + 1) * PAGE;

		expect(map_new(len, PROT_RW) == p[order[i]], "mapping %d is elsewhere", order[i]);
		expect_as_new(p[order[i]], len);
	}
	expect_counted("fpr_map_reused", ==, ARRAY_SIZE(p));
	expect(!pages_held(), "%ld pages are still held", pages_held());
}

/* The entries of the parcel may lead through a table that has been unlinked since. */
static void table_is_gone(enum kind kind)
{
	char *neighbour, *p;

	start_reuse();
	p = map_and_fill(LEN, LEN);
	neighbour = map_new(HUGE_SIZE - PAGE, PROT_READ);
	unmap_deferred(p, LEN);
	must(!munmap(p - PAGE, neighbour + HUGE_SIZE - p));

	expect_as_new(map_new(LEN, PROT_RW), LEN);
	expect_counted("fpr_map_reused", ==, 0);
	expect_counted("fpr_flush_address", ==, 0);
}

static void bound_to_other_node(enum kind kind)
{
	char *p;
	int node;

	start_reuse();
	p = map_and_fill(LEN, LEN);
	node = bind_elsewhere(p);
	unmap_deferred(p, LEN);

	p = map_and_fill(LEN, LEN);
	expect(node_of(p) == node, "the page is on node %d", node_of(p));
}

/* Reclaim finds the pages by their new mapping. */
static void swapped_afterwards(enum kind kind)
{
	char *p = start_with_parcel(LEN);

	expect(map_new(LEN, PROT_RW) == p, "the mapping is elsewhere");
	fill(p, LEN, NEW);
	page_out(p);
	expect_new(p, LEN);
}

/* The bound on held pages alone would need a flush every 16 rounds. */
static void loop(enum kind kind)
{
	const int rounds = 200;
	long ipis;

	set_auto(ALL_BITS);
	probe_start();
	ipis = probe_ipis();
	for (int i = 0; i < rounds; i++)
		must(!cycle(-1, 0, 65 * PAGE, PROT_RW, MAP_ANON_PRIVATE));
	ipis = probe_ipis() - ipis;
	expect(ipis * 100 <= rounds, "%ld IPIs in %d rounds", ipis, rounds);
}

static const struct scenario scenarios[] = {
	{ "held pages go back, cleared", pages_go_back },
	{ "holes stay holes", holes_stay },
	{ "pages that stay untouched go", untouched_pages_go },
	{ "the zero page was mapped", after_zero_page },
	{ "other mappings go elsewhere", other_mappings },
	{ "MAP_FIXED over a parcel", fixed_over_parcel, SOME_KINDS },
	{ "pages that the other CPU faulted in", faulted_in_by_probe },
	{ "several parcels", several_parcels },
	{ "their page table is gone", table_is_gone },
	{ "the thread is bound to another node", bound_to_other_node },
	{ "the pages are swapped afterwards", swapped_afterwards },
	{ "a loop over 256 KiB", loop },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
