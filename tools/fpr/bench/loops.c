// SPDX-License-Identifier: GPL-2.0
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "loops.h"
#include "suite.h"

static unsigned long all_bits = PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON | PR_FPR_AUTO_DISCARD;

static int set_auto(unsigned long bits)
{
	return prctl(PR_SET_FPR_AUTO, bits, 0L, 0L, 0L);
}

void check_auto(void)
{
	bool *refused = shared_memory(sizeof(*refused));
	pid_t pid;

	require_fpr();
	/* A child finds out, so that this process stays one that has never asked for FPR. */
	pid = start_process();
	if (!pid) {
		*refused = set_auto(all_bits);
		if (*refused && set_auto(all_bits & ~PR_FPR_AUTO_DISCARD))
			err(1, "the kernel refuses PR_SET_FPR_AUTO");
		_exit(0);
	}
	end_process(pid, "asking for FPR");
	if (*refused) {
		warnx("this kernel lacks CONFIG_FPR_DISCARD, so discards flush as usual");
		all_bits &= ~PR_FPR_AUTO_DISCARD;
	}
}

void in_new_process(bool with_fpr, void (*run)(const char *variant, void *arg), void *arg)
{
	pid_t pid = start_process();

	if (pid) {
		end_process(pid, with_fpr ? "the loop with FPR" : "the loop without FPR");
		return;
	}

	/* The loops must use pages of 4 KiB, whatever the machine's setting for huge pages is. */
	prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L);
	/* The first count copies pages of the parent, which sends shootdowns once threads run. */
	shootdowns();
	if (set_auto(with_fpr ? all_bits : 0))
		err(1, "the kernel refuses PR_SET_FPR_AUTO");
	run(with_fpr ? WITH : WITHOUT, arg);
	_exit(0);
}

char *map_memory(size_t len)
{
	char *p = mmap(NULL, len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (p == MAP_FAILED)
		err(1, "cannot allocate memory");
	return p;
}

void unmap_memory(char *p, size_t len)
{
	if (munmap(p, len))
		err(1, "cannot unmap memory");
}

void discard(char *p, size_t len)
{
	if (madvise(p, len, MADV_DONTNEED))
		err(1, "MADV_DONTNEED failed");
}

void protect(char *p, size_t len, int prot)
{
	if (mprotect(p, len, prot))
		err(1, "cannot change the protection of memory");
}

/*
 * A read before the write would map the zero page, and replacing that sends a shootdown.
 * An exchange would not do, as QEMU makes it a read and a write when it counts instructions.
 */
void fill(char *p, size_t len)
{
	for (size_t at = 0; at < len; at += PAGE) {
		__atomic_store_n(p + at + 1, 1, __ATOMIC_RELEASE);
		if (__atomic_exchange_n(p + at, 1, __ATOMIC_ACQ_REL))
			errx(1, "new or discarded memory at %p does not read zero", p + at);
	}
}

size_t random_size(unsigned short seed[3], size_t least, size_t most)
{
	return lround(least * pow((double)most / least, erand48(seed)) / PAGE) * PAGE;
}

size_t random_place(unsigned short seed[3], size_t len)
{
	return random_below(seed, (ARENA - len) / PAGE + 1) * PAGE;
}

void fill_and_unmap(size_t len)
{
	char *p = map_memory(len);

	fill(p, len);
	unmap_memory(p, len);
}

void fill_and_discard(char *p, size_t len)
{
	fill(p, len);
	discard(p, len);
}

void unmap_or_discard(unsigned short seed[3], char *arena)
{
	size_t len = random_size(seed, PAGE, MiB);

	if (erand48(seed) < 0.5)
		fill_and_unmap(len);
	else
		fill_and_discard(arena + random_place(seed, len), len);
}

void fork_and_wait(void)
{
	pid_t pid = start_process();

	if (!pid)
		_exit(0);
	end_process(pid, "a child");
}
