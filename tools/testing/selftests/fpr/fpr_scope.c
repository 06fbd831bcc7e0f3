// SPDX-License-Identifier: GPL-2.0
/*
 * PR_SET_FPR_CONTEXT sets the scope, which says who shares a context. Those who
 * share it get a stale frame back at once, and all others must wait for a
 * flush. In each test this process leaves the stale entries, and a peer or
 * another mapping then reads a file.
 *
 * The family and user scopes are wide: their context belongs to a group of
 * processes, its members. Members must be equals, which means that they have
 * the same credentials, namespaces and sandbox. A stranger is a process outside
 * the group.
 */
#include <grp.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "fixtures.h"
#include "probe.h"

#define NOBODY		65534

/* This is enough memory to cause a flush when it is parked, and little enough to defer. */
#define MANY		(3 * MiB)

static bool is_wide(unsigned long scope)
{
	return scope == PR_FPR_CONTEXT_FAMILY || scope == PR_FPR_CONTEXT_USER;
}

static int try_scope(unsigned long scope)
{
	if (is_wide(scope))
		require_groups();
	return prctl(PR_SET_FPR_CONTEXT, scope, 0L, 0L, 0L);
}

static int get_scope(void)
{
	return prctl(PR_GET_FPR_CONTEXT, 0L, 0L, 0L, 0L);
}

static void expect_scope(int scope)
{
	expect(get_scope() == scope, "the scope is %d, not %d", get_scope(), scope);
}

static void set_scope(int scope)
{
	must(!try_scope(scope));
	expect_scope(scope);
}

/* Create an uncached file, so that MADV_RANDOM reads it into single frames. */
static void create_cold(struct memory *mem, size_t len, uint64_t word)
{
	memory_create(mem, FILE_READ, word);
	fill_file(mem->fd, len, word);
	memory_drop(mem);
}

static char *map_cold(const struct memory *mem, size_t len)
{
	char *p = map(NULL, len, PROT_READ, MAP_SHARED | MAP_FPR, mem->fd);

	must(!madvise(p, len, MADV_RANDOM));
	return p;
}

/* Leave stale entries to the first @len bytes at @p, and mark the counters. */
static void unmap_stale(char *p, size_t len)
{
	expect_filled(p, len, OLD);
	expect(probe_read(p, LEN).old == NR_PAGES, "the probe cannot read the mapping");
	mark_counters();
	must(!munmap(p, len));
	expect_counted("fpr_unmap_deferred", ==, 1);
}

/* Expect the frames behind @stale to be recycled, with entries that are still read-only. */
static void expect_recycled(char *stale, long ipis)
{
	expect_counted("fpr_frames_recycled", >, 0);
	expect(count_interrupts("TLB", cpus[1]) == ipis, "recycling sent an IPI");
	expect(!probe_write(stale, LEN, SCRIBBLE), "the probe wrote to a recycled frame");
}

static void expect_not_recycled(char *stale)
{
	expect_counted("fpr_frames_recycled", ==, 0);
	expect_counted("fpr_frames_parked", >, 0);
	expect(!probe_read(stale, LEN).foreign, "a stale entry shows foreign data");
}

/* This fixture has all scopes. */
FPR_FIXTURE(any_scope);
FIXTURE_VARIANT(any_scope) { int scope; };
FIXTURE_VARIANT_ADD(any_scope, process) { PR_FPR_CONTEXT_PROCESS };
FIXTURE_VARIANT_ADD(any_scope, mmap) { PR_FPR_CONTEXT_MMAP };
FIXTURE_VARIANT_ADD(any_scope, family) { PR_FPR_CONTEXT_FAMILY };
FIXTURE_VARIANT_ADD(any_scope, user) { PR_FPR_CONTEXT_USER };

/* The test unmaps the first half of a mapping, and then reads its second half. */
TEST_F(any_scope, a_mapping_recycles_its_own_frames)
{
	struct memory mem;
	long ipis;
	char *p;

	set_scope(variant->scope);
	create_cold(&mem, 2 * LEN, OLD);
	probe_start();
	p = map_cold(&mem, 2 * LEN);
	unmap_stale(p, LEN);

	ipis = count_interrupts("TLB", cpus[1]);
	memory_drop(&mem);
	expect_filled(p + LEN, LEN, OLD);
	expect_recycled(p, ipis);
}

