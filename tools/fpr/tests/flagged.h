/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_TESTS_FLAGGED_H
#define FPR_TESTS_FLAGGED_H

#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Ask the kernel whether the mapping at @p has the flag. */
static inline bool is_flagged(const void *p)
{
	FILE *smaps = fopen("/proc/thread-self/smaps", "r");
	bool inside = false;
	char line[512], *end;

	while (smaps && fgets(line, sizeof(line), smaps)) {
		unsigned long start = strtoul(line, &end, 16);

		if (*end == '-') {
			inside = start <= (unsigned long)p &&
				 (unsigned long)p < strtoul(end + 1, NULL, 16);
		} else if (inside && !strncmp(line, "VmFlags:", 8)) {
			fclose(smaps);
			return strstr(line, " fp ");
		}
	}
	errx(1, "%p is not in smaps", p);
}

#endif
