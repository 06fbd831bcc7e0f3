// SPDX-License-Identifier: GPL-2.0
/* These tests change the PR_SET_FPR_AUTO bits of a running process, through /proc/PID/fpr_auto. */
#include <signal.h>
#include <stdatomic.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include "discard.h"
#include "fixtures.h"

#define NOBODY		65534
#define PAUSE		"--pause"

static const char *path_of(pid_t pid)
{
	static char path[64];

	snprintf(path, sizeof(path), "/proc/%d/fpr_auto", pid);
	return path;
}

static long bits_of(pid_t pid)
{
	return read_number(path_of(pid), NULL);
}

/* These return 0 or an error number. */
static int write_text(int fd, const char *text)
{
	return write(fd, text, strlen(text)) < 0 ? errno : 0;
}

static int write_as(uid_t user, pid_t pid, const char *text)
{
	pid_t writer = fork();
	int status, fd;

	if (!writer) {
		must(!setresgid(user, user, user) && !setresuid(user, user, user));
		fd = open(path_of(pid), O_WRONLY);
		_exit(fd < 0 ? errno : write_text(fd, text));
	}
	must(waitpid(writer, &status, 0) == writer && WIFEXITED(status));
	return WEXITSTATUS(status);
}

/* Return a copy of this program in the current directory, which exec() can take. */
static int copy_of_self(mode_t mode)
{
	int self = open("/proc/self/exe", O_RDONLY), copy = disk_file(), readonly;
	struct statvfs fs;
	char path[64];

	must(!fstatvfs(copy, &fs));
	if (fs.f_flag & (ST_NOSUID | ST_NOEXEC))
		skip("needs a directory that allows setuid programs");
	while (sendfile(copy, self, NULL, MiB) > 0)
		;
	snprintf(path, sizeof(path), "/proc/self/fd/%d", copy);
	readonly = open(path, O_RDONLY);
	must(readonly >= 0 && !fchmod(copy, mode) && !close(copy));
	return readonly;
}

/* Start such a copy, which stops itself at once. */
static pid_t start_copy(uid_t user, mode_t mode, int *early_fd)
{
	int copy = copy_of_self(mode);
	pid_t pid;

	pid = fork();
	if (!pid) {
		raise(SIGSTOP);
		must(!setresgid(user, user, user) && !setresuid(user, user, user));
		fexecve(copy, (char *[]){ "fpr_proc", PAUSE, NULL }, environ);
		_exit(1);
	}
	must(waitpid(pid, NULL, WUNTRACED) == pid);
	if (early_fd)
		*early_fd = open(path_of(pid), O_WRONLY);
	must(!kill(pid, SIGCONT) && waitpid(pid, NULL, WUNTRACED) == pid);
	return pid;
}

static void end_copy(pid_t pid)
{
	must(!kill(pid, SIGKILL) && waitpid(pid, NULL, 0) == pid);
}

TEST_F(fpr, values_and_errors)
{
	const char * const bad[] = { "8", "-1", "0x1", "on", "1 1", "\n", "4294967297" };
	int fd = open(path_of(getpid()), O_WRONLY);

	for (int bits = auto_bits(); bits >= 0; bits--) {
		must(dprintf(fd, "%d\n", bits) > 0);
		for (int i = 0; i < ARRAY_SIZE(bad); i++)
			ASSERT_EQ(write_text(fd, bad[i]), EINVAL);
		ASSERT_EQ(prctl(PR_GET_FPR_AUTO, 0L, 0L, 0L, 0L), bits);
		ASSERT_EQ(bits_of(getpid()), bits);
	}
}

TEST_F(fpr, only_who_may_attach)
{
	pid_t pid = start_copy(NOBODY, 0755, NULL);

	ASSERT_EQ(write_as(NOBODY - 1, pid, "1"), EACCES);
	ASSERT_EQ(bits_of(pid), 0);
	ASSERT_EQ(write_as(0, pid, "1"), 0);
	ASSERT_EQ(bits_of(pid), 1);
	end_copy(pid);
}

