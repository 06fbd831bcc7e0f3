# SPDX-License-Identifier: GPL-2.0
obj-y := age.o age_early.o alloc.o auto.o context.o cursor.o discard.o evict.o \
	 flush.o identity.o main.o mapping.o notes.o premap.o ranges.o record.o \
	 recycle.o reuse.o scatter.o scope.o stats.o sweep.o unmap.o watermark.o
obj-$(CONFIG_MEMCG) += charge.o
obj-$(CONFIG_DEBUG_FPR) += debug/

# Sysctl handlers take a const table from 6.11 on.
CFLAGS_main.o += -DFPR_CTL_CONST=$(if $(filter 6.10,$(VERSION).$(PATCHLEVEL)),,const)
