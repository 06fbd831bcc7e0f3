// SPDX-License-Identifier: GPL-2.0
/*
 * This workload runs loops in which FPR has little to gain and much to lose, without FPR and
 * with all bits of PR_SET_FPR_AUTO. One thread runs the loop, and another one spins.
 *
 * With --icount, the clock counts the instructions of both CPUs, including those of interrupts
 * and kernel workers. The spinner adds next to nothing, as its PAUSE makes QEMU switch CPUs. The
 * waits of the slow loop count only for the shootdowns, so its instructions lack the timer's
 * work. Without --icount, the report has times instead, and judges only the shootdowns.
 *
 * That judgement allows for no noise, so look at the figures of a loop that misses narrowly.
 * After fork(), for example, the number of copied pages depends on when the child ends.
 */
#include <err.h>
#include <linux/magic.h>
#include <sys/prctl.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "loops.h"
#include "suite.h"

#define REGION		(2 * MiB)
#define CHUNK		(64 * KiB)
#define BLOCK		(16 * KiB)
#define STACK		(8 * MiB)
#define STACK_USED	(1900 * KiB)

#define CGROUP_LIMIT	(64 * MiB)
#define CACHED		(CGROUP_LIMIT + CGROUP_LIMIT / 4)

/* This many shootdowns in a row are twice what it takes for FPR to step in. */
#define BURST		16

struct loop {
	const char *name;
	void (*operate)(long nr);
	bool slow;	/* the operations are 1.5 periods of the timer apart */
	bool huge;	/* the memory has huge pages */
};

static char *memory;
static unsigned short seed[3];
static int cached_file = -1;

/* What a program does only once would otherwise be over before FPR acts, and test nothing. */
static void make_fpr_step_in(void)
{
	for (int i = 0; i < BURST; i++)
		fill_and_discard(memory, PAGE);
}

static void touch_one_page(long nr)
{
	if (!nr)
		make_fpr_step_in();
	fill(memory, nr ? PAGE : REGION);
	discard(memory, REGION);
}

static void touch_next_page(long nr)
{
	fill(memory + nr * PAGE % REGION, PAGE);
	discard(memory, REGION);
}

static void *use_stack(void *len)
{
	char *stack = __builtin_alloca((size_t)len);

	for (size_t at = 0; at < (size_t)len; at += PAGE)
		__atomic_store_n(stack + at, 1, __ATOMIC_RELAXED);
	return NULL;
}

/* glibc discards the stack of a thread that ends, and gives it to the next thread. */
static void run_thread(long nr)
{
	pthread_t thread;

	if (!nr)
		make_fpr_step_in();
	start_thread(&thread, use_stack, (void *)(nr ? PAGE : STACK_USED));
	pthread_join(thread, NULL);
}

static void serve_request(long nr)
{
	char *buffer = map_memory(MiB);

	fill(buffer, nr % 100 == 50 ? MiB : PAGE);
	unmap_memory(buffer, MiB);
}

static void discard_and_fork(long nr)
{
	(void)nr;
	fill_and_discard(memory, CHUNK);
	fork_and_wait();
}

static void decommit(long nr)
{
	fill_and_discard(memory + nr * CHUNK, CHUNK);
	protect(memory + nr * CHUNK, CHUNK, PROT_NONE);
}

static void discard_at_random(long nr)
{
	(void)nr;
	fill_and_discard(memory + random_place(seed, CHUNK), CHUNK);
}

static void discard_onwards(long nr)
{
	fill_and_discard(memory + nr * CHUNK, CHUNK);
}

static void discard_and_unmap(long nr)
{
	char *p = map_memory(REGION);

	(void)nr;
	fill_and_discard(p, REGION / 2);
	unmap_memory(p, REGION);
}

static void unmap_chunk(long nr)
{
	(void)nr;
	fill_and_unmap(CHUNK);
}

static void mix(long nr)
{
	(void)nr;
	unmap_or_discard(seed, memory);
}

