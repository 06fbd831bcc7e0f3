// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include "helpers.h"

#define TIMEOUT_S	500
#define TRACE		"/sys/kernel/tracing/instances/fpr-selftest"
#define CGROUP		"/sys/fs/cgroup/fpr-selftest"
#define CONTROLLERS	"/sys/fs/cgroup/cgroup.subtree_control"

int cpus[2];

/* All processes share this, so that a parent can clean up after a test that crashed. */
static struct {
	atomic_int test;	/* the running test, which leads a process group */
	atomic_bool interrupted;
	bool no_groups, no_discard, no_ipis;
	int nr_settings;
	struct {
		char path[128];
		char value[128];
	} settings[16];
} *shared;

/*
 * These buffers are static because malloc() may unmap memory, which would flush
 * the entries that a test wants to observe.
 */
static char text[32768], marked[sizeof(text)];

static char *skip_reason;
static size_t skip_reason_size;

void skip(const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vsnprintf(skip_reason, skip_reason_size, fmt, args);
	va_end(args);
	_exit(KSFT_SKIP);
}

void fail_at(const char *func, int line, const char *fmt, ...)
{
	char message[256];
	va_list args;

	va_start(args, fmt);
	vsnprintf(message, sizeof(message), fmt, args);
	va_end(args);
	dprintf(STDOUT_FILENO, "# %s:%d: %s\n", func, line, message);
	_exit(KSFT_FAIL);
}

static char *read_file(const char *path, char *buf)
{
	int fd = open(path, O_RDONLY);
	ssize_t len = 0, got;

	expect(fd >= 0, "%s: %m", path);
	while ((got = read(fd, buf + len, sizeof(text) - 1 - len)) > 0)
		len += got;
	expect(!got, "%s: %m", path);
	close(fd);
	buf[len] = '\0';
	return buf;
}

static long find_number(const char *line, const char *key)
{
	size_t len = strlen(key);

	while (strncmp(line, key, len) || !strchr(" :", line[len])) {
		line = strchr(line, '\n');
		expect(line, "no line starts with %s", key);
		line++;
	}
	return strtol(line + len + 1, NULL, 10);
}

long read_number(const char *path, const char *key)
{
	read_file(path, text);
	return key ? find_number(text, key) : strtol(text, NULL, 0);
}

int write_file(const char *path, const char *fmt, ...)
{
	int fd = open(path, O_WRONLY);
	char value[64];
	va_list args;
	int len, ret;

	if (fd < 0)
		return -1;
	va_start(args, fmt);
	len = vsnprintf(value, sizeof(value), fmt, args);
	va_end(args);
	ret = write(fd, value, len) == len ? 0 : -1;
	close(fd);
	return ret;
}

/* @value ends at a bracket or at the end of its line. */
static void write_in_teardown(const char *path, const char *value)
{
	int nr = shared->nr_settings;

	expect(nr < ARRAY_SIZE(shared->settings), "the test changes too many settings");
	snprintf(shared->settings[nr].path, sizeof(shared->settings[nr].path), "%s", path);
	snprintf(shared->settings[nr].value, sizeof(shared->settings[nr].value), "%.*s",
		 (int)strcspn(value, "]\n"), value);
	shared->nr_settings++;
}

void save_setting(const char *path)
{
	char *old;

	if (access(path, W_OK))
		skip("needs %s", path);

	/*
	 * Some files list all choices and mark the current one, as in "always
	 * [madvise] never".
	 */
	old = read_file(path, text);
	write_in_teardown(path, strchr(old, '[') ? strchr(old, '[') + 1 : old);
}

void change_setting(const char *path, const char *value)
{
	save_setting(path);
	expect(!write_file(path, "%s", value), "writing %s to %s: %m", value, path);
}

void confine_workers(int cpu)
{
	char mask[16];

	if (cpu >= 32)
		skip("needs two CPUs below 32");
	snprintf(mask, sizeof(mask), "%x", 1U << cpu);
	change_setting("/sys/devices/virtual/workqueue/cpumask", mask);
}

