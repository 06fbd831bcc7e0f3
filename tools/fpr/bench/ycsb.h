/* SPDX-License-Identifier: GPL-2.0 */
/* This is the interface between fpr-ycsb and a key-value store. Any failure ends the program. */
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
	/* Look up the key of @record, and fill in its value. */
	void (*get)(struct record *record);
	/*
	 * Write the records in one transaction. If there are several, their keys are new
	 * and in order.
	 */
	void (*put)(const struct record *records, size_t nr);
	void (*close)(void);
};

extern const struct engine lmdb_engine, leveldb_engine;

#endif
