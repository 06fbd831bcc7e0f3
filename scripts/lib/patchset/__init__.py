# SPDX-License-Identifier: GPL-2.0
"""The code that reads and writes the patch series.

An "added file" is a file that the series creates. This repository keeps it at
its kernel path, as it is after the last patch. An "existing file" is a file that
the kernel already has, and only patches/ holds the changes to it.

Each module uses only those above it in this list:

    system    runs git, and reads and writes files
    diffs     parses, applies, makes and merges the diffs of one file
    mails     reads and writes patches and their cover letter
    history   keeps the added files as each patch leaves them, and folds edits in
    commits   reads a series from a git tree
    port      generates the series for Linux 7.3 from patches/7.3/
    derive    makes patches/7.3/ from a git tree
    refresh   does the work of "make patches" and "make series"
"""
