// SPDX-License-Identifier: GPL-2.0
/* Open the sources of events on every CPU with perf_event_open(). They share one buffer there. */
#include <err.h>
#include <errno.h>
#include <linux/perf_event.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "trace.h"

/* Any user may lock the smaller size for each CPU, and root may lock the larger one. */
#define LARGE_BUFFER	(4 * MiB)
#define SMALL_BUFFER	(512 * KiB)

/* These are the bits 3, 4, 5 and 18, which are perf's for RDX, RSI, RDI and R10. */
#define ARGUMENTS	0x40038

/* This is PERF_SAMPLE_DATA_PAGE_SIZE of Linux 5.11, which older headers lack. */
#define SIZE_OF_PAGE	0x400000
#define PAGE_OF_FAULT	(PERF_SAMPLE_ADDR | PERF_SAMPLE_PHYS_ADDR | SIZE_OF_PAGE)

struct buffer *buffers;
int nr_buffers;

static struct source {
	struct perf_event_attr attr;
	char filter[64];
	bool optional;
} sources[NR_SOURCES] = {
	[SENT] = {
		.attr = {
			.type = PERF_TYPE_TRACEPOINT,
			.sample_type = PERF_SAMPLE_CALLCHAIN | PERF_SAMPLE_REGS_USER,
			.sample_regs_user = ARGUMENTS,
			.sample_max_stack = MAX_DEPTH,
			.exclude_callchain_user = true,
			/* A process may be gone before /proc can tell its name and mappings. */
			.comm = true, .comm_exec = true, .task = true,
			.mmap = true, .mmap_data = true, .mmap2 = true,
			.watermark = true,
		},
		/* The reasons are those of enum tlb_flush_reason. */
		.filter = "reason == 4",
	},
	[QUEUED] = { .attr = { .type = PERF_TYPE_TRACEPOINT }, .optional = true },
	/* Only newer kernels have 5, which stands for a CPU that was interrupted without need. */
	[RECEIVED] = { .attr = { .type = PERF_TYPE_TRACEPOINT }, "reason == 1 || reason == 5" },
	[FAULTING] = {
		.attr = {
			.type = PERF_TYPE_SOFTWARE,
			.config = PERF_COUNT_SW_PAGE_FAULTS,
			.sample_type = PAGE_OF_FAULT,
		},
		.optional = true,
	},
	[FAULTED] = {
		.attr = {
			.type = PERF_TYPE_SOFTWARE,
			.config = PERF_COUNT_SW_PAGE_FAULTS_MIN,
			.sample_type = PAGE_OF_FAULT,
		},
		.optional = true,
	},
	[TICK] = {
		.attr = {
			.type = PERF_TYPE_SOFTWARE,
			.config = PERF_COUNT_SW_CPU_CLOCK,
			.sample_period = TICK_NS,
			.exclude_idle = true,
		},
	},
};

static const char * const places[] = { "/sys/kernel/tracing", "/sys/kernel/debug/tracing" };
static bool denied, mounted;

/* Return the ID of a tracepoint, or 0 if it cannot be found. */
static long find_tracepoint(const char *name)
{
	long id = 0;

	for (size_t i = 0; i < ARRAY_SIZE(places) && !id; i++) {
		char path[128];
		FILE *file;

		snprintf(path, sizeof(path), "%s/events/%s/id", places[i], name);
		file = fopen(path, "re");
		denied |= !file && (errno == EACCES || errno == EPERM);
		if (file && fscanf(file, "%ld", &id) != 1)
			id = 0;
		if (file)
			fclose(file);
		snprintf(path, sizeof(path), "%s/events", places[i]);
		mounted |= !access(path, F_OK);
	}
	return id;
}

static void find_tracepoints(void)
{
	long id = find_tracepoint("tlb/tlb_flush");

	if (!id && denied)
		errx(1, "--why may not read %s. Run it as root, with sudo.", places[0]);
	if (!id && !mounted)
		errx(1, "--why needs tracefs. As root, run: mount -t tracefs nodev %s", *places);
	if (!id)
		errx(1, "--why needs the tracepoint tlb:tlb_flush, and so %s",
		     "CONFIG_EVENT_TRACING on x86");
	sources[SENT].attr.config = id;
	sources[RECEIVED].attr.config = id;

	/* Linux 6.5 has added this one. It fires for every CPU that is asked to run a function. */
	read_symbols();
	if (shootdown_function())
		sources[QUEUED].attr.config = find_tracepoint("csd/csd_queue_cpu");
	snprintf(sources[QUEUED].filter, sizeof(sources[QUEUED].filter), "func == 0x%lx",
		 shootdown_function());
}

