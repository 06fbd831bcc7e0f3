/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/sweep.c: one page that was cleared in place, and one remote CPU,
 * which stands for any of them.
 *
 * The CPU reads and writes the page. Meanwhile GUP-fast takes a reference and writes
 * through it, reclaim and MADV_FREE age the PTE, and sweeps try to free the page.
 * Checked: a page that is freed is all zero, and nobody can reach it any more.
 *
 * The TLB drops nothing unasked. Memory is sequentially consistent. age.pml covers CPUs
 * that are lazy, or run another address space.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define FLUSH_AGED_PTES		1	/* step 2) */
#define RESET_BEFORE_FLUSH	2	/* ... with mm->fpr.aged cleared first */
#define HEED_OTHER_AGEING	3	/* step 3): flush again if that is set */
#define HEED_PENDING_FLUSH	4	/* ... or if a gather is open */
#define JUDGE_PTE_TAKEN_AWAY	5	/* ... not an earlier look at the PTE */
#define COUNT_AFTER_TAKING	6	/* ... nor at the references */
#define COUNT_BEFORE_LOOKING	7	/* ... which come before the contents */
#define LOOK_AGAIN		8	/* ... as step 1) proves nothing about those */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

bool present = true, young = true, table_locked;
bool entry, written, referenced, freed;
bool aged, flush_pending;

inline lock_table() {
	d_step { !table_locked -> table_locked = true }
}

/* A fault on a PTE that is taken away waits for the lock, and so does nothing here. */
active proctype cpu_runs() {
	do
	:: d_step { present && !entry -> young = true; entry = true }
	:: d_step { entry -> assert(!freed); written = true }
	od
}

/* It keeps the reference only if the PTE is still there. */
active proctype gup_fast() {
	present;
	referenced = true;
	if
	:: present -> d_step { assert(!freed); written = true }
	:: else
	fi;
	referenced = false
}

/* ptep_test_and_clear_young() and __fpr_pte_aged() */
active proctype reclaim_ages() {
	do
	:: lock_table();
	   young = false;
	   aged = true;
	   table_locked = false
	od
}

active proctype madv_free() {
	flush_pending = true;
	lock_table();
	young = false;
	table_locked = false;
	entry = false;
	flush_pending = false
}

/* fpr_sweep_table() and fpr_take_page() */
inline take_page() {
	lock_table();
	if
	:: (aged && keep(HEED_OTHER_AGEING)) || (flush_pending && keep(HEED_PENDING_FLUSH)) ->
		entry = false
	:: else
	fi;
	busy = (young && !keep(JUDGE_PTE_TAKEN_AWAY)) || (referenced && !keep(COUNT_AFTER_TAKING));
	d_step { present = false; busy = busy || (young && keep(JUDGE_PTE_TAKEN_AWAY)) }
	busy = busy || (written && !keep(COUNT_BEFORE_LOOKING));
	busy = busy || (referenced && keep(COUNT_AFTER_TAKING));
	busy = busy || (written && keep(COUNT_BEFORE_LOOKING) && keep(LOOK_AGAIN));
	if
	:: busy -> present = true
	:: else -> d_step { assert(!written); freed = true }
	fi;
	table_locked = false
}

/* fpr_sweep_locked() */
active proctype sweeper() {
	bool busy;

	do
	:: !freed && !written ->
		lock_table();
		d_step { young = false; aged = true; table_locked = false }
		aged = aged && !keep(RESET_BEFORE_FLUSH);
		entry = entry && !keep(FLUSH_AGED_PTES);
		aged = aged && keep(RESET_BEFORE_FLUSH);
		take_page()
	od
}
