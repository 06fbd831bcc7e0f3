/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Runs a table of scenarios. Each gets a new process on the first CPU, with
 * nothing stale in the system and the staleness timer off.
 */
#ifndef FPR_HARNESS_H
#define FPR_HARNESS_H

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

struct scenario {
	const char *name;
	void (*run)(enum kind kind);
	unsigned int kinds;	/* one run for each; 0 for a single run */
};

/* The scenario runs on the first; its probe gets the second. */
extern int cpus[2];

/* Run those that have @match in their name, or with NULL all of them. */
int run_scenarios(const struct scenario *scenarios, size_t nr, const char *match);

void __noreturn __printf(2, 3) end_scenario(int result, const char *fmt, ...);

#define skip(fmt, ...)	end_scenario(KSFT_SKIP, fmt, ##__VA_ARGS__)
#define fail(fmt, ...)							\
	end_scenario(KSFT_FAIL, "%s:%d: " fmt, __func__, __LINE__, ##__VA_ARGS__)

#define expect(cond, fmt, ...)	((cond) ? (void)0 : fail(fmt, ##__VA_ARGS__))

/* For calls that are not under test, and set errno. */
#define must(cond)		expect(cond, "%s: %m", #cond)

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
