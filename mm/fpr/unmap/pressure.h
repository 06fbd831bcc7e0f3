/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_PRESSURE_H
#define _MM_FPR_PRESSURE_H

#include "frames.h"

unsigned long fpr_give_back(struct fpr_context *ctx, enum fpr_event cause);
void fpr_want_back(struct fpr_context *ctx, enum fpr_event cause);
void fpr_look_after(struct work_struct *work);
int fpr_pressure_init(void);
void fpr_settings_changed(void);

#endif /* _MM_FPR_PRESSURE_H */
