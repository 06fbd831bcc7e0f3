// SPDX-License-Identifier: GPL-2.0
/*
 * A FUSE server can move a page from a pipe into its own page cache, where the
 * page gets a new owner without being freed. These tests serve one read with a
 * page to which the probe has a stale entry.
 */
#include <linux/fuse.h>
#include <pthread.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/utsname.h>

#include "fixtures.h"
#include "probe.h"

#define MOUNT		"/tmp"

static const struct fuse_attr file_attr = {
	.ino = FUSE_ROOT_ID + 1,
	.size = PAGE,
	.mode = S_IFREG | 0600,
	.nlink = 1,
};

static int dev;

static void reply(uint64_t unique, int error, const void *data, size_t len)
{
	struct fuse_out_header out = { sizeof(out) + len, -error, unique };
	struct iovec iov[] = { { &out, sizeof(out) }, { (void *)data, len } };

	must(writev(dev, iov, 2) == out.len);
}

/* Answer requests up to the first read, and return the ID of that request. */
static uint64_t serve_until_read(void)
{
	static uint64_t request[2 * FUSE_MIN_READ_BUFFER / sizeof(uint64_t)];
	struct fuse_in_header *in = (void *)request;
	const struct fuse_init_out init = {
		.major = FUSE_KERNEL_VERSION,
		.minor = FUSE_KERNEL_MINOR_VERSION,
		.max_readahead = LEN,
		.max_write = PAGE,
	};
	const struct fuse_open_out opened = {};
	const struct fuse_entry_out entry = {
		.nodeid = file_attr.ino,
		.entry_valid = 1000,
		.attr_valid = 1000,
		.attr = file_attr,
	};

	for (;;) {
		must(read(dev, request, sizeof(request)) > 0);
		if (in->opcode == FUSE_READ)
			return in->unique;

		if (in->opcode == FUSE_INIT)
			reply(in->unique, 0, &init, sizeof(init));
		else if (in->opcode == FUSE_LOOKUP)
			reply(in->unique, 0, &entry, sizeof(entry));
		else if (in->opcode == FUSE_OPEN)
			reply(in->unique, 0, &opened, sizeof(opened));
		else
			reply(in->unique, EOPNOTSUPP, NULL, 0);
	}
}

/* Read the FUSE file, and return the number of the frame that ended up in it. */
static void *client(void *unused)
{
	int fd = open(MOUNT "/file", O_RDONLY);
	char *p = map(NULL, PAGE, PROT_READ, MAP_SHARED, fd);

	expect_filled(p, PAGE, OLD);
	return (void *)pfn_of(p);
}

static void mount_fuse(void)
{
	struct utsname uts;
	char options[64];
	int sublevel;

	/* The commit "fuse: clear PG_uptodate when using a stolen page" fixed this bug. */
	must(!uname(&uts));
	if (sscanf(uts.release, "6.10.%d", &sublevel) == 1 && sublevel < 10)
		skip("known kernel bug: FUSE mishandles stolen pages until Linux 6.10.10");

	dev = open("/dev/fuse", O_RDWR);
	if (dev < 0)
		skip("needs FUSE");
	snprintf(options, sizeof(options), "fd=%d,rootmode=40000,user_id=0,group_id=0", dev);
	must(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	must(!mount("fpr", MOUNT, "fuse", 0, options));
}

static void steal(bool gift)
{
	struct fuse_out_header out = { .len = sizeof(out) + PAGE };
	struct memory mem;
	pthread_t thread;
	loff_t offset = 0;
	uint64_t pfn;
	void *result;
	int fds[2];
	char *p;

	memory_create(&mem, FILE_READ, OLD);
	mount_fuse();
	probe_start();
	must(!pthread_create(&thread, NULL, client, NULL));
	out.unique = serve_until_read();
	must(!pipe(fds) && write(fds[1], &out, sizeof(out)) == sizeof(out));

	p = map_and_prime(&mem, MAP_FPR);
	pfn = pfn_of(p);
	if (gift)
		must(vmsplice(fds[1], &(struct iovec){ p, PAGE }, 1, SPLICE_F_GIFT) == PAGE);
	else
		must(splice(mem.fd, &offset, fds[1], NULL, PAGE, 0) == PAGE);
	must(!munmap(p, LEN));
	expect_counted("fpr_unmap_deferred", ==, 1);
	/* This drains the LRU batches, whose reference would make FUSE copy the page. */
	must(!posix_fadvise(mem.fd, LEN, LEN, POSIX_FADV_DONTNEED));
	/* FUSE takes a gifted page only if the pipe has the last reference to it. */
	if (gift)
		must(!ftruncate(mem.fd, 0));

	must(splice(fds[0], NULL, dev, NULL, out.len, SPLICE_F_MOVE) == out.len);
	must(!pthread_join(thread, &result));
	close(dev);
	ksft_print_msg("FUSE %s the page\n", (uint64_t)result == pfn ? "kept" : "copied");

	expect_retired(p, PAGE);
	expect_counted(gift ? "fpr_flush_detach" : "fpr_flush_steal", ==, 1);
}

TEST_F(fpr, page_cache_stolen_from_a_pipe)
{
	steal(false);
}

TEST_F(fpr, truncated_page_cache_gifted_to_a_pipe)
{
	steal(true);
}

int main(int argc, char **argv)
{
	return run_tests(argc, argv);
}
