/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of mm/fpr/: one page cache frame, two address spaces, three CPUs.
 *
 * Each address space maps the frame and unmaps it without a flush. Meanwhile
 * global flushes run, the frame is evicted and allocated again, the first
 * address space gives up its ID and the second may take it, and the CPUs
 * switch between them. Checked:
 *
 *	- no CPU can use an entry for the frame once it belongs to a stranger;
 *	- no CPU, not even a lazy one, can walk a page table that was freed;
 *	- no frame stays parked without a flush to come.
 *
 * The TLBs are the worst that x86 allows: with PCID they keep the entries of
 * address spaces that do not run, and they drop nothing unasked. Memory is
 * sequentially consistent. Versions do not wrap; KUnit covers that.
 *
 * -DOMIT=STEP leaves out or reorders one of these steps, which must fail.
 */
#define CLEAR_BEFORE_STAMP	1	/* unmap.c: the PTE goes first */
#define STAMP_BEFORE_PUT	2	/* ... and the reference last */
#define STAMP_UNDER_LOCK	3	/* ... so a flush waits for the stamp */
#define ENLIST_EACH_VERSION	4	/* flush.c: fpr_enlist()'s first test */
#define CLOSE_BEFORE_FLUSH	5	/* ... step a) */
#define FLUSH_BEFORE_COMPLETE	6	/* ... step c) */
#define COMPLETE_BEFORE_UNPARK	7
#define MARK_SHARED		8	/* record.c: a second context */
#define KEEP_LATER_VERSION	9
#define BUMP_GENERATION		10	/* held.c: flush_tlb_mm_range() */
#define REACH_LAZY_CPUS		11
#define FLUSH_BEFORE_RELEASE	12	/* ... of held page tables */
#define FLUSH_BEFORE_ID_REUSE	13	/* scope.c: leaving */
#define FRAME_BEFORE_ID		14	/* ... fpr_recycle_id() */
#define RECHECK_BEFORE_PARK	15	/* alloc.c */
#define NOTE_BEFORE_FREE	16	/* ... __fpr_page_freed() */
#define KEEP_LATER_STAMPED	17	/* record.c: fpr_note_stamped() */

#ifndef OMIT
#define OMIT			0
#endif
#define keep(step)		(OMIT != step)

#define NR_CPUS			3
#define NR_FLUSHES		2
#define NO_MM			2
#define FIRST_ID		1

/* The frame, and who got it last: an address space, or with NO_MM the kernel. */
mtype = { CACHED, FREE, IN_HAND, PARKED, TAKEN };
mtype frame = CACHED;
byte taker;

/* Its record. An ID of 0 is no stamp. */
byte record_id, record_version;
bool record_shared;

byte open = 1, enlisted, stamped, completed;
bool marked;				/* FPR_FREED_STALE */
bool first_id_free;

typedef address_space {
	bool pte, reference;
	bool table_held, table_freed;
	bool locked, stale;
	byte version;			/* It is listed unless this is 0. */
	byte id
};
address_space mm[2];

/* An entry is DOOMED if its CPU is behind the address space's TLB generation. */
#define NONE			0
#define VALID			1
#define DOOMED			2

typedef processor {
	byte loaded;
	bool lazy;
	byte entry[2]
};
processor cpu[NR_CPUS];

#define is_stale(done)		(record_id && record_version > done)

/*
 * switch_mm_irqs_off(). What a CPU without entries has loaded makes no
 * difference, so those states are made one.
 */
inline run_mm(c, m) {
	cpu[c].lazy = false;
	cpu[c].entry[m] = (cpu[c].entry[m] == VALID || mm[m].pte -> VALID : NONE);
	cpu[c].loaded = (cpu[c].entry[m] == VALID -> m : NO_MM)
}

/* The first two CPUs keep to one address space each; the third runs both, and idles. */
proctype cpu_runs(byte c) {
	do
	:: d_step { c != 1 && (cpu[c].loaded != 0 || cpu[c].lazy) -> run_mm(c, 0) }
	:: d_step { c != 0 && (cpu[c].loaded != 1 || cpu[c].lazy) -> run_mm(c, 1) }
	:: d_step { c == 2 && cpu[c].loaded != NO_MM -> cpu[c].lazy = true }
	:: d_step {
		cpu[c].loaded != NO_MM && (mm[cpu[c].loaded].table_freed ||
		(!cpu[c].lazy && frame == TAKEN && taker != cpu[c].loaded)) ->
		assert(false)
	   }
	od
}

inline doom(c, m) {
	if
	:: keep(BUMP_GENERATION) && cpu[c].entry[m] == VALID && c == 2 -> cpu[c].entry[m] = DOOMED
	:: else
	fi
}

/* flush_tlb_func(). A lazy CPU unloads the address space instead of flushing. */
inline interrupt(c, m) {
	d_step {
		if
		:: cpu[c].loaded == m && !cpu[c].lazy ->
			cpu[c].entry[m] = NONE;
			cpu[c].loaded = NO_MM
		:: cpu[c].loaded == m && cpu[c].lazy && keep(REACH_LAZY_CPUS) ->
			cpu[c].loaded = NO_MM;
			cpu[c].lazy = false
		:: else
		fi
	}
}

inline lock(m) {
	d_step { !mm[m].locked -> mm[m].locked = true }
}

