// SPDX-License-Identifier: GPL-2.0
/*
 * fpr-ycsb generates the load of YCSB's mixes A, B and C, with zipfian keys. It knows
 * nothing of MAP_FPR. Each value that it reads must be, byte for byte, one that was written
 * for that key, and must be no older than the last write that had returned.
 */
#include <err.h>
#include <limits.h>
#include <math.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common.h"
#include "latencies.h"
#include "ycsb.h"

#define THETA		0.99
#define LOAD_BATCH	256
#define NR_LOCKS	1024
#define MAX_TIMES	65536
#define WORDS		(VALUE_SIZE / sizeof(uint64_t))

/*
 * The measurement starts once reclaim has taken WARM_PAGES pages, and one key in
 * WARM_ONE_IN has been read. By then, fault-around has mapped the pages that an earlier run
 * left in the cache.
 */
#define WARM_PAGES	4096
#define WARM_ONE_IN	16

enum phase { WARMING, MEASURING, STOPPING };

static const struct engine *engine;
static size_t nr_records;
static double update_share;
static atomic_int phase;

/*
 * For each key, this has the version that this run wrote last, or 0. The versions in the
 * database grow from run to run.
 */
static atomic_uint_least32_t *versions;
static pthread_mutex_t locks[NR_LOCKS];

struct client {
	alignas(128) atomic_long operations;
	pthread_t thread;
	size_t nr;
	size_t nr_times;
	long *times;	/* of its last MAX_TIMES operations */
};

static uint64_t scramble(uint64_t x)
{
	x = (x + 1) * 0x9e3779b97f4a7c15;
	x = (x ^ x >> 29) * 0xd1342543de82ef95;
	return x ^ x >> 32;
}

static void make_key(struct record *record, size_t key)
{
	for (int i = KEY_SIZE; i--; key /= 10)
		record->key[i] = '0' + key % 10;
}

static void make_value(char *value, size_t key, uint32_t version)
{
	uint64_t words[WORDS] = { version }, word = scramble(scramble(key) + version);

	for (size_t i = 1; i < WORDS; i++)
		words[i] = word * (2 * i + 1);
	memcpy(value, words, VALUE_SIZE);
}

/* Read the value of @key, check it, and return its version. */
static uint32_t read_and_check(size_t key)
{
	uint32_t least = versions[key], version;
	char expected[VALUE_SIZE];
	struct record record;

	make_key(&record, key);
	engine->get(&record);
	memcpy(&version, record.value, sizeof(version));
	make_value(expected, key, version);
	if (memcmp(record.value, expected, VALUE_SIZE))
		errx(1, "the value of key %zu is corrupt", key);
	if (version < least)
		errx(1, "key %zu has version %u, after %u was written", key, version, least);
	return version;
}

static void update(size_t key)
{
	struct record record;
	uint32_t version;

	pthread_mutex_lock(&locks[key % NR_LOCKS]);
	version = (versions[key] ?: read_and_check(key)) + 1;
	make_key(&record, key);
	make_value(record.value, key, version);
	engine->put(&record, 1);
	versions[key] = version;
	pthread_mutex_unlock(&locks[key % NR_LOCKS]);
}

/*
 * Rank r comes with a probability in proportion to the integral of x^-THETA from
 * r + 0.5 to r + 1.5. Scrambling spreads the popular keys over the database.
 */
static size_t zipfian_key(unsigned short seed[3])
{
	static __thread double low, high;
	size_t rank;

	if (!high) {
		low = pow(0.5, 1 - THETA);
		high = pow(nr_records + 0.5, 1 - THETA);
	}
	rank = pow(low + erand48(seed) * (high - low), 1 / (1 - THETA)) - 0.5;
	return scramble(rank) % nr_records;
}

