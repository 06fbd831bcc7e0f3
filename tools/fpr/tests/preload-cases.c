// SPDX-License-Identifier: GPL-2.0
/*
 * These are the cases of tests/guest/tool_preload. The argument picks one case, and without
 * an argument the program lists them. The library has been given the directory "in", and
 * the files "in/file" and "out/file" exist. libwitness.so is preloaded too, except in the
 * cases that need libearly.so.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "flagged.h"
#include "fpr.h"

#define check(cond)	((cond) ? (void)0 : err(1, "line %d: %s", __LINE__, #cond))

/* This many rounds are enough for some of them to fall within one clock tick. */
#define ROUNDS		300

static int in, out;
static int *(*last_mmap_flags)(void);

static void *map(int fd)
{
	void *p = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);

	check(p != MAP_FAILED);
	return p;
}

/* Ask libwitness.so. A signal handler must leave the answer for the call that it interrupts. */
static bool gets_flag(int fd)
{
	int *flags = last_mmap_flags(), outer = *flags, seen;

	*flags = 0;
	munmap(map(fd), 4096);
	seen = *flags;
	*flags = outer;
	check(seen & MAP_SHARED);
	return seen & MAP_FPR;
}

static void await_tick(void)
{
	struct timespec first, now;

	clock_gettime(CLOCK_REALTIME_COARSE, &first);
	do {
		clock_gettime(CLOCK_REALTIME_COARSE, &now);
	} while (now.tv_nsec == first.tv_nsec);
}

static void only_listed_files(void)
{
	check(is_flagged(map(in)) && gets_flag(in));
	check(!is_flagged(map(out)) && !gets_flag(out));
	check(is_flagged(mmap64(NULL, 4096, PROT_READ, MAP_PRIVATE, in, 0)));
	check(!is_flagged(mmap64(NULL, 4096, PROT_READ, MAP_PRIVATE, out, 0)));
	check(!is_flagged(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, in, 0)));
	check(is_flagged(mmap(NULL, 4096, PROT_READ, MAP_SHARED | MAP_FPR, out, 0)));
}

static void large_descriptor(void)
{
	check(dup2(in, 100) == 100 && dup2(out, 10) == 10);
	check(gets_flag(100) && !gets_flag(10));
}

static void reused_descriptor(void)
{
	int fd = dup(in);

	for (int i = 0; i < ROUNDS; i++) {
		check(dup2(in, fd) == fd && gets_flag(fd));
		check(dup2(out, fd) == fd && !gets_flag(fd));
	}
}

static void renamed_file(void)
{
	for (int i = 0; i < ROUNDS; i++) {
		if (i % 10 == 0)
			await_tick();
		check(gets_flag(in));
		check(!rename("in/file", "out/moved") && !gets_flag(in));
		check(!rename("out/moved", "in/file"));
	}
}

static void renamed_directory(void)
{
	await_tick();
	check(!gets_flag(out));
	check(!rename("out", "in/moved"));
	await_tick();
	check(gets_flag(out));
}

/* The library keeps its verdict on an old file for longer than that on a young one. */
static void renamed_old_file(void)
{
	sleep(4);
	check(gets_flag(in) && !gets_flag(out));
	check(!rename("in/file", "moved") && !gets_flag(in));
	check(!rename("out", "in/moved"));
	sleep(1);
	await_tick();
	check(gets_flag(out));
}

static void hard_link(void)
{
	int fd = dup(in), linked;

	check(!link("in/file", "out/link"));
	linked = open("out/link", O_RDONLY);
	for (int i = 0; i < ROUNDS; i++) {
		check(dup2(in, fd) == fd && gets_flag(fd));
		check(dup2(linked, fd) == fd && !gets_flag(fd));
	}
}

static void deleted_file(void)
{
	check(!unlink("in/file") && !unlink("out/file"));
	check(gets_flag(in) && !gets_flag(out));
	check(gets_flag(open("in", O_TMPFILE | O_RDWR, 0600)));

	/* The kernel marks a deleted file with these words. */
	check(!gets_flag(open("single (deleted)", O_CREAT | O_RDWR, 0600)));
	in = open("single", O_RDONLY);
	check(gets_flag(in) && !unlink("single") && gets_flag(in));
}

