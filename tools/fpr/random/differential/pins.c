// SPDX-License-Identifier: GPL-2.0
/*
 * This file has the steps in which the kernel reaches pages without their mapping: through a
 * pin of gup_test, a pipe, direct I/O, or a registered buffer of io_uring.
 */
#include <fcntl.h>
#include <linux/io_uring.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "model.h"

/* These are from mm/gup_test.h, which is not among the headers for user space. */
struct pin_longterm_test {
	uint64_t addr;
	uint64_t size;
	uint32_t flags;
};

#define PIN_LONGTERM_TEST_START	_IOW('g', 7, struct pin_longterm_test)
#define PIN_LONGTERM_TEST_STOP	_IO('g', 8)
#define PIN_LONGTERM_TEST_READ	_IOW('g', 9, uint64_t)
#define PIN_WRITE		1
#define PIN_FAST		2

static alignas(PAGE) uint64_t buffer[SMALL_PAGES * PAGE / sizeof(uint64_t)];

static int gup_fd, scratch_fd, pipe_fds[2];
static unsigned int pinned_pages, piped_pages;

static struct {
	int fd;
	struct io_uring_params params;
	char *queues;
	struct io_uring_sqe *sqe;
	struct iovec buffer;		/* it has no length unless it is registered */
} ring;

/*
 * Narrow @range to private pages without any of @unfit, and return true if there are some. A
 * stock kernel may lose a write through a pin if the page is lazily freed, or belongs to a file.
 */
static bool may_hold(struct action *range, unsigned int unfit)
{
	range->pages = least(range->pages, SMALL_PAGES);
	return range->slot->backing == ANON && avoid(range, ANY_CONTENTS | unfit);
}

/* Log the result of a call that pins @range, and update the model. */
static bool pinned(const char *call, long result, struct action *range, unsigned int flag)
{
	if (!log_result(call, result)) {
		note_failure(range);
		return false;
	}
	for (unsigned int i = 0; i < range->pages; i++)
		note_pin(flags_of(range) + i);
	change_flags(range, 0, flag);
	return true;
}

static bool step_unpin(struct action *unused)
{
	uint64_t addr = (uintptr_t)buffer;

	if (!pinned_pages)
		return false;
	if (log_result("reading the pin", ioctl(gup_fd, PIN_LONGTERM_TEST_READ, &addr)))
		log_buffer("the pin", buffer, pinned_pages);
	pinned_pages = 0;
	clear_everywhere(PINNED);
	return log_result("unpinning", ioctl(gup_fd, PIN_LONGTERM_TEST_STOP));
}

static bool step_pin(struct action *range)
{
	struct pin_longterm_test pin = { .flags = range->constant | (range->value ? PIN_FAST : 0) };

	if (!gup_fd)
		gup_fd = open("/sys/kernel/debug/gup_test", O_RDWR);
	if (gup_fd < 0 || !may_hold(range, 0))
		return false;
	step_unpin(NULL);

	pin.addr = (uintptr_t)address_of(range);
	pin.size = length_of(range);
	if (!pinned("pinning", ioctl(gup_fd, PIN_LONGTERM_TEST_START, &pin), range, PINNED))
		return false;
	pinned_pages = range->pages;
	return true;
}

static void create_pipe(int fds[2])
{
	if (pipe2(fds, O_NONBLOCK) || fcntl(fds[0], F_SETPIPE_SZ, sizeof(buffer)) < 0)
		fail("cannot create a pipe: %m");
}

static bool step_drain_pipe(struct action *unused)
{
	if (!piped_pages)
		return false;
	if (log_result("reading the pipe", read(pipe_fds[0], buffer, sizeof(buffer))) &&
	    !state.pipe_is_open)
		log_buffer("the pipe", buffer, piped_pages);
	piped_pages = 0;
	clear_everywhere(IN_PIPE);
	return true;
}

static bool step_vmsplice(struct action *range)
{
	ssize_t done;

	if (!may_hold(range, 0))
		return false;
	if (!pipe_fds[0])
		create_pipe(pipe_fds);
	step_drain_pipe(NULL);

	done = vmsplice(pipe_fds[1], &(struct iovec){ address_of(range), length_of(range) }, 1, 0);
	if (!log_result("vmsplice", done))
		return false;
	piped_pages = done / PAGE;
	range->pages = piped_pages;
	state.pipe_is_open = false;
	for (unsigned int i = 0; i < range->pages; i++)
		note_read(flags_of(range) + i);
	change_flags(range, 0, IN_PIPE | ANY_NODE);
	return true;
}

static bool step_direct_read(struct action *range)
{
	ssize_t done;

	if (!may_hold(range, 0))
		return false;
	done = pread(setup.direct_fd, address_of(range), length_of(range), range->value * PAGE);
	log_result("pread", done);
	if (done != (ssize_t)length_of(range)) {
		note_failure(range);
		change_flags(range, 0, ANY_CONTENTS);
		return false;
	}
	for (unsigned int i = 0; i < range->pages; i++)
		note_write(flags_of(range) + i, true);
	log_nodes(range);
	return true;
}

static bool step_direct_write(struct action *range)
{
	ssize_t done;

	if (!may_hold(range, 0))
		return false;
	if (!scratch_fd)
		scratch_fd = reopen_direct(create_file(0));
	done = pwrite(scratch_fd, address_of(range), length_of(range), 0);
	log_result("pwrite", done);
	if (done != (ssize_t)length_of(range)) {
		note_failure(range);
		return false;
	}
	for (unsigned int i = 0; i < range->pages; i++)
		note_read(flags_of(range) + i);
	if (log_result("pread", pread(scratch_fd, buffer, done, 0)))
		log_buffer("the file", buffer, range->pages);
	return true;
}

