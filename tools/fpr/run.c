// SPDX-License-Identifier: GPL-2.0
/*
 * fpr-run: start a program with PR_SET_FPR_AUTO or with libfpr-preload.so, or set the bits
 * of that prctl for processes that are running.
 */
#include <err.h>
#include <errno.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include "cgroup.h"
#include "counters.h"
#include "preload.h"
#include "program.h"
#include "request.h"
#include "running.h"
#include "supervise.h"

static struct counters at_start;

/* Print only the first warning, because one reason why FPR does not apply is enough. */
static void warn_once(const char *format, ...)
{
	static bool warned;
	va_list args;

	if (warned)
		return;
	warned = true;
	va_start(args, format);
	vwarnx(format, args);
	va_end(args);
}

static void set_variable(const char *name, const char *value)
{
	if (value ? setenv(name, value, 1) : unsetenv(name))
		err(OUR_FAULT, "cannot set %s", name);
}

static bool list_has(const char *list, const char *item)
{
	size_t len = strlen(item);

	for (const char *at = list; (at = strstr(at, item)); at++)
		if ((at == list || strchr(": ", at[-1])) && strchr(": ", at[len]))
			return true;
	return false;
}

static void prepend(const char *variable, const char *item)
{
	const char *old = getenv(variable) ?: "";
	char *new;

	if (list_has(old, item))
		return;
	if (asprintf(&new, "%s%s%s", item, *old ? ":" : "", old) < 0)
		err(OUR_FAULT, "cannot set %s", variable);
	set_variable(variable, new);
	free(new);
}

/* Return false, and leave the environment alone, if the loader cannot take the library's path. */
static bool preload_library(char *library)
{
	/* LD_PRELOAD cannot quote a space, but LD_LIBRARY_PATH may contain spaces. */
	if (!strpbrk(library, ": ")) {
		prepend("LD_PRELOAD", library);
	} else if (!strpbrk(library, ":;")) {
		prepend("LD_PRELOAD", LIBRARY);
		prepend("LD_LIBRARY_PATH", dirname(library));
	} else {
		warn_once("the loader cannot take the name '%s'; running without FPR", library);
		return false;
	}
	return true;
}

static void warn_privileged(const char *command)
{
	warn_once("%s is setuid, setgid or has capabilities; it may run without FPR", command);
}

/*
 * Warn if the library cannot reach @command. Return false if preloading it would only make
 * the loader complain.
 */
static bool check_program(const char *command)
{
	char *path = find_program(command);
	enum preloading preloading = path ? inspect_program(path) : PRELOADS;

	if (preloading == STATIC)
		warn_once("%s is statically linked, so only --all and --auto reach it", command);
	else if (preloading == PRIVILEGED)
		warn_privileged(command);
	else if (preloading == FOREIGN)
		warn_once("%s is not an x86-64 program; running it without FPR", command);
	free(path);
	return preloading != FOREIGN;
}

static bool check_kernel(void)
{
	/* Try the prctl first, because /proc/sys may be hidden from a service. */
	if (prctl(PR_GET_FPR_CONTEXT, 0L, 0L, 0L, 0L) >= 0 || kernel_has_fpr())
		return true;
	warn_once("this kernel has no FPR, or was booted with fpr=off; running without it");
	return false;
}

static const char *explain_refusal(int scope, int error)
{
	if (error == EPERM)
		return "we are sandboxed or set-ID";
	if (error == EINVAL && (scope == PR_FPR_CONTEXT_FAMILY || scope == PR_FPR_CONTEXT_USER))
		return "it lacks CONFIG_FPR_GROUPS";
	return strerror(error);
}

static void check_enabled(void)
{
	if (!read_sysctl("fpr_enabled"))
		warn_once("vm.fpr_enabled is 0; the flag does nothing until that is 1");
}

static void pass_scope_on(const char *name)
{
	int scope = parse_scope(name), error;

	if (!check_kernel() || !set_scope(scope | PR_FPR_CONTEXT_ON_EXEC))
		return;
	error = errno;
	warn_once("the kernel refuses scope '%s' (%s); using 'process'", name,
		  explain_refusal(scope, error));
	set_scope(PR_FPR_CONTEXT_PROCESS);
}

/*
 * Set those of @bits that the kernel has. A kernel without CONFIG_FPR_DISCARD fails with
 * EINVAL, as does one that has no PR_SET_FPR_AUTO at all. Only the former accepts the
 * remaining bits, even if there are none.
 */
static int set_supported_bits(unsigned long bits)
{
	if (!prctl(PR_SET_FPR_AUTO, bits, 0L, 0L, 0L))
		return 0;
	if (errno != EINVAL || !(bits & PR_FPR_AUTO_DISCARD) ||
	    prctl(PR_SET_FPR_AUTO, bits & ~PR_FPR_AUTO_DISCARD, 0L, 0L, 0L))
		return -1;

	/* The command still gets FPR, so this must not hide a later reason why it does not. */
	warnx("this kernel lacks CONFIG_FPR_DISCARD; running without --auto discard");
	return 0;
}

