// SPDX-License-Identifier: GPL-2.0
/*
 * Documentation/mm/fpr.rst and fpr-discard.rst have the rules that this follows. The trace
 * does not show who else has a page, so each page is taken to be the process's own. And where
 * the kernel sweeps a part of the cleared pages, the model sweeps all of them.
 */
#include "fpr.h"
#include "model.h"

/* The kernel has these under the same names, with the prefix FPR_. */
#define MAX_STAMPED		1024
#define LAZY_COST		4
#define MAX_TRIES		512
#define TRIES_TO_WITHDRAW	3
#define TRUST_FLUSHED		2
#define TRUST_TRIED		16
#define TRUST_SPARED		8
#define TRUST_REPAID		24

/* A fault on a file maps up to this many pages. */
#define FAULT_AROUND	16

/* The moving means cover about this many sends. */
#define SPAN_OF_MEANS	16

static void flush(struct model *model, bool by_timer)
{
	double ipis = model->mean_ipis;

	/* A huge page whose cleared part stays unused is split after all. */
	if (model->cleared)
		ipis += model->splits * model->unused / model->cleared;
	model->own_ipis += ipis;
	account_flush(&model->account, ipis + model->mean_hits, by_timer);
	account_pages(&model->account, 0, model->unused, model->cpus);

	model->memory.flushes++;
	model->held = 0;
	model->unused = 0;
	model->cleared = 0;
	model->splits = 0;
	model->deadline = 0;
}

void model_time(struct model *model, uint64_t time)
{
	if (model->deadline && time >= model->deadline)
		flush(model, true);
}

static void start_timer(struct model *model, uint64_t time)
{
	if (period && !model->deadline)
		model->deadline = time + period;
}

/*
 * Hold back the @pages of @range. If they can be @reused, those that are held already have
 * been, and do not count twice.
 */
static void hold(struct model *model, struct range range, unsigned long pages, bool reused)
{
	unsigned long again = reused ? mark_resident(&model->memory, range, HELD) : 0;

	if (model->held + pages - again > budget(model->cpus)) {
		flush(model, false);
		again = reused ? mark_resident(&model->memory, range, HELD) : 0;
	}
	model->held += pages - again;
}

static enum fate if_acting(struct model *model)
{
	if (is_acting(&model->account))
		return REMOVED;
	return model->account.strikes ? DOES_NOT_PAY : TOO_RARE;
}

static enum fate judge_unmap(struct model *model, struct range range, struct mapping mapping)
{
	unsigned long size = (range.end - range.start) / PAGE;
	unsigned long pages = count_marks(&model->memory, range, RESIDENT) ?: size;

	if (model->bits & (mapping.kind == PAGE_CACHE ? PR_FPR_AUTO_FILE : PR_FPR_AUTO_ANON))
		return HAS_FPR;
	if (mapping.kind == CODE || !range.start)
		return UNFIT;
	if (mapping.kind == PAGE_CACHE)
		return size > MAX_STAMPED && pages * FAULT_AROUND > MAX_STAMPED ?
			TOO_LARGE : if_acting(model);
	if (pages > budget(model->cpus))
		return TOO_LARGE;

	/* A mapping of the same size gets the held pages back, unless it might get huge ones. */
	if (if_acting(model) != REMOVED)
		return if_acting(model);
	hold(model, range, pages, size < HUGE_PAGE / PAGE);
	return REMOVED;
}

static enum fate judge_discard(struct model *model, struct range range, struct mapping mapping,
			       const struct send *send)
{
	unsigned long pages = count_marks(&model->memory, range, RESIDENT);
	bool lazy = send->cause == LAZY_FREE;

	if (!pages && mapping.is_old)
		pages = (range.end - range.start) / PAGE;

	if (model->bits & PR_FPR_AUTO_DISCARD)
		return HAS_FPR;
	if (mapping.kind == INACCESSIBLE && !lazy)
		return if_acting(model);
	if (mapping.kind == PAGE_CACHE || (!lazy && count_marks(&model->memory, range, ZERO)))
		return UNFIT;
	if (pages > budget(model->cpus) / 2 ||
	    (lazy && pages > PRICE * (send->ipis ?: 1) / LAZY_COST))
		return TOO_LARGE;
	if (if_acting(model) != REMOVED)
		return if_acting(model);

	hold(model, range, pages, true);
	/* After MADV_FREE, no fault tells whether a page is used again. */
	if (!lazy) {
		model->unused += pages - mark_resident(&model->memory, range, UNUSED);
		model->cleared += pages;
	}
	return REMOVED;
}