static void keeps_errno(void)
{
	/* This file is listed, but the library has no cached verdict on it. */
	int unseen = open("in/unseen", O_CREAT | O_RDWR, 0600);

	errno = EDOM;
	check(gets_flag(in) && !gets_flag(out) && errno == EDOM);

	/* Without /proc the check fails, but the call must not. */
	check(unseen >= 0 && !chroot("out"));
	check(!gets_flag(unseen) && errno == EDOM);
}

static void errors_stay(void)
{
	check(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, in, 0) == MAP_FAILED && errno == EACCES);
	check(mmap(NULL, 0, PROT_READ, MAP_SHARED, in, 0) == MAP_FAILED && errno == EINVAL);
	check(mmap(NULL, 4096, PROT_READ, MAP_SHARED, 999, 0) == MAP_FAILED && errno == EBADF);
}

/* This case also runs on a kernel that refuses the flag under MAP_SHARED_VALIDATE. */
static void validated_mapping(void)
{
	errno = EDOM;
	check(mmap(NULL, 4096, PROT_READ, MAP_SHARED_VALIDATE, in, 0) != MAP_FAILED);
	check(errno == EDOM);
}

static void environment_cleared(void)
{
	memset(getenv("FPR_PATHS"), 'x', strlen(getenv("FPR_PATHS")));
	check(!clearenv() && !chdir("/") && gets_flag(in));
}

static void privileges_dropped(void)
{
	check(!setuid(65534) && gets_flag(in));
}

static atomic_int signals;

static void on_signal(int sig)
{
	check(sig == SIGALRM && gets_flag(in) && !gets_flag(out));
	signals++;
}

static void *map_until_signalled(void *unused)
{
	while (signals < ROUNDS)
		check(gets_flag(in) && !gets_flag(out));
	return unused;
}

static void threads_and_signals(void)
{
	struct itimerval timer = { { 0, 5000 }, { 0, 5000 } };
	pthread_t threads[4];

	signal(SIGALRM, on_signal);
	for (int i = 0; i < 4; i++)
		check(!pthread_create(&threads[i], NULL, map_until_signalled, NULL));
	check(!setitimer(ITIMER_REAL, &timer, NULL));
	for (int i = 0; i < 4; i++)
		pthread_join(threads[i], NULL);
}

static void *outlive_main(void *unused)
{
	char byte;

	while (readlink("/proc/self/fd/0", &byte, 1) == 1)
		usleep(1000);
	check(gets_flag(in));
	return unused;
}

static void main_thread_gone(void)
{
	pthread_t thread;

	check(!pthread_create(&thread, NULL, outlive_main, NULL));
	pthread_exit(NULL);
}

/* The following cases need libearly.so. */
static void *early(const char *name)
{
	void *p = dlsym(RTLD_DEFAULT, name);

	check(p);
	return p;
}

static void early_constructor(void)
{
	check(is_flagged(*(void **)early("early_mapping")));
}

static void early_allocator(void)
{
	check(strdup("calls malloc()"));
	check(is_flagged(*(void **)early("allocator_mapping")));
}

static void early_mmap_is_called(void)
{
	int *calls = early("chained_calls"), before = *calls;
	void *listed = map(in), *other = map(out);

	check(*calls == before + 2 && is_flagged(listed) && !is_flagged(other));
}

#define CASE(fn)	{ #fn, fn }

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*run)(void);
	} cases[] = {
		CASE(only_listed_files), CASE(large_descriptor), CASE(reused_descriptor),
		CASE(renamed_file), CASE(renamed_directory), CASE(renamed_old_file),
		CASE(hard_link), CASE(deleted_file), CASE(keeps_errno), CASE(errors_stay),
		CASE(validated_mapping), CASE(environment_cleared), CASE(privileges_dropped),
		CASE(threads_and_signals), CASE(main_thread_gone), CASE(early_constructor),
		CASE(early_allocator), CASE(early_mmap_is_called),
	};

	last_mmap_flags = dlsym(RTLD_DEFAULT, "last_mmap_flags");
	in = open("in/file", O_RDONLY);
	out = open("out/file", O_RDONLY);
	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		if (argc < 2) {
			puts(cases[i].name);
		} else if (!strcmp(argv[1], cases[i].name)) {
			cases[i].run();
			return 0;
		}
	}
	return argc > 1;
}
