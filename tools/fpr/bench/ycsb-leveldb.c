// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <leveldb/c.h>
#include <string.h>

#include "ycsb.h"

static leveldb_t *db;
static leveldb_readoptions_t *reading;
static leveldb_writeoptions_t *writing;

static void check(const char *error)
{
	if (error)
		errx(1, "LevelDB: %s", error);
}

static void open_leveldb(const char *dir, size_t nr_records)
{
	leveldb_options_t *options = leveldb_options_create();
	/*
	 * LevelDB maps at most 1,000 files and reads the others, so keep the files fewer
	 * than that.
	 */
	size_t file_size = nr_records * VALUE_SIZE / 500;
	char *error = NULL;

	leveldb_options_set_create_if_missing(options, 1);
	leveldb_options_set_compression(options, leveldb_no_compression);
	if (file_size > 2 << 20)
		leveldb_options_set_max_file_size(options, file_size);
	db = leveldb_open(options, dir, &error);
	check(error);
	reading = leveldb_readoptions_create();
	writing = leveldb_writeoptions_create();
}

static void get(struct record *record)
{
	char *error = NULL;
	size_t len;
	char *value = leveldb_get(db, reading, record->key, KEY_SIZE, &len, &error);

	check(error);
	check(value && len == VALUE_SIZE ? NULL : "a value is missing or has the wrong length");
	memcpy(record->value, value, VALUE_SIZE);
	leveldb_free(value);
}

static void put(const struct record *records, size_t nr)
{
	leveldb_writebatch_t *batch = leveldb_writebatch_create();
	char *error = NULL;

	for (size_t i = 0; i < nr; i++)
		leveldb_writebatch_put(batch, records[i].key, KEY_SIZE, records[i].value,
				       VALUE_SIZE);
	leveldb_write(db, writing, batch, &error);
	check(error);
	leveldb_writebatch_destroy(batch);
}

static void close_leveldb(void)
{
	leveldb_close(db);
}

const struct engine leveldb_engine = { "leveldb", open_leveldb, get, put, close_leveldb };
