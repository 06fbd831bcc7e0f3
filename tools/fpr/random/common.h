/* SPDX-License-Identifier: GPL-2.0 */
/* fpr-random and fpr-differential share these helpers. */
#ifndef FPR_RANDOM_COMMON_H
#define FPR_RANDOM_COMMON_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdnoreturn.h>

#include "fpr.h"
#include "util.h"

#define NOT_EXECUTABLE	(-1)
#define CRASHED		(-2)

/* Each program defines this function, and says in it where the failure happened. */
noreturn void report_failure(const char *message);

#define fail(...) do {						\
	char message[256];					\
								\
	snprintf(message, sizeof(message), __VA_ARGS__);	\
	report_failure(message);				\
} while (0)

static inline unsigned int least(unsigned int a, unsigned int b)
{
	return a < b ? a : b;
}

void catch_faults(void);
int touch(char *addr, uint64_t words[2], bool write);
int jump(char *addr);
unsigned int parse_number(const char *text, unsigned int min, unsigned int max);

#endif
