# SPDX-License-Identifier: GPL-2.0
#
# These are the commands of this repository. A script in scripts/ does the work of each.

export KSRC BUILD ACCEL JOBS TESTS BOOT FROM BASE MUTANTS PREFIX DESTDIR QUICK ONLY RESULTS
export MINUTES SEED LOAD KVER MIRROR CONFIG DIR EXHAUST PATCHES REPLAY IMAGE KEY CERT

# The scripts share one build directory, and kbuild gets its own -j.
.NOTPARALLEL:
SCRIPTS := run run-evict bench test test-full shell apply unapply install check model mutants \
	stress differential compare portability deb rpm test-deb test-host bench-host image \
	test-image clean
.PHONY: help uninstall tools-deb tools-rpm patches series $(SCRIPTS)

help:
	@echo 'make run             build, boot, and compare programs without and with FPR'
	@echo 'make run-evict       the same for reclaim, on a mapping larger than memory'
	@echo 'make bench           the benchmark suite, with tables and plots'
	@echo '  QUICK=1            ... with fewer cases and rounds'
	@echo '  ONLY=apache,...    ... only these workloads'
	@echo '  RESULTS=DIR        ... to this directory'
	@echo 'make test            run the KUnit tests and kselftests in a guest'
	@echo 'make test-full       ... and the long tests, also on other kernels and with PCIDs'
	@echo 'make shell           get a prompt in the guest'
	@echo 'make image           a USB or cloud disk that tests and measures a real machine'
	@echo '  IMAGE=FILE         ... in this file; TESTS= and ONLY= choose what it runs'
	@echo '  KEY=F CERT=F       ... signed for Secure Boot'
	@echo 'make apply KSRC=DIR  apply the series to your own 6.10, 6.12 or 7.3 tree'
	@echo 'make unapply         take it off KSRC=DIR again'
	@echo 'make deb, make rpm   build kernel packages, configured as the running kernel is'
	@echo '  CONFIG=FILE        ... or as this one'
	@echo '  QUICK=1            ... with only the modules that are loaded, or listed in LSMOD=FILE'
	@echo 'make tools-deb       package the tools; make tools-rpm does so for Fedora'
	@echo 'make test-host       run the kselftests on the running kernel'
	@echo 'make bench-host      run the benchmarks there, and pack the results'
	@echo '  DIR=DIR            ... with their files here, not in /var/tmp'
	@echo '  EXHAUST=1          ... also those that use up all memory'
	@echo 'make install         fpr-run, fpr-stat, the preload library and fpr.h'
	@echo '  PREFIX=DIR         ... not to /usr/local; DESTDIR=DIR works too'
	@echo 'make uninstall       remove them again'
	@echo 'make patches         refresh patches/ from the files that the series adds'
	@echo '  FROM=DIR BASE=REV  ... or from the commits after REV in a kernel tree'
	@echo 'make series          write the series for KVER= to DIR=, for git am, quilt or mail'
	@echo 'make check           checkpatch, sparse, W=1, layers, linters, patches/ in step'
	@echo 'make model           check the Spin model of the ordering rules'
	@echo 'make mutants         take safeguards out of the kernel; tests must notice'
	@echo 'make stress          a random workload on a KASAN kernel, amid disturbances'
	@echo '  MINUTES=N          ... for longer than one minute'
	@echo '  SEED=N             ... with the steps of an earlier run'
	@echo '  LOAD=N             ... with N times as many processes'
	@echo 'make differential    the same random calls without and with FPR must agree'
	@echo '  MINUTES=N          ... for longer than one minute'
	@echo '  SEED=N             ... from this seed on'
	@echo '  REPLAY=FILE        ... only the steps that a failed run has printed'
	@echo 'make compare         the mm selftests and stress-ng, without and with the series'
	@echo 'make portability     boot each patch; build for other architectures, and with clang'
	@echo '  ONLY=patches,...   ... only these builds; patch-tests runs more tests on each patch'
	@echo '  PATCHES=3,7-9      ... only after these patches'
	@echo 'make test-deb        install a package into Debian, and test that in a guest'
	@echo 'make test-image      boot the image in QEMU, through UEFI'
	@echo 'make clean           remove the build directory'
	@echo
	@echo 'KSRC=PATH            a kernel tree or tarball'
	@echo "                     (default: Debian's linux-source-6.12, or else a download)"
	@echo 'KVER=6.10|6.12       download that release from kernel.org, or from MIRROR=URL'
	@echo "KVER=7.3             download Debian's backport from apt's mirror, or from MIRROR=URL"
	@echo 'BUILD=DIR            where builds and logs go (default: build)'
	@echo 'ACCEL=kvm|tcg        how QEMU runs the guest (default: kvm if it works)'
	@echo 'JOBS=N               parallel compile jobs (default: all CPUs)'
	@echo 'TESTS="fpr_ipi ..."  make test: only these programs, and only one boot'
	@echo 'BOOT="PARAM ..."     more kernel parameters for the guest'
	@echo 'MUTANTS="NAME ..."   make mutants: only these'

$(SCRIPTS):
	@scripts/$@

tools-deb tools-rpm: tools-%:
	@scripts/tools-package $*

uninstall:
	@scripts/install --undo

patches:
	@scripts/refresh-patches $${FROM:+--from "$$FROM"} $${BASE:+--base "$$BASE"} --version="$$KVER"

series:
	@scripts/refresh-patches --check
	@scripts/write-series --version="$$KVER" -- "$$DIR"
