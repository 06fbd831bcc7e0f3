// SPDX-License-Identifier: GPL-2.0
/* send-shootdowns CAUSE ROUNDS [NAME] sends shootdowns of one cause to a busy thread. */
#include <err.h>
#include <fcntl.h>
#include <linux/mempolicy.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench/common.h"

#define PROT_RW		(PROT_READ | PROT_WRITE)
#define ANONYMOUS	(MAP_PRIVATE | MAP_ANONYMOUS)
#define LATE_PAGES	16
#define must(cond)	((cond) ? (void)0 : err(1, "%s", #cond))

static atomic_bool spinning;

/* Each round gets two pages, of which the first has been written. */
static char *pages;

static void *spin(void *unused)
{
	bind_to(cpus[1]);
	for (spinning = true; spinning;)
		;
	return unused;
}

/* Map @size bytes, and write to the first @used of them. */
static char *map_and_write(size_t size, size_t used, int flags)
{
	char *block = mmap(NULL, size, PROT_RW, flags, -1, 0);

	must(block != MAP_FAILED);
	for (size_t at = 0; at < used; at += PAGE)
		block[at] = 1;
	return block;
}

static void by_munmap(void)
{
	must(!munmap(map_and_write(PAGE, PAGE, ANONYMOUS), PAGE));
}

static void by_rare_munmap(void)
{
	by_munmap();
	usleep(80000);
}

/* The default budget is 4 MiB beside one other thread. */
static void by_large_munmap(void)
{
	must(!munmap(map_and_write(6 * MiB, 6 * MiB, ANONYMOUS), 6 * MiB));
}

static void by_sparse_munmap(void)
{
	char *block = map_and_write(6 * MiB, 0, ANONYMOUS);

	madvise(block, 6 * MiB, MADV_NOHUGEPAGE);
	*block = 1;
	must(!munmap(block, 6 * MiB));
}

/* The second CPU runs this process and falls idle. Then an unmap frees a page table. */
static void by_munmap_beside_idle_cpu(void)
{
	spinning = false;
	bind_to(cpus[1]);
	usleep(1000);
	bind_to(cpus[0]);
	usleep(1000);
	by_sparse_munmap();
}

static void by_munmap_of_code(void)
{
	char *page = mmap(NULL, PAGE, PROT_RW | PROT_EXEC, ANONYMOUS, -1, 0);

	must(page != MAP_FAILED);
	*page = 1;
	must(!munmap(page, PAGE));
}

static void by_munmap_of_shared(void)
{
	must(!munmap(map_and_write(PAGE, PAGE, MAP_SHARED | MAP_ANONYMOUS), PAGE));
}

/*
 * Evict the file on standard input, and read it again through a mapping. Nothing allocates
 * in between, so the faults are offered the frames that the last round has unmapped.
 */
static void by_munmap_of_file(void)
{
	off_t size = lseek(STDIN_FILENO, 0, SEEK_END);
	char *file;

	must(!posix_fadvise(STDIN_FILENO, 0, 0, POSIX_FADV_DONTNEED));
	file = mmap(NULL, size, PROT_READ, MAP_SHARED, STDIN_FILENO, 0);
	must(file != MAP_FAILED);
	must(!madvise(file, size, MADV_RANDOM));
	for (off_t at = 0; at < size; at += PAGE)
		__atomic_load_n(file + at, __ATOMIC_RELAXED);
	must(!munmap(file, size));
}

/* Keep the file on standard input mapped, so that whoever reclaims it sends shootdowns. */
static void by_reclaim_of_file(void)
{
	static char *file;
	off_t size = lseek(STDIN_FILENO, 0, SEEK_END);

	file = file ?: mmap(NULL, size, PROT_READ, MAP_SHARED, STDIN_FILENO, 0);
	must(file != MAP_FAILED);
	for (off_t at = 0; at < size; at += PAGE)
		__atomic_load_n(file + at, __ATOMIC_RELAXED);
	usleep(100000);
}

static void by_brk(void)
{
	char *end = sbrk(PAGE);

	must(end != (void *)-1);
	end[PAGE - 1] = 1;
	must(!brk(end));
}

static void by_madvise(void)
{
	must(!madvise(pages, PAGE, MADV_DONTNEED));
}

/* Clearing so many pages that are never used again costs more than the shootdown. */
static void by_final_madvise(void)
{
	must(!madvise(map_and_write(MiB, MiB, ANONYMOUS), MiB, MADV_DONTNEED));
}

/* This call sends one shootdown for each of its mappings, and each of those is too large. */
static void by_madvise_of_several(void)
{
	char *block = map_and_write(9 * MiB, 9 * MiB, ANONYMOUS);

	must(!madvise(block + 3 * MiB, 3 * MiB, MADV_DONTFORK));
	must(!madvise(block, 9 * MiB, MADV_DONTNEED));
}

static void by_repeated_madvise(void)
{
	static char *block;

	block = block ?: map_and_write(MiB, 0, ANONYMOUS);
	for (size_t at = 0; at < MiB; at += PAGE)
		block[at] = 1;
	must(!madvise(block, MiB, MADV_DONTNEED));
}