static void other_mapping(int scope, size_t kept)
{
	bool shares = scope != PR_FPR_CONTEXT_MMAP;
	struct memory mem, next;
	char *p, *other;
	long ipis;

	set_scope(scope);
	create_cold(&mem, 2 * LEN, OLD);
	create_cold(&next, 2 * LEN, shares ? NEW : SECRET);
	probe_start();

	/* Unmap a part of the other mapping too, so that it has a context ID of its own. */
	other = map_cold(&next, 2 * LEN);
	expect_filled(other + LEN, PAGE, next.word);
	must(!munmap(other + LEN, LEN));

	p = map_cold(&mem, LEN + kept);
	unmap_stale(p, LEN);
	ipis = count_interrupts("TLB", cpus[1]);
	memory_drop(&mem);
	expect_filled(other, LEN, next.word);
	if (shares)
		expect_recycled(p, ipis);
	else
		expect_not_recycled(p);
}

TEST_F(any_scope, another_mapping_after_a_whole_one)
{
	other_mapping(variant->scope, 0);
}

TEST_F(any_scope, another_mapping_after_part_of_one)
{
	other_mapping(variant->scope, LEN);
}

/* A stale entry must not show a new mapping that replaces a part of the old one. */
TEST_F(fpr, another_mapping_in_the_same_place)
{
	struct memory mem, next;
	char *p;

	set_scope(PR_FPR_CONTEXT_MMAP);
	create_cold(&mem, 3 * LEN, OLD);
	create_cold(&next, LEN, SECRET);
	probe_start();
	p = map_cold(&mem, 3 * LEN);
	unmap_stale(p + LEN, LEN);

	map(p + 2 * LEN, LEN, PROT_READ, MAP_SHARED | MAP_FIXED | MAP_FPR, next.fd);
	must(!madvise(p + 2 * LEN, LEN, MADV_RANDOM));
	unmap_stale(p, LEN);
	memory_drop(&mem);
	expect_filled(p + 2 * LEN, LEN, SECRET);
	expect_not_recycled(p);
}

struct meeting {
	int scope;
	void (*become)(int scope);
	struct memory mem, next;
	size_t len;
};

static void read_next(int nr, void *arg)
{
	struct meeting *m = arg;
	static char *p;

	if (nr == 0) {
		m->become(m->scope);
		p = map_cold(&m->next, m->len);
	} else if (nr == 1) {
		memory_drop(&m->mem);
		expect_filled(p, m->len, m->next.word);
	} else {
		expect_filled(p, m->len, m->next.word);
		set_scope(PR_FPR_CONTEXT_PROCESS);
	}
}

static struct peer child;

/* A child calls @become. This process then frees stale frames, and the child reads a file. */
static char *meet(int scope, void (*become)(int scope), size_t len, uint64_t word, long *ipis)
{
	struct meeting m = { .scope = scope, .become = become, .len = len };
	char *stale;

	create_cold(&m.mem, len, OLD);
	create_cold(&m.next, len, word);
	peer_start(&child, read_next, &m);
	peer_step(&child);

	/* The child shares the page of @ipis, so the first store to it costs a shootdown. */
	__atomic_store_n(ipis, 0, __ATOMIC_SEQ_CST);

	if (get_scope() != scope)
		set_scope(scope);
	probe_start();
	stale = map_cold(&m.mem, len);
	unmap_stale(stale, len);
	*ipis = count_interrupts("TLB", cpus[1]);
	peer_step(&child);
	return stale;
}

static void expect_member(int scope, void (*become)(int scope))
{
	long ipis;
	char *stale = meet(scope, become, LEN, NEW, &ipis);

	expect_recycled(stale, ipis);
}

static void expect_stranger(int scope, void (*become)(int scope))
{
	long ipis;

	expect_not_recycled(meet(scope, become, LEN, SECRET, &ipis));
}

static void withdraw(int scope)
{
	set_scope(PR_FPR_CONTEXT_PROCESS);
}

