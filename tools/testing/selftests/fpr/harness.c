// SPDX-License-Identifier: GPL-2.0
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "harness.h"

#define TIMEOUT_S	500
#define TRACE		"/sys/kernel/tracing/instances/fpr-selftest"
#define CGROUP		"/sys/fs/cgroup/fpr-selftest"

int cpus[2];

/* Shared with the scenarios, so that the runner can clean up after a crash. */
static struct {
	char message[256];
	int nr_settings;
	struct {
		char path[128];
		char value[32];
	} settings[16];
} *shared;

/* Static, as malloc() may unmap memory and flush what we want to observe. */
static char text[32768], marked[sizeof(text)];

void end_scenario(int result, const char *fmt, ...)
{
	va_list args;

	/* A peer that fails has the first word. */
	va_start(args, fmt);
	if (!shared->message[0])
		vsnprintf(shared->message, sizeof(shared->message), fmt, args);
	va_end(args);
	_exit(result);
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

void save_setting(const char *path)
{
	int nr = shared->nr_settings;
	char *old;

	if (access(path, W_OK))
		skip("needs %s", path);
	expect(nr < ARRAY_SIZE(shared->settings), "too many settings");

	/* Some files list the choices, as in "always [madvise] never". */
	old = read_file(path, text);
	if (strchr(old, '['))
		old = strchr(old, '[') + 1;
	snprintf(shared->settings[nr].path, sizeof(shared->settings[nr].path), "%s", path);
	snprintf(shared->settings[nr].value, sizeof(shared->settings[nr].value), "%.*s",
		 (int)strcspn(old, "]\n"), old);
	shared->nr_settings++;
}

void change_setting(const char *path, const char *value)
{
	save_setting(path);
	expect(!write_file(path, "%s", value), "writing %s to %s: %m", value, path);
}

static void clean_up(void)
{
	while (shared->nr_settings) {
		int nr = --shared->nr_settings;

		if (write_file(shared->settings[nr].path, "%s", shared->settings[nr].value))
			ksft_exit_fail_msg("cannot restore %s\n", shared->settings[nr].path);
	}
	rmdir(CHILD_CGROUP);
	rmdir(CGROUP);
	rmdir(STRANGER);
	rmdir(TRACE);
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
		end_scenario(KSFT_FAIL, "%s:%d: %s grew by %ld, expected %s %ld",
			     func, line, name, got, op, n);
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
	expect(!status, "child ended with status %#x", status);
}

void peer_start(struct peer *peer, void (*step)(int nr, void *arg), void *arg)
{
	int go[2], done[2];
	char more;

	must(!pipe(go) && !pipe(done));
	peer->pid = fork();
	must(peer->pid >= 0);
	if (!peer->pid) {
		/* A peer that changes its UID loses the signal, but sees EOF. */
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

void peer_step(struct peer *peer)
{
	char byte = 1;

	must(write(peer->go, &byte, 1) == 1);
	if (read(peer->done, &byte, 1) != 1) {
		wait_for(peer->pid);
		fail("the peer is gone");
	}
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

void enter_cgroup(void)
{
	if (mkdir(CGROUP, 0755) || access(cgroup_file("memory.max"), W_OK))
		skip("needs the cgroup2 memory controller");
	must(!write_file(cgroup_file("cgroup.procs"), "0"));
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

static sig_atomic_t interrupted;

static void note_interrupt(int sig)
{
	interrupted = true;
}

static void on_interrupt(void (*handler)(int sig))
{
	signal(SIGHUP, handler);
	signal(SIGINT, handler);
	signal(SIGTERM, handler);
}

static long violations(void)
{
	return access(CHECKER, R_OK) ? 0 : read_number(CHECKER, "violations");
}

static void run_one(const struct scenario *scenario, enum kind kind)
{
	long before = violations();
	char name[160];
	int status;
	pid_t pid;

	snprintf(name, sizeof(name), "%s%s%s", scenario->name,
		 scenario->kinds ? ": " : "", scenario->kinds ? kind_name(kind) : "");
	shared->message[0] = '\0';

	fflush(stdout);
	pid = fork();
	if (!pid) {
		on_interrupt(SIG_DFL);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		made_progress();
		must(!run_on(cpus[0]));
		change_setting("/proc/sys/vm/fpr_enabled", "1");
		change_setting("/proc/sys/vm/fpr_max_stale_ms", "0");
		/* Its first call copies our parent's heap, which would cost an IPI. */
		count_interrupts("TLB", -1);
		mark_counters();
		scenario->run(kind);
		fflush(stdout);
		_exit(KSFT_PASS);
	}
	if (pid < 0 || waitpid(pid, &status, 0) != pid)
		ksft_exit_fail_msg("cannot run %s: %m\n", name);
	/* Peers die with the scenario, and become ours. */
	while (wait(NULL) > 0)
		;
	clean_up();
	if (interrupted)
		ksft_exit_fail_msg("interrupted\n");

	if (!status && violations() != before) {
		ksft_print_msg("the checker has found a usable stale entry; see dmesg\n");
		ksft_test_result_fail("%s\n", name);
	} else if (WIFSIGNALED(status)) {
		ksft_print_msg("killed: %s\n", strsignal(WTERMSIG(status)));
		ksft_test_result_fail("%s\n", name);
	} else if (WEXITSTATUS(status) == KSFT_SKIP) {
		ksft_test_result_code(KSFT_SKIP, name, "%s\n", shared->message);
	} else {
		if (status)
			ksft_print_msg("%s\n", shared->message);
		ksft_test_result(!status, "%s\n", name);
	}
}

/* In a child, so that no scenario inherits a cursor from us. */
static void require_fpr(void)
{
	int status;

	fflush(stdout);
	if (!fork())
		_exit(detect_fpr() ? errno : 0);
	if (wait(&status) < 0 || !WIFEXITED(status))
		ksft_exit_fail_msg("cannot probe for MAP_FPR\n");

	if (WEXITSTATUS(status) == EOPNOTSUPP)
		ksft_exit_skip("the kernel has no MAP_FPR\n");
	if (status)
		ksft_exit_fail_msg("probing for MAP_FPR: %s\n", strerror(WEXITSTATUS(status)));
}

static unsigned int variants(const struct scenario *scenario, const char *match)
{
	if (match && !strstr(scenario->name, match))
		return 0;
	return scenario->kinds ?: 1;
}

int run_scenarios(const struct scenario *scenarios, size_t nr, const char *match)
{
	unsigned int planned = 0;

	ksft_print_header();
	require_fpr();
	if (find_two_cpus(cpus))
		ksft_exit_skip("needs two CPUs\n");
	if (access("/proc/sys/vm/fpr_max_stale_ms", W_OK))
		ksft_exit_skip("needs root, to turn the staleness timer off\n");

	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
		      MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (shared == MAP_FAILED)
		ksft_exit_fail_msg("mmap: %m\n");

	/* Outlive an interrupted scenario, to turn the timer back on. */
	on_interrupt(note_interrupt);
	prctl(PR_SET_CHILD_SUBREAPER, 1);

	for (size_t i = 0; i < nr; i++)
		planned += __builtin_popcount(variants(&scenarios[i], match));
	if (!planned)
		ksft_exit_fail_msg("no scenario has \"%s\" in its name\n", match);
	ksft_set_plan(planned);

	for (size_t i = 0; i < nr; i++)
		for (enum kind kind = 0; kind < NR_KINDS; kind++)
			if (variants(&scenarios[i], match) & KIND(kind))
				run_one(&scenarios[i], kind);
	ksft_finished();
}