static void discard_block_of_chunk(long nr)
{
	fill_and_discard(memory + nr * CHUNK, BLOCK);
}

static void discard_huge_page(long nr)
{
	fill(memory + nr % 8 * REGION, PAGE);
	discard(memory + nr % 8 * REGION, REGION);
}

static void free_lazily(char *block)
{
	for (size_t at = 0; at < BLOCK; at += sizeof(long))
		__atomic_store_n((long *)(block + at), 1, __ATOMIC_RELAXED);
	if (madvise(block, BLOCK, MADV_FREE))
		err(1, "MADV_FREE failed");
}

static void free_one_block(long nr)
{
	(void)nr;
	free_lazily(memory);
}

static void free_blocks_in_turn(long nr)
{
	for (long i = 4 * nr; i < 4 * nr + 4; i++)
		free_lazily(memory + i * BLOCK % ARENA);
}

static void free_sparse_block(char *block, size_t len)
{
	for (size_t at = 0; at < len; at += PAGE)
		__atomic_store_n(block + at, 1, __ATOMIC_RELAXED);
	if (madvise(block, len, MADV_FREE))
		err(1, "MADV_FREE failed");
}

/* With one other CPU, FPR clears no more than this in place for MADV_FREE. */
static void free_one_sparse_block(long nr)
{
	(void)nr;
	free_sparse_block(memory, 2 * BLOCK);
}

static void free_sparse_blocks_in_turn(long nr)
{
	for (long i = 4 * nr; i < 4 * nr + 4; i++)
		free_sparse_block(memory + i * 2 * BLOCK % ARENA, 2 * BLOCK);
}

static void free_sparse_chunk(long nr)
{
	(void)nr;
	free_sparse_block(memory, CHUNK);
}

/* Read each page of a new chunk, and write to @written of every @pages. */
static void read_chunk(long nr, size_t written, size_t pages)
{
	for (size_t page = nr * CHUNK / PAGE; page < (nr + 1) * CHUNK / PAGE; page++) {
		if (__atomic_load_n(memory + page * PAGE, __ATOMIC_RELAXED))
			errx(1, "new memory does not read zero");
		if (page % pages < written)
			__atomic_store_n(memory + page * PAGE, 1, __ATOMIC_RELAXED);
	}
}

static void write_rarely(long nr)
{
	read_chunk(nr, 1, 64);
}

static void write_three_in_five(long nr)
{
	read_chunk(nr, 3, 5);
}

static const struct loop loops[] = {
	{ "discard 2 MiB that were filled once", .operate = touch_one_page },
	{ "discard 2 MiB with another page touched", .operate = touch_next_page },
	{ "threads after one with a deep stack", .operate = run_thread },
	{ "unmap 1 MiB that is filled once in 100", .operate = serve_request },
	{ "discard before fork()", .operate = discard_and_fork },
	{ "discard before mprotect(PROT_NONE)", .operate = decommit },
	{ "discard 64 KiB at random places", .operate = discard_at_random },
	{ "discard 64 KiB that are not used again", .operate = discard_onwards },
	{ "discard 1 MiB before its unmap", .operate = discard_and_unmap },
	{ "unmap more slowly than the timer", .operate = unmap_chunk, .slow = true },
	{ "discard 16 KiB of huge pages for good", .operate = discard_block_of_chunk,
	  .huge = true },
	{ "discard huge pages with one page touched", .operate = discard_huge_page,
	  .huge = true },
	{ "MADV_FREE one block of 16 KiB", .operate = free_one_block },
	{ "MADV_FREE all blocks of 16 MiB in turn", .operate = free_blocks_in_turn },
	{ "MADV_FREE 32 KiB with a byte in each page", .operate = free_one_sparse_block },
	{ "MADV_FREE such blocks of 16 MiB in turn", .operate = free_sparse_blocks_in_turn },
	{ "MADV_FREE 64 KiB with a byte in each page", .operate = free_sparse_chunk },
	{ "read new pages and write 1 in 64", .operate = write_rarely },
	{ "read huge pages and write 1 in 64", .operate = write_rarely, .huge = true },
	{ "read new pages and write 3 in 5", .operate = write_three_in_five },
}, cgroup_loop = { "mix in a cgroup full of page cache", .operate = mix };

