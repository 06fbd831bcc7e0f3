/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Helpers for the tests of fast page recycling (FPR). The tests use these terms:
 *
 * - A mapping is flagged if it has MAP_FPR.
 * - An unmap is deferred if it returns without a TLB shootdown. It falls back
 *   if it flushes as on a kernel without FPR.
 * - A stale entry is a TLB entry whose PTE has been cleared. A flush retires it.
 * - A held page is a page that the kernel keeps from being freed until the
 *   stale entries to it are retired.
 * - A context is the set of mappings that may get each other's frames before
 *   such a flush. A frame that is reused in this way is recycled.
 * - A parked frame is a free frame that the allocator has set aside until a
 *   flush, because another context may have a stale entry to it.
 * - The window is the range of addresses in which the kernel places flagged
 *   mappings, and the cursor is the place in it where the next one goes.
 * - The checker is CONFIG_DEBUG_FPR, which warns of unsafe stale entries.
 */
#ifndef FPR_HELPERS_H
#define FPR_HELPERS_H

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "../kselftest.h"
#include "memory.h"
#include "workload.h"

/* The test runs on the first of these CPUs, and its probe on the second. */
extern int cpus[2];

/*
 * The fixtures call these functions. prepare_program() exits with KSFT_SKIP if
 * no test can run on this system. begin_test() takes the buffer in which the
 * harness expects the reason for a skip.
 */
void prepare_program(void);
void begin_test(char *reason, size_t size);
void clean_up_test(void);
long checker_violations(void);

/* Test if @match is a part of @name, ignoring case. Punctuation matches "_". */
bool name_matches(const char *name, const char *match);

/*
 * The ASSERT_*() and SKIP() macros of the harness work only in the main thread
 * of a test, and only where its _metadata is in scope. Helpers, other threads
 * and children use the following instead, which end the calling process.
 */
void __noreturn __printf(1, 2) skip(const char *fmt, ...);
void __noreturn __printf(3, 4) fail_at(const char *func, int line, const char *fmt, ...);

#define fail(fmt, ...)		fail_at(__func__, __LINE__, fmt, ##__VA_ARGS__)
#define expect(cond, fmt, ...)	((cond) ? (void)0 : fail(fmt, ##__VA_ARGS__))

/* Check a call that is not itself under test, and report errno if it fails. */
#define must(cond)		expect(cond, "%s: %m", #cond)

/* These skip the test if the kernel was built without that optional part. */
void require_evict(void);
void require_groups(void);
void require_discard(void);

/* Return the PR_FPR_AUTO_* bits that this kernel has. */
long auto_bits(void);

/* Skip a test that counts IPIs if the kernel can flush other CPUs without them. */
void require_ipis(void);

/* The number after @key in a file of "key value" lines, or the first one. */
long read_number(const char *path, const char *key);

/* Returns -1 and errno on failure. */
int __printf(2, 3) write_file(const char *path, const char *fmt, ...);

/* Have a setting restored after the scenario, and write it. Skips if it is absent. */
void save_setting(const char *path);
void change_setting(const char *path, const char *value);

/* A counter in /proc/vmstat, and its growth since the last mark_counters(). */
long counter(const char *name);
void mark_counters(void);
long counted(const char *name);

#define expect_counted(name, op, n)					\
	check_counted(__func__, __LINE__, name, #op, n)

void check_counted(const char *func, int line, const char *name,
		   const char *op, long n);

/* What FPR keeps from the allocator right now, in pages. */
long pages_held(void);
long frames_parked(void);

/* Retire all stale entries in the system. */
void flush_all(void);

/*
 * Another process, which runs one function each time that it is told to. Start
 * it early: fork() flushes the parent's TLB.
 */
struct peer {
	pid_t pid;
	int go, done;
};

void peer_start(struct peer *peer, void (*step)(int nr, void *arg), void *arg);
void peer_step(struct peer *peer);
void peer_stop(struct peer *peer);
void wait_for(pid_t pid);

/* A scenario is killed as hung if it goes without this for minutes. */
void made_progress(void);

/* Move this process into a new cgroup, and name a file in there. */
void enter_cgroup(void);
const char *cgroup_file(const char *name);

/* A scenario may create these cgroups too: one inside its own, and one beside it. */
#define CHILD_CGROUP	"/sys/fs/cgroup/fpr-selftest/child"
#define STRANGER	"/sys/fs/cgroup/fpr-selftest-stranger"

/* With CONFIG_DEBUG_FPR, a scenario fails if it makes the checker complain. */
#define CHECKER		"/sys/kernel/debug/fpr/check"

/* Trace a group of events in a buffer of our own, and count lines in it. */
void start_tracing(const char *events);
long traced(const char *needle);

#endif
