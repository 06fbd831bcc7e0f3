// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <lmdb.h>
#include <string.h>

#include "common.h"
#include "ycsb.h"

static struct MDB_env *env;
static MDB_dbi table;

static void check(int error)
{
	if (error)
		errx(1, "LMDB: %s", mdb_strerror(error));
}

static void open_lmdb(const char *dir, size_t nr_records)
{
	MDB_txn *txn;

	check(mdb_env_create(&env));
	check(mdb_env_set_mapsize(env, (8 * nr_records * VALUE_SIZE / MiB + 64) * MiB));
	check(mdb_env_set_maxreaders(env, 2 * nr_cpus + 1));
	/* Readahead only hurts a database that is larger than memory. */
	check(mdb_env_open(env, dir, MDB_NOSYNC | MDB_NORDAHEAD, 0600));
	check(mdb_txn_begin(env, NULL, 0, &txn));
	check(mdb_dbi_open(txn, NULL, 0, &table));
	check(mdb_txn_commit(txn));
}

static void get(struct record *record)
{
	MDB_val key = { KEY_SIZE, record->key }, value;
	MDB_txn *txn;

	check(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn));
	check(mdb_get(txn, table, &key, &value));
	check(value.mv_size == VALUE_SIZE ? 0 : MDB_BAD_VALSIZE);
	memcpy(record->value, value.mv_data, VALUE_SIZE);
	mdb_txn_abort(txn);
}

static void put(const struct record *records, size_t nr)
{
	MDB_txn *txn;

	check(mdb_txn_begin(env, NULL, 0, &txn));
	for (size_t i = 0; i < nr; i++) {
		MDB_val key = { KEY_SIZE, (void *)records[i].key };
		MDB_val value = { VALUE_SIZE, (void *)records[i].value };

		check(mdb_put(txn, table, &key, &value, nr > 1 ? MDB_APPEND : 0));
	}
	check(mdb_txn_commit(txn));
}

static void close_lmdb(void)
{
	mdb_env_close(env);
}

const struct engine lmdb_engine = { "lmdb", open_lmdb, get, put, close_lmdb };