static void withdraw_and_ask(int scope)
{
	withdraw(scope);
	set_scope(scope);
}

TEST_F(any_scope, a_child_inherits)
{
	set_scope(variant->scope);
	if (is_wide(variant->scope))
		expect_member(variant->scope, expect_scope);
	else
		expect_stranger(variant->scope, expect_scope);
}

/* This fixture has the scopes in which several processes share a context. */
FPR_FIXTURE(wide_scope);
FIXTURE_VARIANT(wide_scope) { int scope; };
FIXTURE_VARIANT_ADD(wide_scope, family) { PR_FPR_CONTEXT_FAMILY };
FIXTURE_VARIANT_ADD(wide_scope, user) { PR_FPR_CONTEXT_USER };

TEST_F(wide_scope, a_child_asks_to_join)
{
	set_scope(variant->scope);
	expect_member(variant->scope, withdraw_and_ask);
}

/* The child asks first, so its parent has no family yet that it could join. */
TEST_F(wide_scope, both_ask_on_their_own)
{
	if (variant->scope == PR_FPR_CONTEXT_USER)
		expect_member(variant->scope, set_scope);
	else
		expect_stranger(variant->scope, set_scope);
}

/*
 * A stale entry must not show a file that a member reads in, because this
 * process could then map that file under a protection key.
 */
TEST_F(wide_scope, we_have_a_protection_key)
{
	struct meeting m = { .scope = variant->scope, .become = expect_scope, .len = LEN };
	char *stale;

	set_scope(m.scope);
	create_cold(&m.mem, LEN, OLD);
	create_cold(&m.next, LEN, SECRET);
	peer_start(&child, read_next, &m);
	peer_step(&child);
	if (pkey_alloc(0, 0) < 0)
		SKIP(return, "needs protection keys");

	probe_start();
	stale = map_cold(&m.mem, LEN);
	unmap_stale(stale, LEN);
	peer_step(&child);
	expect_not_recycled(stale);
}

TEST_F(wide_scope, only_we_ask)
{
	expect_stranger(variant->scope, withdraw);
}

static void ask_for_user(int scope)
{
	set_scope(PR_FPR_CONTEXT_USER);
}

/* This fixture has the scopes that are narrower than the user scope. */
FPR_FIXTURE(below_user);
FIXTURE_VARIANT(below_user) { int scope; };
FIXTURE_VARIANT_ADD(below_user, process) { PR_FPR_CONTEXT_PROCESS };
FIXTURE_VARIANT_ADD(below_user, mmap) { PR_FPR_CONTEXT_MMAP };
FIXTURE_VARIANT_ADD(below_user, family) { PR_FPR_CONTEXT_FAMILY };

TEST_F(below_user, only_they_ask_for_the_user)
{
	set_scope(variant->scope);
	expect_stranger(variant->scope, ask_for_user);
}

/* A stranger who needs the frames gets them, but only after a flush. */
TEST_F(any_scope, frames_are_flushed_on_leaving)
{
	long ipis;
	char *stale;

	flush_at_2_mib_parked();
	set_scope(variant->scope);
	stale = meet(variant->scope, withdraw, MANY, SECRET, &ipis);
	ASSERT_EQ(counted("fpr_frames_recycled"), 0);
	for (int ms = 0; ms < 5000 && (!counted("fpr_flush_alloc") || frames_parked()); ms++)
		usleep(1000);
	ASSERT_EQ(counted("fpr_flush_alloc"), 1);
	ASSERT_GE(counted("fpr_frames_unparked"), 2 * MiB / PAGE);
	expect_retired(stale, LEN);
}

/*
 * The following functions each make a process unequal to the others. They use
 * raw system calls, because the C library would interrupt the probe to repeat
 * them there.
 */
static void change_uid(void)
{
	must(!syscall(SYS_setresuid, NOBODY, NOBODY, NOBODY));
}

static void change_gid(void)
{
	must(!syscall(SYS_setresgid, NOBODY, NOBODY, NOBODY));
}

static void change_groups(void)
{
	must(!syscall(SYS_setgroups, 1, &(gid_t){ NOBODY }));
}

