// SPDX-License-Identifier: GPL-2.0
/* This file has the accesses that may fault, and the parser of numbers. */
#include <err.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common.h"

#define LAST_WORD	(PAGE / sizeof(uint64_t) - 1)

static __thread sigjmp_buf *recover;
static __thread void *fault_address;

static void on_fault(int sig, siginfo_t *info, void *context)
{
	if (!recover)
		fail("signal %d at %p", sig, info->si_addr);
	/* If the kernel cannot allocate, it delivers the signal without @info. */
	fault_address = (void *)((ucontext_t *)context)->uc_mcontext.gregs[REG_CR2];
	siglongjmp(*recover, sig);
}

void catch_faults(void)
{
	struct sigaction action = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER };

	sigaction(SIGSEGV, &action, NULL);
	sigaction(SIGBUS, &action, NULL);
	sigaction(SIGILL, &action, NULL);
}

/*
 * Read or write both words of a page. Returns the signal that it got, or 0.
 * siglongjmp() may clobber a variable that changes here, such as a loop's.
 */
int touch(char *addr, uint64_t words[2], bool write)
{
	atomic_ulong *page = (void *)addr;
	sigjmp_buf env;
	int sig = sigsetjmp(env, 0);

	recover = sig ? NULL : &env;
	if (sig)
		return sig;

	if (write) {
		page[0] = words[0];
		page[LAST_WORD] = words[1];
	} else {
		words[0] = page[0];
		words[1] = page[LAST_WORD];
	}
	recover = NULL;
	return 0;
}

/* Call the code at @addr, and return its result, NOT_EXECUTABLE or CRASHED. */
int jump(char *addr)
{
	sigjmp_buf env;
	int sig = sigsetjmp(env, 0), result;

	recover = sig ? NULL : &env;
	if (sig)
		return sig == SIGSEGV && fault_address == addr ? NOT_EXECUTABLE : CRASHED;

	result = ((int (*)(void))addr)();
	recover = NULL;
	return result;
}

unsigned int parse_number(const char *text, unsigned int min, unsigned int max)
{
	char *end;
	unsigned long value = strtoul(text, &end, 10);

	if (*text < '0' || *text > '9' || *end || value < min || value > max)
		errx(2, "'%s' is not a number from %u to %u", text, min, max);
	return value;
}
