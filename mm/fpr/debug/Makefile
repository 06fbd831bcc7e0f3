# SPDX-License-Identifier: GPL-2.0
obj-y := rules.o stale.o switches.o tlb.o