static void by_lazy_free(void)
{
	must(!madvise(pages, PAGE, MADV_FREE));
}

/* An allocator uses the page again, unlike the rounds of by_lazy_free(). */
static void by_lazy_reuse(void)
{
	static char *page;

	page = page ?: pages;
	*page = 1;
	must(!madvise(page, PAGE, MADV_FREE));
}

static void by_mprotect(void)
{
	must(!mprotect(pages, PAGE, PROT_READ));
}

static void by_mremap(void)
{
	must(mremap(pages, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, pages + PAGE) != MAP_FAILED);
}

static void by_reclaim(void)
{
	must(!madvise(pages, PAGE, MADV_PAGEOUT));
}

/* The thread runs on the first node, so binding the page to the second one moves it. */
static void by_migration(void)
{
	must(!syscall(SYS_mbind, pages, PAGE, MPOL_BIND, &(unsigned long){2}, 3, MPOL_MF_MOVE));
}

static void by_fork(void)
{
	pid_t pid = fork();

	if (!pid)
		_exit(0);
	must(waitpid(pid, NULL, 0) == pid);
}

/* The read maps the zero page, and the write then has to replace it. */
static void by_copy_on_write(void)
{
	__atomic_store_n(pages + PAGE, __atomic_load_n(pages + PAGE, __ATOMIC_RELAXED) + 1,
			 __ATOMIC_RELAXED);
}

/* The read maps a page of a file, and the write then has to copy it. */
static void by_copy_of_data(void)
{
	static int fd;
	char *page;

	if (!fd) {
		fd = memfd_create("data", 0);
		must(write(fd, "data", 4) == 4);
	}
	page = mmap(NULL, PAGE, PROT_RW, MAP_PRIVATE, fd, 0);
	must(page != MAP_FAILED);
	__atomic_store_n(page, __atomic_load_n(page, __ATOMIC_RELAXED) + 1, __ATOMIC_RELAXED);
}

/* FPR lends no page to a mapping that was never written, so it has to withdraw the zero page. */
static void by_late_writes(void)
{
	char *block = mmap(NULL, (LATE_PAGES + 1) * PAGE, PROT_NONE, ANONYMOUS, -1, 0);

	/* The page that stays inaccessible keeps the mappings from merging. */
	must(block != MAP_FAILED && !mprotect(block, LATE_PAGES * PAGE, PROT_RW));
	for (size_t i = 0; i < LATE_PAGES; i++)
		__atomic_load_n(block + i * PAGE, __ATOMIC_RELAXED);
	for (size_t i = 0; i < LATE_PAGES; i++)
		__atomic_store_n(block + i * PAGE, 1, __ATOMIC_RELAXED);
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*send)(void);
	} causes[] = {
		{ "munmap", by_munmap }, { "madvise", by_madvise }, { "mprotect", by_mprotect },
		{ "mremap", by_mremap }, { "reclaim", by_reclaim }, { "migration", by_migration },
		{ "fork", by_fork }, { "copy-on-write", by_copy_on_write },
		{ "lazy-free", by_lazy_free }, { "munmap-file", by_munmap_of_file },
		{ "brk", by_brk }, { "lazy-reuse", by_lazy_reuse },
		{ "late-writes", by_late_writes }, { "copy-of-data", by_copy_of_data },
		{ "munmap-rare", by_rare_munmap }, { "munmap-large", by_large_munmap },
		{ "munmap-sparse", by_sparse_munmap }, { "munmap-code", by_munmap_of_code },
		{ "munmap-shared", by_munmap_of_shared }, { "madvise-final", by_final_madvise },
		{ "madvise-repeated", by_repeated_madvise },
		{ "munmap-idle", by_munmap_beside_idle_cpu },
		{ "reclaim-file", by_reclaim_of_file },
		{ "madvise-several", by_madvise_of_several },
	};
	long rounds = argc > 2 ? atol(argv[2]) : 0;
	void (*send)(void) = NULL;
	pthread_t thread;

	for (size_t i = 0; rounds > 0 && i < sizeof(causes) / sizeof(*causes); i++)
		if (!strcmp(argv[1], causes[i].name))
			send = causes[i].send;
	if (!send)
		errx(2, "usage: send-shootdowns CAUSE ROUNDS [NAME]");
	must(argc < 4 || !prctl(PR_SET_NAME, argv[3]));

	set_up();
	bind_to(cpus[0]);
	start_thread(&thread, spin, NULL);
	while (!spinning)
		usleep(1000);

	pages = mmap(NULL, 2 * rounds * PAGE, PROT_RW, ANONYMOUS, -1, 0);
	must(pages != MAP_FAILED);
	madvise(pages, 2 * rounds * PAGE, MADV_NOHUGEPAGE);
	for (; rounds--; pages += 2 * PAGE) {
		*pages = 1;
		send();
	}
	return 0;
}
