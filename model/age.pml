/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/age.c: one frame, two address spaces that map it, two CPUs.
 *
 * The CPUs use the PTEs and switch between the address spaces. Meanwhile both PTEs
 * are aged, epochs are closed, and reclaim clears the first PTE. Checked: no CPU
 * can use that entry once reclaim is done with it.
 *
 * The TLBs keep the entries of address spaces that do not run, and drop nothing
 * unasked. A lazy CPU behaves like one that runs another address space. Memory is
 * sequentially consistent. Epochs do not wrap; KUnit covers that.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define CLEAR_BEFORE_NOTE	1	/* age.c: step 1) comes first */
#define BATCH_WHO_LOSES_SLOT	2	/* ... step 2) */
#define LIST_BEFORE_EPOCH	3	/* ... and step 3) comes last */
#define KEEP_LATER_EPOCH	4	/* ... without undoing another's */
#define OPEN_BEFORE_TAKE	5	/* ... step a) */
#define FLUSH_BEFORE_MARK	6	/* ... step c) */
#define OLD_IS_NO_PROOF		7	/* ... fpr_pte_maybe_cached() */
#define JUDGE_WHAT_WAS_CLEARED	8	/* evict.c: not an earlier look at the PTE */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

#define NR_EPOCHS		3
#define NO_MM			2

byte open = 1, flushed, record;
/* The list has one slot. */
byte slot = NO_MM;
bool batch[2], epoch_locked;
bool present[2] = true, young[2] = true, table_locked[2];
bool evicted;

typedef processor {
	byte loaded;
	bool entry[2];
	bool behind[2]		/* the TLB generation of that address space */
};
processor cpu[2];

/* switch_mm_irqs_off() and flush_tlb_func() both flush only a CPU that is behind. */
inline catch_up(c) {
	cpu[c].entry[cpu[c].loaded] = cpu[c].entry[cpu[c].loaded] && !cpu[c].behind[cpu[c].loaded];
	cpu[c].behind[cpu[c].loaded] = false
}

proctype cpu_runs(byte c) {
	do
	:: d_step { cpu[c].loaded = 1 - cpu[c].loaded; catch_up(c) }
	:: d_step {
		present[cpu[c].loaded] && !cpu[c].entry[cpu[c].loaded] ->
		young[cpu[c].loaded] = true;
		cpu[c].entry[cpu[c].loaded] = true
	   }
	:: d_step { evicted && cpu[c].loaded == 0 && cpu[c].entry[0] -> assert(false) }
	od
}

inline advance(m) {
	d_step { cpu[0].behind[m] = true; cpu[1].behind[m] = true }
}

/* fpr_fill_slot() */
inline fill_slot(m, old) {
	d_step { old = slot; slot = m }
	if
	:: old != NO_MM && (m == NO_MM || keep(BATCH_WHO_LOSES_SLOT)) ->
		advance(old);
		batch[0] = batch[0] || cpu[0].loaded == old;
		batch[1] = batch[1] || cpu[1].loaded == old
	:: else
	fi;
	old = 0
}

inline list(m, old) {
	if
	:: slot != m ->
		d_step { !epoch_locked -> epoch_locked = true }
		fill_slot(m, old);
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
proctype ager(byte m) {
	byte old, epoch;

	do
	:: d_step { present[m] && young[m] && !table_locked[m] -> table_locked[m] = true }
	   young[m] = young[m] && !keep(CLEAR_BEFORE_NOTE);
	   if
	   :: keep(LIST_BEFORE_EPOCH) -> list(m, old); note_epoch(old, epoch)
	   :: else -> note_epoch(old, epoch); list(m, old)
	   fi;
	   d_step { young[m] = young[m] && keep(CLEAR_BEFORE_NOTE); table_locked[m] = false }
	od
}

inline interrupt(c, wanted) {
	d_step {
		if
		:: wanted -> catch_up(c)
		:: else
		fi;
		wanted = false
	}
}

/* fpr_close_epoch() */
proctype closer() {
	byte old;

	do
	:: d_step {
		flushed < NR_EPOCHS && !epoch_locked ->
		epoch_locked = true;
		open = open + keep(OPEN_BEFORE_TAKE);
		flushed = flushed + !keep(FLUSH_BEFORE_MARK)
	   }
	   fill_slot(NO_MM, old);
	   interrupt(0, batch[0]);
	   interrupt(1, batch[1]);
	   d_step {
		open = open + !keep(OPEN_BEFORE_TAKE);
		flushed = flushed + keep(FLUSH_BEFORE_MARK);
		epoch_locked = false
	   }
	od
}

/* try_to_unmap_one() and fpr_spares_flush() */
proctype evictor() {
	bool was_young, runs[2];

	d_step { !table_locked[0] -> table_locked[0] = true; was_young = young[0] }
	d_step {
		was_young = (keep(JUDGE_WHAT_WAS_CLEARED) -> young[0] : was_young);
		present[0] = false
	}
	if
	:: was_young || (record > flushed && keep(OLD_IS_NO_PROOF)) ->
		advance(0);
		runs[0] = cpu[0].loaded == 0;
		runs[1] = cpu[1].loaded == 0;
		interrupt(0, runs[0]);
		interrupt(1, runs[1])
	:: else
	fi;
	evicted = true
}

init {
	atomic {
		run cpu_runs(0); run cpu_runs(1);
		run ager(0); run ager(1); run closer(); run evictor()
	}
}
