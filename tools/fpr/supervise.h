/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_SUPERVISE_H
#define FPR_SUPERVISE_H

/*
 * Fork, and return in the child, or with -1 if that fails. The parent stands in
 * for the child: it passes signals on, calls @at_end, and ends as the child did.
 */
int supervise(void (*at_end)(void));

#endif
