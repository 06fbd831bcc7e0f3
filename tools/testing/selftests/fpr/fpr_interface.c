// SPDX-License-Identifier: GPL-2.0
/* What a user of MAP_FPR sees, and the proof that the probe sees anything. */
#include "harness.h"
#include "probe.h"

#define ROUNDS		20

/*
 * The control for all other tests. A CPU may drop a TLB entry at any time, so
 * it is enough that most rounds leave some.
 */
static void stale_entry_is_visible(enum kind kind)
{
	struct memory mem;
	int seen = 0;

	memory_create(&mem, kind, OLD);
	probe_start();
	for (int i = 0; i < ROUNDS; i++) {
		char *p = leave_stale(&mem);

		if (mem.prot & PROT_WRITE)
			seen += probe_write(p, LEN, SCRIBBLE) > 0;
		else
			seen += probe_read(p, LEN).old > 0;
	}
	expect(seen > ROUNDS / 2, "only %d of %d rounds left a stale entry", seen, ROUNDS);
}

static void unflagged_unmap_flushes(enum kind kind)
{
	struct memory mem;
	char *p;

	start_with_stale(&mem, kind);
	p = map_and_prime(&mem, 0);
	mark_counters();
	must(!munmap(p, LEN));
	expect_retired(p, LEN);
	expect_counted("fpr_unmap_deferred", ==, 0);
}

static void partial_unmap(enum kind kind)
{
	struct memory mem;
	char *p;

	memory_create(&mem, kind, OLD);
	probe_start();
	p = map_and_prime(&mem, MAP_FPR);
	must(!munmap(p + 4 * PAGE, 4 * PAGE));
	/* The rest of a large anonymous folio lives on. */
	expect_counted(kind == ANON_LARGE_WRITE ? "fpr_fallback_in_use" :
		       "fpr_unmap_deferred", ==, 1);

	probe_write(p + 4 * PAGE, 4 * PAGE, SCRIBBLE);
	expect_filled(p, 4 * PAGE, OLD);
	expect_filled(p + 8 * PAGE, 8 * PAGE, OLD);
	flush_all();
	expect_retired(p + 4 * PAGE, 4 * PAGE);
	expect(probe_read(p, LEN).old == NR_PAGES - 4, "the rest of the mapping is gone");
}

/* Each page is still in a batch of the CPU that faulted it in, or has locked it. */
static void expect_fresh_pages_deferred(void)
{
	probe_start();
	for (int i = 0; i < 4; i++) {
		char *p = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

		expect(probe_write(p, LEN, OLD) == NR_PAGES, "cannot write the mapping");
		mark_counters();
		must(!munmap(p, LEN));
		expect_counted("fpr_unmap_deferred", ==, 1);
		expect_counted("fpr_pages_held", >=, NR_PAGES);
	}
}

static void filled_by_other_thread(enum kind kind)
{
	expect_fresh_pages_deferred();
}

static void locked(enum kind kind)
{
	must(!mlockall(MCL_FUTURE));
	expect_fresh_pages_deferred();
}

static void locked_on_fault(enum kind kind)
{
	must(!mlockall(MCL_FUTURE | MCL_ONFAULT));
	expect_fresh_pages_deferred();
}

static void zero_page(enum kind kind)
{
	char *p = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE | MAP_FPR, -1);

	probe_start();
	expect(!probe_read(p, LEN).faults, "cannot read the mapping");
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
	expect(!probe_write(p, LEN, SCRIBBLE), "wrote to the zero page");
}

static void flag_is_accepted(enum kind kind)
{
	static const int types[] = { MAP_SHARED_VALIDATE, MAP_SHARED, MAP_PRIVATE };
	int fd = disk_file();

	for (int i = 0; i < ARRAY_SIZE(types); i++) {
		expect(has_flag(map(NULL, PAGE, PROT_READ, types[i] | MAP_FPR, fd)),
		       "no fp for type %d", types[i]);
		expect(!has_flag(map(NULL, PAGE, PROT_READ, types[i], fd)),
		       "fp without the flag, for type %d", types[i]);
	}
	map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS | MAP_FPR, -1);
	map(NULL, PAGE, PROT_RW, MAP_SHARED | MAP_FPR, open("/dev/zero", O_RDWR));

	expect(mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | MAP_FPR | MAP_FPR << 1,
		    fd, 0) == MAP_FAILED && errno == EOPNOTSUPP,
	       "an unknown flag passed along with MAP_FPR");
}

