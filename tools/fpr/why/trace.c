// SPDX-License-Identifier: GPL-2.0
/* Read the records of all CPUs, put them in order, and count the CPUs that each send reaches. */
#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <linux/perf_event.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "counters.h"
#include "trace.h"

#define WAIT_MS		100

/*
 * A buffer that has been read may still get events that are older than those in the other
 * buffers, and the receipts of a send come after it. So events are held back for this long.
 */
#define HOLD_BACK_NS	20000000

static struct event *pending;
static size_t nr_pending, room;
static unsigned long lost;

/* A sample starts with its source, its task and its time. Other records end with those. */
enum { SOURCE, TASK, TIME, HEAD };

enum kind kind_of_mapping(int prot, bool is_shared, bool has_inode)
{
	if (prot & PROT_EXEC)
		return CODE;
	if (is_shared || has_inode)
		return PAGE_CACHE;
	return prot ? ANONYMOUS : INACCESSIBLE;
}

/*
 * perf reports no physical address for a page that the kernel does not count references to,
 * and in ordinary memory that is the zero page. Some kernels do count those to the huge one.
 */
static bool is_zero_page(uint64_t physical, uint64_t size)
{
	static FILE *frames;
	static bool opened;
	uint64_t flags;

	if (!size || !physical)
		return size;
	if (size != HUGE_PAGE)
		return false;
	if (!opened)
		frames = open_proc("kpageflags");
	opened = true;
	return frames && pread(fileno(frames), &flags, 8, physical / PAGE * 8) == 8 &&
	       flags >> KPF_ZERO_PAGE & 1;
}

/*
 * @words have the depth of the call chain, the chain, the ABI of the task and its registers.
 * A kernel thread has no registers, and a 32-bit program has its range in other ones.
 */
static void parse_send(const uint64_t *words, size_t nr, struct event *event)
{
	size_t depth = words[0] < nr ? words[0] : nr - 1;
	const uint64_t *abi = words + 1 + depth;
	struct arguments arguments = {};

	if (nr == depth + 6 && *abi == PERF_SAMPLE_REGS_ABI_64)
		arguments = (struct arguments){ abi[3], abi[2], abi[1], abi[4] };
	else if (nr == depth + 6)
		arguments.third = abi[1];
	find_cause(event, words + 1, depth, &arguments);
}

static bool parse_sample(const struct buffer *buffer, const uint64_t *words, size_t nr,
			 struct event *event)
{
	while (event->type < NR_SOURCES && buffer->ids[event->type] != words[SOURCE])
		event->type++;
	event->pid = (uint32_t)words[TASK];
	event->tid = words[TASK] >> 32;
	event->time = words[TIME];

	if (event->type == SENT)
		parse_send(words + HEAD, nr - HEAD, event);
	if (event->type == FAULTING || event->type == FAULTED) {
		event->address = words[HEAD];
		event->len = words[HEAD + 2];
		event->zero = is_zero_page(words[HEAD + 1], event->len);
	}
	return event->type != NR_SOURCES && (event->type != FAULTING || event->zero);
}

/* @words follow the header. Returns false for a record that is of no interest. */
static bool parse_record(const struct perf_event_header *header, const uint64_t *words, size_t nr,
			 struct event *event)
{
	event->pid = (uint32_t)words[0];
	event->tid = words[0] >> 32;
	event->time = words[nr - 2];

