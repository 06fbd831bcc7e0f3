# SPDX-License-Identifier: GPL-2.0

O ?= .
CFLAGS ?= -O2 -Wall -Wextra
SHARED := ../testing/selftests/fpr
PROGRAMS := $(O)/fpr-bench $(O)/fpr-evict-bench

.PHONY: all clean
all: $(PROGRAMS)

$(O)/fpr-%: %.c common.c common.h $(SHARED)/workload.c $(SHARED)/workload.h
	$(CC) $(CFLAGS) -D_GNU_SOURCE -I$(SHARED) -pthread -o $@ $(filter %.c,$^) $(LDFLAGS)

clean:
	$(RM) $(PROGRAMS)
