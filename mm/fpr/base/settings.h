/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_SETTINGS_H
#define _MM_FPR_SETTINGS_H

#include <linux/sysctl.h>

/* The record of a frame has room for context IDs of this size. */
#define FPR_ID_BITS	22
#define FPR_MAX_ID	((1U << FPR_ID_BITS) - 1)

/* Not all kernels pass a const table to a sysctl handler. This is the type that they pass. */
#define FPR_CTL_IS_CONST	\
	__same_type(proc_handler, int (const struct ctl_table *, int, void *, size_t *, loff_t *))
#define fpr_ctl_table		\
	typeof(*__builtin_choose_expr(FPR_CTL_IS_CONST, (const struct ctl_table *)NULL,	\
				      (struct ctl_table *)NULL))

extern bool fpr_available;
extern int fpr_enabled;
extern int fpr_max_stale_ms;
extern int fpr_max_held_kb;
extern u32 fpr_max_id;
extern bool fpr_always;

bool fpr_supported(void);
void fpr_activate(void);

/* This is in ../debug/switches.c. */
void fpr_debug_init(void);

#endif /* _MM_FPR_SETTINGS_H */
