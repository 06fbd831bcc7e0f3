// SPDX-License-Identifier: GPL-2.0
/* This file has the steps that set memory policies and migrate pages. They use nodes 0 and 1. */
#include <linux/mempolicy.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "model.h"

#define MASK_BITS	64

/* The constant of a step that calls mbind() is a mode, with the flags of the call above it. */
#define FLAGS_SHIFT	8
#define MODE_MASK	0xff
#define BIND_AND(flag)	(MPOL_BIND | (flag) << FLAGS_SHIFT)

static unsigned long mask_for(int mode, unsigned int node)
{
	if (mode == MPOL_DEFAULT || mode == MPOL_LOCAL)
		return 0;
	return mode == MPOL_INTERLEAVE ? (1UL << setup.nr_nodes) - 1 : 1UL << node % setup.nr_nodes;
}

static bool step_set_mempolicy(struct action *action)
{
	unsigned long mask = mask_for(action->constant, action->value);

	if (!log_result("set_mempolicy",
			syscall(SYS_set_mempolicy, action->constant, &mask, MASK_BITS)))
		return false;
	state.interleaves = action->constant == MPOL_INTERLEAVE;
	return true;
}

static bool step_mbind(struct action *range)
{
	int mode = range->constant & MODE_MASK, flags = range->constant >> FLAGS_SHIFT;
	unsigned long mask = mask_for(mode, range->value);

	if ((flags & MPOL_MF_STRICT) &&
	    (range->slot->backing != ANON || any_page(range, ANY_FRAME | ANY_NODE)))
		return false;
	cut_around(range);
	if (!log_result("mbind", syscall(SYS_mbind, address_of(range), length_of(range), mode,
					 &mask, MASK_BITS, flags)))
		return false;

	change_flags(range, HAS_POLICY | INTERLEAVED, mode == MPOL_DEFAULT ? 0 : HAS_POLICY);
	if (mode == MPOL_INTERLEAVE)
		change_flags(range, 0, INTERLEAVED);
	else
		log_nodes(range);
	return true;
}

/* The call gives up at a page that cannot migrate, so one open node opens all that follow. */
static bool step_move_pages(struct action *range)
{
	int nodes[SMALL_PAGES], status[SMALL_PAGES];
	void *pages[SMALL_PAGES];
	long left;

	range->pages = least(range->pages, SMALL_PAGES);
	for (unsigned int i = 0; i < range->pages; i++) {
		pages[i] = address_of(range) + i * PAGE;
		nodes[i] = range->value % setup.nr_nodes;
	}
	if (any_page(range, ANY_NODE))
		change_flags(range, 0, ANY_NODE);
	left = syscall(SYS_move_pages, 0, range->pages, pages, nodes, status, MPOL_MF_MOVE);
	if (!log_result("move_pages", left < 0 ? -1 : 0))
		return false;
	log_nodes(range);
	return true;
}

/* The call counts the pages that stay, of which some belong to the program itself. */
static bool step_migrate_pages(struct action *action)
{
	unsigned long from = mask_for(MPOL_BIND, !action->value);
	unsigned long to = mask_for(MPOL_BIND, action->value);

	return log_result("migrate_pages",
			  syscall(SYS_migrate_pages, 0, MASK_BITS, &from, &to) < 0 ? -1 : 0);
}

const struct kind node_kinds[] = {
	{ "policy_default", step_set_mempolicy, MPOL_DEFAULT, ON_PROCESS, NODES, ALTERS, 2 },
	{ "policy_local", step_set_mempolicy, MPOL_LOCAL, ON_PROCESS, NODES, ALTERS, 1 },
	{ "policy_bind", step_set_mempolicy, MPOL_BIND, ON_PROCESS, NODES, ALTERS, 2, "node", 2 },
	{ "policy_preferred", step_set_mempolicy, MPOL_PREFERRED, ON_PROCESS, NODES, ALTERS, 1,
	  "node", 2 },
	{ "policy_preferred_many", step_set_mempolicy, MPOL_PREFERRED_MANY, ON_PROCESS, NODES,
	  ALTERS, 1, "node", 2 },
	{ "policy_interleave", step_set_mempolicy, MPOL_INTERLEAVE, ON_PROCESS, NODES, ALTERS, 1 },
	{ "mbind_default", step_mbind, MPOL_DEFAULT, ON_RANGE, NODES, ALTERS, 1 },
	{ "mbind_local", step_mbind, MPOL_LOCAL, ON_RANGE, NODES, ALTERS, 1 },
	{ "mbind_bind", step_mbind, MPOL_BIND, ON_RANGE, NODES, ALTERS, 2, "node", 2 },
	{ "mbind_preferred", step_mbind, MPOL_PREFERRED, ON_RANGE, NODES, ALTERS, 1, "node", 2 },
	{ "mbind_interleave", step_mbind, MPOL_INTERLEAVE, ON_RANGE, NODES, ALTERS, 1 },
	{ "mbind_move", step_mbind, BIND_AND(MPOL_MF_MOVE), ON_RANGE, NODES, ALTERS, 1, "node", 2 },
	{ "mbind_strict", step_mbind, BIND_AND(MPOL_MF_STRICT), ON_RANGE, NODES, ALTERS, 1, "node",
	  2 },
	{ "move_pages", step_move_pages, 0, ON_RANGE, NODES, ALTERS, 1, "node", 2 },
	{ "migrate_pages", step_migrate_pages, 0, ON_PROCESS, NODES, ALTERS, 1, "node", 2 },
	{}
};
