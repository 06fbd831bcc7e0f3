// SPDX-License-Identifier: GPL-2.0
/*
 * This workload compares the flag with the ways in which programs avoid shootdowns without
 * it: they call pread(), or they merge their unmaps. One thread reads cached files of one
 * size, and the other threads compute.
 */
#include <stdlib.h>
#include <unistd.h>

#include "suite.h"
#include "threads.h"

#define SPAN		(16 * MiB)
#define LARGEST		(4 * MiB)
#define CACHE_LINE	64

/* At most this many mappings wait for one munmap(). */
#define MERGED		256

/* The reading thread keeps this state from one file to the next. */
static char *buffer;
static struct run_of_mappings {
	char *start, *end;
} runs[MERGED];
static int nr_runs, nr_waiting;

/* A reader looks at every cache line, wherever the data is. */
static void consume(const char *data, size_t len)
{
	for (size_t at = 0; at < len; at += CACHE_LINE)
		__atomic_load_n(data + at, __ATOMIC_RELAXED);
}

static char *map_and_consume(const struct load *load, size_t offset)
{
	char *p = mmap(NULL, load->len, PROT_READ, load->flags, load->fd, offset);

	if (p == MAP_FAILED)
		err(1, "cannot map the file");
	consume(p, load->len);
	return p;
}

static void release(char *p, size_t len)
{
	if (munmap(p, len))
		err(1, "cannot unmap the file");
}

static void by_mmap(const struct load *load, size_t offset)
{
	release(map_and_consume(load, offset), load->len);
}

static void by_pread(const struct load *load, size_t offset)
{
	if (pread(load->fd, buffer, load->len, offset) != (ssize_t)load->len)
		err(1, "cannot read the file");
	consume(buffer, load->len);
}

static void unmap_waiting(void)
{
	while (nr_runs--)
		release(runs[nr_runs].start, runs[nr_runs].end - runs[nr_runs].start);
	nr_runs = 0;
	nr_waiting = 0;
}

/* The kernel puts each mapping just below the last, unless a hole takes it. */
static void by_merged_unmaps(const struct load *load, size_t offset)
{
	char *p = map_and_consume(load, offset);

	if (nr_runs && runs[nr_runs - 1].start == p + load->len)
		runs[nr_runs - 1].start = p;
	else
		runs[nr_runs++] = (struct run_of_mappings){ p, p + load->len };

	/* Large files must not leave their unmaps until after the clock has stopped. */
	if (++nr_waiting == MERGED || nr_waiting * load->len >= SPAN)
		unmap_waiting();
}

/* The flag is the baseline. It comes last, so that a kernel without FPR can run the others. */
static const struct peer {
	const char *name;
	void (*cycle)(const struct load *load, size_t offset);
	int flags;
} peers[] = {
	{ "plain mmap()", by_mmap, 0 },
	{ "pread()", by_pread, 0 },
	{ "merged unmaps", by_merged_unmaps, 0 },
	{ OWN_FLAG, by_mmap, MAP_FPR },
};

static void run_peer(int nr, void *arg)
{
	const struct peer *peer = &peers[nr];
	struct load load = *(struct load *)arg;
	struct outcome got;

	load.cycle = peer->cycle;
	load.flags = MAP_SHARED | peer->flags;
	got = run_load(&load, load.len < MiB ? 0.1 : 0.3);
	unmap_waiting();
	record_time(peer->name, "files per second", got.cycles / got.seconds);
}

static void check_peers(void)
{
	check_disk_space(SPAN);
}

static void run_peers(void)
{
	struct load load = { .io = 1, .compute = nr_cpus - 1, .span = SPAN };

	load.fd = create_file(format("%s/data", scratch_dir()), SPAN);
	buffer = aligned_alloc(PAGE, LARGEST);
	if (!buffer)
		err(1, "cannot allocate memory");
	read_into_cache(load.fd, SPAN);

	for (load.len = PAGE; load.len <= LARGEST; load.len *= 4) {
		begin_case("peers", format("%zu KiB", load.len / 1024));
		take_turns(ARRAY_SIZE(peers) - !kernel_has_fpr(), 2, 11, run_peer, &load);
	}
}

const struct workload peers_workload = {
	"peers", "the flag against pread() and merged unmaps, from 4 KiB to 4 MiB",
	check_peers, run_peers,
};
