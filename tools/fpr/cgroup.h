/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FPR_CGROUP_H
#define FPR_CGROUP_H

#include <stdbool.h>

/*
 * Give @bits to every process in a cgroup and below it. @name is its directory, or its name
 * as /proc/PID/cgroup shows it. Return false, after a warning, if any process may lack them.
 */
bool change_cgroup(const char *name, int bits);

#endif
