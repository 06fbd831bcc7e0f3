/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Helpers for the tests of fast page recycling (FPR). The tests use these terms:
 *
 * - A mapping is flagged if it has MAP_FPR, or if PR_SET_FPR_AUTO covers it.
 * - An unmap is deferred if it returns without a TLB shootdown. It falls back
 *   if it flushes as on a kernel without FPR.
 * - A stale entry is a TLB entry whose PTE has been cleared. A flush retires it.
 * - A held page is a page that the kernel keeps from being freed until the
 *   stale entries to it are retired.
 * - A context is the set of mappings that may get each other's frames before
 *   such a flush. A frame that is reused in this way is recycled.
 * - A parked frame is a free frame that the allocator has set aside until a
 *   flush, because another context may have a stale entry to it.
 * - The first choice is the address that a kernel without FPR gives to a new
 *   mapping. If that is stale, the cursor leads the mapping past it.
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
#include <sys/resource.h>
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

/*
 * Return the number after @key in a file of "key value" lines. If @key is NULL,
 * return the number with which the file starts.
 */
long read_number(const char *path, const char *key);

/* Write a value to a file. On failure, return -1 and set errno. */
int __printf(2, 3) write_file(const char *path, const char *fmt, ...);

/*
 * Both functions have the teardown restore a setting, and change_setting() also
 * writes it. They skip the test if the setting does not exist.
 */
void save_setting(const char *path);
void change_setting(const char *path, const char *value);

/* Until the test ends, have the kernel's unbound workers run only on @cpu. */
void confine_workers(int cpu);

/*
 * counter() reads a counter in /proc/vmstat. counted() returns how much it has
 * grown since the last mark_counters(), or else since the test began.
 */
long counter(const char *name);
void mark_counters(void);
long counted(const char *name);

#define expect_counted(name, op, n)					\
	check_counted(__func__, __LINE__, name, #op, n)

void check_counted(const char *func, int line, const char *name,
		   const char *op, long n);

/* Return the page faults and context switches of the calling thread so far. */
struct rusage thread_usage(void);

/* These return the number of pages that FPR is keeping from the allocator right now. */
long pages_held(void);
long frames_parked(void);

/* Let 2 MiB of parked frames cause a flush, as they do by default on two CPUs. */
void flush_at_2_mib_parked(void);

/* Retire all stale entries in the system. */
void flush_all(void);

/*
 * A peer is a child process that calls @step each time that peer_step() tells
 * it to. peer_begin_step() does not wait for the step, and peer_end_step() does.
 * A test must start its peers early, because fork() flushes the TLB of the parent.
 */
struct peer {
	pid_t pid;
	int go, done;
};

void peer_start(struct peer *peer, void (*step)(int nr, void *arg), void *arg);
void peer_step(struct peer *peer);
void peer_begin_step(struct peer *peer);
void peer_end_step(struct peer *peer);
void peer_stop(struct peer *peer);
void wait_for(pid_t pid);

/* A test is killed as hung if it runs for 500 seconds without calling this. */
void made_progress(void);

/* Move this process into a new cgroup, and return the path of a file in that cgroup. */
void enter_cgroup(void);
const char *cgroup_file(const char *name);

/* Give that cgroup the cpuset controller until the test ends. */
void enable_cpusets(void);

/* Ask for @len bytes to be reclaimed from that cgroup. It is no error if fewer are. */
void try_to_reclaim(size_t len);

/* A test may also create these cgroups, one inside its own and one beside it. */
#define CHILD_CGROUP	"/sys/fs/cgroup/fpr-selftest/child"
#define STRANGER	"/sys/fs/cgroup/fpr-selftest-stranger"

/* With CONFIG_DEBUG_FPR, a test fails if this file counts a violation during it. */
#define CHECKER		"/sys/kernel/debug/fpr/check"

/* Trace a group of events into a private buffer, and count the lines that have @needle. */
void start_tracing(const char *events);
long traced(const char *needle);

#endif