	switch (header->type) {
	case PERF_RECORD_MMAP2:
		event->type = MAPPED;
		event->address = words[1];
		event->len = words[2];
		event->kind = kind_of_mapping((uint32_t)words[7], words[7] >> 32 & MAP_SHARED,
					      words[5]);
		return true;
	case PERF_RECORD_COMM:
		event->type = header->misc & PERF_RECORD_MISC_COMM_EXEC ? EXECUTED : NAMED;
		memcpy(event->name, words + 1, NAME_SIZE - 1);
		return event->pid == event->tid;
	case PERF_RECORD_FORK:
	case PERF_RECORD_EXIT:
		event->type = header->type == PERF_RECORD_FORK ? FORKED : ENDED;
		event->parent = words[0] >> 32;
		event->tid = (uint32_t)words[1];
		return true;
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
	static uint64_t words[UINT16_MAX / 8];

	for (uint64_t tail = buffer->control->data_tail; tail < head;) {
		struct event event = { .cpu = buffer->cpu };
		struct perf_event_header header;
		size_t nr = 0;

		memcpy(&header, &ring[(tail & (buffer->size - 1)) / 8], sizeof(header));
		for (size_t at = 8; at < header.size; at += 8)
			words[nr++] = ring[((tail + at) & (buffer->size - 1)) / 8];
		tail += header.size;
		if (nr < HEAD)
			continue;
		if (header.type == PERF_RECORD_SAMPLE ? parse_sample(buffer, words, nr, &event) :
							parse_record(&header, words, nr, &event))
			add_pending(&event);
	}
	__atomic_store_n(&buffer->control->data_tail, head, __ATOMIC_RELEASE);
}

static int earliest_first(const void *a, const void *b)
{
	const struct event *left = a, *right = b;

	return (left->time > right->time) - (left->time < right->time);
}

/* These causes flush the address spaces of other processes, often from a kernel thread. */
static bool reaches_others(enum cause cause)
{
	return cause == RECLAIM || cause == MIGRATION || cause == FPR_ITSELF;
}

static void match_receipt(struct event *receipt, struct event *sent)
{
	if (!has_source(QUEUED))
		sent->send.ipis++;
	if (reaches_others(sent->send.cause) && receipt->pid && receipt->pid != sent->pid &&
	    sent->send.foreign < sent->send.ipis) {
		sent->send.foreign++;
		receipt->send = (struct send){ .cause = sent->send.cause, .foreign = 1 };
	}
}

/*
 * Complete the sends among the first @nr events. A sender waits until all CPUs have flushed,
 * so a receipt most likely belongs to the last send of another CPU.
 */
static void count_ipis(size_t nr)
{
	/* These are the last send, and the last one from a different CPU than that. */
	struct event *last[2] = {}, **by_cpu;
	int nr_cpus = buffers[nr_buffers - 1].cpu + 1;

	by_cpu = memset(grow(NULL, nr_cpus, sizeof(*by_cpu)), 0, nr_cpus * sizeof(*by_cpu));
	for (struct event *event = pending; event < pending + nr_pending; event++) {
		struct event *sent = last[last[0] && last[0]->cpu == event->cpu];

		if (event->type == SENT) {
			last[1] = sent;
			last[0] = event;
			by_cpu[event->cpu] = event;
		} else if (event->type == QUEUED) {
			sent = by_cpu[event->cpu];
			if (sent && sent < pending + nr)
				sent->send.ipis++;
		} else if (event->type == RECEIVED && sent && sent < pending + nr) {
			match_receipt(event, sent);
		}
	}
	free(by_cpu);
}

static void pass_on(void (*fn)(const struct event *event), uint64_t until)
{
	size_t nr = 0;

	for (int i = 0; i < nr_buffers; i++)
		empty_buffer(&buffers[i]);
	if (!nr_pending)
		return;

	qsort(pending, nr_pending, sizeof(*pending), earliest_first);
	while (nr < nr_pending && pending[nr].time < until)
		nr++;
	count_ipis(nr);
	for (size_t i = 0; i < nr; i++)
		fn(&pending[i]);
	nr_pending -= nr;
	memmove(pending, pending + nr, nr_pending * sizeof(*pending));
}

void read_trace(void (*fn)(const struct event *event))
{
	struct pollfd *fds = grow(NULL, nr_buffers, sizeof(*fds));

	for (int i = 0; i < nr_buffers; i++)
		fds[i] = (struct pollfd){ .fd = buffers[i].fds[SENT], .events = POLLIN };
	poll(fds, nr_buffers, WAIT_MS);
	free(fds);
	pass_on(fn, now_ns() - HOLD_BACK_NS);
}

void finish_trace(void (*fn)(const struct event *event))
{
	pass_on(fn, UINT64_MAX);
}

unsigned long lost_events(void)
{
	return lost;
}