/* fpr_retire() */
inline retire(m) {
	if
	:: mm[m].stale ->
		d_step {
			mm[m].table_freed = mm[m].table_freed ||
					    (mm[m].table_held && !keep(FLUSH_BEFORE_RELEASE));
			doom(0, m); doom(1, m); doom(2, m)
		}
		interrupt(0, m); interrupt(1, m); interrupt(2, m);
		d_step {
			mm[m].stale = false;
			mm[m].table_freed = mm[m].table_freed || mm[m].table_held
		}
	:: else
	fi
}

/* fpr_enlist() */
inline enlist(m, version) {
	if
	:: mm[m].version == open || (mm[m].version && !keep(ENLIST_EACH_VERSION))
	:: else -> d_step { mm[m].version = open; enlisted = open }
	fi;
	version = mm[m].version
}

/* fpr_note_stamped() and fpr_record_merge(), each in one compare-and-exchange */
inline stamp(m, version) {
	stamped = (version > stamped || !keep(KEEP_LATER_STAMPED) -> version : stamped);
	d_step {
		record_shared = is_stale(completed) && keep(MARK_SHARED) &&
				(record_shared || record_id != mm[m].id);
		if
		:: is_stale(completed) && record_version > version && keep(KEEP_LATER_VERSION)
		:: else -> record_version = version
		fi;
		record_id = mm[m].id;
		version = 0
	}
}

/* Fault the frame in, and unmap it: fpr_defer() and what surrounds it. */
inline map_and_unmap(m, version) {
	d_step { frame == CACHED -> mm[m].pte = true; mm[m].reference = true;
				    mm[m].table_held = false; mm[m].table_freed = false }
	mm[m].pte = !keep(CLEAR_BEFORE_STAMP);
	mm[m].reference = keep(STAMP_BEFORE_PUT);

	lock(m);
	enlist(m, version);
	mm[m].locked = keep(STAMP_UNDER_LOCK);
	stamp(m, version);
	d_step {
		mm[m].stale = true;
		mm[m].table_held = true;
		mm[m].locked = mm[m].locked && !keep(STAMP_UNDER_LOCK)
	}
	d_step { mm[m].pte = false; mm[m].reference = false }
}

/* Unmaps once or twice, and may then leave the scope that gave it its ID. */
proctype first_process() {
	byte version;

	map_and_unmap(0, version);
	if
	:: true -> map_and_unmap(0, version)
	:: true
	fi;

	d_step { mm[0].id = 3; first_id_free = !keep(FLUSH_BEFORE_ID_REUSE) }
	lock(0);
	retire(0);
	d_step { mm[0].locked = false; first_id_free = true }
}

/* Has an ID of its own, or gets the one that the first has given up. */
proctype second_process() {
	byte version;

	if
	:: d_step { first_id_free -> mm[1].id = FIRST_ID }
	:: mm[1].id = 2
	fi;
	map_and_unmap(1, version)
}

/* fpr_retire_all(), which fpr_stays_listed() may follow */
inline visit(m) {
	if
	:: mm[m].version ->
		lock(m);
		retire(m);
		if
		:: d_step { mm[m].version = 0; mm[m].locked = false }
		:: mm[m].locked = false
		fi
	:: else
	fi
}

/* The frame goes back to the free lists, and is checked again on its way out. */
inline unpark() {
	d_step { frame = (frame == PARKED -> FREE : frame) }
}

/* fpr_flush_begin() and fpr_flush_end() */
proctype flusher() {
	byte version;

	do
	:: d_step {
		enlisted == open && open <= NR_FLUSHES ->
		version = open;
		open = open + keep(CLOSE_BEFORE_FLUSH);
		completed = (keep(FLUSH_BEFORE_COMPLETE) -> completed : version)
	   }
	   visit(0);
	   visit(1);
	   if
	   :: keep(COMPLETE_BEFORE_UNPARK) ->
		d_step { completed = version; open = version + 1 }
		unpark()
	   :: else ->
		unpark();
		completed = version
	   fi;
	   d_step { assert(frame != PARKED || enlisted != completed); version = 0 }
	od
}

/*
 * Evict the frame, and allocate it: in a flagged fault of either address space,
 * or in an interrupt. It never waits for a lock or a flush. __fpr_park()
 */
proctype allocator() {
	byte id, done;

	id = (keep(FRAME_BEFORE_ID) -> 0 : mm[0].id);
	atomic {
		!mm[0].reference && !mm[1].reference -> frame = FREE;
		marked = stamped > completed && is_stale(completed) && keep(NOTE_BEFORE_FREE);
		if
		:: taker = 0
		:: keep(FRAME_BEFORE_ID) -> taker = 1
		:: keep(FRAME_BEFORE_ID) -> taker = NO_MM
		fi
	}

	do
	:: d_step { frame == FREE -> frame = IN_HAND }
	   id = (taker != NO_MM && keep(FRAME_BEFORE_ID) -> mm[taker].id : id);
	   done = completed;
	   if
	   :: !marked || stamped <= done || !is_stale(done) ||
	      (!record_shared && record_id == id) ->
		d_step { frame = TAKEN; id = 0; done = 0 }
		break
	   :: else ->
		d_step {
			frame = (is_stale(completed) || !keep(RECHECK_BEFORE_PARK) -> PARKED : FREE);
			assert(frame != PARKED || enlisted != completed);
			id = 0;
			done = 0
		}
	   fi
	od
}

init {
	atomic {
		mm[0].id = FIRST_ID;
		cpu[0].loaded = NO_MM; cpu[1].loaded = NO_MM; cpu[2].loaded = NO_MM;
		run cpu_runs(0); run cpu_runs(1); run cpu_runs(2);
		run first_process(); run second_process(); run flusher(); run allocator()
	}
}
