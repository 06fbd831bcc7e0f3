/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/discard/sweep.c and notes.c: one page, and one remote CPU, which stands for
 * any of them.
 *
 * The CPU reads and writes the page, and discards clear it in place. Meanwhile GUP-fast
 * takes a reference and writes through it, reclaim and MADV_FREE age the PTE, the context
 * is flushed for other reasons, rounds end, and two sweeps try to free the page.
 * Checked: a page that is freed is all zero, and nobody can reach it any more.
 *
 * The TLB drops nothing unasked. Memory is sequentially consistent. age.pml covers CPUs
 * that are lazy, or run another address space.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define AGE_BEFORE_NOTING	1	/* step 1) */
#define HEED_OTHER_AGEING	2	/* ... which others report too */
#define FORGET_BEFORE_ADVICE	3	/* ... except for madvise() */
#define KEEP_AGEING_WHEN_DUE	4	/* fpr_make_due() */
#define SPARE_FRESH_PAGES	5	/* fpr_due_pages() */
#define FLUSH_AGED_PTES		6	/* step 2) */
#define JUDGE_PTE_TAKEN_AWAY	7	/* step 3): flush if the PTE is young once it is taken */
#define COUNT_AFTER_TAKING	8	/* ... and count the references after that */
#define COUNT_BEFORE_LOOKING	9	/* ... which come before the contents */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

bool present = true, young = true, table_locked;
bool entry, written, referenced, freed;

/* The note. Each of the last two says that no flush has come since its count was taken. */
bool fresh, due, fresh_aged, due_aged;

inline lock_table() {
	d_step { !table_locked -> table_locked = true }
}

/* fpr_retire(), under the lock that protects the note as well */
inline flush() {
	d_step { entry = false; fresh_aged = false; due_aged = false }
}

/* fpr_note_aged() */
inline note_aged() {
	d_step { fresh_aged = fresh_aged || fresh; due_aged = due_aged || due }
}

/* A fault on a PTE that is taken away waits for the lock, and so does nothing here. */
active proctype cpu_runs() {
	do
	:: d_step { present && !entry -> young = true; entry = true }
	:: d_step { entry -> assert(!freed); written = !written }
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

/* fpr_clear_pages() */
active proctype discards() {
	do
	:: d_step { !table_locked && !freed -> table_locked = true }
	   young = young && !keep(AGE_BEFORE_NOTING);
	   d_step { fresh = true; due = false; fresh_aged = true }
	   young = young && keep(AGE_BEFORE_NOTING);
	   d_step { written = false; table_locked = false }
	od
}

active proctype flushes_and_rounds() {
	do
	:: flush()
	:: d_step {
		fresh ->
		due_aged = due_aged || (fresh_aged && keep(KEEP_AGEING_WHEN_DUE));
		due = true;
		fresh = false
	   }
	od
}

/* ptep_test_and_clear_young() and fpr_anon_aged() */
active proctype reclaim_ages() {
	do
	:: lock_table();
	   young = false;
	   if
	   :: keep(HEED_OTHER_AGEING) -> note_aged()
	   :: else
	   fi;
	   table_locked = false
	od
}

/* __fpr_awaits_sweep() has it pass over a noted page of zeros. */
active proctype madv_free() {
	lock_table();
	if
	:: (fresh || due) && !written
	:: else ->
		d_step {
			fresh = fresh && !keep(FORGET_BEFORE_ADVICE);
			due = due && !keep(FORGET_BEFORE_ADVICE)
		}
		young = false
	fi;
	table_locked = false;
	entry = false
}

/* fpr_take_pages() */
inline take_page() {
	cached = cached || (young && !keep(JUDGE_PTE_TAKEN_AWAY));
	busy = referenced && !keep(COUNT_AFTER_TAKING);
	d_step { present = false; cached = cached || (young && keep(JUDGE_PTE_TAKEN_AWAY)) }
	if
	:: cached -> flush()
	:: else
	fi;
	busy = busy || (written && !keep(COUNT_BEFORE_LOOKING));
	busy = busy || (referenced && keep(COUNT_AFTER_TAKING));
	busy = busy || (written && keep(COUNT_BEFORE_LOOKING));
	if
	:: busy -> present = true
	:: else -> d_step { assert(!written); freed = true }
	fi
}

/* fpr_sweep_ptes(), in any pass. It may age the page again, or take it in whatever state. */
active [2] proctype sweeper() {
	bool busy, cached;

	do
	:: d_step { !table_locked && !freed -> table_locked = true }
	   if
	   :: d_step {
		due || (fresh && !keep(SPARE_FRESH_PAGES)) ->
		cached = due_aged && keep(FLUSH_AGED_PTES)
	      }
	      if
	      :: young = false; note_aged()
	      :: take_page()
	      fi
	   :: else
	   fi;
	   d_step { busy = false; cached = false; table_locked = false }
	od
}