long counter(const char *name)
{
	return read_number("/proc/vmstat", name);
}

void mark_counters(void)
{
	read_file("/proc/vmstat", marked);
}

long counted(const char *name)
{
	return counter(name) - find_number(marked, name);
}

void check_counted(const char *func, int line, const char *name,
		   const char *op, long n)
{
	long got = counted(name);

	if (!strchr(op, got < n ? '<' : got > n ? '>' : '='))
		fail_at(func, line, "%s grew by %ld, but the test expects %s %ld",
			name, got, op, n);
}

struct rusage thread_usage(void)
{
	/*
	 * The kernel writes the result after it has read the counts. Touch the
	 * buffer first, or a fault on it would show up in the next call.
	 */
	struct rusage usage = {};

	must(!getrusage(RUSAGE_THREAD, &usage));
	return usage;
}

static long difference(const char *up, const char *down)
{
	read_file("/proc/vmstat", text);
	return find_number(text, up) - find_number(text, down);
}

long pages_held(void)
{
	return difference("fpr_pages_held", "fpr_pages_released");
}

long frames_parked(void)
{
	return difference("fpr_frames_parked", "fpr_frames_unparked");
}

/* The flush is due at half the budget of all other CPUs. */
void flush_at_2_mib_parked(void)
{
	long share_kib = 4096 / (sysconf(_SC_NPROCESSORS_ONLN) - 1);
	char value[32];

	/* A smaller budget would have no room for the page tables of the test. */
	if (share_kib < 64)
		skip("needs at most 65 CPUs");
	snprintf(value, sizeof(value), "%ld", share_kib);
	change_setting("/proc/sys/vm/fpr_max_held_kb", value);
}

void flush_all(void)
{
	must(!write_file("/proc/sys/vm/fpr_enabled", "0"));
	must(!write_file("/proc/sys/vm/fpr_enabled", "1"));
}

void wait_for(pid_t pid)
{
	int status;

	must(waitpid(pid, &status, 0) == pid);
	if (WIFEXITED(status) && WEXITSTATUS(status) == KSFT_SKIP)
		_exit(KSFT_SKIP);
	expect(!status, "a child ended with status %#x", status);
}

void peer_start(struct peer *peer, void (*step)(int nr, void *arg), void *arg)
{
	int go[2], done[2];
	char more;

	must(!pipe(go) && !pipe(done));
	peer->pid = fork();
	must(peer->pid >= 0);
	if (!peer->pid) {
		/* A peer that changes its UID loses this signal, but still sees EOF. */
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		close(go[1]);
		for (int nr = 0; read(go[0], &more, 1) == 1 && more; nr++) {
			step(nr, arg);
			must(write(done[1], "", 1) == 1);
		}
		_exit(0);
	}
	close(go[0]);
	close(done[1]);
	peer->go = go[1];
	peer->done = done[0];
}

void peer_begin_step(struct peer *peer)
{
	must(write(peer->go, "\1", 1) == 1);
}

void peer_end_step(struct peer *peer)
{
	char byte;

	if (read(peer->done, &byte, 1) != 1) {
		wait_for(peer->pid);
		fail("the peer is gone");
	}
}

void peer_step(struct peer *peer)
{
	peer_begin_step(peer);
	peer_end_step(peer);
}

void peer_stop(struct peer *peer)
{
	must(write(peer->go, "", 1) == 1);
	wait_for(peer->pid);
	close(peer->go);
	close(peer->done);
}

const char *cgroup_file(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), CGROUP "/%s", name);
	return path;
}

void try_to_reclaim(size_t len)
{
	write_file(cgroup_file("memory.reclaim"), "%zu", len);
}