/* Give this process the bits. Return false, after a warning, if the kernel refuses them. */
static bool take_bits(unsigned long bits)
{
	int error;

	if (!set_supported_bits(bits))
		return true;
	error = errno;
	if (check_kernel())
		warn_once("the kernel refuses PR_SET_FPR_AUTO (%s); running without it",
			  strerror(error));
	return false;
}

static void set_auto(unsigned long bits, const char *command)
{
	char *path;

	if (!take_bits(bits))
		return;
	path = find_program(command);
	if (path && inspect_program(path) == PRIVILEGED)
		warn_privileged(command);
	else
		check_enabled();
	free(path);
}

/* Undo what an outer fpr-run has set up. Without its variables, the library does nothing. */
static void turn_off(void)
{
	if (prctl(PR_SET_FPR_AUTO, 0L, 0L, 0L, 0L) && errno != EINVAL && kernel_has_fpr())
		err(OUR_FAULT, "cannot turn FPR off");
	set_variable(PATHS_VARIABLE, NULL);
	set_variable(SCOPE_VARIABLE, NULL);
	set_scope(PR_FPR_CONTEXT_PROCESS);
}

/* If the library cannot work, the environment of the command must stay as it is. */
static void use_library(const struct request *request, const char *command)
{
	char *library = find_library();

	if (library && check_kernel() && check_program(command) && preload_library(library)) {
		set_variable(PATHS_VARIABLE, request->paths);
		set_variable(SCOPE_VARIABLE, NULL);
		set_scope(PR_FPR_CONTEXT_PROCESS);
		check_enabled();
	}

	/* Say this on any kernel, so that it is no news after a switch to one with FPR. */
	if (!library && request->paths)
		warnx("cannot find " LIBRARY " beside fpr-run or in ../lib/fpr; ignoring --path");
	free(library);
}

/* /proc/interrupts may be hidden or empty in a container or a service. */
static bool can_count(void)
{
	FILE *file = open_proc("interrupts");
	bool found = file && read_shootdowns(file);

	if (file)
		fclose(file);
	if (!found)
		warn_once("cannot read /proc/interrupts; running without --stats");
	return found;
}

static void print_sum(const char *title, const struct counters *change, const char *prefix)
{
	fprintf(stderr, "%12lu %s", sum_of(change, prefix), title);
	if (sum_of(change, prefix) && prefix[strlen(prefix) - 1] == '_') {
		fputs(": ", stderr);
		print_causes(stderr, change, prefix, 1);
	}
	fputc('\n', stderr);
}

static void print_stats(void)
{
	struct counters change = counters_since(&at_start);

	warnx("in %.2f seconds, on the whole system:", change.seconds);
	fprintf(stderr, "%12lu TLB shootdowns\n", on_all_cpus(&change.shootdowns));
	if (!kernel_has_fpr())
		return;

	print_sum("deferred unmaps", &change, "fpr_unmap_deferred");
	print_sum("recycled frames", &change, "fpr_frames_recycled");
	print_sum("flushes", &change, FLUSHES);
	print_sum("fallbacks", &change, FALLBACKS);
	print_sum("discards in place", &change, DISCARDS);
	print_sum("sweeps", &change, SWEEPS);
	print_sum("discards that flushed", &change, DISCARD_FALLBACKS);
	print_verdict(stderr, &change);
}

/* Return the exit status if the command cannot be run. */
static int run_command(const struct request *request)
{
	char **command = request->command;
	int status;

	if (request->bits)
		set_auto(request->bits, *command);
	if (request->off)
		turn_off();
	else if (request->paths || !request->bits)
		use_library(request, *command);
	if (request->scope)
		pass_scope_on(request->scope);
	if (!request->bits && !request->off && !request->paths && !request->scope &&
	    !request->stats)
		warn_once("without a --path, --auto or --all, nothing gets the flag");

	if (request->stats && can_count()) {
		read_counters(&at_start);
		if (supervise(print_stats))
			err(OUR_FAULT, "cannot start a process");
	}
	execvp(*command, command);
	status = errno == ENOENT ? NOT_FOUND : CANNOT_RUN;
	warn("cannot run %s", *command);
	return status;
}

/*
 * Return the exit status. As with a command, a kernel without FPR is no failure, so that
 * a service or a container still starts there.
 */
static int change_running(const struct request *request)
{
	bool done = true;
	int bits;

	/* Try the bits on this process, to learn which of them the kernel has. */
	if (request->off ? prctl(PR_GET_FPR_AUTO, 0L, 0L, 0L, 0L) < 0 && errno == EINVAL :
			   !take_bits(request->bits))
		return 0;
	bits = request->off ? 0 : prctl(PR_GET_FPR_AUTO, 0L, 0L, 0L, 0L);
	if (!can_change_processes())
		return OUR_FAULT;
	if (bits)
		check_enabled();

	for (size_t i = 0; i < request->nr_pids; i++) {
		int result = change_process(request->pids[i], bits);

		if (result < 0) {
			warn_of_process(request->pids[i], -result);
			done = false;
		}
	}
	for (size_t i = 0; i < request->nr_cgroups; i++)
		done &= change_cgroup(request->cgroups[i], bits);
	return done ? 0 : OUR_FAULT;
}

int main(int argc, char **argv)
{
	static struct request request;

	parse_request(argc, argv, &request);
	return request.command ? run_command(&request) : change_running(&request);
}
