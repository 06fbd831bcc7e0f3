/* SPDX-License-Identifier: GPL-2.0 */
/* A key-value store, as fpr-ycsb uses it. Any failure ends the program. */
#ifndef FPR_YCSB_H
#define FPR_YCSB_H

#include <stddef.h>

#define KEY_SIZE	16
#define VALUE_SIZE	1000

struct record {
	char key[KEY_SIZE];
	char value[VALUE_SIZE];
};

struct engine {
	const char *name;
	void (*open)(const char *dir, size_t nr_records);
	/* Fill in the value. */
	void (*get)(struct record *record);
	/* In one transaction. With more than one, they are new and in order. */
	void (*put)(const struct record *records, size_t nr);
	void (*close)(void);
};

extern const struct engine lmdb_engine, leveldb_engine;

#endif
