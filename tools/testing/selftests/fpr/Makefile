# SPDX-License-Identifier: GPL-2.0

CFLAGS += -O2 -Wall -D_GNU_SOURCE= $(KHDR_INCLUDES)
LDLIBS += -pthread

TEST_GEN_PROGS := $(patsubst %.c,%,$(sort $(wildcard fpr_*.c)))
LOCAL_HDRS += $(wildcard *.h)

include ../lib.mk

$(TEST_GEN_PROGS): $(filter-out fpr_%,$(wildcard *.c))