/* The file is the user's, but the process has more capabilities than that user. */
TEST_F(fpr, owning_the_file_is_not_enough)
{
	must(!prctl(PR_SET_KEEPCAPS, 1L) && !setresgid(NOBODY, NOBODY, NOBODY));
	must(!setresuid(NOBODY, NOBODY, NOBODY) && !prctl(PR_SET_DUMPABLE, 1L));
	must(!prctl(PR_SET_KEEPCAPS, 0L));
	ASSERT_EQ(write_as(NOBODY, getpid(), "1"), EACCES);
	ASSERT_EQ(bits_of(getpid()), 0);
}

TEST_F(fpr, a_setuid_program)
{
	pid_t pid;
	int fd;

	pid = start_copy(NOBODY, 04755, &fd);
	ASSERT_EQ(write_as(NOBODY, pid, "1"), EACCES);
	ASSERT_EQ(write_text(fd, "1"), ESRCH)
		TH_LOG("a file that was opened before exec() has reached the new program");
	ASSERT_EQ(bits_of(pid), 0);
	end_copy(pid);
}

TEST_F(fpr, a_process_that_has_ended)
{
	pid_t pid = start_copy(0, 0755, NULL);
	int fd = open(path_of(pid), O_RDWR);
	siginfo_t info;
	char text;

	must(!kill(pid, SIGKILL) && !waitid(P_PID, pid, &info, WEXITED | WNOWAIT));
	ASSERT_EQ(write_text(fd, "1"), ESRCH);
	ASSERT_TRUE(read(fd, &text, 1) < 0 && errno == ESRCH);
	end_copy(pid);
}

static void toggle_step(int nr, void *unused)
{
	must(!write_file(path_of(getppid()), "%ld", nr % 2 ? 0 : auto_bits()));
}

TEST_F(fpr, turning_it_off_leaves_nothing_held)
{
	struct peer operator;
	char *p;

	peer_start(&operator, toggle_step, NULL);
	probe_start();
	peer_step(&operator);
	p = map_anon(NULL, LEN, 0, OLD);
	probe_read(p, LEN);
	must(!munmap(p, LEN));
	ASSERT_GE(pages_held(), NR_PAGES);
	peer_step(&operator);
	ASSERT_EQ(pages_held(), 0);
	expect_retired(p, LEN);

	/* This comes last, as the sweep of these pages would free the others too. */
	if (auto_bits() & PR_FPR_AUTO_DISCARD) {
		peer_step(&operator);
		p = map_to_discard(LEN);
		discard_counts(p, LEN, "fpr_discard_in_place");
		peer_step(&operator);
		expect_resident(p, LEN, 0);
	}
	peer_stop(&operator);
}

static atomic_bool stop;

static void churn(void *unused)
{
	do {
		char *p = map(NULL, LEN, PROT_RW, MAP_ANON_PRIVATE, -1);

		touch_new(p, LEN);
		must(!madvise(p, LEN, MADV_DONTNEED));
		touch_new(p, LEN);
		must(!munmap(p, LEN));
	} while (!stop);
}

/* The bits change under a thread that is in the middle of faults, discards and unmaps. */
TEST_F(fpr, turning_it_on_and_off_all_the_time)
{
	struct peer operator;

	change_setting("/sys/kernel/debug/fpr/always", "1");
	peer_start(&operator, toggle_step, NULL);
	probe_start();
	probe_call(churn, NULL);
	for (int i = 0; i < 200 || counted("fpr_unmap_deferred") < 20; i++) {
		ASSERT_LT(i, 100000);
		peer_step(&operator);
	}
	stop = true;
	ASSERT_TRUE(probe_wait());
	peer_stop(&operator);
}

int main(int argc, char **argv)
{
	if (argc == 2 && !strcmp(argv[1], PAUSE))
		return prctl(PR_SET_PDEATHSIG, SIGKILL) || raise(SIGSTOP);
	return run_tests(argc, argv);
}
