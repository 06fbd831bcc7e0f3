/* SPDX-License-Identifier: GPL-2.0 */
/* This header declares the parts of fpr-bench. Any failure ends the program with a message. */
#ifndef FPR_SUITE_H
#define FPR_SUITE_H

#include "common.h"

extern struct options {
	const char *dir;	/* on the disk to measure */
	const char *device;	/* a device to read instead of new ones */
	size_t memory;		/* what the data must not fit into */
	bool all_memory;	/* @memory is the machine's, not a cgroup's */
	int rounds;		/* 0 for each workload's own number */
	bool quick;
	bool counts_only;
	bool icount;
} options;

struct workload {
	const char *name;
	const char *summary;
	void (*check)(void);	/* all of these run before the first workload */
	void (*run)(void);
};

extern const struct workload unmap_workload, walk_workload, preload_workload, evict_workload,
	apache_workload, lmdb_workload, leveldb_workload, overhead_workload, programs_workload,
	layout_workload, peers_workload, ceiling_workload, scale_workload, harm_workload,
	applications_workload, recycle_workload;

/* samples.c */
#define SAMPLES_HEADER \
	"kernel,cpu,cpus,accelerator,workload,case,variant,round,metric,value"

/* These are names of variants. The first of them that a case has is the baseline of its ratios. */
#define LIMIT		"limit"
#define STOCK_KERNEL	"stock"
#define WITHOUT		"without"
#define OWN_FLAG	"own flag"
#define IDLE		"idle"

#define WITH		"with"

/* The report has tables of its own for these workloads and metrics. */
#define SCALE			"scale"
#define HARM			"harm"
#define SHOOTDOWNS_PER_OP	"shootdowns per operation"
#define INSTRUCTIONS_PER_OP	"instructions per operation"
#define APPLICATIONS		"applications"
#define START_UP_SHOOTDOWNS	"shootdowns in start-up"
#define STEADY_SHOOTDOWNS	"shootdowns in the steady state"
#define ALL_SHOOTDOWNS		"shootdowns in all"
#define START_UP_TIME		"seconds of start-up"
#define STEADY_RATE		"operations per second in the steady state"
#define PEAK_MEMORY		"peak resident memory (KiB)"
#define BUDGET			"budget (KiB)"

/* The cases that start with these titles have targets of their own. */
#define GO_SERVER		"Go HTTP server"
#define NUMPY			"numpy in four threads"

/* Return "stock" or "fpr=off" if the kernel has no FPR, and otherwise NULL. */
const char *missing_fpr(void);

/* Return true if QEMU emulates the CPU. */
bool is_emulated(void);

/* Write the figures to @file from now on, and the progress to @log unless that is NULL. */
void open_samples(FILE *file, FILE *log);

/* Set the workload and the case of the next figures, and print them as progress. */
void begin_case(const char *workload, const char *name);

/*
 * Call @run for each of @nr variants, in an order that rotates from round to round. There
 * are @full rounds, or @quick rounds in quick mode.
 */
void take_turns(int nr, int quick, int full, void (*run)(int variant, void *arg), void *arg);

/*
 * Record a figure. record_count() is for those that hold on any machine, and record_time()
 * for those that depend on the clock, which --counts-only leaves out.
 */
void record_count(const char *variant, const char *metric, double value);
void record_time(const char *variant, const char *metric, double value);

/* Record the 99th and 99.9th percentiles of the time that @subject takes, unless they are 0. */
void record_tail(const char *variant, const char *subject, long p99_ns, long p999_ns);

/* Change the case but not the round, for a turn that goes through several cases. */
void switch_case(const char *name);

/*
 * machine.c: after this call, every change to the machine is undone at the end, even if a
 * signal ends the program.
 */
void clean_up_at_end(void);
void require_writable(const char *path, const char *purpose);
void limit_memory(void);
void check_memory_limit(void);

/* Move this process into a new cgroup whose memory.max is @limit, whatever --memory says. */
void enter_cgroup(size_t limit);
bool may_create_cgroup(void);

/* Return the size of the machine's memory in bytes. */
size_t total_memory(void);

/* Create a directory under --dir, and return its path. */
const char *scratch_dir(void);
void enter_scratch_dir(void);
void remove_tree(const char *path);
void check_disk_space(size_t bytes);

/* Create a null_blk device, and open it. With @keeps_data, the device is a RAM disk. */
int create_null_blk(size_t size, bool keeps_data);
void check_null_blk(void);

#define PATTERN		0x5a

/* Create a file that is filled with PATTERN, on disk or in memory, and return its descriptor. */
int create_file(const char *path, size_t size);
int create_memory_file(size_t size);
void write_pattern(int fd, size_t size);

/* Map the first @size bytes with MAP_SHARED and @flags, read each page, and unmap them. */
void map_and_read(int fd, size_t size, int flags);
void read_into_cache(int fd, size_t size);
void drop_from_cache(int fd);

#define STALE_MS	"/proc/sys/vm/fpr_max_stale_ms"

/* Turn the timer of vm.fpr_max_stale_ms off, or set it back to its original value. */
void set_timer(bool on);

/*
 * An emulated guest runs much slower than the timer assumes, so there slow_timer_down() makes
 * the timer slower too. It returns words that say so, to follow a title, or else "".
 */
void check_slow_timer(void);
const char *slow_timer_down(void);
void restore_slow_timer(void);

/* Fail if a sysctl has a value that would make the figures misleading. */
void check_settings(void);

#define HUGE_PAGES	"/sys/kernel/mm/transparent_hugepage/enabled"

/* Set the mode of transparent huge pages. NULL sets it back to its original value. */
void set_huge_pages(const char *mode);

/* spinner.c: bind this thread to the first CPU, and keep the second one busy until the end. */
void start_spinner(void);

/* Sleep while the spinner runs. With -icount, a plain sleep would last very long. */
void rest(long microseconds);

/* With -icount, let the other CPU run now. */
void end_turn(void);

/* commands.c */
char *need_program(const char *name, const char *package);

/* Start @argv, through fpr-run if @fpr_option is set, and with @out as its output. */
pid_t start_command(const char *fpr_option, const char * const argv[], int out);

/* Do the same in this process, and never return. */
void exec_command(const char *fpr_option, const char * const argv[], int out);

/* Return a hash of @len bytes that also depends on @hash. */
unsigned long hash_bytes(unsigned long hash, const char *bytes, size_t len);

struct run {
	const char *last_line;	/* of its output, until the next run */
	unsigned long digest;	/* of all lines, in any order */
	double seconds;
	long shootdowns;
	long peak_kib;		/* of resident memory */
};

/* Run @argv as start_command() does, and wait until it ends. */
struct run run_command(const char *fpr_option, const char * const argv[]);

/* unmap.c */
void compare_on_file(const char *path);

/* evict.c: require FPR, and warn once if the kernel was built without its eviction. */
void check_eviction(void);
void compare_on_eviction(const char *path);

/* room.c: return how much memory this process may fill with page cache. */
size_t room_for_cache(void);

/* Take the rest of the machine's memory away, until this process ends. */
void leave_only_room(void);

/* programs.c */
void compare_on_program(const char *name);

/* applications.c */
void compare_on_application(const char *name);

/* report.c */
void report(const char *dir, char *const files[], int nr);

#endif
