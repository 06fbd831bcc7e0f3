# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Checking a kernel tree, and applying the series away from it.

# The paths of the patches, in order.
series() {
	local name

	while read -r name; do
		echo "$REPO/patches/$name"
	done <"$REPO/patches/series"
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

# check_tree DIR [NAME]: die unless the series is meant for DIR.
check_tree() {
	local dir=$1 name=${2:-$1} version changes

	[[ -f $dir/Makefile && -f $dir/Kbuild && -d $dir/mm ]] ||
		die "$name is not a Linux source tree. Pass KSRC= the top directory of one."

	version=$(kernel_version "$dir")
	[[ $version == 6.1[02].* ]] ||
		die "$name is Linux $version. Pass KSRC= a 6.10 or 6.12 tree."

	if grep -qs MAP_FPR "$dir/include/uapi/linux/mman.h"; then
		die "$name already has the series. Build it as it is, or pass KSRC= an unpatched tree."
	fi

	is_git_tree "$dir" || return 0
	command -v git >/dev/null || die "$name is a git tree, but git is missing. Install git."
	changes=$(git -C "$dir" --no-optional-locks status --porcelain --untracked-files=no 2>&1) ||
		die "git cannot read $name: $changes"
	[[ -z $changes ]] ||
		die "$name has uncommitted changes. Commit or stash them first."
}

# copy_series_files FROM TO: those of them that exist.
copy_series_files() {
	local file

	series_files | while read -r file; do
		[[ ! -e $1/$file ]] || (cd "$1" && cp -p --parents "$file" "$2") || exit
	done
}

# patch_stage DIR NAME: apply the series to a copy of the files that it touches.
patch_stage() {
	local patch output

	while read -r patch; do
		output=$(patch -d "$1" -p1 --fuzz=0 --force --no-backup-if-mismatch -i "$patch" 2>&1) &&
			continue
		output=$(awk '/^patching file/ { file = $3 }
			      /FAILED|already exists/ { print file ? file : $0; exit }' <<<"$output")
		die "${patch##*/} does not apply to $2 (${output:-a file is missing})." \
			"Pass KSRC= a tree without other changes to these lines."
	done < <(series)
}
