# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Checking a kernel tree, and applying the series away from it.

PATCHES=$REPO/patches

# The paths of the patches, in order.
series() {
	local name

	while read -r name; do
		echo "$PATCHES/$name"
	done <"$PATCHES/series"
}

# The kernel files that the series edits or adds.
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

# From version 15 on, GCC defaults to C23, in which bool is a keyword. The boot
# code of 6.10 and of early 6.12.y does not ask for another language, and fails.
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

# check_tree DIR [NAME]: die unless the series is meant for DIR.
check_tree() {
	local dir=$1 name=${2:-$1} version

	check_is_kernel "$@"
	version=$(kernel_version "$dir")
	[[ $version == 6.1[02].* ]] ||
		die "$name is Linux $version. Pass KSRC= a 6.10 or 6.12 tree."
	! has_series "$dir" ||
		die "$name already has the series. Build it as it is, or run \"make unapply\" on it first."
	check_is_committed "$dir"
}

# copy_series_files FROM TO: those of them that exist.
copy_series_files() {
	local file

	series_files | while read -r file; do
		[[ ! -e $1/$file ]] || (cd "$1" && cp -p --parents "$file" "$2") || exit
	done
}

# try_patches DIR [OPTION]: apply the patches that standard input names. If one
# does not apply, say which and where, and fail.
try_patches() {
	local patch output

	while read -r patch; do
		output=$(LC_ALL=C patch -d "$1" -p1 --fuzz=0 --force --no-backup-if-mismatch "${@:2}" \
			-i "$patch" 2>&1) && continue
		output=$(awk '/^patching file/ { file = $3 }
			      /FAILED|already exists|Not deleting/ { print file ? file : $0; exit }' <<<"$output")
		echo "${patch##*/} ${output:-a file is missing}"
		return 1
	done
}

# patch_stage DIR NAME: apply the series to a copy of the files that it touches.
patch_stage() {
	local failure

	failure=$(try_patches "$1" < <(series)) ||
		die "${failure%% *} does not apply to $2 (${failure#* })." \
			"Pass KSRC= a tree without other changes to these lines."
}
