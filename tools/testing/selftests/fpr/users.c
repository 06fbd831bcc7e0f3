// SPDX-License-Identifier: GPL-2.0
#include <linux/io_uring.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "helpers.h"
#include "users.h"

static int watch(char *p, size_t len, uint64_t mode)
{
	struct uffdio_api api = { .api = UFFD_API, .features = UFFD_FEATURE_SIGBUS };
	struct uffdio_register range = {
		.range = { (uintptr_t)p, len },
		.mode = mode,
	};
	int fd = syscall(SYS_userfaultfd, 0);

	if (fd < 0)
		skip("needs userfaultfd");
	must(!ioctl(fd, UFFDIO_API, &api) && !ioctl(fd, UFFDIO_REGISTER, &range));
	return fd;
}

int watch_missing(char *p, size_t len)
{
	return watch(p, len, UFFDIO_REGISTER_MODE_MISSING);
}

int watch_minor(char *p, size_t len)
{
	return watch(p, len, UFFDIO_REGISTER_MODE_MINOR);
}

int watch_writes(char *p, size_t len)
{
	return watch(p, len, UFFDIO_REGISTER_MODE_WP);
}

/* The ioctls are those of mm/gup_test.h. */
int pin_range(char *p, size_t len)
{
	struct { uint64_t addr, size; uint32_t write; } range = { (uintptr_t)p, len, true };
	int fd = open("/sys/kernel/debug/gup_test", O_RDWR);

	if (fd < 0)
		skip("needs CONFIG_GUP_TEST");
	must(!ioctl(fd, _IOW('g', 7, range), &range));
	return fd;
}

void expect_pinned(int fd, uint64_t word)
{
	static uint64_t copy[LEN / sizeof(word)];
	uint64_t addr = (uintptr_t)copy;

	must(!ioctl(fd, _IOW('g', 9, addr), &addr));
	expect_filled(copy, LEN, word);
}

void read_through_pin(int fd, char *p, size_t len)
{
	struct io_uring_params params = {};
	int ring = syscall(SYS_io_uring_setup, 1, &params);
	struct iovec buffer = { p, len };
	struct io_uring_sqe *request;
	struct io_uring_cqe *result;
	char *queues;

	if (ring < 0)
		skip("needs io_uring");
	queues = mmap(NULL, PAGE, PROT_RW, MAP_SHARED, ring, IORING_OFF_SQ_RING);
	request = mmap(NULL, PAGE, PROT_RW, MAP_SHARED, ring, IORING_OFF_SQES);
	must(queues != MAP_FAILED && request != MAP_FAILED);
	result = (void *)(queues + params.cq_off.cqes);

	must(!syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1));
	request->opcode = IORING_OP_READ_FIXED;
	request->fd = fd;
	request->addr = (uintptr_t)p;
	request->len = len;
	__atomic_store_n((uint32_t *)(queues + params.sq_off.tail), 1, __ATOMIC_RELEASE);
	must(syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 1);
	expect(result->res == len, "the read has returned %d", result->res);
	must(!syscall(SYS_io_uring_register, ring, IORING_UNREGISTER_BUFFERS, NULL, 0));
}

int splice_page(char *p)
{
	int fds[2];

	must(!pipe(fds));
	must(vmsplice(fds[1], &(struct iovec){ p, PAGE }, 1, 0) == PAGE);
	return fds[0];
}

void expect_spliced(int fd, uint64_t word)
{
	uint64_t page[PAGE / sizeof(word)];

	must(read(fd, page, PAGE) == PAGE);
	expect_filled(page, PAGE, word);
}

void merge_pages(char *p)
{
	if (madvise(p, 2 * PAGE, MADV_MERGEABLE))
		skip("needs KSM");
	change_setting("/sys/kernel/mm/ksm/run", "1");
	for (int ms = 0; ms < 20000 && pfn_of(p) != pfn_of(p + PAGE); ms += 10)
		usleep(10000);
	expect(pfn_of(p) == pfn_of(p + PAGE), "KSM did not merge the pages");
	change_setting("/sys/kernel/mm/ksm/run", "0");
}
