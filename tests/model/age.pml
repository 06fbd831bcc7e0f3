/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/evict/age.c: one folio, two address spaces that map it, and one remote
 * CPU, which stands for any of them.
 *
 * The CPU uses the first PTE, and switches between the address spaces. Meanwhile both
 * PTEs are aged, both address spaces close epochs, and reclaim clears the first PTE.
 * Checked: the CPU cannot use that entry once reclaim is done with it.
 *
 * The TLB keeps the entries of an address space that does not run, and drops nothing
 * unasked. A lazy CPU behaves like one that runs another address space. Memory is
 * sequentially consistent. The clock does not wrap; KUnit covers that.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define CLEAR_BEFORE_NOTE	1	/* age.c: step 1) comes first */
#define KEEP_LATER_TIME		2	/* ... and step 2) does not undo another's */
#define TICK_BEFORE_FLUSH	3	/* ... step a) comes first */
#define FLUSH_BEFORE_MARK	4	/* ... and step c) last */
#define OWN_FLUSH_ONLY		5	/* ... and only for the address space of b) */
#define OLD_IS_NO_PROOF		6	/* ... fpr_ageing_flushed() */
#define JUDGE_WHAT_WAS_CLEARED	7	/* evict.c: not an earlier look at the PTE */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

#define LAST_TIME		4

byte clock = 1, record;
bool record_locked;

/* The first address space, its PTE, and what the CPU has of it. */
byte flushed;
bool present = true, young = true, table_locked, evicted;
bool loaded, entry, behind;

/* switch_mm_irqs_off() and flush_tlb_func() flush only if the TLB generation is behind. */
inline catch_up() {
	entry = entry && !(loaded && behind);
	behind = behind && !loaded
}

active proctype cpu_runs() {
	do
	:: d_step { loaded = !loaded; catch_up() }
	:: d_step { loaded && present && !entry -> young = true; entry = true }
	:: d_step { loaded && evicted && entry -> assert(false) }
	od
}

/* arch_tlbbatch_add_pending() and arch_tlbbatch_flush() */
inline flush(batch) {
	behind = true;
	batch = loaded;
	d_step {
		if
		:: batch -> catch_up()
		:: else
		fi;
		batch = false
	}
}

/* fpr_note_ageing() */
inline note(now) {
	d_step { !record_locked -> record_locked = keep(KEEP_LATER_TIME) }
	now = clock;
	d_step { record = now; now = 0 }
	record_locked = false
}

/* ptep_test_and_clear_young() and __fpr_pte_aged(), or fpr_age_ptes() */
active proctype first_ager() {
	byte now;

	do
	:: d_step { present && young && !table_locked -> table_locked = true }
	   young = young && !keep(CLEAR_BEFORE_NOTE);
	   note(now);
	   d_step { young = young && keep(CLEAR_BEFORE_NOTE); table_locked = false }
	od
}

/* It has a page table lock of its own, but the same record. */
active proctype second_ager() {
	byte now;

	note(now)
}

/* fpr_close_epoch() and fpr_flush_epochs() */
active proctype first_closer() {
	byte closed;
	bool batch;

	do
	:: clock < LAST_TIME ->
	   if
	   :: keep(TICK_BEFORE_FLUSH) ->
		d_step { closed = clock; clock++ }
		flushed = (keep(FLUSH_BEFORE_MARK) -> flushed : closed);
		flush(batch)
	   :: else ->
		flush(batch);
		d_step { closed = clock; clock++ }
	   fi;
	   d_step { flushed = closed; closed = 0 }
	od
}

/* Its flush does nothing for the first address space. */
active proctype second_closer() {
	do
	:: d_step {
		clock < LAST_TIME ->
		flushed = (keep(OWN_FLUSH_ONLY) -> flushed : clock);
		clock++
	   }
	od
}

/* try_to_unmap_one() and fpr_spares_flush() */
active proctype evictor() {
	bool was_young, batch;
	byte aged;

	d_step { !table_locked -> table_locked = true; was_young = young }
	d_step {
		was_young = (keep(JUDGE_WHAT_WAS_CLEARED) -> young : was_young);
		present = false
	}
	aged = record;
	if
	:: was_young || (aged > flushed && keep(OLD_IS_NO_PROOF)) -> flush(batch)
	:: else
	fi;
	evicted = true
}
