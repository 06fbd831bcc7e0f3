# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Changing a user's own tree, KSRC, completely or not at all. The change is first made
# on the "stage", which has two copies of the files that the series touches:
#
#	$STAGE/old	has them as they are, so that a failed change can be undone.
#	$STAGE/new	has them as they are to be.

# open_user_tree TARGET: check KSRC for that make target, and create an empty stage.
open_user_tree() {
	[[ -n $KSRC ]] || die "say which tree to change: make $1 KSRC=DIR"
	[[ -d $KSRC ]] || die "$KSRC is not a directory. Pass KSRC= an unpacked kernel tree."
	have patch || die "patch is missing. $(how_to_install patch)"
	KSRC=$(realpath "$KSRC")
	need_space "$KSRC" 50
	need_space "${TMPDIR:-/tmp}" 10

	STAGE=$(mktemp -d)
	trap 'rm -rf "$STAGE"' EXIT
}

stage_user_tree() {
	rm -rf "$STAGE"/{old,new}
	mkdir "$STAGE/old"
	copy_series_files "$KSRC" "$STAGE/old"
	cp -a "$STAGE/old" "$STAGE/new"
}

check_git_is_idle() {
	local state

	for state in rebase-apply rebase-merge MERGE_HEAD CHERRY_PICK_HEAD REVERT_HEAD; do
		[[ ! -e $(git -C "$KSRC" rev-parse --absolute-git-dir)/$state ]] ||
			die "$KSRC is in the middle of a rebase, merge or git am. Finish or abort that first."
	done
}

check_git_can_commit() {
	git -C "$KSRC" var GIT_COMMITTER_IDENT >/dev/null 2>&1 ||
		die "git does not know who commits in $KSRC. Set user.name and user.email with git config."
}

# Print the line of git's output that says what went wrong.
git_complaint() {
	grep -m1 -E '^(error|fatal)' <<<"$1" || echo "${1##*$'\n'}"
}

# Check this beforehand, because git only warns of a file that it cannot remove.
check_is_writable() {
	local dir

	while read -r dir; do
		[[ ! -d $KSRC/$dir || -w $KSRC/$dir ]] || die "cannot write to $KSRC/$dir. Nothing was changed."
	done < <(series_files | xargs dirname | sort -u)
}

# The changes take about a second and must not stop halfway, so signals are ignored.
begin_changes() {
	check_is_writable
	! is_git_tree "$KSRC" || check_git_is_idle
	trap '' INT TERM HUP
}

# take_file FROM FILE CP-OPTION: make the tree's FILE like that in FROM, or remove it.
take_file() {
	if [[ -e $1/$2 ]]; then
		cmp -s "$1/$2" "$KSRC/$2" || (cd "$1" && cp --parents --remove-destination "$3" "$2" "$KSRC")
	elif [[ -e $KSRC/$2 ]]; then
		rm -f "$KSRC/$2" && { (cd "$KSRC" && rmdir -p "${2%/*}") 2>/dev/null || true; }
	fi
}

# Copy the new files into the tree. They get new times, so that the kernel's make sees
# the change. If one cannot be written, all are restored.
copy_stage_back() {
	local file output

	output=$(series_files | while read -r file; do
		take_file "$STAGE/new" "$file" --preserve=mode 2>&1 || exit
	done) && return

	while read -r file; do
		take_file "$STAGE/old" "$file" -p
	done < <(series_files)
	die "cannot write to $KSRC, which is as it was: ${output%%$'\n'*}"
}
