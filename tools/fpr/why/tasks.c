// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <ftw.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "counters.h"
#include "processes.h"
#include "state.h"
#include "tasks.h"
#include "why.h"

#define CGROUPS		"/sys/fs/cgroup"

/* FPR may be turned on, or step in, at any time. So the status is read again after this long. */
#define STATUS_NS	100000000

struct thread {
	pid_t tid;
	struct process *process;
	struct call call;
};

struct process *all_processes;
static void *processes, *threads;
static struct process *last_on_cpu[MAX_CPUS];
static unsigned long traced;

static bool selection;
static char **cgroups;
static int nr_cgroups;

/* The processes that were selected by themselves, and not as descendants, are in this tree. */
static void *roots;

/* All three trees have items that start with a pid_t. */
static int compare_pids(const void *a, const void *b)
{
	return *(const pid_t *)a - *(const pid_t *)b;
}

static void *look_up(void **tree, pid_t pid)
{
	void **slot = tfind(&pid, tree, compare_pids);

	return slot ? *slot : NULL;
}

/* Put a new item of @size bytes for @pid into @tree, in the place of any other. */
static void *create(void **tree, pid_t pid, size_t size)
{
	pid_t *item = memset(grow(NULL, 1, size), 0, size);
	void **slot;

	*item = pid;
	slot = tsearch(item, tree, compare_pids);
	if (!slot)
		err(1, "cannot allocate memory");
	*slot = item;
	return item;
}

static void set_name(struct process *process, const char *name)
{
	snprintf(process->name, sizeof(process->name), "%.*s", NAME_SIZE - 1, name);
	make_printable(process->name);
}

/* A new process takes over from its parent, or from the program that it ran before. */
static struct process *add_process(pid_t pid, const struct process *origin)
{
	struct process *old = look_up(&processes, pid);
	struct process *process = create(&processes, pid, sizeof(*process));

	if (old)
		free_memory(&old->model.memory);
	set_name(process, origin ? origin->name : "?");
	process->selected = !selection || look_up(&roots, pid) || (origin && origin->selected);
	process->model.bits = origin ? origin->model.bits : 0;
	process->model.memory.pid = pid;
	process->next = all_processes;
	all_processes = process;
	return process;
}

static struct process *find_process(pid_t pid)
{
	struct process *process = look_up(&processes, pid);
	char path[32], name[NAME_SIZE + 1];
	struct status status;
	size_t len;
	FILE *file;

	if (process)
		return process;
	process = add_process(pid, NULL);
	if (selection && read_task_status(pid, &status) && status.parent)
		process->selected |= find_process(status.parent)->selected;

	/* The status has the name too, but with escapes. */
	snprintf(path, sizeof(path), "%d/comm", pid);
	file = open_proc(path);
	if (file) {
		len = fread(name, 1, NAME_SIZE, file);
		name[len ? len - 1 : 0] = '\0';
		set_name(process, name);
		fclose(file);
	}
	return process;
}

bool has_selection(void)
{
	return selection;
}

void select_child(pid_t pid)
{
	struct process *process = look_up(&processes, pid);

	selection = true;
	if (!look_up(&roots, pid))
		create(&roots, pid, sizeof(pid));
	if (process)
		process->selected = true;
}

void select_process(pid_t pid)
{
	struct status status;

	if (!read_task_status(pid, &status))
		errx(1, "there is no process %d", pid);
	select_child(status.process);
}

void select_cgroup(const char *path)
{
	const char * const prefixes[] = { "", CGROUPS "/", CGROUPS "/unified/" };
	char *procs;

	for (size_t i = 0; *path && i < ARRAY_SIZE(prefixes); i++) {
		if (asprintf(&procs, "%s%s/cgroup.procs", prefixes[i], path) < 0)
			err(1, "cannot allocate memory");
		if (!access(procs, R_OK)) {
			strrchr(procs, '/')[1] = '\0';
			cgroups = grow(cgroups, nr_cgroups + 1, sizeof(*cgroups));
			cgroups[nr_cgroups++] = procs;
			selection = true;
			return;
		}
		free(procs);
	}
	errx(1, "'%s' is no cgroup, neither as it is nor under " CGROUPS, path);
}

static int scan_file(const char *path, const struct stat *st, int type, struct FTW *place)
{
	FILE *file = strcmp(path + place->base, "cgroup.procs") ? NULL : fopen(path, "re");
	pid_t pid;

	(void)st;
	(void)type;
	if (!file)
		return 0;
	/* A process of another PID namespace shows as 0. */
	while (fscanf(file, "%d", &pid) == 1)
		if (pid)
			select_child(pid);
	fclose(file);
	return 0;
}

