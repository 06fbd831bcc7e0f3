// SPDX-License-Identifier: GPL-2.0
/* Read the tracepoint tlb:tlb_flush of every CPU through perf_event_open(). */
#include <err.h>
#include <errno.h>
#include <linux/perf_event.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "why.h"

/* This is as much memory as any user may lock for each CPU. */
#define BUFFER_SIZE	(128 * PAGE)
#define MAX_DEPTH	40
#define WAIT_MS		100

/* These are perf's numbers for the registers that have the members of struct arguments. */
#define PERF_RDX	3
#define PERF_R10	18

/*
 * The values are from enum tlb_flush_reason. Only newer kernels have 5, which stands for a
 * CPU that was interrupted without need.
 */
#define SENDING		"reason == 4"
#define RECEIVING	"reason == 1 || reason == 5"

static struct buffer {
	int cpu;
	int receipts_fd;
	struct perf_event_mmap_page *control;
} *buffers;
static struct pollfd *sends;
static int nr_buffers;

static struct event *pending;
static size_t nr_pending, room;
static unsigned long lost;
static bool tracing;

static long find_tracepoint(void)
{
	static const char * const places[] = { "/sys/kernel/tracing", "/sys/kernel/debug/tracing" };
	bool denied = false, mounted = false;

	for (size_t i = 0; i < sizeof(places) / sizeof(*places); i++) {
		char path[128];
		FILE *file;
		long id;

		snprintf(path, sizeof(path), "%s/events/tlb/tlb_flush/id", places[i]);
		file = fopen(path, "re");
		if (file && fscanf(file, "%ld", &id) == 1) {
			fclose(file);
			return id;
		}
		denied |= errno == EACCES || errno == EPERM;
		snprintf(path, sizeof(path), "%s/events", places[i]);
		mounted |= !access(path, F_OK);
	}

	if (denied)
		errx(1, "--why may not read %s. Run it as root, with sudo.", places[0]);
	if (!mounted)
		errx(1, "--why needs tracefs. As root, run: mount -t tracefs nodev %s", *places);
	errx(1, "--why needs the tracepoint tlb:tlb_flush, and so CONFIG_EVENT_TRACING on x86");
}

/* Returns -1 if @cpu is offline. */
static int open_event(struct perf_event_attr *attr, int cpu, const char *filter)
{
	int fd = syscall(SYS_perf_event_open, attr, -1, cpu, -1, PERF_FLAG_FD_CLOEXEC);

	if (fd < 0 && errno == ENODEV)
		return -1;
	if (fd < 0 && (errno == EACCES || errno == EPERM))
		errx(1, "--why may not trace all CPUs. Run it as root, or with CAP_PERFMON.");
	if (fd < 0)
		err(1, "--why needs a kernel with CONFIG_PERF_EVENTS; cannot trace CPU %d", cpu);
	if (ioctl(fd, PERF_EVENT_IOC_SET_FILTER, filter))
		err(1, "cannot trace CPU %d", cpu);
	return fd;
}