static struct range range_of(struct model *model, const struct event *event)
{
	struct range range = { event->address, event->address + event->len };

	range.start = (range.start + PAGE - 1) & -PAGE;
	range.end = (range.end + PAGE - 1) & -PAGE;
	if (event->send.cause == BRK)
		range.end = find_mapping(&model->memory, range.start).range.end;
	return range;
}

/*
 * One call may send several flushes, such as one for each of its mappings. It is judged at the
 * first. The others have the same range, and find its pages gone.
 */
static enum fate judge_call(struct model *model, struct call *call, const struct event *event)
{
	bool unmaps = event->send.cause == MUNMAP || event->send.cause == BRK;
	struct range range = range_of(model, event);
	struct memory *memory = &model->memory;

	if (!range.end || call->range.start != range.start || call->range.end != range.end ||
	    count_marks(memory, range, RESIDENT)) {
		/* A range that starts with a guard is judged by what follows that. */
		struct mapping mapping = find_mapping(memory, range.start);

		if (mapping.kind == INACCESSIBLE && mapping.range.end < range.end)
			mapping = find_mapping(memory, mapping.range.end);
		call->fate = unmaps ? judge_unmap(model, range, mapping) :
				      judge_discard(model, range, mapping, &event->send);
		if (event->send.cause != LAZY_FREE)
			for (enum mark mark = RESIDENT; mark <= LENT; mark++)
				clear_marks(memory, range, mark);
		if (unmaps)
			model->unused -= clear_marks(memory, range, UNUSED);
	}
	call->range = range;
	if (unmaps && !event->send.early)
		remove_mappings(memory, range);

	if (call->fate != REMOVED)
		return call->fate;
	/* Only the last flush of an unmap is deferred. Written pages of a file need one before. */
	if (unmaps && event->send.early)
		return UNFIT;
	if (event->send.splits)
		model->splits += event->send.ipis;
	start_timer(model, event->time);
	return REMOVED;
}

static struct range page_at(uint64_t address, uint64_t size)
{
	return (struct range){ address & -size, (address & -size) + size };
}

/* A page that is cleared in place has no faults, so FPR would not learn of its first use. */
static bool is_in_place(struct model *model, uint64_t address)
{
	return model->unused && count_marks(&model->memory, page_at(address, PAGE), UNUSED);
}

static enum fate judge_write(struct model *model, uint64_t address, const struct send *send)
{
	struct range page = page_at(address, PAGE);

	if (model->bits & PR_FPR_AUTO_DISCARD)
		return HAS_FPR;
	if (count_marks(&model->memory, page, LENT) || count_marks(&model->memory, page, WITHDRAWN))
		return REMOVED;
	if (send->splits)
		return UNFIT;
	return if_acting(model) == REMOVED ? NOT_TRUSTED : if_acting(model);
}

enum fate model_send(struct model *model, struct call *call, const struct event *event,
		     enum cause *cause)
{
	const struct send *send = &event->send;
	enum fate fate = NOT_COVERED;

	if (*cause == COPY_ON_WRITE && call->zero_page)
		*cause = ZERO_PAGE;
	if (*cause == RECLAIM)
		return model->bits & PR_FPR_AUTO_FILE ? HAS_FPR : REMOVED;
	if (*cause == FPR_ITSELF)
		return HAS_FPR;
	if (*cause == ZERO_PAGE && is_in_place(model, call->zero_page))
		return REMOVED;