void scan_cgroups(void)
{
	static long next;

	if (now_ns() < next)
		return;
	for (int i = 0; i < nr_cgroups; i++)
		nftw(cgroups[i], scan_file, 8, 0);
	next = now_ns() + STATUS_NS;
}

static struct thread *find_thread(struct process *process, pid_t tid)
{
	struct thread *thread = look_up(&threads, tid) ?: create(&threads, tid, sizeof(*thread));

	if (thread->process != process) {
		*thread = (struct thread){ .tid = tid, .process = process };
		process->nr_threads++;
	}
	return thread;
}

static void end_thread(struct process *process, pid_t tid)
{
	struct thread *thread = find_thread(process, tid);

	tdelete(thread, &threads, compare_pids);
	free(thread);
	process->nr_threads--;
	if (tid == process->pid)
		free_memory(&process->model.memory);
}

/* A CPU keeps the address space of its last process, even while it is idle. */
static void note_cpu(struct process *process, const struct event *event)
{
	struct process **last = &last_on_cpu[event->cpu];
	int cpus;

	if (*last)
		(*last)->nr_cpus--;
	*last = process;
	process->nr_cpus++;
	cpus = process->nr_cpus < process->nr_threads ? process->nr_cpus : process->nr_threads;
	process->model.cpus = cpus > 1 ? cpus - 1 : 1;
	if (event->type == SENT && process->model.cpus < event->send.ipis)
		process->model.cpus = event->send.ipis;
}

static void check_status(struct process *process, uint64_t time)
{
	static int has_fpr = -1;
	struct status status;

	if (has_fpr < 0)
		has_fpr = kernel_has_fpr();
	if (!has_fpr || time < process->status_time + STATUS_NS)
		return;
	process->status_time = time;
	/* A process that is ending has lost its lines of FPR, but has had its bits until then. */
	if (!read_task_status(process->pid, &status) || !*status.scope)
		return;
	/* While FPR is turned off, the question is what it would do. */
	process->model.bits = strcmp(status.state, "disabled") ? status.bits : 0;
	process->has_fpr_acted |= status.context || !strcmp(status.state, "acting");
}

static void count_shootdowns_of(struct process *process, struct call *call,
				const struct event *event, unsigned int nr)
{
	enum cause cause = event->send.cause;
	enum fate fate = model_send(&process->model, call, event, &cause);

	process->tally.shootdowns[cause] += nr;
	process->tally.fates[fate] += nr;
	if (fate == REMOVED)
		process->tally.removed[cause] += nr;
	process->has_fpr_acted |= cause == FPR_ITSELF && nr;
}

static void count_sample(struct process *process, struct call *call, const struct event *event)
{
	struct tally *tally = &process->tally;

	check_status(process, event->time);
	model_time(&process->model, event->time);
	switch (event->type) {
	case SENT:
		tally->traced_sends++;
		tally->sends += event->send.ipis > 0;
		tally->ipis += event->send.ipis;
		count_shootdowns_of(process, call, event, event->send.ipis - event->send.foreign);
		break;
	case RECEIVED:
		tally->receipts++;
		if (event->send.foreign)
			count_shootdowns_of(process, &(struct call){}, event, 1);
		break;
	case TICK:
		tally->ticks++;
		break;
	default:
		tally->traced_faults += event->type == FAULTED;
		model_fault(&process->model, call, event);
	}
}

void count_event(const struct event *event)
{
	struct process *process;
	struct thread *thread;

	if (event->type == SENT)
		traced += event->send.ipis;
	/* The idle task is 0, and so are those of other PID namespaces. A dead one is -1. */
	if (event->type == QUEUED || (event->pid <= 0 && event->type != SENT))
		return;

	if (event->type == FORKED && event->pid == event->tid)
		add_process(event->pid, find_process(event->parent));
	process = find_process(event->pid);
	if (event->type == EXECUTED)
		process = add_process(event->pid, process);
	if (event->type == EXECUTED || event->type == NAMED)
		set_name(process, event->name);

	thread = find_thread(process, event->tid);
	if (event->type == ENDED)
		end_thread(process, event->tid);
	if (event->type < NR_SOURCES)
		note_cpu(process, event);
	if (!process->selected)
		return;

	if (event->type < NR_SOURCES)
		count_sample(process, &thread->call, event);
	if (event->type == MAPPED)
		add_mapping(&process->model.memory, (struct mapping){
			.range = { event->address, event->address + event->len },
			.kind = event->kind,
		});
}

unsigned long traced_shootdowns(void)
{
	return traced;
}