static void open_cpu(long tracepoint, int cpu)
{
	struct perf_event_attr receipts = {
		.type = PERF_TYPE_TRACEPOINT,
		.size = sizeof(receipts),
		.config = tracepoint,
		.sample_period = 1,
		.sample_type = PERF_SAMPLE_TIME,
		.disabled = true,
		.use_clockid = true,
		.clockid = CLOCK_MONOTONIC,
	}, sent = receipts;
	struct buffer *buffer = &buffers[nr_buffers];
	int fd;

	sent.sample_type |= PERF_SAMPLE_TID | PERF_SAMPLE_CALLCHAIN | PERF_SAMPLE_REGS_USER;
	sent.sample_regs_user = 1UL << PERF_RDX | 1UL << PERF_R10;
	sent.sample_max_stack = MAX_DEPTH;
	sent.exclude_callchain_user = true;
	/* Record names and forks, because a process may be gone before its name can be read. */
	sent.comm = true;
	sent.task = true;
	sent.sample_id_all = true;
	sent.watermark = true;
	sent.wakeup_watermark = BUFFER_SIZE / 4;

	fd = open_event(&sent, cpu, SENDING);
	if (fd < 0)
		return;
	buffer->cpu = cpu;
	buffer->control = mmap(NULL, PAGE + BUFFER_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (buffer->control == MAP_FAILED)
		err(1, "cannot map a buffer; is kernel.perf_event_mlock_kb under 516?");
	buffer->receipts_fd = open_event(&receipts, cpu, RECEIVING);
	if (ioctl(buffer->receipts_fd, PERF_EVENT_IOC_SET_OUTPUT, fd))
		err(1, "cannot trace CPU %d", cpu);
	sends[nr_buffers++] = (struct pollfd){ .fd = fd, .events = POLLIN };
}

void open_trace(void)
{
	long tracepoint = find_tracepoint(), nr_cpus = sysconf(_SC_NPROCESSORS_CONF);
	struct rlimit files, raised;

	buffers = calloc(nr_cpus, sizeof(*buffers));
	sends = calloc(nr_cpus, sizeof(*sends));
	if (!buffers || !sends)
		err(1, "cannot allocate memory");

	/*
	 * Each CPU takes two descriptors, so raise the limit. Lower it again if that leaves
	 * room, because a command should inherit the original limit.
	 */
	getrlimit(RLIMIT_NOFILE, &files);
	raised = (struct rlimit){ files.rlim_max, files.rlim_max };
	setrlimit(RLIMIT_NOFILE, &raised);
	for (int cpu = 0; cpu < nr_cpus; cpu++)
		open_cpu(tracepoint, cpu);
	if (2 * nr_cpus + 64 < (long)files.rlim_cur)
		setrlimit(RLIMIT_NOFILE, &files);
}

void set_tracing(bool on)
{
	unsigned long request = on ? PERF_EVENT_IOC_ENABLE : PERF_EVENT_IOC_DISABLE;

	tracing = on;
	for (int i = 0; i < nr_buffers; i++) {
		ioctl(sends[i].fd, request, 0);
		ioctl(buffers[i].receipts_fd, request, 0);
	}
}

/*
 * @words have the depth of the call chain, the chain, the ABI of the task and its registers.
 * A kernel thread has no registers.
 */
static enum cause parse_cause(const uint64_t *words, size_t nr)
{
	struct arguments arguments = {};
	size_t depth = words[0] < nr ? words[0] : nr - 1;

	if (nr == depth + 4)
		arguments = (struct arguments){ words[nr - 2], words[nr - 1] };
	return find_cause(words + 1, depth, &arguments);
}

/* @words follow the header. Returns false for a record that says nothing of shootdowns. */
static bool parse_record(int type, const uint64_t *words, size_t nr, struct event *event)
{
	uint32_t ids[4];

	memcpy(ids, words, sizeof(ids));
	event->pid = ids[0];
	event->time = words[nr - 1];

	switch (type) {
	case PERF_RECORD_SAMPLE:
		/* A receipt has only its time. A send has a task, a time and a cause. */
		event->type = nr == 1 ? RECEIVED : SENT;
		if (event->type == SENT) {
			event->time = words[1];
			event->cause = parse_cause(words + 2, nr - 2);
		}
		return true;
	case PERF_RECORD_COMM:
		event->type = NAMED;
		memcpy(event->name, words + 1, NAME_SIZE - 1);
		return ids[0] == ids[1];
	case PERF_RECORD_FORK:
		event->type = FORKED;
		event->parent = ids[1];
		return ids[0] != ids[1];
	case PERF_RECORD_LOST:
		lost += words[1];
		return false;
	default:
		return false;
	}
}

static void add_pending(const struct event *event)
{
	if (nr_pending == room) {
		room = 2 * room ?: 4096;
		pending = grow(pending, room, sizeof(*pending));
	}
	pending[nr_pending++] = *event;
}

static void empty_buffer(const struct buffer *buffer)
{
	const uint64_t *ring = (void *)buffer->control + PAGE;
	uint64_t head = __atomic_load_n(&buffer->control->data_head, __ATOMIC_ACQUIRE);

	for (uint64_t tail = buffer->control->data_tail; tail < head;) {
		struct event event = { .cpu = buffer->cpu };
		uint64_t words[MAX_DEPTH + 16] = {};
		struct perf_event_header header;
		size_t nr = 0;

		memcpy(&header, &ring[tail % BUFFER_SIZE / 8], sizeof(header));
		for (size_t at = 8; at < header.size && nr < sizeof(words) / 8; at += 8)
			words[nr++] = ring[(tail + at) % BUFFER_SIZE / 8];
		if (nr && parse_record(header.type, words, nr, &event))
			add_pending(&event);
		tail += header.size;
	}
	__atomic_store_n(&buffer->control->data_tail, head, __ATOMIC_RELEASE);
}

static int earliest_first(const void *a, const void *b)
{
	const struct event *left = a, *right = b;

	return (left->time > right->time) - (left->time < right->time);
}

void read_trace(void (*fn)(const struct event *event))
{
	uint64_t complete;
	size_t done = 0;

	if (tracing)
		poll(sends, nr_buffers, WAIT_MS);

	/*
	 * A buffer that has been read may still get events that are older than those in the
	 * other buffers. So hold back the events of the last millisecond.
	 */
	complete = tracing ? now_ns() - 1000000UL : UINT64_MAX;
	for (int i = 0; i < nr_buffers; i++)
		empty_buffer(&buffers[i]);
	if (!nr_pending)
		return;

	qsort(pending, nr_pending, sizeof(*pending), earliest_first);
	while (done < nr_pending && pending[done].time < complete)
		fn(&pending[done++]);
	nr_pending -= done;
	memmove(pending, pending + done, nr_pending * sizeof(*pending));
}

unsigned long lost_events(void)
{
	return lost;
}
