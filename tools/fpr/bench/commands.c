// SPDX-License-Identifier: GPL-2.0
/* Running other programs, as they are or through fpr-run. */
#include <err.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "program.h"
#include "suite.h"

#define MAX_ARGS	32

char *need_program(const char *name, const char *package)
{
	char *path = strncmp(name, "fpr-", 4) ? NULL : find_beside_us(name);

	path = path ?: find_program(name) ?: find_program(format("/usr/sbin/%s", name));
	if (!path)
		errx(1, "%s is missing. Install %s, or choose other workloads with --only.",
		     name, package);
	return path;
}

pid_t start_command(const char *fpr_path, const char * const argv[], int out)
{
	const char *args[MAX_ARGS] = {};
	pid_t pid = start_process();
	int nr = 0;

	if (pid)
		return pid;

	if (fpr_path) {
		args[nr++] = need_program("fpr-run", "the FPR tools");
		args[nr++] = "--path";
		args[nr++] = fpr_path;
		args[nr++] = "--";
	}
	while (*argv && nr < MAX_ARGS - 1)
		args[nr++] = *argv++;

	dup2(out, STDOUT_FILENO);
	execv(args[0], (char **)args);
	err(127, "cannot run %s", args[0]);
}

const char *run_command(const char *fpr_path, const char * const argv[])
{
	static char line[512];
	FILE *output;
	int fds[2];
	pid_t pid;

	if (pipe2(fds, O_CLOEXEC))
		err(1, "cannot make a pipe");
	pid = start_command(fpr_path, argv, fds[1]);
	close(fds[1]);

	output = fdopen(fds[0], "r");
	line[0] = '\0';
	while (fgets(line, sizeof(line), output))
		;
	fclose(output);
	end_process(pid, argv[0]);
	return line;
}
