// SPDX-License-Identifier: GPL-2.0
/* This file makes a failing sequence shorter, and its ranges smaller, while it still fails. */
#include <string.h>

#include "differential.h"

/*
 * Replace @sequence with @candidate if the logs of that differ too. They must differ in the
 * same kind of fact, or else a rare fault would tend to shrink into a common one.
 */
static bool adopt(struct sequence *sequence, const struct sequence *candidate,
		  struct difference *difference)
{
	struct difference found;

	if (!runs_differ(candidate, !setup.control, &found) ||
	    strncmp(found.lines[0], difference->lines[0], strcspn(found.lines[0], " ")))
		return false;
	*sequence = *candidate;
	sequence->nr = found.step;
	*difference = found;
	return true;
}

/* Try to leave out each block of @size steps. Returns true if one could go. */
static bool remove_blocks(struct sequence *sequence, unsigned int size,
			  struct difference *difference)
{
	bool removed = false;

	for (unsigned int at = 0; at + size < sequence->nr;) {
		struct sequence candidate = *sequence;

		candidate.nr -= size;
		memcpy(candidate.steps + at, sequence->steps + at + size,
		       (candidate.nr - at) * sizeof(*candidate.steps));
		if (adopt(sequence, &candidate, difference))
			removed = true;
		else
			at += size;
	}
	return removed;
}

/* Try to halve all sizes at once, which keeps equal ranges equal. */
static bool halve_ranges(struct sequence *sequence, struct difference *difference)
{
	struct sequence candidate = *sequence;

	for (struct step *step = candidate.steps; step < candidate.steps + candidate.nr; step++) {
		step->first /= 2;
		step->pages = (step->pages + 1) / 2;
	}
	return memcmp(&candidate, sequence, sizeof(candidate)) &&
	       adopt(sequence, &candidate, difference);
}

/* Shrink @sequence, whose logs have @difference, and update that. */
void shrink(struct sequence *sequence, struct difference *difference)
{
	sequence->nr = difference->step;
	for (unsigned int size = sequence->nr / 2; size > 1; size /= 2)
		remove_blocks(sequence, size, difference);
	while (halve_ranges(sequence, difference))
		;
	while (remove_blocks(sequence, 1, difference))
		;
}