	model->mean_ipis += (send->ipis - model->mean_ipis) / SPAN_OF_MEANS;
	model->mean_hits += (!!send->ipis - model->mean_hits) / SPAN_OF_MEANS;
	if (*cause == ZERO_PAGE)
		fate = judge_write(model, call->zero_page, send);
	else if (*cause == MUNMAP || *cause == BRK || *cause == DISCARD || *cause == LAZY_FREE)
		fate = judge_call(model, call, event);

	/* The account sees only the last flush of a call, and not every kind of call. */
	if (send->ipis && !send->early &&
	    (fate != NOT_COVERED || *cause == MPROTECT || *cause == MADVISE))
		account_shootdown(&model->account, event->time, fate == REMOVED ? send->ipis : 0);
	return fate;
}

static void add_trust(struct model *model, int trust)
{
	model->trust += trust;
	if (model->trust > MAX_TRIES * TRUST_TRIED)
		model->trust = MAX_TRIES * TRUST_TRIED;
}

/* Return the part of the page table of @address that lies in its @mapping. */
static struct range table_in(struct mapping mapping, uint64_t address)
{
	struct range table = page_at(address, HUGE_PAGE);

	if (table.start < mapping.range.start)
		table.start = mapping.range.start;
	if (table.end > mapping.range.end)
		table.end = mapping.range.end;
	return table;
}

/* A loan or a withdrawal needs trust for some @tries, and a mapping that was written before. */
static bool may_try(struct model *model, uint64_t address, int tries)
{
	struct mapping mapping;

	if (!is_acting(&model->account) || model->trust < tries * TRUST_TRIED)
		return false;
	mapping = find_mapping(&model->memory, address);
	/* The first count is only a short cut, as a mapping may be large. */
	return mapping.is_old ||
	       count_marks(&model->memory, table_in(mapping, address), RESIDENT) ||
	       count_marks(&model->memory, mapping.range, RESIDENT);
}

static void read_zero_page(struct model *model, struct range page, uint64_t time)
{
	set_marks(&model->memory, page, ZERO);
	clear_marks(&model->memory, page, WITHDRAWN);
	if (page.end - page.start != PAGE || is_in_place(model, page.start))
		return;

	if (may_try(model, page.start, 1)) {
		add_trust(model, -TRUST_TRIED);
		set_marks(&model->memory, page, LENT);
		start_timer(model, time);
	} else if (model->trust > 0) {
		add_trust(model, -1);
	}
}

static void replace_zero_page(struct model *model, struct range page)
{
	struct memory *memory = &model->memory;
	struct range table;

	if (clear_marks(memory, page, LENT)) {
		add_trust(model, TRUST_REPAID);
		account_pages(&model->account, 1, 0, model->cpus);
	} else if (clear_marks(memory, page, WITHDRAWN)) {
		add_trust(model, TRUST_SPARED);
	} else {
		add_trust(model, TRUST_FLUSHED);
		if (!may_try(model, page.start, TRIES_TO_WITHDRAW))
			return;
		table = table_in(find_mapping(memory, page.start), page.start);
		set_marks(memory, table, WITHDRAWN);
		if (count_marks(memory, table, ZERO) > 1)
			add_trust(model, -TRUST_TRIED);
	}
}

void model_fault(struct model *model, struct call *call, const struct event *event)
{
	struct range page = page_at(event->address, event->len == HUGE_PAGE ? HUGE_PAGE : PAGE);
	bool found_zero = call->zero_page == event->address;
	struct memory *memory = &model->memory;
	unsigned long used;

	call->range = (struct range){};
	call->zero_page = event->type == FAULTING ? event->address : 0;
	if (event->type == FAULTING || !event->len)
		return;

	if (event->zero) {
		read_zero_page(model, page, event->time);
		return;
	}
	if (found_zero && !is_in_place(model, page.start))
		replace_zero_page(model, page);
	clear_marks(memory, page, ZERO);
	set_marks(memory, page, RESIDENT);

	/* A huge page needs only one fault, and that clears as much as FPR would have. */
	used = model->unused ? clear_marks(memory, page, UNUSED) : 0;
	model->unused -= used;
	if (event->len == PAGE)
		account_pages(&model->account, used, 0, model->cpus);
}
