# SPDX-License-Identifier: GPL-2.0
obj-y				+= stale.o switches.o tlb.o
obj-y				+= rules.o
obj-$(CONFIG_FPR_DISCARD)	+= discard.o
