# SPDX-License-Identifier: GPL-2.0

CFLAGS += -O2 -Wall -D_GNU_SOURCE= $(KHDR_INCLUDES)
LDLIBS += -pthread

TEST_GEN_PROGS := $(patsubst %.c,%,$(sort $(wildcard fpr_*.c)))
LOCAL_HDRS += $(wildcard *.h)

HELPERS = $(patsubst %.c,$(OUTPUT)/%.o,$(filter-out fpr_%,$(wildcard *.c)))
EXTRA_CLEAN = $(HELPERS)

include ../lib.mk

$(TEST_GEN_PROGS): $(HELPERS)

$(HELPERS): $(OUTPUT)/%.o: %.c $(LOCAL_HDRS)
	$(COMPILE.c) $< -o $@
