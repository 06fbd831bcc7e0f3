// SPDX-License-Identifier: GPL-2.0
/* This file has the steps that protect and lock memory. */
#include "model.h"

static bool protect(struct action *range, int prot)
{
	cut_around(range);
	return log_result("mprotect", mprotect(address_of(range), length_of(range), prot));
}

/* If the value is set, look at the range and then make it writable again. */
static bool step_mprotect(struct action *range)
{
	if (!protect(range, range->constant))
		return false;
	return !range->value || (read_pages(range) && protect(range, READ_WRITE));
}

static bool step_mlock(struct action *range)
{
	bool locked = log_result("mlock2", mlock2(address_of(range), length_of(range),
						  range->constant));

	/* A call that cannot fill the range has locked it nevertheless. */
	state.has_locked = true;
	cut_around(range);
	change_flags(range, LOCKED, KEPT | (range->constant ? 0 : LOCKED));
	if (!locked)
		note_failure(range);
	return locked;
}

static bool step_munlock(struct action *range)
{
	cut_around(range);
	change_flags(range, LOCKED, 0);
	return log_result("munlock", munlock(address_of(range), length_of(range)));
}

static bool step_mlockall(struct action *action)
{
	unsigned int flags = KEPT | (action->constant & MCL_ONFAULT ? 0 : LOCKED);

	if (!log_result("mlockall", mlockall(action->constant)))
		return false;
	state.has_locked = true;
	state.new_flags = action->constant & MCL_FUTURE ? flags : 0;
	for (struct slot *slot = state.slots; slot < END_OF_SLOTS; slot++) {
		struct action range = all_of(slot);

		if (action->constant & MCL_CURRENT)
			change_flags(&range, LOCKED, flags);
	}
	return true;
}

static bool step_munlockall(struct action *unused)
{
	state.new_flags = 0;
	clear_everywhere(LOCKED);
	return log_result("munlockall", munlockall());
}

const struct kind protect_kinds[] = {
	{ "mprotect_none", step_mprotect, PROT_NONE, ON_RANGE, LAYOUT, ALTERS, 1, "undo", 2 },
	{ "mprotect_read", step_mprotect, PROT_READ, ON_RANGE, LAYOUT, ALTERS, 1, "undo", 2 },
	{ "mprotect_write", step_mprotect, READ_WRITE, ON_RANGE, LAYOUT, ALTERS, 2 },
	{ "mprotect_exec", step_mprotect, READ_WRITE | PROT_EXEC, ON_RANGE, LAYOUT, ALTERS, 1 },
	{ "mlock", step_mlock, 0, ON_RANGE, LOCKS, ALTERS, 2 },
	{ "mlock_onfault", step_mlock, MLOCK_ONFAULT, ON_RANGE, LOCKS, ALTERS, 2 },
	{ "munlock", step_munlock, 0, ON_RANGE, LOCKS, ALTERS, 4 },
	{ "mlockall", step_mlockall, MCL_CURRENT, ON_PROCESS, LOCKS, ALTERS, 1 },
	{ "mlockall_future", step_mlockall, MCL_FUTURE, ON_PROCESS, LOCKS, ALTERS, 1 },
	{ "mlockall_onfault", step_mlockall, MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT, ON_PROCESS,
	  LOCKS, ALTERS, 1 },
	{ "munlockall", step_munlockall, 0, ON_PROCESS, LOCKS, CHECKS, 3 },
	{}
};
