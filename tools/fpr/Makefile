# SPDX-License-Identifier: GPL-2.0

O ?= .
CFLAGS ?= -O2 -Wall -Wextra
SHARED := ../testing/selftests/fpr

$(O)/fpr-bench: bench.c $(SHARED)/workload.c $(SHARED)/workload.h
	$(CC) $(CFLAGS) -D_GNU_SOURCE -I$(SHARED) -pthread -o $@ $(filter %.c,$^) $(LDFLAGS)

.PHONY: clean
clean:
	$(RM) $(O)/fpr-bench
