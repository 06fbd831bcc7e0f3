// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: the record of each page frame.
 *
 *	63       62        61         40 39       38    24 23      0
 *	+--------+---------+------------+--------+--------+---------+
 *	| SHARED | STAMPED | context ID | AGEING |  time  | version |
 *	+--------+---------+------------+--------+--------+---------+
 *
 * The time and its lock, AGEING, tell eviction when a PTE to the frame last lost its
 * accessed bit. The other fields are the *stamp* of an unmap that has not flushed yet.
 * Whoever writes one of the two preserves the other.
 */
#include "base.h"

struct page_ext_operations fpr_page_ext_ops = {
	.size = sizeof(atomic64_t),
	.need = fpr_supported,
};
