# SPDX-License-Identifier: GPL-2.0
#
# An object uses only the objects that are listed before it.
# Documentation/mm/fpr.rst draws the layers.

# The base
obj-y				+= settings.o stats.o
obj-$(CONFIG_DEBUG_FPR)		+= debug/
obj-y				+= record.o

# Eviction
obj-$(CONFIG_FPR_EVICT)		+= age.o age_early.o evict.o
obj-$(CONFIG_FPR_EVICT)		+= watermark.o

# The core
obj-y				+= park.o
obj-y				+= account.o
obj-y				+= ranges.o context.o held.o flush.o unmap.o
obj-y				+= tables.o cursor.o alloc.o

# The parts
obj-y				+= merge.o
obj-y				+= premap.o
obj-$(CONFIG_FPR_GROUPS)	+= identity.o group.o
obj-y				+= mapping.o scope.o
obj-$(CONFIG_FPR_GROUPS)	+= leave.o
obj-y				+= recycle.o
obj-$(CONFIG_FPR_DISCARD)	+= clear.o notes.o trust.o
obj-$(CONFIG_FPR_HUGE)		+= sweep_huge.o
obj-$(CONFIG_FPR_DISCARD)	+= sweep.o notice.o
obj-$(CONFIG_FPR_HUGE)		+= discard_huge.o
obj-$(CONFIG_FPR_DISCARD)	+= zap.o discard.o lend.o
obj-$(CONFIG_FPR_DISCARD)	+= parcels.o reuse.o
obj-y				+= auto.o

# The top
obj-y				+= pressure.o
obj-$(CONFIG_MEMCG)		+= charge.o
obj-y				+= hooks.o main.o
obj-$(CONFIG_FPR_KUNIT_TEST)	+= tests/fpr_kunit.o
