# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Running the kernel's checkpatch on a patch of the series.

# TRACE_EVENT() has a layout of its own throughout the kernel, which checkpatch
# reports under these names.
TRACE_LAYOUT=OPEN_ENDED_LINE,PARENTHESIS_ALIGNMENT

checkpatch() {
	(cd "$SRC" && scripts/checkpatch.pl --strict --quiet --show-types "$@")
}

# check_patch_style PATCH: one entry in MAINTAINERS covers all new files, so a patch
# that adds a file need not change it. A patch that touches a header of tracepoints
# is checked twice, so that its other files are still held to the usual layout.
check_patch_style() {
	local status=0 ignored=FILE_PATH_CHANGES

	# checkpatch asks for <linux/pgalloc.h> instead, which Linux 6.10 does not have.
	! grep -qxF '+#include <asm/pgalloc.h>' "$1" || ignored+=,INCLUDE_LINUX
	if ! grep -q '^diff --git a/include/trace/events/' "$1"; then
		checkpatch --ignore "$ignored" "$1"
		return
	fi
	checkpatch --ignore "$ignored,$TRACE_LAYOUT" "$1" || status=1
	awk '/^diff --git / { skip = $3 ~ "^a/include/trace/events/" } !skip' "$1" |
		checkpatch --types "$TRACE_LAYOUT" - || status=1
	return $status
}
