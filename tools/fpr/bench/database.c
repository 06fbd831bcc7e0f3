// SPDX-License-Identifier: GPL-2.0
/* These workloads run fpr-ycsb on LMDB and LevelDB, with more data than fits in memory. */
#include <err.h>
#include <unistd.h>

#include "suite.h"
#include "ycsb.h"

struct database {
	const char *engine;
	const char *dir;
	const char *mix;
};

static char *ycsb;

static size_t data_size(void)
{
	return options.memory * 3 / 2;
}

static const char *run_ycsb(const struct database *db, bool flagged, int seconds)
{
	const char * const argv[] = {
		ycsb, db->engine, db->dir, format("%zu", data_size() / VALUE_SIZE),
		db->mix, format("%d", seconds), NULL,
	};

	return run_command(flagged ? format("--path=%s", db->dir) : NULL, argv).last_line;
}

static void run_turn(int flagged, void *arg)
{
	const char *variant = flagged ? WITH : WITHOUT;
	const struct database *db = arg;
	double operations, seconds, ipis;
	long p99_ns, p999_ns;

	if (sscanf(run_ycsb(db, flagged, options.quick ? 2 : 4), "%lf %lf %lf %ld %ld",
		   &operations, &seconds, &ipis, &p99_ns, &p999_ns) != 5)
		errx(1, "cannot make sense of fpr-ycsb's output");

	/*
	 * Quick mode has only one round of writes, in which the second turn pays for the
	 * writes of the first. Its times would mislead, so they are not recorded.
	 */
	if (!options.quick || *db->mix == 'C') {
		record_time(variant, "operations per second", operations / seconds);
		record_tail(variant, "operation", p99_ns, p999_ns);
	}
	record_count(variant, "shootdowns per 1000 operations", 1000 * ipis / operations);
}

static void run_database(const char *title, const char *engine)
{
	/* The mix that only reads comes first, while no compaction is left over from writes. */
	static const char * const mixes[] = { "C", "B", "A" };
	struct database db = { engine, scratch_dir(), "load" };

	limit_memory();
	begin_case(title, format("loading %zu MiB", data_size() / MiB));
	run_ycsb(&db, false, 1);
	sync();

	for (size_t i = 0; i < ARRAY_SIZE(mixes); i++) {
		db.mix = mixes[i];
		begin_case(title, format("mix %s", db.mix));
		take_turns(2, i ? 1 : 2, i ? 3 : 5, run_turn, &db);
	}
	remove_tree(db.dir);
}

static void check_database(void)
{
	check_eviction();
	check_memory_limit();
	/* Both databases write new pages and files before they free the old ones. */
	check_disk_space(2 * data_size());
	ycsb = need_program("fpr-ycsb", "liblmdb-dev and libleveldb-dev, and run 'make ycsb'");
	need_program("fpr-run", "the FPR tools");
}

static void run_lmdb(void)
{
	run_database("LMDB", "lmdb");
}

static void run_leveldb(void)
{
	run_database("LevelDB", "leveldb");
}

const struct workload lmdb_workload = {
	"lmdb", "LMDB under YCSB mixes A, B and C", check_database, run_lmdb,
};

const struct workload leveldb_workload = {
	"leveldb", "LevelDB under the same", check_database, run_leveldb,
};
