# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Choosing the series for a kernel tree, checking that tree, and applying the series
# to a "stage", which is a copy of only those files that the series touches.

# This is the series for 6.10 and 6.12.y, until choose_series picks another.
SERIES_DIR=$REPO/patches

# Print the paths of the patches, in order.
series() {
	local name

	while read -r name; do
		echo "$SERIES_DIR/$name"
	done <"$SERIES_DIR/series"
}

# Print the kernel files that any patch edits, adds or deletes.
series_files() {
	series | xargs -d '\n' sed -n 's|^diff --git a/\([^ ]*\) .*|\1|p' | sort -u
}

is_git_tree() {
	[[ -e $1/.git ]]
}

kernel_version() {
	awk '$2 == "=" && $1 ~ /^(VERSION|PATCHLEVEL|SUBLEVEL)$/ { v = v sep $3; sep = "." }
	     END { print v }' "$1/Makefile"
}

# needs_port TREE: the series for this tree is not the one in patches/.
needs_port() {
	[[ $(kernel_version "$1") == "$PORT".* ]]
}

# mutant_fits TREE FILE: the header of this mutant does not rule out the series for TREE.
mutant_fits() {
	! needs_port "$1" || ! grep -qx 'Port: no' "$2"
}

# choose_series TREE SCRATCH [PATCHES-DIR]: point SERIES_DIR at the series for TREE.
# If that series has to be generated, it replaces the directory SCRATCH.
choose_series() {
	local name

	SERIES_DIR=${3:-$REPO/patches}
	needs_port "$1" || return 0
	for name in python git; do
		have $name || die "the series for Linux $PORT needs $name. $(how_to_install $name)"
	done
	rm -rf "$2"
	"$REPO/scripts/write-series" --patches "$SERIES_DIR" --version "$PORT" "$2" >/dev/null || return
	SERIES_DIR=$2
}

# choose_edited_series TREE SCRATCH: do the same, but with the added files as they are now,
# so that an edit can be built before "make patches" has put it into patches/.
choose_edited_series() {
	rm -rf "$2"
	"$REPO/scripts/write-series" --edited --version "$(kernel_version "$1")" "$2" >/dev/null || return
	SERIES_DIR=$2
}

# From version 15 on, GCC defaults to C23, in which bool is a keyword. The boot code
# of 6.10 and of early 6.12.y does not ask for an older C, and so fails to compile.
# shellcheck disable=SC2034 # for those who call the kernel's make
CC_FOR_C11='gcc -std=gnu11'

defaults_to_c23() {
	local version

	version=$(gcc -E -P -x c - <<<__STDC_VERSION__ 2>/dev/null) && ((${version%L} > 201710))
}

has_series() {
	grep -qs MAP_FPR "$1/include/uapi/linux/mman.h"
}

# check_is_kernel DIR [NAME]
check_is_kernel() {
	[[ -f $1/Makefile && -f $1/Kbuild && -d $1/mm ]] ||
		die "${2:-$1} is not a Linux source tree. Pass KSRC= the top directory of one."
}

check_is_committed() {
	local changes

	is_git_tree "$1" || return 0
	have git || die "$1 is a git tree, but git is missing. $(how_to_install git)"
	changes=$(git -C "$1" --no-optional-locks status --porcelain --untracked-files=no 2>&1) ||
		die "git cannot read $1: $changes"
	[[ -z $changes ]] ||
		die "$1 has uncommitted changes. Commit or stash them first."
}

# check_tree DIR [NAME]: die unless DIR is ready for the series. Errors call it NAME.
check_tree() {
	local dir=$1 name=${2:-$1} version

	check_is_kernel "$@"
	version=$(kernel_version "$dir")
	[[ $version == 6.1[02].* || $version == "$PORT".* ]] ||
		die "$name is Linux $version. Pass KSRC= a 6.10, 6.12 or $PORT tree."
	! needs_port "$dir" || check_port_exists
	! has_series "$dir" ||
		die "$name already has the series. Build it as it is, or run \"make unapply\" on it first."
	check_is_committed "$dir"
}

# copy_series_files FROM TO: copy those files of the series that FROM has.
copy_series_files() {
	local file

	series_files | while read -r file; do
		[[ ! -e $1/$file ]] || (cd "$1" && cp -p --parents "$file" "$2") || exit
	done
}

# try_patches DIR [OPTION]: apply the patches that standard input names. If one
# does not apply, print its name and the file that it fails on, and fail.
try_patches() {
	local patch output

	while read -r patch; do
		output=$(LC_ALL=C patch -d "$1" -p1 --fuzz=0 --force --no-backup-if-mismatch "${@:2}" \
			-i "$patch" 2>&1) && continue
		output=$(awk '/^patching file/ { file = $3 }
			      /would create the file/ { file = $8; sub(/,$/, "", file) }
			      /FAILED|already exists|Not deleting/ { print file ? file : $0; exit }' <<<"$output")
		echo "${patch##*/} ${output:-a file is missing}"
		return 1
	done
}

# patch_stage DIR NAME [COUNT]: apply the series, or its first COUNT patches, to DIR.
# An error calls the tree NAME.
patch_stage() {
	local failure

	failure=$(try_patches "$1" < <(series | sed -n "1,${3:-\$}p")) ||
		die "${failure%% *} does not apply to $2 (${failure#* })." \
			"Pass KSRC= a tree without other changes to these lines."
}