static void unmap_inherited(int nr, void *p)
{
	expect(has_flag(p), "fork() lost the flag");
	probe_start();
	expect(probe_read(p, LEN).old == NR_PAGES, "the child sees wrong data");
	mark_counters();
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
}

static void flag_is_inherited(enum kind kind)
{
	struct memory mem;
	struct peer child;
	char *p;

	memory_create(&mem, TMPFS_READ, OLD);
	p = memory_map(&mem, MAP_FPR);
	must(!mprotect(p, LEN, PROT_NONE) && !mprotect(p, LEN, PROT_READ));
	expect(has_flag(p), "mprotect() lost the flag");

	peer_start(&child, unmap_inherited, p);
	peer_step(&child);
	peer_stop(&child);
}

static void switch_off_and_on(enum kind kind)
{
	struct memory mem;
	char *p = start_with_stale(&mem, kind);

	change_setting("/proc/sys/vm/fpr_enabled", "0");
	expect_retired(p, LEN);
	expect_counted("fpr_flush_sysctl", ==, 1);
	expect(!pages_held(), "pages are still held");

	p = map_and_prime(&mem, MAP_FPR);
	must(!munmap(p, LEN));
	expect_retired(p, LEN);
	expect_counted("fpr_fallback_disabled", ==, 1);

	change_setting("/proc/sys/vm/fpr_enabled", "1");
	leave_stale(&mem);
}

static void expect_refused(const char *path, const char *value)
{
	long old = read_number(path, NULL);

	expect(write_file(path, "%s", value) && errno == EINVAL, "%s took %s", path, value);
	expect(read_number(path, NULL) == old, "%s changed", path);
}

static void bad_settings(enum kind kind)
{
	expect_refused("/proc/sys/vm/fpr_enabled", "2");
	expect_refused("/proc/sys/vm/fpr_enabled", "-1");
	expect_refused("/proc/sys/vm/fpr_max_stale_ms", "-1");
	expect_refused("/proc/sys/vm/fpr_max_stale_ms", "soon");
	expect_refused("/proc/sys/vm/fpr_evict_watermark", "high");
	expect_refused("/proc/sys/vm/fpr_evict_watermark", "minimum, please");
}

static void tracepoints(enum kind kind)
{
	static const char * const expected[] = {
		"fpr_defer: context=", "fpr_recycle: pfn=", "fpr_park: pfn=",
		"cause=fpr_fallback_address", "cause=fpr_flush_sysctl",
	};
	struct memory mem;

	start_tracing("fpr");
	start_with_stale(&mem, FILE_READ);
	/* Twice, as reading may make larger folios than writing did. */
	for (int i = 0; i < 2; i++) {
		memory_drop(&mem);
		leave_stale(&mem);
	}
	memory_drop(&mem);
	must(!munmap(map_anon(NULL, LEN, MAP_FPR | MAP_32BIT, NEW), LEN));
	flush_all();

	for (int i = 0; i < ARRAY_SIZE(expected); i++)
		expect(traced(expected[i]), "no event with \"%s\"", expected[i]);
}

static const struct scenario scenarios[] = {
	{ "the probe sees a stale entry", stale_entry_is_visible, ALL_KINDS },
	{ "an unflagged unmap leaves none", unflagged_unmap_flushes, ALL_KINDS },
	{ "partial unmap", partial_unmap, ALL_KINDS },
	{ "filled by another thread", filled_by_other_thread },
	{ "locked", locked },
	{ "locked on fault", locked_on_fault },
	{ "zero page", zero_page },
	{ "the flag is accepted and shown in smaps", flag_is_accepted },
	{ "the flag survives mprotect and fork", flag_is_inherited },
	{ "vm.fpr_enabled", switch_off_and_on, SOME_KINDS },
	{ "bad sysctl values are refused", bad_settings },
	{ "tracepoints", tracepoints },
};

int main(int argc, char **argv)
{
	return run_scenarios(scenarios, ARRAY_SIZE(scenarios), argv[1]);
}