static void drop_capability(void)
{
	struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct caps[2];

	must(!syscall(SYS_capget, &header, caps));
	caps[0].effective &= ~CAP_TO_MASK(CAP_DAC_OVERRIDE);
	must(!syscall(SYS_capset, &header, caps));
}

static void hide(void)
{
	must(!prctl(PR_SET_DUMPABLE, 0L));
}

static void filter_system_calls(void)
{
	struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
	struct sock_fprog program = { 1, &allow };

	if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
		skip("needs seccomp filters");
}

/* The list of allowed operations is empty. Older headers lack the structure for it. */
static void restrict_io_uring(void)
{
	uint32_t restrictions[4] = {};

	if (syscall(SYS_io_uring_register, -1, IORING_REGISTER_RESTRICTIONS, restrictions, 1))
		skip("this kernel has no restrictions on io_uring for a task");
}

static void choose_process(void)
{
	set_scope(PR_FPR_CONTEXT_PROCESS);
}

static void new_user_namespace(void)
{
	if (unshare(CLONE_NEWUSER))
		skip("needs user namespaces");
}

static void new_mount_namespace(void)
{
	must(!unshare(CLONE_NEWNS));
}

static void enter_landlock(void)
{
	struct landlock_ruleset_attr rules = { LANDLOCK_ACCESS_FS_MAKE_FIFO };
	int fd = syscall(SYS_landlock_create_ruleset, &rules, sizeof(rules), 0);

	if (fd < 0)
		skip("needs Landlock");
	must(!syscall(SYS_landlock_restrict_self, fd, 0));
}

static void change_root(void)
{
	must(!chroot("/sys"));
}

static void change_euid(void)
{
	must(!syscall(SYS_setresuid, -1, NOBODY, -1));
}

struct change {
	const char *name;
	void (*make)(void);
};

#define CHANGE(fn)	{ #fn, fn }

static void (*change)(void);
static int change_scope;

static void run_change(int nr, void *check)
{
	((void (*)(int scope))check)(change_scope);
}

/* Run @check for each change, in a new process that has the scope. */
static void try_each_change(int scope, const struct change *changes, int nr,
			    void (*check)(int scope))
{
	struct peer peer;

	change_scope = scope;
	set_scope(scope);
	for (int i = 0; i < nr; i++) {
		ksft_print_msg("%s\n", changes[i].name);
		fflush(stdout);
		change = changes[i].make;
		flush_all();
		peer_start(&peer, run_change, check);
		peer_step(&peer);
		peer_stop(&peer);
	}
}

static void check_leaves(int scope)
{
	struct memory mem;
	char *stale = start_with_stale(&mem, FILE_READ);

	expect_scope(scope);
	change();
	expect_scope(PR_FPR_CONTEXT_PROCESS);
	expect_retired(stale, LEN);
}

/* A stale entry must not show what the others read next to a member that has left. */
TEST_F(wide_scope, a_member_is_flushed_on_leaving)
{
	static const struct change changes[] = {
		CHANGE(choose_process), CHANGE(change_uid), CHANGE(change_euid),
		CHANGE(change_gid), CHANGE(change_groups), CHANGE(drop_capability),
		CHANGE(hide), CHANGE(filter_system_calls), CHANGE(enter_landlock),
		CHANGE(new_mount_namespace), CHANGE(change_root),
	};

	try_each_change(variant->scope, changes, ARRAY_SIZE(changes), check_leaves);
}

static void change_and_ask(int scope)
{
	withdraw(scope);
	change();
	must(!prctl(PR_SET_DUMPABLE, 1L));
	expect(!try_scope(scope) || errno == EPERM, "prctl: %m");
}

static void check_is_stranger(int scope)
{
	expect_stranger(scope, change_and_ask);
}

/* A stale entry must not show the files of a process that has different rights. */
TEST_F(wide_scope, only_equals_share)
{
	static const struct change changes[] = {
		CHANGE(change_uid), CHANGE(change_euid), CHANGE(change_gid),
		CHANGE(change_groups), CHANGE(drop_capability), CHANGE(new_user_namespace),
		CHANGE(new_mount_namespace), CHANGE(enter_landlock),
		CHANGE(filter_system_calls), CHANGE(change_root),
	};

	try_each_change(variant->scope, changes, ARRAY_SIZE(changes), check_is_stranger);
}

