// SPDX-License-Identifier: GPL-2.0
/*
 * This program is built with each sanitizer, and knows nothing of FPR.
 *
 * "sanitized FILE ROUNDS" prints whether a mapping of FILE gets the flag. Then it maps, touches
 * and unmaps the file and some anonymous memory in each round, while another thread spins.
 * "sanitized --bug" has one bug for each sanitizer to find.
 */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "flagged.h"

#define PAGE		4096
#define must(cond)	((cond) ? (void)0 : err(1, "%s", #cond))

static atomic_bool spinning;
static cpu_set_t allowed;
static int unguarded;

/* Bind this thread to one of the allowed CPUs, if there are that many. */
static void bind_to(int nth)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &allowed) && !nth--)
			CPU_SET(cpu, &set);
	must(!CPU_COUNT(&set) || !sched_setaffinity(0, sizeof(set), &set));
}

/* The accesses to @spinning are relaxed, so that they do not order those to @unguarded. */
static void *spin(void *unused)
{
	bind_to(1);
	unguarded++;
	atomic_store_explicit(&spinning, true, memory_order_relaxed);
	while (atomic_load_explicit(&spinning, memory_order_relaxed))
		;
	return unused;
}

static void have_bugs(int size)
{
	char *block = malloc(size);

	must(block);
	/* Keep the compiler from finding the bugs first. */
	asm volatile("" : "+r"(block));
	unguarded++;
	if (block[size / 2] == 'u' || block[size] == 'o')
		puts("That byte was never written.");
	free(block);
}

/* MemorySanitizer takes the part of the stack that this leaves behind for uninitialized. */
static void use_stack(void)
{
	char unwritten[4 * PAGE];

	asm volatile("" : : "r"(unwritten) : "memory");
}

static char *map(int prot, int flags, int fd)
{
	void (*call)(void) = use_stack;
	char *p;

	/* That must not be inlined, so that mmap() reuses its frame. */
	asm volatile("" : "+r"(call));
	call();
	p = mmap(NULL, PAGE, prot, flags, fd, 0);
	must(p != MAP_FAILED);
	return p;
}

static void map_and_unmap(const char *name, int rounds)
{
	int fd = open(name, O_RDONLY);
	char first;

	must(read(fd, &first, 1) == 1);
	puts(is_flagged(map(PROT_READ, MAP_SHARED, fd)) ? "flagged" : "plain");

	while (rounds--) {
		char *file = map(PROT_READ, MAP_SHARED, fd);
		char *memory = map(PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);

		memory[0] = *file;
		must(memory[0] == first && !memory[1]);
		memory[1] = 1;
		must(!munmap(file, PAGE) && !munmap(memory, PAGE));
	}
}

int main(int argc, char **argv)
{
	bool bug = argc == 2 && !strcmp(argv[1], "--bug");
	pthread_t thread;

	if (!bug && argc != 3)
		errx(2, "usage: sanitized FILE ROUNDS | --bug");

	must(!sched_getaffinity(0, sizeof(allowed), &allowed));
	must(!pthread_create(&thread, NULL, spin, NULL));
	bind_to(0);
	while (!atomic_load_explicit(&spinning, memory_order_relaxed))
		sched_yield();

	if (bug)
		have_bugs(strlen(argv[1]));
	else
		map_and_unmap(argv[1], atoi(argv[2]));

	spinning = false;
	must(!pthread_join(thread, NULL));
	return !unguarded;
}
