# SPDX-License-Identifier: GPL-2.0
#
# These are the targets:
#
#	tools		fpr-run, fpr-stat and the preload library
#	fpr-run-static	fpr-run as one file, which needs no C library where it runs
#	bench		the benchmarks, which need no more than the tools do
#	ycsb		the database driver; needs liblmdb-dev and libleveldb-dev
#	programs	those that "fpr-bench --only programs" runs; needs Go, musl-gcc
#			and jemalloc
#	applications	those that "fpr-bench --only applications" runs; needs Go
#	tests		programs for the tests in tests/guest/
#	sanitized	more of those; needs gcc's AddressSanitizer and ThreadSanitizer
#	install		the tools, to $(DESTDIR)$(PREFIX)

O ?= .
PREFIX ?= /usr/local
CFLAGS ?= -O2 -Wall -Wextra

HEADERS := $(wildcard *.h bench/*.h random/*.h random/*/*.h why/*.h)
COUNTERS := counters.c shootdowns.c util.c

TOOLS := $(O)/fpr-run $(O)/fpr-stat $(O)/libfpr-preload.so
TESTS := $(O)/preload-cases $(O)/libearly.so $(O)/libwitness.so $(O)/map-file \
	 $(O)/map-file-static $(O)/fpr-random $(O)/fpr-differential $(O)/fpr-example \
	 $(O)/send-shootdowns $(O)/send-shootdowns-static $(O)/fpr-elusive $(O)/fpr-run-static
SANITIZED := $(O)/sanitized-address $(O)/sanitized-thread
PROGRAMS := $(O)/fpr-allocate $(O)/fpr-allocate-jemalloc $(O)/fpr-allocate-musl \
	    $(O)/fpr-map-read $(O)/fpr-map-hash.py
APPLICATIONS := $(O)/fpr-serve-json $(O)/fpr-serve-gzip.js $(O)/fpr-arrays.py

.PHONY: all tools bench ycsb programs applications tests sanitized install uninstall clean FORCE
all: tools bench
tools: $(TOOLS)
bench: $(O)/fpr-bench
ycsb: $(O)/fpr-ycsb
programs: $(PROGRAMS)
applications: $(APPLICATIONS)
tests: $(TESTS)
sanitized: $(SANITIZED)

$(O)/fpr-run $(O)/fpr-run-static: run.c request.c running.c cgroup.c \
	program.c supervise.c $(COUNTERS)
$(O)/fpr-stat: stat.c processes.c state.c $(wildcard why/*.c) $(COUNTERS)
$(O)/libfpr-preload.so: preload.c
$(O)/fpr-bench: $(filter-out bench/ycsb%,$(wildcard bench/*.c)) program.c supervise.c $(COUNTERS)
$(O)/fpr-ycsb: $(wildcard bench/ycsb*.c) bench/common.c bench/latencies.c $(COUNTERS)
$(O)/preload-cases: tests/preload-cases.c tests/flagged.h
$(O)/fpr-elusive: tests/elusive.c
$(O)/libearly.so: tests/early.c
$(O)/libwitness.so: tests/witness.c
$(O)/send-shootdowns $(O)/send-shootdowns-static: tests/send-shootdowns.c bench/common.c $(COUNTERS)
$(O)/fpr-random: $(wildcard random/*.c)
$(O)/fpr-differential: $(wildcard random/differential/*.c) random/common.c $(COUNTERS)
$(O)/fpr-example: ../../Documentation/userspace-api/fpr-example.c
$(O)/map-file $(O)/map-file-static: tests/map-file.c tests/flagged.h

# Bind at load time, because lazy binding needs more stack than a signal handler may have.
$(O)/%.so: EXTRA := -shared -fPIC -fno-plt -Wl,-z,now -ldl
$(O)/fpr-bench $(O)/preload-cases: EXTRA := -pthread -ldl -lm
$(O)/fpr-ycsb: EXTRA := -pthread -lm -llmdb -lleveldb
$(O)/fpr-random: EXTRA := -pthread -Wno-unused-parameter
$(O)/fpr-differential: EXTRA := -pthread -Wno-unused-parameter -Wno-missing-field-initializers
$(O)/send-shootdowns $(O)/fpr-stat: EXTRA := -pthread
$(O)/send-shootdowns-static $(O)/fpr-elusive: EXTRA := -pthread -static
$(O)/map-file-static $(O)/fpr-run-static: EXTRA := -static

# This file changes when the flags do, so that the programs are built again.
export BUILT_WITH := $(CC) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS)
$(O)/fpr-flags: FORCE
	@[ "$$BUILT_WITH" = "$$(cat $@ 2>/dev/null)" ] || printf '%s\n' "$$BUILT_WITH" >$@

$(TOOLS) $(TESTS) $(O)/fpr-bench $(O)/fpr-ycsb: $(HEADERS) $(O)/fpr-flags
	$(CC) $(CPPFLAGS) $(CFLAGS) -D_GNU_SOURCE -I. -o $@ $(filter %.c,$^) $(LDFLAGS) $(EXTRA)

$(O)/fpr-allocate-jemalloc: EXTRA := -Wl,--no-as-needed -l:libjemalloc.so.2
$(O)/fpr-allocate-musl: EXTRA := -static
$(O)/fpr-allocate-musl: override CC := musl-gcc
$(filter $(O)/fpr-allocate%,$(PROGRAMS)): programs/allocate.c
	$(CC) $(CPPFLAGS) $(CFLAGS) -o $@ $< -pthread $(LDFLAGS) $(EXTRA)

# Only clang has MemorySanitizer.
$(O)/sanitized-memory: override CC := clang
$(SANITIZED) $(O)/sanitized-memory: $(O)/sanitized-%: tests/sanitized.c tests/flagged.h
	$(CC) $(CPPFLAGS) $(CFLAGS) -D_GNU_SOURCE -fsanitize=$* -o $@ $< -pthread $(LDFLAGS)

$(O)/fpr-map-read $(O)/fpr-serve-json: $(O)/fpr-%: programs/%.go
	CGO_ENABLED=0 GOCACHE="$$(cd $(O) && pwd)/fpr-go-cache" go build -o $@ $<

$(O)/fpr-map-hash.py $(O)/fpr-arrays.py $(O)/fpr-serve-gzip.js: $(O)/fpr-%: programs/%
	install -m 755 $< $@

# These reach the shell through the environment, so that they may contain any character.
export DESTDIR PREFIX
ROOT := "$$DESTDIR$$PREFIX"
COMPLETIONS := share/bash-completion/completions

# fpr-run may put the library's directory into LD_LIBRARY_PATH, so the library has a
# directory of its own. The link in lib/ is for people who preload it themselves.
install: tools
	install -D -m 755 -t $(ROOT)/bin $(O)/fpr-run $(O)/fpr-stat
	install -D -m 644 -t $(ROOT)/lib/fpr $(O)/libfpr-preload.so
	ln -sf fpr/libfpr-preload.so $(ROOT)/lib/libfpr-preload.so
	install -D -m 644 -t $(ROOT)/include fpr.h
	install -D -m 644 -t $(ROOT)/share/man/man1 man/*.1
	install -D -m 644 -t $(ROOT)/share/man/man7 man/*.7
	install -D -m 644 completion.bash $(ROOT)/$(COMPLETIONS)/fpr-run
	ln -sf fpr-run $(ROOT)/$(COMPLETIONS)/fpr-stat

uninstall:
	$(RM) $(addprefix $(ROOT)/,bin/fpr-run bin/fpr-stat lib/libfpr-preload.so \
		lib/fpr/libfpr-preload.so include/fpr.h $(COMPLETIONS)/fpr-run $(COMPLETIONS)/fpr-stat \
		$(foreach n,1 7,$(patsubst man/%,share/man/man$(n)/%,$(wildcard man/*.$(n)))))
	[ ! -d $(ROOT)/lib/fpr ] || rmdir --ignore-fail-on-non-empty $(ROOT)/lib/fpr

clean:
	$(RM) -r $(TOOLS) $(TESTS) $(PROGRAMS) $(APPLICATIONS) $(O)/fpr-bench $(O)/fpr-ycsb \
		$(O)/fpr-flags $(O)/fpr-go-cache $(SANITIZED) $(O)/sanitized-memory