void enter_cgroup(void)
{
	if (mkdir(CGROUP, 0755) || access(cgroup_file("memory.max"), W_OK))
		skip("needs the cgroup2 memory controller");
	must(!write_file(cgroup_file("cgroup.procs"), "0"));
}

void enable_cpusets(void)
{
	if (!access(cgroup_file("cpuset.mems"), W_OK))
		return;
	if (write_file(CONTROLLERS, "+cpuset"))
		skip("needs the cgroup2 cpuset controller");
	write_in_teardown(CONTROLLERS, "-cpuset");
}

void start_tracing(const char *events)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), TRACE "/events/%s/enable", events);
	if (mkdir(TRACE, 0755))
		skip("needs tracefs");
	must(!write_file(path, "1"));
}

long traced(const char *needle)
{
	FILE *trace = fopen(TRACE "/trace", "r");
	char line[512];
	long found = 0;

	must(trace);
	while (fgets(line, sizeof(line), trace))
		found += !!strstr(line, needle);
	fclose(trace);
	return found;
}

void made_progress(void)
{
	alarm(TIMEOUT_S);
}

void require_evict(void)
{
	if (access("/proc/sys/vm/fpr_evict_watermark", F_OK))
		skip("needs CONFIG_FPR_EVICT");
}

void require_groups(void)
{
	if (shared->no_groups)
		skip("needs CONFIG_FPR_GROUPS");
}

void require_discard(void)
{
	if (shared->no_discard)
		skip("needs CONFIG_FPR_DISCARD");
}

long auto_bits(void)
{
	return PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON | (shared->no_discard ? 0 : PR_FPR_AUTO_DISCARD);
}

void require_ipis(void)
{
	if (shared->no_ipis)
		skip("needs shootdowns by IPI, but this CPU has INVLPGB");
}

long checker_violations(void)
{
	return access(CHECKER, R_OK) ? 0 : read_number(CHECKER, "violations");
}

/* Change a setting only if the kernel has it, and if @path does not show @mark already. */
static void ensure_setting(const char *path, const char *mark, const char *value)
{
	if (!access(path, W_OK) && !strstr(read_file(path, text), mark))
		change_setting(path, value);
}

void begin_test(char *reason, size_t size)
{
	skip_reason = reason;
	skip_reason_size = size;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	must(!setpgid(0, 0));
	shared->test = getpid();
	expect(!shared->interrupted, "the program was interrupted");
	made_progress();

	must(!run_on(cpus[0]));
	change_setting("/proc/sys/vm/fpr_enabled", "1");
	/* The tests of eviction also run on a kernel that has nothing else of FPR. */
	if (!access("/proc/sys/vm/fpr_max_stale_ms", F_OK)) {
		change_setting("/proc/sys/vm/fpr_max_stale_ms", "0");
		change_setting("/proc/sys/vm/fpr_max_held_kb", "4096");
	}
	/* Unasked huge pages would miss the frames under test, and balancing flushes entries. */
	ensure_setting("/sys/kernel/mm/transparent_hugepage/enabled", "[madvise]", "madvise");
	ensure_setting("/proc/sys/kernel/numa_balancing", "0", "0");
	/* The first call copies pages of the parent's heap, which costs an IPI. */
	count_interrupts("TLB", -1);
	mark_counters();
}

/* Kill and reap every process that the test has left behind. */
static void stop_test(void)
{
	pid_t test = atomic_exchange(&shared->test, 0);

	if (test)
		kill(-test, SIGKILL);
	while (wait(NULL) > 0)
		;
}

void clean_up_test(void)
{
	const char *lost = NULL;

	stop_test();
	while (shared->nr_settings) {
		int nr = --shared->nr_settings;

		if (write_file(shared->settings[nr].path, "%s", shared->settings[nr].value))
			lost = shared->settings[nr].path;
	}
	rmdir(CHILD_CGROUP);
	rmdir(CGROUP);
	rmdir(STRANGER);
	rmdir(TRACE);
	expect(!lost, "%s could not be restored", lost);
}

