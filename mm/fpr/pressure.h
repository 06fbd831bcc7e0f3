/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_PRESSURE_H
#define _MM_FPR_PRESSURE_H

int fpr_pressure_init(void);
void fpr_settings_changed(void);

#endif /* _MM_FPR_PRESSURE_H */
