// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <stdlib.h>
#include <time.h>

#include "util.h"

long now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000L + now.tv_nsec;
}

void *grow(void *array, size_t nr, size_t size)
{
	array = reallocarray(array, nr, size);
	if (!array)
		err(1, "cannot allocate memory");
	return array;
}