/*
 * The harness puts each test into another process group, which Ctrl-C does not
 * reach. The program must therefore stop the test and turn the timer back on.
 */
static void interrupt(int sig)
{
	shared->interrupted = true;
	clean_up_test();
	dprintf(STDOUT_FILENO, "Bail out! The program was interrupted.\n");
	_exit(KSFT_FAIL);
}

static void on_interrupt(void (*handler)(int sig))
{
	signal(SIGHUP, handler);
	signal(SIGINT, handler);
	signal(SIGTERM, handler);
}

static pid_t program;

/*
 * For each test the harness forks a process, which forks the test and later runs
 * the teardown. That process must adopt the orphans of the test to wait for them.
 */
static void prepare_teardown_process(void)
{
	if (getppid() != program)
		return;
	on_interrupt(SIG_DFL);
	prctl(PR_SET_CHILD_SUBREAPER, 1);
}

static void __noreturn skip_program(const char *reason)
{
	ksft_print_header();
	ksft_exit_skip("%s\n", reason);
}

/* Since Linux 6.15, AMD's INVLPGB instruction flushes other CPUs without an IPI. */
static bool uses_invlpgb(void)
{
	int major = 0, minor = 0;
	struct utsname uts;
	bool found = false;
	FILE *cpuinfo;
	char word[32];

	if (!uname(&uts) && sscanf(uts.release, "%d.%d", &major, &minor) == 2 &&
	    (major < 6 || (major == 6 && minor < 15)))
		return false;

	cpuinfo = fopen("/proc/cpuinfo", "r");
	if (!cpuinfo)
		return false;
	while (!found && fscanf(cpuinfo, "%31s", word) == 1)
		found = !strcmp(word, "invlpgb");
	fclose(cpuinfo);
	return found;
}

static bool is_unknown(int option, long value)
{
	return prctl(option, value, 0L, 0L, 0L) && errno == EINVAL;
}

/* A child examines the kernel, so that no test inherits a request for FPR from the program. */
static void examine_kernel(void)
{
	int status;

	if (!fork()) {
		if (detect_fpr())
			_exit(errno);
		shared->no_ipis = uses_invlpgb();
		shared->no_groups = is_unknown(PR_SET_FPR_CONTEXT, PR_FPR_CONTEXT_FAMILY);
		shared->no_discard = is_unknown(PR_SET_FPR_AUTO, PR_FPR_AUTO_DISCARD);
		_exit(0);
	}
	if (wait(&status) < 0 || !WIFEXITED(status))
		ksft_exit_fail_msg("the child that tries MAP_FPR did not exit\n");

	if (WEXITSTATUS(status) == EOPNOTSUPP)
		skip_program("the kernel has no MAP_FPR");
	if (status)
		ksft_exit_fail_msg("mmap() with MAP_FPR: %s\n", strerror(WEXITSTATUS(status)));
}

void prepare_program(void)
{
	shared = mmap(NULL, sizeof(*shared), PROT_RW, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (shared == MAP_FAILED)
		ksft_exit_fail_msg("mmap: %m\n");

	examine_kernel();
	if (find_two_cpus(cpus))
		skip_program("needs two CPUs");
	if (access("/proc/sys/vm/fpr_enabled", W_OK))
		skip_program("needs root, to change the settings of FPR");

	program = getpid();
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	on_interrupt(interrupt);
	if (pthread_atfork(NULL, NULL, prepare_teardown_process))
		ksft_exit_fail_msg("pthread_atfork() failed\n");
}

bool name_matches(const char *name, const char *match)
{
	char part[strlen(match) + 1];
	size_t len = 0;

	for (const unsigned char *at = (const void *)match; *at; at++) {
		if (isalnum(*at))
			part[len++] = tolower(*at);
		else if (*at != '\'' && (!len || part[len - 1] != '_'))
			part[len++] = '_';
	}
	part[len] = '\0';
	return strstr(name, part);
}
