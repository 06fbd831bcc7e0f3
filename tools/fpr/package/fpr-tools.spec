# SPDX-License-Identifier: GPL-2.0
#
# scripts/tools-package defines the macros. fpr_files is a directory with the installed files.

%global debug_package %{nil}

Name: fpr-tools
Version: %{fpr_version}
Release: %{fpr_release}
Summary: Tools for fast page recycling, which saves TLB shootdowns
License: GPL-2.0-only
ExclusiveArch: x86_64

%description
fpr-run turns fast page recycling (FPR) on for unmodified programs. fpr-stat
shows whether it helps them, and on any kernel whether it would.

%install
cp -a "%{fpr_files}/." "%{buildroot}"

%files
%defattr(-,root,root)
/usr/bin/*
/usr/include/fpr.h
/usr/lib/fpr
/usr/lib/libfpr-preload.so
/usr/share/bash-completion/completions/*
/usr/share/man/man?/*
%license /usr/share/licenses/fpr-tools
