// SPDX-License-Identifier: GPL-2.0
/* The command line of fpr-run. */
#include <err.h>
#include <getopt.h>
#include <limits.h>
#include <stdlib.h>

#include "preload.h"
#include "request.h"
#include "util.h"
#include "version.h"

static const char help[] =
	"Usage: fpr-run [OPTION]... -- COMMAND...\n"
	"  or:  fpr-run --all|--auto LIST|--off  --pid PID|--cgroup PATH ...\n"
	"Run COMMAND, and all that it starts, with fewer TLB shootdowns, or do the same\n"
	"for processes that are running already.\n"
	"\n"
	"  --all          the same as --auto file,anon,discard\n"
	"  --auto LIST    have the kernel save those of some kinds, in any program:\n"
	"                   file     munmap() and eviction of mapped files\n"
	"                   anon     munmap() and brk() of private anonymous memory\n"
	"                   discard  MADV_DONTNEED, MADV_FREE and writes to new pages\n"
	"  --off          do without FPR, even if it was turned on or inherited\n"
	"  --pid PID      change this process, or several that commas or spaces separate\n"
	"  --cgroup PATH  change all processes in this cgroup and below it; PATH is a\n"
	"                 directory, or a name such as /system.slice/cron.service\n"
	"  --path PATH    preload a library that maps the files there with MAP_FPR;\n"
	"                 a directory, a file or a block device; may be repeated\n"
	"  --scope SCOPE  who may reuse a page frame without a TLB flush:\n"
	"                   process  the process that unmapped it (the default)\n"
	"                   mmap     only the mapping that it belonged to\n"
	"                   family   COMMAND and the processes that it starts\n"
	"                   user     this user's processes that ask for it too\n"
	"                 With the last two, they can read each other's mapped files.\n"
	"  --stats        when COMMAND ends, say what FPR did meanwhile\n"
	"  -h, --help     show this text\n"
	"  --version      show the version\n"
	"\n"
	"The exit status is that of COMMAND, or 125 if fpr-run itself fails, 126 if\n"
	"COMMAND cannot be run, and 127 if it is not found.\n";

#define ALL_BITS	(PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON | PR_FPR_AUTO_DISCARD)

static void add_path(FILE *list, const char *path)
{
	char *real = realpath(path, NULL);

	if (!real)
		err(OUR_FAULT, "--path '%s'", path);

	if (ftell(list))
		fputc(':', list);
	for (const char *at = real; *at; at++) {
		if (*at == ':' || *at == '\\')
			fputc('\\', list);
		fputc(*at, list);
	}
	free(real);
}

static unsigned long parse_auto(const char *list)
{
	/* The names are in the order of their bits. */
	static const char * const kinds[] = { "file", "anon", "discard" };
	const size_t nr_kinds = sizeof(kinds) / sizeof(*kinds);
	unsigned long bits = 0;
	const char *at = list;

	do {
		size_t len = strcspn(at, ","), i = 0;

		while (i < nr_kinds && (strlen(kinds[i]) != len || strncmp(at, kinds[i], len)))
			i++;
		if (i == nr_kinds)
			errx(OUR_FAULT, "--auto '%s': choose from file, anon and discard, %s", list,
			     "with commas");
		bits |= 1UL << i;
		at += len;
	} while (*at++);
	return bits;
}

/* The separators are those of pidof and pgrep. */
static void add_pids(struct request *request, const char *list)
{
	static const char separators[] = ",\n ";
	const char *at = list + strspn(list, separators);

	do {
		size_t len = strcspn(at, separators);
		long pid = strtol(at, NULL, 10);

		if (strspn(at, "0123456789") != len || pid <= 0 || pid > INT_MAX)
			errx(OUR_FAULT, "--pid '%s': give the IDs of processes", list);
		request->pids = grow(request->pids, request->nr_pids + 1, sizeof(pid_t));
		request->pids[request->nr_pids++] = pid;
		at += len + strspn(at + len, separators);
	} while (*at);
}

static void add_cgroup(struct request *request, char *name)
{
	request->cgroups = grow(request->cgroups, request->nr_cgroups + 1, sizeof(char *));
	request->cgroups[request->nr_cgroups++] = name;
}

static void parse_options(int argc, char **argv, struct request *request)
{
	static const struct option options[] = {
		{ "all", no_argument, NULL, 'A' },
		{ "auto", required_argument, NULL, 'a' },
		{ "off", no_argument, NULL, 'o' },
		{ "pid", required_argument, NULL, 'P' },
		{ "cgroup", required_argument, NULL, 'c' },
		{ "path", required_argument, NULL, 'p' },
		{ "scope", required_argument, NULL, 's' },
		{ "stats", no_argument, NULL, 't' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{}
	};
	size_t len;
	FILE *paths = open_memstream(&request->paths, &len);
	int option;

	if (!paths)
		err(OUR_FAULT, "cannot allocate memory");

	while ((option = getopt_long(argc, argv, "+h", options, NULL)) != -1) {
		switch (option) {
		case 'A':
			request->bits |= ALL_BITS;
			break;
		case 'a':
			request->bits |= parse_auto(optarg);
			break;
		case 'o':
			request->off = true;
			break;
		case 'P':
			add_pids(request, optarg);
			break;
		case 'c':
			add_cgroup(request, optarg);
			break;
		case 'p':
			add_path(paths, optarg);
			break;
		case 's':
			request->scope = optarg;
			if (parse_scope(optarg) < 0)
				errx(OUR_FAULT, "--scope '%s': choose %s", optarg,
				     "process, mmap, family or user");
			break;
		case 't':
			request->stats = true;
			break;
		case 'h':
			exit(fputs(help, stdout) < 0);
		case 'V':
			exit(print_version("fpr-run"));
		default:
			errx(OUR_FAULT, "try 'fpr-run --help'");
		}
	}
	if (fclose(paths))
		err(OUR_FAULT, "cannot allocate memory");
	if (!len) {
		free(request->paths);
		request->paths = NULL;
	}
}

void parse_request(int argc, char **argv, struct request *request)
{
	parse_options(argc, argv, request);
	argv += optind;
	if (request->off && (request->bits || request->paths || request->scope))
		errx(OUR_FAULT, "--off does not go with --all, --auto, --path or --scope");

	if (!request->nr_pids && !request->nr_cgroups) {
		if (!*argv)
			errx(OUR_FAULT, "no command; try 'fpr-run --help'");
		request->command = argv;
		return;
	}

	if (*argv)
		errx(OUR_FAULT, "--pid and --cgroup take no command such as '%s'; %s", *argv,
		     "put a list of IDs in quotes");
	if (request->paths || request->scope || request->stats)
		errx(OUR_FAULT, "--path, --scope and --stats work only with a command");
	if (!request->bits && !request->off)
		errx(OUR_FAULT, "--pid and --cgroup need --all, --auto or --off");
}
