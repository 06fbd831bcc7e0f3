/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/age.c: one frame, two address spaces that map it, and one remote
 * CPU, which stands for any of them.
 *
 * The CPU uses the first PTE, and switches between the address spaces. Meanwhile both
 * PTEs are aged, epochs are closed, and reclaim clears the first PTE. Checked: the CPU
 * cannot use that entry once reclaim is done with it.
 *
 * The TLB keeps the entries of an address space that does not run, and drops nothing
 * unasked. A lazy CPU behaves like one that runs another address space. Memory is
 * sequentially consistent. Epochs do not wrap; KUnit covers that.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define CLEAR_BEFORE_NOTE	1	/* age.c: step 1) comes first */
#define BATCH_WHO_LOSES_SLOT	2	/* ... step 2) */
#define LIST_BEFORE_EPOCH	3	/* ... and step 3) comes last */
#define KEEP_LATER_EPOCH	4	/* ... without undoing another's */
#define FLUSH_BEFORE_MARK	5	/* ... step c) */
#define OLD_IS_NO_PROOF		6	/* ... fpr_pte_maybe_cached() */
#define JUDGE_WHAT_WAS_CLEARED	7	/* evict.c: not an earlier look at the PTE */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

#define NR_EPOCHS		3
#define NO_MM			2

byte open = 1, flushed, record;
/* The list has one slot. */
byte slot = NO_MM;
bool in_batch, epoch_locked;

/* The first PTE, and what the CPU has of its address space. */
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

/* arch_tlbbatch_add_pending() */
inline add_pending(batch) {
	behind = true;
	batch = batch || loaded
}

/* arch_tlbbatch_flush() */
inline flush(batch) {
	d_step {
		if
		:: batch -> catch_up()
		:: else
		fi;
		batch = false
	}
}

/* fpr_fill_slot() */
inline fill_slot(m) {
	if
	:: slot == 0 && (m == NO_MM || keep(BATCH_WHO_LOSES_SLOT)) ->
		slot = m;
		add_pending(in_batch)
	:: else -> slot = m
	fi
}

inline list(m) {
	if
	:: slot != m ->
		d_step { !epoch_locked -> epoch_locked = true }
		fill_slot(m);
		epoch_locked = false
	:: else
	fi
}

/* A compare-and-exchange that reads the epoch after the record. */
inline note_epoch(old, epoch) {
	do
	:: old = record;
	   epoch = open;
	   atomic {
		if
		:: record == old || !keep(KEEP_LATER_EPOCH) ->
			record = epoch; old = 0; epoch = 0;
			break
		:: else
		fi
	   }
	od;
	skip
}

/* ptep_test_and_clear_young() and __fpr_pte_aged() */
active proctype first_ager() {
	byte old, epoch;

	do
	:: d_step { present && young && !table_locked -> table_locked = true }
	   young = young && !keep(CLEAR_BEFORE_NOTE);
	   if
	   :: keep(LIST_BEFORE_EPOCH) -> list(0); note_epoch(old, epoch)
	   :: else -> note_epoch(old, epoch); list(0)
	   fi;
	   d_step { young = young && keep(CLEAR_BEFORE_NOTE); table_locked = false }
	od
}

/* It has a page table lock of its own, but the same record and the same slot. */
active proctype second_ager() {
	byte old, epoch;

	list(1);
	note_epoch(old, epoch)
}

/* fpr_close_epoch() */
active proctype closer() {
	do
	:: d_step {
		flushed < NR_EPOCHS && !epoch_locked ->
		epoch_locked = true;
		open++;
		flushed = flushed + !keep(FLUSH_BEFORE_MARK)
	   }
	   fill_slot(NO_MM);
	   flush(in_batch);
	   d_step {
		flushed = flushed + keep(FLUSH_BEFORE_MARK);
		epoch_locked = false
	   }
	od
}

/* try_to_unmap_one() and fpr_spares_flush() */
active proctype evictor() {
	bool was_young, batch;

	d_step { !table_locked -> table_locked = true; was_young = young }
	d_step {
		was_young = (keep(JUDGE_WHAT_WAS_CLEARED) -> young : was_young);
		present = false
	}
	if
	:: was_young || (record > flushed && keep(OLD_IS_NO_PROOF)) ->
		add_pending(batch);
		flush(batch)
	:: else
	fi;
	evicted = true
}
