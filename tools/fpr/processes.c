// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <dirent.h>
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "counters.h"
#include "processes.h"
#include "state.h"

struct process {
	char name[64];
	char scope[16];
	char context[16];
	char deferred[24];
	char mappings[24];
	char size[24];
	char state[32];
};

static FILE *open_process(const char *pid, const char *name)
{
	char path[300];

	snprintf(path, sizeof(path), "%s/%s", pid, name);
	return open_proc(path);
}

void make_printable(char *name)
{
	for (unsigned char *at = (unsigned char *)name; *at; at++) {
		/* UTF-8 has control characters beyond ASCII too. */
		if (at[0] == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0)
			memset(at, '?', 2);
		else if (iscntrl(*at))
			*at = '?';
	}
}

#define take(line, key, field)	take_value(line, key ":\t", field, sizeof(field))

static void take_value(const char *line, const char *key, char *value, size_t size)
{
	if (strncmp(line, key, strlen(key)))
		return;
	line += strlen(key);
	snprintf(value, size, "%.*s", (int)strcspn(line, "\n"), line);
	make_printable(value);
}

/* Returns false if the process is gone, or has never used FPR. */
static bool read_status(const char *pid, struct process *process)
{
	FILE *file = open_process(pid, "status");
	char line[256];

	if (!file)
		return false;
	while (fgets(line, sizeof(line), file)) {
		take(line, "Name", process->name);
		take(line, "FprScope", process->scope);
		take(line, "FprContext", process->context);
		take(line, "FprDeferred", process->deferred);
		take(line, "FprState", process->state);
	}
	fclose(file);
	return process->scope[0];
}

/* Count the flagged mappings. Only root can read smaps for the processes of other users. */
static void read_smaps(const char *pid, struct process *process)
{
	FILE *file = open_process(pid, "smaps");
	unsigned long mappings = 0, total = 0, kib = 0;
	char *line = NULL;
	size_t size;

	if (!file)
		return;
	while (getline(&line, &size, file) > 0) {
		if (!strncmp(line, "Size:", 5)) {
			kib = strtoul(line + 5, NULL, 10);
		} else if (!strncmp(line, "VmFlags:", 8) && strstr(line, " fp ")) {
			mappings++;
			total += kib;
		}
	}
	snprintf(process->mappings, sizeof(process->mappings), "%lu", mappings);
	snprintf(process->size, sizeof(process->size), "%lu", total);
	free(line);
	fclose(file);
}

static void print_row(const char *pid, const struct process *process, const char *acting)
{
	printf("%8s %-8s %8s %12s %9s %12s %-18s %s\n", pid, process->scope, process->context,
	       process->deferred, process->mappings, process->size, acting, process->name);
}

static void print_reasons(const bool seen[NR_STATES])
{
	const char *gap = "\n";

	for (int i = 0; i < NR_STATES; i++) {
		if (!seen[i] || !states[i].reason)
			continue;
		printf("%s%s\n%s", gap, states[i].brief, states[i].reason);
		gap = "";
	}
}

void explain_process(FILE *out, pid_t pid)
{
	struct process process = {};
	const struct state *state;
	char number[16];

	snprintf(number, sizeof(number), "%d", pid);
	state = read_status(number, &process) ? find_state(process.state) : NULL;
	if (state && state->reason)
		fprintf(out, "\nFPR is not acting for %d (%s):\n%s", pid, process.name,
			state->reason);
}

static int is_pid(const struct dirent *entry)
{
	return isdigit((unsigned char)entry->d_name[0]);
}

void list_processes(void)
{
	static const struct process header = {
		"command", "scope", "context", "deferred", "mappings", "KiB", "",
	};
	bool seen[NR_STATES] = {};
	struct dirent **entries;
	int nr = scandir(proc, &entries, is_pid, versionsort), found = 0;

	if (nr < 0)
		err(1, "cannot list %s", proc);

	for (int i = 0; i < nr; i++) {
		struct process process = { .mappings = "?", .size = "?" };

		if (read_status(entries[i]->d_name, &process)) {
			const struct state *state = find_state(process.state);

			if (state)
				seen[state - states] = true;
			read_smaps(entries[i]->d_name, &process);
			if (!found++)
				print_row("pid", &header, "acting");
			print_row(entries[i]->d_name, &process,
				  state ? state->brief : process.state);
		}
		free(entries[i]);
	}
	free(entries);

	if (!found)
		puts("No process uses MAP_FPR.");
	print_reasons(seen);
}