/* Returns -1 if @cpu is offline, or if the kernel lacks an optional source. */
static int open_source(const struct source *source, int cpu, size_t buffer_size)
{
	struct perf_event_attr attr = source->attr;
	int fd;

	if (attr.type == PERF_TYPE_TRACEPOINT && !attr.config)
		return -1;
	attr.size = sizeof(attr);
	attr.sample_period = attr.sample_period ?: 1;
	attr.sample_type |= PERF_SAMPLE_IDENTIFIER | PERF_SAMPLE_TID | PERF_SAMPLE_TIME;
	attr.wakeup_watermark = attr.watermark ? buffer_size / 4 : 0;
	attr.sample_id_all = true;
	attr.disabled = true;
	attr.use_clockid = true;
	attr.clockid = CLOCK_MONOTONIC;

	fd = syscall(SYS_perf_event_open, &attr, -1, cpu, -1, PERF_FLAG_FD_CLOEXEC);
	if (fd < 0 && (errno == ENODEV || (errno == EINVAL && source->optional)))
		return -1;
	if (fd < 0 && (errno == EACCES || errno == EPERM))
		errx(1, "--why may not trace all CPUs. Run it as root, or with CAP_PERFMON.");
	if (fd < 0)
		err(1, "--why needs a kernel with CONFIG_PERF_EVENTS; cannot trace CPU %d", cpu);
	if (*source->filter && ioctl(fd, PERF_EVENT_IOC_SET_FILTER, source->filter))
		err(1, "cannot trace CPU %d", cpu);
	return fd;
}

static void close_buffers(void)
{
	for (; nr_buffers; nr_buffers--) {
		struct buffer *buffer = &buffers[nr_buffers - 1];

		munmap(buffer->control, PAGE + buffer->size);
		close(buffer->fds[SENT]);
	}
}

/* Give each CPU that is online a buffer of @size bytes. Returns false if that is too much. */
static bool map_buffers(int nr_cpus, size_t size)
{
	for (int cpu = 0; cpu < nr_cpus; cpu++) {
		int fd = open_source(&sources[SENT], cpu, size);
		void *control;

		if (fd < 0)
			continue;
		control = mmap(NULL, PAGE + size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
		if (control == MAP_FAILED) {
			close(fd);
			close_buffers();
			return false;
		}
		buffers[nr_buffers++] = (struct buffer){
			.cpu = cpu, .fds[SENT] = fd, .control = control, .size = size,
		};
	}
	return true;
}

static void add_sources(struct buffer *buffer)
{
	for (int i = 0; i < NR_SOURCES; i++) {
		int fd = i == SENT ? buffer->fds[SENT] : open_source(&sources[i], buffer->cpu, 0);

		buffer->fds[i] = fd;
		if (fd >= 0 && (ioctl(fd, PERF_EVENT_IOC_ID, &buffer->ids[i]) ||
				(i != SENT &&
				 ioctl(fd, PERF_EVENT_IOC_SET_OUTPUT, buffer->fds[SENT]))))
			err(1, "cannot trace CPU %d", buffer->cpu);
	}
}

void open_events(void)
{
	long nr_cpus = sysconf(_SC_NPROCESSORS_CONF);
	struct rlimit files, raised;

	find_tracepoints();
	buffers = grow(NULL, nr_cpus, sizeof(*buffers));

	/*
	 * Each CPU takes several descriptors, so raise the limit. Lower it again if that leaves
	 * room, because a command should inherit the original limit.
	 */
	getrlimit(RLIMIT_NOFILE, &files);
	raised = (struct rlimit){ files.rlim_max, files.rlim_max };
	setrlimit(RLIMIT_NOFILE, &raised);
	if (!map_buffers(nr_cpus, LARGE_BUFFER) && !map_buffers(nr_cpus, SMALL_BUFFER))
		errx(1, "cannot map a buffer; is kernel.perf_event_mlock_kb under 516?");
	for (int i = 0; i < nr_buffers; i++)
		add_sources(&buffers[i]);
	if (NR_SOURCES * nr_cpus + 64 < (long)files.rlim_cur)
		setrlimit(RLIMIT_NOFILE, &files);
}

void enable_events(bool on)
{
	unsigned long request = on ? PERF_EVENT_IOC_ENABLE : PERF_EVENT_IOC_DISABLE;

	for (int i = 0; i < nr_buffers; i++)
		for (int source = 0; source < NR_SOURCES; source++)
			if (buffers[i].fds[source] >= 0)
				ioctl(buffers[i].fds[source], request, 0);
}

bool has_source(enum event_type source)
{
	return buffers[0].fds[source] >= 0;
}