/* This sandbox has a test of its own, so that a kernel without it skips no other. */
TEST_F(wide_scope, restrictions_on_io_uring)
{
	static const struct change changes[] = { CHANGE(restrict_io_uring) };

	try_each_change(variant->scope, changes, ARRAY_SIZE(changes), check_leaves);
	try_each_change(variant->scope, changes, ARRAY_SIZE(changes), check_is_stranger);
}

/* A stale entry must not show what a former member writes to a file that it has read in. */
TEST_F(wide_scope, the_others_are_flushed_when_a_member_leaves)
{
	long ipis;
	char *stale;

	set_scope(variant->scope);
	stale = meet(variant->scope, expect_scope, LEN, NEW, &ipis);
	expect_recycled(stale, ipis);

	peer_step(&child);
	ASSERT_EQ(counted("fpr_flush_scope"), 1);
	expect_retired(stale, LEN);
}

static void expect_child_is_out(int flags)
{
	pid_t pid = syscall(SYS_clone, flags | SIGCHLD, 0, 0, 0, 0);

	if (pid < 0)
		skip("needs namespaces");
	if (!pid) {
		expect_scope(PR_FPR_CONTEXT_PROCESS);
		_exit(0);
	}
	wait_for(pid);
}

TEST_F(wide_scope, a_child_in_a_new_namespace)
{
	set_scope(variant->scope);
	expect_child_is_out(CLONE_NEWUSER);
	expect_child_is_out(CLONE_NEWNS);
	expect_scope(variant->scope);
}

static int chroot_and_exit(void *unused)
{
	change_root();
	return 0;
}

static int expect_out_and_exit(void *unused)
{
	return get_scope() != PR_FPR_CONTEXT_PROCESS;
}

static void run_clone(int (*fn)(void *unused), int flags)
{
	static char stack[16 * PAGE];
	pid_t pid = clone(fn, stack + sizeof(stack), flags | SIGCHLD, NULL);

	if (pid < 0)
		skip("needs namespaces");
	wait_for(pid);
}

static void chroot_by_other_process(void)
{
	run_clone(chroot_and_exit, CLONE_FS);
}

static void vfork_into_mount_namespace(void)
{
	run_clone(expect_out_and_exit, CLONE_VM | CLONE_VFORK | CLONE_NEWNS);
}

static void vfork_into_user_namespace(void)
{
	run_clone(expect_out_and_exit, CLONE_VM | CLONE_VFORK | CLONE_NEWUSER);
}

/* A member must also leave the group if a process with another PID confines it. */
TEST_F(wide_scope, another_process_confines_us)
{
	static const struct change changes[] = {
		CHANGE(chroot_by_other_process), CHANGE(vfork_into_mount_namespace),
		CHANGE(vfork_into_user_namespace),
	};

	try_each_change(variant->scope, changes, ARRAY_SIZE(changes), check_leaves);
}

static int pivot_and_exit(void *unused)
{
	must(!mount("none", "/sys", "tmpfs", 0, NULL) && !chdir("/sys"));
	must(!syscall(SYS_pivot_root, ".", "."));
	return 0;
}

