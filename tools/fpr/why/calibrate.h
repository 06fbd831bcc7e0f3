/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_CALIBRATE_H
#define FPR_CALIBRATE_H

#include <stdbool.h>

/* All of these are in seconds. */
struct costs {
	double send;		/* for the sender, if it interrupts one CPU */
	double further;		/* for the sender, for each further CPU */
	double receipt;		/* for each CPU that is interrupted */

	/* The trace itself adds this much to each of these events. */
	double traced_send, traced_receipt, traced_fault;
};

/*
 * Measure what a shootdown costs on this machine, which takes a fraction of a second. Returns
 * false if two threads cannot be made to run at the same time. The events must be open.
 */
bool calibrate(struct costs *costs);

#endif
