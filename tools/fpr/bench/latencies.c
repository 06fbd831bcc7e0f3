// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>
#include <string.h>

#include "latencies.h"
#include "util.h"

void add_timings(struct timings *timings, const long *ring, size_t size, size_t written)
{
	size_t kept = written < size ? written : size;

	if (!kept)
		return;
	timings->ns = grow(timings->ns, timings->nr + kept, sizeof(*ring));
	memcpy(timings->ns + timings->nr, ring, kept * sizeof(*ring));
	timings->nr += kept;
}

static int compare_longs(const void *a, const void *b)
{
	return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

static long quantile(const struct timings *sorted, double share)
{
	return sorted->nr * (1 - share) >= 2 ? sorted->ns[(size_t)(sorted->nr * share)] : 0;
}

struct latencies find_latencies(struct timings *timings)
{
	struct latencies found = {};

	if (!timings->nr)
		return found;
	qsort(timings->ns, timings->nr, sizeof(*timings->ns), compare_longs);
	found.median_ns = timings->ns[timings->nr / 2];
	found.p99_ns = quantile(timings, 0.99);
	found.p999_ns = quantile(timings, 0.999);

	free(timings->ns);
	*timings = (struct timings){};
	return found;
}
