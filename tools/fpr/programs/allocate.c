// SPDX-License-Identifier: GPL-2.0
/*
 * Two threads use their allocator as real programs do. This program knows nothing of FPR,
 * and is built once for each allocator. Its output depends on all that it has read.
 */
#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NR_THREADS	2
#define PAGE		4096UL
#define KiB		1024UL

static unsigned long rounds;
static unsigned long (*pattern)(unsigned char mark);

static unsigned char *checked(void *p)
{
	if (!p)
		err(1, "cannot allocate memory");
	/* The compiler must not know that nobody else looks at it. */
	asm volatile("" : "+r"(p) : : "memory");
	return p;
}

static void touch(unsigned char *p, size_t from, size_t to, unsigned char mark)
{
	for (size_t at = from; at < to; at += PAGE)
		p[at] = mark;
}

static unsigned long sum_and_free(unsigned char *p, size_t size)
{
	unsigned long sum = 0;

	p = checked(p);
	for (size_t at = 0; at < size; at += PAGE)
		sum += p[at];
	free(p);
	return sum;
}

static unsigned long whole_buffer(unsigned char mark)
{
	unsigned char *p = checked(malloc(256 * KiB));

	touch(p, 0, 256 * KiB, mark);
	return sum_and_free(p, 256 * KiB);
}

/* Each round writes where the last one has not, and must find zeros there. */
static unsigned long sparse_buffer(unsigned char mark)
{
	unsigned char *p = checked(calloc(256, KiB));
	unsigned long sum = 0;

	p[mark % 2] = mark;
	p[PAGE + mark % 2] = mark;
	p = checked(p);
	sum += p[1];
	sum += p[PAGE + 1];
	return sum + sum_and_free(p, 2 * PAGE);
}

static unsigned long eight_blocks(unsigned char mark)
{
	const size_t size = 100000;
	unsigned char *blocks[8];
	unsigned long sum = 0;

	for (int i = 0; i < 8; i++) {
		blocks[i] = checked(malloc(size));
		touch(blocks[i], 0, size, mark);
	}
	for (int i = 0; i < 8; i++)
		sum += sum_and_free(blocks[i], size);
	return sum;
}

static unsigned long growing_buffer(unsigned char mark)
{
	unsigned char *p = NULL;
	size_t size = 0;

	for (size_t next = 128 * KiB; next <= 1024 * KiB; next *= 2) {
		p = checked(realloc(p, next));
		touch(p, size, next, mark);
		size = next;
	}
	return sum_and_free(p, size);
}

static void *work(void *result)
{
	unsigned long sum = 0;

	for (unsigned long round = 0; round < rounds; round++)
		sum = 31 * sum + pattern(round);
	*(unsigned long *)result = sum;
	return NULL;
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		unsigned long (*run)(unsigned char mark);
	} patterns[] = {
		{ "malloc", whole_buffer }, { "calloc", sparse_buffer },
		{ "blocks", eight_blocks }, { "realloc", growing_buffer },
	};
	unsigned long results[NR_THREADS];
	pthread_t threads[NR_THREADS];
	char *end = NULL;

	for (size_t i = 0; argc == 3 && i < sizeof(patterns) / sizeof(*patterns); i++)
		if (!strcmp(argv[1], patterns[i].name))
			pattern = patterns[i].run;
	if (pattern)
		rounds = strtoul(argv[2], &end, 10);
	if (!rounds || *end || *argv[2] == '-')
		errx(2, "usage: %s malloc|calloc|blocks|realloc ROUNDS", argv[0]);

	for (int i = 0; i < NR_THREADS; i++) {
		errno = pthread_create(&threads[i], NULL, work, &results[i]);
		if (errno)
			err(1, "cannot start a thread");
	}
	for (int i = 0; i < NR_THREADS; i++) {
		pthread_join(threads[i], NULL);
		printf("%lx\n", results[i]);
	}
	return 0;
}