static void *map_ring(off_t offset)
{
	void *addr = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring.fd, offset);

	if (addr == MAP_FAILED)
		fail("cannot map an io_uring: %m");
	return addr;
}

/* The ring has room for one request. Returns false if the kernel offers no io_uring. */
static bool have_ring(void)
{
	if (!ring.fd)
		ring.fd = syscall(SYS_io_uring_setup, 1, &ring.params);
	if (ring.fd > 0 && !ring.queues) {
		ring.queues = map_ring(IORING_OFF_SQ_RING);
		ring.sqe = map_ring(IORING_OFF_SQES);
	}
	return ring.fd > 0;
}

/* Read into or write from all of the registered buffer, and log the result. */
static bool transfer(int opcode, int fd, off_t offset)
{
	atomic_uint *head = (void *)ring.queues + ring.params.cq_off.head;
	atomic_uint *tail = (void *)ring.queues + ring.params.sq_off.tail;
	struct io_uring_cqe *cqes = (void *)ring.queues + ring.params.cq_off.cqes;
	int result;

	*ring.sqe = (struct io_uring_sqe){
		.opcode = opcode, .fd = fd, .off = offset,
		.addr = (uintptr_t)ring.buffer.iov_base, .len = ring.buffer.iov_len,
	};
	(*tail)++;
	if (syscall(SYS_io_uring_enter, ring.fd, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) != 1)
		fail("cannot submit to an io_uring: %m");
	result = cqes[*head % ring.params.cq_entries].res;
	(*head)++;
	log_line("result of the request: %d", result);
	return result == (int)ring.buffer.iov_len;
}

static bool unregister_buffer(void)
{
	ring.buffer.iov_len = 0;
	clear_everywhere(IN_RING);
	return log_result("unregistering", syscall(SYS_io_uring_register, ring.fd,
						   IORING_UNREGISTER_BUFFERS, NULL, 0));
}

/* Log what the registered buffer holds, and unregister it. */
static bool step_ring_release(struct action *unused)
{
	static int fds[2];

	if (!ring.buffer.iov_len)
		return false;
	if (!fds[0])
		create_pipe(fds);
	if (transfer(IORING_OP_WRITE_FIXED, fds[1], 0) &&
	    log_result("reading the pipe", read(fds[0], buffer, sizeof(buffer))))
		log_buffer("the registered buffer", buffer, ring.buffer.iov_len / PAGE);
	return unregister_buffer();
}

/*
 * io_uring does not mark the pages of a buffer dirty. A page that has come back from swap can
 * be writable and clean, and a stock kernel may then lose what a request has read into it.
 */
static bool step_ring_register(struct action *range)
{
	struct iovec iov;

	if (!may_hold(range, SWAPPED) || !have_ring())
		return false;
	step_ring_release(NULL);

	iov = (struct iovec){ address_of(range), length_of(range) };
	if (!pinned("registering", syscall(SYS_io_uring_register, ring.fd, IORING_REGISTER_BUFFERS,
					   &iov, 1), range, IN_RING))
		return false;
	ring.buffer = iov;
	return true;
}

/* Read into the registered buffer. If there is none, register a slot and leave it so. */
static bool step_ring_read(struct action *action)
{
	struct action range = all_of(&state.slots[action->value % NR_SLOTS]);

	if (!ring.buffer.iov_len && !step_ring_register(&range))
		return false;
	/* The pipe may have the same pages, even if they are no longer mapped. */
	state.pipe_is_open = true;
	return transfer(IORING_OP_READ_FIXED, setup.source_fd, action->value * PAGE);
}

static bool step_ring_read_once(struct action *range)
{
	if (!step_ring_register(range) || !step_ring_read(range))
		return false;
	for (unsigned int i = 0; i < range->pages; i++)
		note_write(flags_of(range) + i, true);
	return unregister_buffer();
}

const struct kind pin_kinds[] = {
	{ "pin_to_write", step_pin, PIN_WRITE, ON_RANGE, PINS, ALTERS, 2, "fast", 2 },
	{ "pin_to_read", step_pin, 0, ON_RANGE, PINS, ALTERS, 1, "fast", 2 },
	{ "unpin", step_unpin, 0, ON_PROCESS, PINS, CHECKS, 1 },
	{ "vmsplice", step_vmsplice, 0, ON_RANGE, PINS, ALTERS, 3 },
	{ "drain_pipe", step_drain_pipe, 0, ON_PROCESS, PINS, CHECKS, 1 },
	{ "direct_read", step_direct_read, 0, ON_RANGE, PINS, FILLS, 3, "offset", SMALL_PAGES },
	{ "direct_write", step_direct_write, 0, ON_RANGE, PINS, ALTERS, 1 },
	{ "ring_register", step_ring_register, 0, ON_RANGE, RING, ALTERS, 2 },
	{ "ring_read", step_ring_read, 0, ON_PROCESS, RING, FILLS, 2, "offset", SMALL_PAGES },
	{ "ring_release", step_ring_release, 0, ON_PROCESS, RING, CHECKS, 1 },
	{ "ring_read_once", step_ring_read_once, 0, ON_RANGE, RING, FILLS, 12, "offset",
	  SMALL_PAGES },
	{}
};