static void *run_client(void *arg)
{
	struct client *client = arg;
	unsigned short seed[3] = { client->nr, getpid(), client->nr };

	bind_to(cpus[client->nr % nr_cpus]);

	/* Uniform keys fill memory soonest. */
	for (; phase == WARMING; client->operations++)
		read_and_check(random_below(seed, nr_records));

	while (phase != STOPPING) {
		size_t key = zipfian_key(seed);
		long start = now_ns();

		if (erand48(seed) < update_share)
			update(key);
		else
			read_and_check(key);
		client->times[client->nr_times++ % MAX_TIMES] = now_ns() - start;
		client->operations++;
	}
	return NULL;
}

static long count_operations(const struct client *clients)
{
	long sum = 0;

	for (int i = 0; i < nr_cpus; i++)
		sum += clients[i].operations;
	return sum;
}

static void run_mix(long seconds)
{
	static struct client clients[CPU_SETSIZE];
	long evicted = sum_counters("pgsteal_file"), start = now_ns(), ipis, operations;
	struct timings timings = {};
	struct latencies latencies;

	for (int i = 0; i < nr_cpus; i++) {
		clients[i].nr = i;
		clients[i].times = grow(NULL, MAX_TIMES, sizeof(long));
		start_thread(&clients[i].thread, run_client, &clients[i]);
	}
	while (sum_counters("pgsteal_file") - evicted < WARM_PAGES ||
	       (size_t)count_operations(clients) < nr_records / WARM_ONE_IN) {
		if (now_ns() - start > 3600 * 1000000000L)
			errx(1, "nothing is evicted; the data must be larger than memory");
		usleep(100000);
	}
	phase = MEASURING;
	usleep(500000);

	ipis = -shootdowns();
	operations = -count_operations(clients);
	start = now_ns();
	sleep(seconds);
	operations += count_operations(clients);
	printf("%ld %.3f ", operations, (now_ns() - start) / 1e9);
	printf("%ld ", ipis + shootdowns());

	phase = STOPPING;
	for (int i = 0; i < nr_cpus; i++) {
		pthread_join(clients[i].thread, NULL);
		add_timings(&timings, clients[i].times, MAX_TIMES, clients[i].nr_times);
		free(clients[i].times);
	}
	latencies = find_latencies(&timings);
	printf("%ld %ld\n", latencies.p99_ns, latencies.p999_ns);
}

static void load(void)
{
	static struct record batch[LOAD_BATCH];

	for (size_t key = 0; key < nr_records; key++) {
		make_key(&batch[key % LOAD_BATCH], key);
		make_value(batch[key % LOAD_BATCH].value, key, 1);
		if ((key + 1) % LOAD_BATCH == 0 || key + 1 == nr_records)
			engine->put(batch, key % LOAD_BATCH + 1);
	}
}

int main(int argc, char **argv)
{
	const char *usage = "usage: fpr-ycsb lmdb|leveldb DIR RECORDS load|A|B|C SECONDS\n"
			    "A mix prints its operations, seconds and TLB shootdowns, and the\n"
			    "99th and 99.9th percentiles of an operation in nanoseconds.";
	bool loading;
	long seconds;

	if (argc != 6)
		errx(2, "%s", usage);
	engine = !strcmp(argv[1], lmdb_engine.name) ? &lmdb_engine :
		 !strcmp(argv[1], leveldb_engine.name) ? &leveldb_engine : NULL;
	loading = !strcmp(argv[4], "load");
	if (!engine || (!loading && (strlen(argv[4]) != 1 || !strchr("ABC", *argv[4]))))
		errx(2, "%s", usage);
	nr_records = parse_number(argv[3], 1, LONG_MAX / VALUE_SIZE / 8, "RECORDS");
	seconds = parse_number(argv[5], 1, INT_MAX, "SECONDS");
	update_share = *argv[4] == 'A' ? 0.5 : *argv[4] == 'B' ? 0.05 : 0;

	set_up();
	versions = calloc(nr_records, sizeof(*versions));
	if (!versions)
		err(1, "cannot allocate memory");

	engine->open(argv[2], nr_records);
	if (loading)
		load();
	else
		run_mix(seconds);
	engine->close();
	return 0;
}
