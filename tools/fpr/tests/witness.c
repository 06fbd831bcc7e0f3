// SPDX-License-Identifier: GPL-2.0
/*
 * This library for the tests comes after libfpr-preload.so, and so sees the flags that the
 * kernel gets. Unlike reading smaps, asking it is quick and safe in a signal handler.
 */
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static __thread int flags_seen __attribute__((tls_model("initial-exec")));

/* Return where the flags of this thread's last mmap() are kept. */
int *last_mmap_flags(void)
{
	return &flags_seen;
}

void *mmap(void *addr, size_t len, int prot, int flags, int fd, off_t offset)
{
	flags_seen = flags;
	return (void *)syscall(SYS_mmap, addr, len, (long)prot, (long)flags, (long)fd, offset);
}