TEST_F(wide_scope, another_process_calls_pivot_root)
{
	/* pivot_root() cannot leave the initial ramfs, so move to a mount above it first. */
	new_mount_namespace();
	must(!mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	must(!mount("/", "/sys", NULL, MS_BIND | MS_REC, NULL) && !chdir("/sys"));
	must(!mount(".", "/", NULL, MS_MOVE, NULL) && !chroot("."));

	set_scope(variant->scope);
	run_clone(pivot_and_exit, 0);
	expect_scope(PR_FPR_CONTEXT_PROCESS);
}

static void chroot_elsewhere(int nr, void *arg)
{
	run_clone(chroot_and_exit, CLONE_FS);
}

TEST_F(wide_scope, the_sandboxes_of_others_leave_us_alone)
{
	struct peer peer;

	set_scope(variant->scope);
	run_clone(expect_out_and_exit, CLONE_NEWNS);
	peer_start(&peer, chroot_elsewhere, NULL);
	peer_step(&peer);
	peer_stop(&peer);
	probe_start();
	expect_scope(variant->scope);
}

#define TOMOYO		"/sys/kernel/security/tomoyo/"
#define OTHER_DOMAIN	"<kernel> //fpr-selftest"

/* TOMOYO keeps the domain in the task, and not in the credentials. */
static void change_tomoyo_domain(void)
{
	int fd = open(TOMOYO "domain_policy", O_WRONLY);
	const char *rule = "task manual_domain_transition " OTHER_DOMAIN;

	if (fd < 0 || dprintf(fd, "select pid=%d\n%s\n", getpid(), rule) < 0)
		skip("needs TOMOYO, with a policy that root may change");
	if (write_file(TOMOYO "self_domain", OTHER_DOMAIN))
		skip("needs TOMOYO, with a policy that root may change");
	must(dprintf(fd, "delete %s\n", rule) > 0);
}

TEST_F(wide_scope, tomoyo_domains)
{
	static const struct change changes[] = { CHANGE(change_tomoyo_domain) };

	try_each_change(variant->scope, changes, 1, check_is_stranger);
	try_each_change(variant->scope, changes, 1, check_leaves);
}

/* TOMOYO has chosen the domain of the new program before the kernel finds that it is none. */
static void fail_to_exec(void)
{
	char before[PATH_MAX] = "", after[PATH_MAX] = "", *args[] = { "./fpr-empty", NULL };
	int domain = open(TOMOYO "self_domain", O_RDONLY), error;

	if (domain < 0)
		skip("needs TOMOYO");
	must(pread(domain, before, sizeof(before) - 1, 0) > 0);
	must(!mknod(args[0], S_IFREG | 0700, 0));
	error = execv(args[0], args) ? errno : 0;
	must(!unlink(args[0]));
	if (error != ENOEXEC)
		skip("needs a current directory from which programs may run");
	must(pread(domain, after, sizeof(after) - 1, 0) > 0);
	if (!strcmp(before, after))
		skip("needs TOMOYO, with a policy that changes the domain at exec()");
}

TEST_F(wide_scope, tomoyo_domain_of_a_failed_exec)
{
	static const struct change changes[] = { CHANGE(fail_to_exec) };

	/* Without a policy, no exec() leaves the first domain. */
	change_tomoyo_domain();
	try_each_change(variant->scope, changes, 1, check_leaves);
}

static void make_change(void *unused)
{
	change();
}

static void fork_and_check(void *unused)
{
	expect_child_is_out(0);
}

static void check_thread_forks(int scope)
{
	withdraw(scope);
	probe_start();
	probe_call(make_change, NULL);
	probe_wait();
	set_scope(scope);
	probe_call(fork_and_check, NULL);
	probe_wait();
}

/* One thread enters a sandbox, another thread joins the group, and then the first forks. */
TEST_F(wide_scope, the_child_of_a_sandboxed_thread)
{
	static const struct change changes[] = {
		CHANGE(drop_capability), CHANGE(enter_landlock), CHANGE(filter_system_calls),
	};

	try_each_change(variant->scope, changes, ARRAY_SIZE(changes), check_thread_forks);
}

static void expect_error(int result, int error)
{
	expect(result == -1 && errno == error, "prctl() returned %d, with errno \"%m\"", result);
}

TEST_F(wide_scope, set_id_and_non_dumpable_are_refused)
{
	set_scope(PR_FPR_CONTEXT_MMAP);
	hide();
	expect_error(try_scope(variant->scope), EPERM);

	/* The process is now like a set-user-ID program with fs.suid_dumpable=1. */
	change_euid();
	must(!prctl(PR_SET_DUMPABLE, 1L));
	expect_error(try_scope(variant->scope), EPERM);
	expect_scope(PR_FPR_CONTEXT_MMAP);
}

/* This fixture has the scopes other than the default. */
FPR_FIXTURE(chosen_scope);
FIXTURE_VARIANT(chosen_scope) { int scope; };
FIXTURE_VARIANT_ADD(chosen_scope, mmap) { PR_FPR_CONTEXT_MMAP };
FIXTURE_VARIANT_ADD(chosen_scope, family) { PR_FPR_CONTEXT_FAMILY };
FIXTURE_VARIANT_ADD(chosen_scope, user) { PR_FPR_CONTEXT_USER };

TEST_F(chosen_scope, exec_resets_the_scope)
{
	pid_t pid;

	set_scope(variant->scope);
	pid = fork();
	must(pid >= 0);
	if (!pid)
		must(!execl("/proc/self/exe", "fpr_scope", "--exit-with-scope", NULL));
	wait_for(pid);
}

/* Return the scope of a new program. If @real is not 0, that program gains privileges. */
static int scope_after_exec(uid_t real)
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		must(!setresuid(real, 0, 0));
		must(!execl("/proc/self/exe", "fpr_scope", "--exit-with-scope", NULL));
	}
	must(waitpid(pid, &status, 0) == pid && WIFEXITED(status));
	return WEXITSTATUS(status);
}

