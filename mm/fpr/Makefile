# SPDX-License-Identifier: GPL-2.0
#
# Each part has a folder, and an object uses only those that are listed before it.

# What all parts need
obj-y				+= base/settings.o base/stats.o base/record.o
obj-$(CONFIG_DEBUG_FPR)		+= debug/

# Eviction without shootdowns
obj-$(CONFIG_FPR_EVICT)		+= evict/age.o
obj-$(CONFIG_FPR_EVICT)		+= evict/age_early.o
obj-$(CONFIG_FPR_EVICT)		+= evict/evict.o
obj-$(CONFIG_FPR_EVICT)		+= evict/watermark.o

# Deferred unmaps
obj-y				+= unmap/account.o
obj-y				+= unmap/cpus.o unmap/context.o
obj-y				+= unmap/held.o
obj-y				+= unmap/stamp.o unmap/park.o unmap/flush.o
obj-y				+= unmap/alloc.o
obj-y				+= unmap/pressure.o
obj-$(CONFIG_MEMCG)		+= unmap/charge.o
obj-y				+= unmap/ranges.o unmap/unmap.o
obj-y				+= unmap/tables.o unmap/cursor.o unmap/merge.o
obj-y				+= unmap/premap.o

# Discards in place
obj-$(CONFIG_FPR_DISCARD)	+= discard/clear.o
obj-$(CONFIG_FPR_DISCARD)	+= discard/notes.o discard/trust.o discard/lazy.o
obj-$(CONFIG_FPR_HUGE)		+= discard/sweep_huge.o
obj-$(CONFIG_FPR_DISCARD)	+= discard/sweep.o
obj-$(CONFIG_FPR_DISCARD)	+= discard/notice.o
obj-$(CONFIG_FPR_HUGE)		+= discard/discard_huge.o
obj-$(CONFIG_FPR_DISCARD)	+= discard/zap.o discard/discard.o
obj-$(CONFIG_FPR_DISCARD)	+= discard/parcels.o discard/reuse.o
obj-$(CONFIG_FPR_DISCARD)	+= discard/lend.o

# Recycling, and its scopes
obj-$(CONFIG_FPR_GROUPS)	+= recycle/identity.o recycle/group.o
obj-y				+= recycle/mapping.o recycle/scope.o
obj-$(CONFIG_FPR_GROUPS)	+= recycle/leave.o
obj-y				+= recycle/recycle.o

# What joins the parts
obj-y				+= auto.o
obj-y				+= hooks.o
obj-y				+= main.o
obj-$(CONFIG_FPR_KUNIT_TEST)	+= tests/fpr_kunit.o
