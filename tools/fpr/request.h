/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_REQUEST_H
#define FPR_REQUEST_H

#include <stdbool.h>
#include <sys/types.h>

/* These exit statuses are the same as those of env and timeout. */
#define OUR_FAULT	125
#define CANNOT_RUN	126
#define NOT_FOUND	127

/* This is what the command line of fpr-run asks for. */
struct request {
	unsigned long bits;
	bool off;
	bool stats;
	const char *scope;
	char *paths;		/* as PATHS_VARIABLE has them, or NULL */
	char **command;		/* NULL if there are processes or cgroups to change */
	pid_t *pids;
	size_t nr_pids;
	char **cgroups;
	size_t nr_cgroups;
};

/* Fill in @request, which must be all zero. --help, --version and errors end the program. */
void parse_request(int argc, char **argv, struct request *request);

#endif
