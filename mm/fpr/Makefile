# SPDX-License-Identifier: GPL-2.0
obj-y := age.o alloc.o context.o cursor.o evict.o flush.o identity.o main.o \
	 mapping.o ranges.o record.o recycle.o scatter.o scope.o stats.o unmap.o \
	 watermark.o
obj-$(CONFIG_MEMCG) += charge.o
obj-$(CONFIG_DEBUG_FPR) += debug/

# Sysctl handlers take a const table from 6.11 on.
CFLAGS_main.o += -DFPR_CTL_CONST=$(if $(filter 6.10,$(VERSION).$(PATCHLEVEL)),,const)
