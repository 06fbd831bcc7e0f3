# SPDX-License-Identifier: GPL-2.0

CFLAGS += -O2 -Wall -D_GNU_SOURCE= $(KHDR_INCLUDES)
LDLIBS += -pthread

TEST_GEN_PROGS := $(patsubst %.c,%,$(sort $(wildcard fpr_*.c)))
HELPERS := harness memory probe workload
LOCAL_HDRS += $(HELPERS:=.h)

include ../lib.mk

$(TEST_GEN_PROGS): $(HELPERS:=.c)
