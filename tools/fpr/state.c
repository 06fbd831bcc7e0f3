// SPDX-License-Identifier: GPL-2.0
#include <string.h>

#include "counters.h"
#include "state.h"

const struct state states[NR_STATES] = {
	{ "acting", "yes", NULL },
	{ "few_shootdowns", "no: few shootdowns",
	  "  The process sends too few shootdowns for FPR to be worth it. FPR steps in\n"
	  "  once it sends 8 within vm.fpr_max_stale_ms.\n" },
	{ "too_many_flushes", "no: costly flushes",
	  "  FPR stepped aside, because its own flushes cost more than it saved.\n" },
	{ "cleared_in_vain", "no: unused pages",
	  "  FPR stepped aside, because the program did not use the discarded pages that\n"
	  "  FPR had cleared for it.\n" },
	{ "disabled", "no: turned off",
	  "  vm.fpr_enabled is 0.\n" },
	{ "flag_only", "only on MAP_FPR",
	  "  The process has no bits of PR_SET_FPR_AUTO, so only mappings with MAP_FPR\n"
	  "  count. fpr-run --all sets the bits.\n" },
};

const struct state *find_state(const char *word)
{
	for (int i = 0; i < NR_STATES; i++)
		if (!strcmp(word, states[i].word))
			return &states[i];
	return NULL;
}

bool read_task_status(pid_t pid, struct status *status)
{
	char line[256];
	FILE *file;

	*status = (struct status){};
	snprintf(line, sizeof(line), "%d/status", pid);
	file = open_proc(line);
	if (!file)
		return false;
	while (fgets(line, sizeof(line), file))
		if (sscanf(line, "Name:%*1[\t]%63[^\n]", status->name) == 1 ||
		    sscanf(line, "Tgid: %d", &status->process) == 1 ||
		    sscanf(line, "PPid: %d", &status->parent) == 1 ||
		    sscanf(line, "FprScope: %15s", status->scope) == 1 ||
		    sscanf(line, "FprState: %31s", status->state) == 1 ||
		    sscanf(line, "FprContext: %lu", &status->context) == 1 ||
		    sscanf(line, "FprDeferred: %lu", &status->deferred) == 1 ||
		    sscanf(line, "FprAuto: %lu", &status->bits) == 1)
			continue;
	fclose(file);
	return true;
}