static char *map_loop_memory(size_t len, bool huge)
{
	char *p = map_memory(len + REGION);

	if (!huge)
		return p;
	if (prctl(PR_SET_THP_DISABLE, 0L, 0L, 0L, 0L) || madvise(p, len + REGION, MADV_HUGEPAGE))
		warn("this loop gets no huge pages");
	return p + -(unsigned long)p % REGION;
}

static void measure(const char *variant, void *arg)
{
	const struct loop *loop = arg;
	long operations = (loop->slow ? 5 : 500) * (options.quick ? 1 : 4);
	long gap_us = 1500 * read_sysctl("fpr_max_stale_ms"), received, elapsed;

	memory = map_loop_memory(ARENA + operations * CHUNK, loop->huge);
	start_spinner();
	/* Let the console and RCU finish what came before. */
	rest(50000);

	received = -shootdowns();
	elapsed = -now_ns();
	for (long nr = 0; nr < operations; nr++) {
		loop->operate(nr);
		/* Kernel workers on the other CPU must not be left waiting until after the end. */
		end_turn();
		if (loop->slow) {
			elapsed += now_ns();
			rest(gap_us);
			elapsed -= now_ns();
		}
	}
	elapsed += now_ns();
	received += shootdowns();

	record_time(variant, options.icount ? INSTRUCTIONS_PER_OP : "time per operation (ns)",
		    (double)elapsed / operations);
	record_count(variant, SHOOTDOWNS_PER_OP, (double)received / operations);
}

/* The file is one hole, so reading it fills the page cache without any I/O. */
static void fill_cache(void)
{
	char byte;

	drop_from_cache(cached_file);
	for (size_t at = 0; at < CACHED; at += PAGE)
		if (pread(cached_file, &byte, 1, at) != 1)
			err(1, "cannot read the file");
}

static void run_turn(int with_fpr, void *loop)
{
	if (loop == &cgroup_loop)
		fill_cache();
	in_new_process(with_fpr, measure, loop);
}

static void run_loop(const struct loop *loop)
{
	begin_case(HARM, loop->name);
	take_turns(2, 1, 3, run_turn, (void *)loop);
}

/* This process cannot leave the cgroup again, so this case comes last. */
static void run_in_cgroup(void)
{
	struct statfs fs;
	char *path;

	if (!may_create_cgroup() || statfs(options.dir, &fs) || fs.f_type == TMPFS_MAGIC) {
		warnx("leaving out '%s', which needs %s", cgroup_loop.name,
		      "root, the cgroup2 memory controller and a --dir on a disk");
		return;
	}

	path = format("%s/data", scratch_dir());
	cached_file = create_file(path, 0);
	if (ftruncate(cached_file, CACHED))
		err(1, "cannot extend %s", path);
	enter_cgroup(CGROUP_LIMIT);
	run_loop(&cgroup_loop);
}

static void check_harm(void)
{
	check_auto();
	check_disk_space(0);
}

static void run_harm(void)
{
	pthread_attr_t attributes;

	/* The size of a stack would otherwise depend on RLIMIT_STACK. */
	if (pthread_attr_init(&attributes) || pthread_attr_setstacksize(&attributes, STACK) ||
	    pthread_setattr_default_np(&attributes))
		errx(1, "cannot set the size of a stack");

	for (size_t i = 0; i < ARRAY_SIZE(loops); i++)
		run_loop(&loops[i]);
	run_in_cgroup();
}

const struct workload harm_workload = {
	HARM, "loops in which PR_SET_FPR_AUTO could cost more than it saves",
	check_harm, run_harm,
};
