/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_NVME_H
#define FPR_NVME_H

/*
 * Call @fn, in a child, with an NVMe disk of LEN bytes that the kernel itself
 * serves from a file. The disk is removed whether or not @fn fails.
 */
void with_nvme_loop(void (*fn)(int fd));

#endif
