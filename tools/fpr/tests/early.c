// SPDX-License-Identifier: GPL-2.0
/*
 * This is a second preloaded library for the tests. It comes after libfpr-preload.so, so
 * its constructor runs first. It has an allocator that maps a listed file, and an mmap() of
 * its own.
 */
#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

void *early_mapping;
void *allocator_mapping;
int chained_calls;

void *__libc_malloc(size_t size);

static void *map_listed_file(void)
{
	int fd = open("in/file", O_RDONLY);
	void *p = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);

	close(fd);
	return p;
}

void *mmap(void *addr, size_t len, int prot, int flags, int fd, off_t offset)
{
	chained_calls++;
	return (void *)syscall(SYS_mmap, addr, len, (long)prot, (long)flags, (long)fd, offset);
}

/* If mmap() allocates, this aborts where a real allocator would deadlock. */
void *malloc(size_t size)
{
	static __thread int inside __attribute__((tls_model("initial-exec")));

	if (__atomic_fetch_add(&inside, 1, __ATOMIC_SEQ_CST))
		abort();
	allocator_mapping = map_listed_file();
	__atomic_fetch_sub(&inside, 1, __ATOMIC_SEQ_CST);
	return __libc_malloc(size);
}

static void __attribute__((constructor)) start(void)
{
	early_mapping = map_listed_file();
}
