// SPDX-License-Identifier: GPL-2.0
/*
 * These loops get and return memory as allocators and language runtimes do, beside a
 * busy thread. PR_SET_FPR_AUTO must remove 90% of their IPIs. The timer is off, so the
 * counts do not depend on the speed of the machine.
 */
#include <pthread.h>

#include "discard.h"
#include "fixtures.h"

#define ROUNDS	300
#define KiB	1024UL

FPR_FIXTURE(bits);
FIXTURE_VARIANT(bits) { long bits; };
FIXTURE_VARIANT_ADD(bits, anon) { PR_FPR_AUTO_ANON };
FIXTURE_VARIANT_ADD(bits, all) { ALL_BITS };

static long count_ipis(void (*round)(void))
{
	long before = probe_ipis();

	for (int i = 0; i < ROUNDS; i++)
		round();
	return probe_ipis() - before;
}

static void compare(long bits, void (*round)(void))
{
	long without, with;

	require_ipis();
	change_setting(THP_ENABLED, "always");
	probe_start();
	without = count_ipis(round);
	set_auto(bits);
	with = count_ipis(round);
	ksft_print_msg("%d rounds: %ld IPIs without the bits, %ld with them\n",
		       ROUNDS, without, with);

	expect(without >= ROUNDS / 2, "the loop does not cause shootdowns");
	expect(with * 10 <= without, "less than 90%% of the IPIs are gone");
}

/* V8 reserves more than it needs at a random hint, and trims that to an aligned block. */
static void trim_and_protect(void)
{
	const size_t len = 256 * KiB, padded = 2 * len - PAGE;
	char *hint = (char *)((lrand48() << 15) & -len);
	char *space = map(hint, padded, PROT_NONE, MAP_ANON_PRIVATE | MAP_NORESERVE, -1);
	char *p = space + (-(uintptr_t)space & (len - 1));

	must(p == space || !munmap(space, p - space));
	must(p + len == space + padded || !munmap(p + len, space + padded - p - len));
	must(!mprotect(p, len, PROT_RW));
	touch_new(p, len);
	must(!munmap(p, len));
}

TEST_F(bits, aligned_blocks_at_random_hints)
{
	compare(variant->bits, trim_and_protect);
}

static char *next_hint;

/* Zig's allocator hints at the end of its last mapping, whether or not that is still there. */
static char *map_at_the_end(size_t len)
{
	char *p = map(next_hint, len, PROT_RW, MAP_ANON_PRIVATE, -1);

	next_hint = p + len;
	touch_new(p, len);
	return p;
}

static void one_size(void)
{
	must(!munmap(map_at_the_end(LEN), LEN));
}

static void many_sizes(void)
{
	size_t len = (1 + lrand48() % 64) * PAGE;

	must(!munmap(map_at_the_end(len), len));
}

static void one_behind(void)
{
	static char *last;
	char *p = map_at_the_end(LEN);

	must(!last || !munmap(last, LEN));
	last = p;
}

TEST_F(bits, hints_at_the_end)
{
	compare(variant->bits, one_size);
}

TEST_F(bits, hints_at_the_end_in_open_space)
{
	next_hint = FAR_AWAY;
	compare(variant->bits, one_size);
}

TEST_F(bits, hints_at_the_end_with_many_sizes)
{
	compare(variant->bits, many_sizes);
}

TEST_F(bits, hints_at_the_end_of_a_live_mapping)
{
	compare(variant->bits, one_behind);
}

static void *just_return(void *unused)
{
	return NULL;
}

/* glibc unmaps a stack that is too large for its cache. The stack starts as PROT_NONE. */
static void run_thread(void)
{
	pthread_attr_t attr;
	pthread_t thread;

	must(!pthread_attr_init(&attr) && !pthread_attr_setstacksize(&attr, 64 * MiB));
	must(!pthread_create(&thread, &attr, just_return, NULL) && !pthread_join(thread, NULL));
	must(!pthread_attr_destroy(&attr));
}

TEST_F(bits, the_stacks_of_threads)
{
	compare(variant->bits, run_thread);
}

static void grow_and_shrink(void)
{
	char *heap = page_aligned_break(), *end = heap;

	for (int steps = 1 + lrand48() % 4; steps; steps--) {
		size_t len = (1 + lrand48() % 64) * PAGE;

		must(!brk(end + len));
		touch_new(end, len);
		end += len;
	}
	must(!brk(heap));
}

/* The heap needs its addresses back, and so its pages. */
TEST_F(fpr, a_heap_that_shrinks_and_grows)
{
	compare(ALL_BITS, grow_and_shrink);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
