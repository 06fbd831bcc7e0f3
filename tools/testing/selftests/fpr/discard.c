// SPDX-License-Identifier: GPL-2.0
#include <linux/mempolicy.h>
#include <sys/syscall.h>

#include "discard.h"

void set_auto(long bits)
{
	if (bits & PR_FPR_AUTO_DISCARD)
		require_discard();
	must(!prctl(PR_SET_FPR_AUTO, bits, 0L, 0L, 0L));
}

void start_discards(void)
{
	set_policy(MPOL_PREFERRED, 1UL << home_node());
	set_auto(PR_FPR_AUTO_DISCARD);
	probe_start();
}

void expect_state(const char *state)
{
	FILE *status = fopen("/proc/self/status", "r");
	char line[256], word[32] = "";

	must(status);
	while (fgets(line, sizeof(line), status) && sscanf(line, "FprState: %31s", word) != 1)
		;
	fclose(status);
	expect(!strcmp(word, state), "FprState is \"%s\" instead of \"%s\"", word, state);
}

char *map_small_pages(size_t len)
{
	char *space = map(NULL, len + HUGE_SIZE, PROT_NONE, MAP_ANON_PRIVATE, -1);
	char *p = space + (-(uintptr_t)space & (HUGE_SIZE - 1));

	must(!mprotect(p, len, PROT_RW));
	madvise(p, len, MADV_NOHUGEPAGE);
	return p;
}

char *map_to_discard(size_t len)
{
	char *p = map_small_pages(len);

	fill(p, len, OLD);
	expect(probe_write(p, len < LEN ? len : LEN, OLD), "the probe cannot write the mapping");
	return p;
}

void discard_counts(char *p, size_t len, const char *counter)
{
	mark_counters();
	must(!madvise(p, len, MADV_DONTNEED_LOCKED));
	expect_counted(counter, ==, 1);
}

void advise_in_place(char *p, size_t len, int advice)
{
	long ipis = probe_ipis();

	mark_counters();
	must(!madvise(p, len, advice));
	ipis = probe_ipis() - ipis;
	expect_counted("fpr_discard_in_place", ==, 1);
	expect(!ipis, "the call took %ld IPIs", ipis);
}

char *start_with_noted(void)
{
	char *p;

	start_discards();
	p = map_to_discard(LEN);
	discard_counts(p, LEN, "fpr_discard_in_place");
	return p;
}

static char *map_flagged(void)
{
	return map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);
}

char *renew(bool unmap, char *p)
{
	mark_counters();
	if (!unmap) {
		must(!madvise(p, LEN, MADV_DONTNEED));
		return p;
	}
	must(!munmap(p, LEN));
	return map_flagged();
}

long nr_renewed(void)
{
	return counted("fpr_discard_in_place") + counted("fpr_map_reused");
}

char *start_with_cleared(bool unmap)
{
	char *p;

	start_discards();
	skip_to_page_table();
	p = map_flagged();
	fill(p, LEN, OLD);
	p = renew(unmap, p);
	expect(nr_renewed() == 1, "FPR has not cleared the pages");
	return p;
}

char *page_aligned_break(void)
{
	char *end = sbrk(0);

	end += -(uintptr_t)end & (PAGE - 1);
	must(!brk(end));
	return end;
}

void expect_resident(const char *p, size_t len, int pages)
{
	expect(nr_resident(p, len) == pages, "%d pages are resident instead of %d",
	       nr_resident(p, len), pages);
}

/* The time limit is generous, because the tests are about the timer firing at all. */
void wait_until_gone(const char *p, size_t len)
{
	for (int ms = 0; ms < 5000 && nr_resident(p, len); ms++)
		usleep(1000);
	expect_resident(p, len, 0);
}

long smaps_kib(const char *p, const char *key)
{
	FILE *smaps = fopen("/proc/self/smaps", "r");
	uintptr_t first, end;
	bool found = false;
	char line[512];

	must(smaps);
	while (fgets(line, sizeof(line), smaps)) {
		if (sscanf(line, "%lx-%lx", &first, &end) == 2) {
			found = first <= (uintptr_t)p && (uintptr_t)p < end;
		} else if (found && !strncmp(line, key, strlen(key))) {
			fclose(smaps);
			return atol(line + strlen(key));
		}
	}
	fail("smaps has no %s for %p", key, p);
}

void sweep(void)
{
	must(!write_file("/proc/sys/vm/fpr_enabled", "1"));
}

void expect_zeros(const char *p, size_t len)
{
	struct sight sight = probe_read(p, len);

	expect(!sight.old && !sight.new && !sight.foreign && !sight.faults,
	       "the other CPU sees %d old pages, %d new ones, %#lx and %d faults",
	       sight.old, sight.new, sight.foreign, sight.faults);
	expect_filled(p, len, 0);
}

/*
 * A read would map the zero page, and replacing that takes a shootdown. An emulator may split
 * an exchange into a read and a write, so a plain write comes first.
 */
void touch_new(char *p, size_t len)
{
	for (size_t at = 0; at < len; at += PAGE) {
		__atomic_store_n(p + at + 1, 0, __ATOMIC_RELEASE);
		expect(!__atomic_exchange_n(p + at, 1, __ATOMIC_ACQ_REL), "a page is not new");
	}
}

void expect_coherent(char *p, size_t len)
{
	expect(probe_write(p, len, OLD) == len / PAGE, "the other CPU cannot write");
	expect_filled(p, len, OLD);
	fill(p, len, NEW);
	expect_new(p, len);
}

void expect_sweep_after_ageing(char *p, size_t len)
{
	struct memory mem;

	memory_create(&mem, ANON_WRITE, OLD);
	map(leave_stale(&mem), LEN, PROT_NONE, MAP_ANON_PRIVATE | MAP_FIXED, -1);
	expect_counted("fpr_flush_address", ==, 1);
	expect_zeros(p, LEN);
	must(!write_file("/proc/self/clear_refs", "2"));

	sweep();
	expect_resident(p, len, 0);
	expect_counted("fpr_sweep_setting", ==, 1);
	fill(p, LEN, NEW);
	expect_new(p, LEN);
}

/* A write through a pin leaves the PTE clean, so reclaim would drop a lazily freed page. */
void expect_pinned_write_survives(char *p)
{
	int fd = disk_file();

	fill_file(fd, LEN, NEW);
	read_through_pin(fd, p, LEN);
	sweep();
	must(!madvise(p, LEN, MADV_PAGEOUT));
	expect_filled(p, LEN, NEW);
}

int node_of(const char *p)
{
	int node;

	must(!syscall(SYS_get_mempolicy, &node, NULL, 0, p, MPOL_F_NODE | MPOL_F_ADDR));
	return node;
}

int home_node(void)
{
	unsigned int node;

	must(!syscall(SYS_getcpu, NULL, &node, NULL));
	return node;
}

int other_node(void)
{
	if (access("/sys/devices/system/node/node1", F_OK))
		skip("needs two NUMA nodes");
	return !home_node();
}

void set_policy(int mode, unsigned long nodes)
{
	if (!access("/sys/devices/system/node", F_OK))
		must(!syscall(SYS_set_mempolicy, mode, &nodes, 8 * sizeof(nodes)));
}

long probe_ipis(void)
{
	return count_interrupts("TLB", cpus[1]);
}