TEST_F(chosen_scope, exec_asks_again_for_a_launcher)
{
	set_scope(variant->scope);
	must(!try_scope(variant->scope | PR_FPR_CONTEXT_ON_EXEC));
	expect_scope(variant->scope);
	ASSERT_EQ(scope_after_exec(0), variant->scope);
	ASSERT_EQ(scope_after_exec(65534), PR_FPR_CONTEXT_PROCESS);
	set_scope(variant->scope);
	ASSERT_EQ(scope_after_exec(0), PR_FPR_CONTEXT_PROCESS);
}

/* If a member recycled writable frames, a stale entry could corrupt its page cache. */
TEST_F(any_scope, writable_frames_stay_ours)
{
	struct meeting m = { .scope = variant->scope, .become = expect_scope, .len = LEN };
	struct memory anon;
	struct peer peer;
	char *stale;

	set_scope(m.scope);
	create_cold(&m.mem, LEN, OLD);
	create_cold(&m.next, LEN, NEW);
	peer_start(&peer, read_next, &m);
	peer_step(&peer);

	stale = start_with_stale(&anon, ANON_WRITE);
	ASSERT_GE(pages_held(), NR_PAGES)
		TH_LOG("writable frames are not held");
	peer_step(&peer);
	ASSERT_EQ(counted("fpr_frames_recycled"), 0);
	probe_write(stale, LEN, SCRIBBLE);
	peer_step(&peer);
}

TEST_F(fpr, bad_arguments_are_refused)
{
	expect_scope(PR_FPR_CONTEXT_PROCESS);
	set_scope(PR_FPR_CONTEXT_MMAP);
	expect_error(try_scope(PR_FPR_CONTEXT_USER + 1), EINVAL);
	expect_error(try_scope(-1), EINVAL);
	expect_error(try_scope(1UL << 32), EINVAL);

	for (int i = 0; i < 4; i++) {
		long args[4] = {};

		args[i] = 1L << 40;
		expect_error(prctl(PR_SET_FPR_CONTEXT, args[0], args[1], args[2], args[3]), EINVAL);
		expect_error(prctl(PR_GET_FPR_CONTEXT, args[0], args[1], args[2], args[3]), EINVAL);
	}
	expect_scope(PR_FPR_CONTEXT_MMAP);
}

TEST_F(wide_scope, ids_run_out_and_come_back)
{
	change_setting("/sys/kernel/debug/fpr/max_id", "0");
	expect_error(try_scope(variant->scope), ENOMEM);
	expect_scope(PR_FPR_CONTEXT_PROCESS);

	change_setting("/sys/kernel/debug/fpr/max_id", "16");
	for (int i = 0; i < 100; i++)
		withdraw_and_ask(variant->scope);
}

TEST_F(any_scope, shown_in_proc_pid_status)
{
	struct memory mem;

	set_scope(variant->scope);
	start_with_stale(&mem, FILE_READ);
	leave_stale(&mem);
	ASSERT_EQ(read_number("/proc/self/status", "FprDeferred"), 2);
	ASSERT_GT(read_number("/proc/self/status", "FprContext"), 0);
}

int main(int argc, char **argv)
{
	if (argc > 1 && !strcmp(argv[1], "--exit-with-scope"))
		return get_scope();
	return run_tests(argc, argv);
}
