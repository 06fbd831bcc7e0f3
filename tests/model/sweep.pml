/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/sweep.c: one page that was cleared in place, and one remote CPU,
 * which stands for any of them.
 *
 * The CPU reads and writes the page. Meanwhile GUP-fast takes a reference and writes
 * through it, reclaim and MADV_FREE age the PTE, and two sweeps try to free the page.
 * Checked: a page that is freed is all zero, and nobody can reach it any more.
 *
 * The TLB drops nothing unasked. Memory is sequentially consistent. age.pml covers CPUs
 * that are lazy, or run another address space.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define FLUSH_AGED_PTES		1	/* step 2) */
#define RESET_BEFORE_FLUSH	2	/* ... with mm->fpr.ageing rounded up first */
#define HEED_OTHER_AGEING	3	/* step 3): flush again if that has changed */
#define HEED_PENDING_FLUSH	4	/* ... or if a gather is open */
#define JUDGE_PTE_TAKEN_AWAY	5	/* ... or if the PTE is young once it is taken */
#define COUNT_AFTER_TAKING	6	/* ... and count the references after that */
#define COUNT_BEFORE_LOOKING	7	/* ... which come before the contents */
#define LOOK_AGAIN		8	/* ... as step 1) proves nothing about those */
#define COUNT_THE_RESETS	9	/* a mere flag could be reset by the other sweep */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

bool present = true, young = true, table_locked;
bool entry, written, referenced, freed;
bool flush_pending;
byte ageing;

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
	   ageing = ageing | 1;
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

/* fpr_sweep_table() and fpr_take_pages() */
inline take_page() {
	lock_table();
	if
	:: freed
	:: else ->
		cached = (ageing != seen && keep(HEED_OTHER_AGEING)) ||
			 (flush_pending && keep(HEED_PENDING_FLUSH)) ||
			 (young && !keep(JUDGE_PTE_TAKEN_AWAY));
		busy = referenced && !keep(COUNT_AFTER_TAKING);
		d_step { present = false; cached = cached || (young && keep(JUDGE_PTE_TAKEN_AWAY)) }
		entry = entry && !cached;
		busy = busy || (written && !keep(COUNT_BEFORE_LOOKING));
		busy = busy || (referenced && keep(COUNT_AFTER_TAKING));
		busy = busy || (written && keep(COUNT_BEFORE_LOOKING) && keep(LOOK_AGAIN));
		if
		:: busy -> present = true
		:: else -> d_step { assert(!written); freed = true }
		fi
	fi;
	table_locked = false
}

/* fpr_reset_ageing() */
inline reset_ageing() {
	d_step { ageing = (keep(COUNT_THE_RESETS) -> ageing + (ageing & 1) : 0); seen = ageing }
}

/* fpr_run_sweep() */
active [2] proctype sweeper() {
	bool busy, cached;
	byte seen;

	!freed && !written;
	lock_table();
	d_step { young = false; ageing = ageing | 1; table_locked = false }
	if
	:: keep(RESET_BEFORE_FLUSH) -> reset_ageing(); entry = entry && !keep(FLUSH_AGED_PTES)
	:: else -> entry = false; reset_ageing()
	fi;
	take_page()
}
