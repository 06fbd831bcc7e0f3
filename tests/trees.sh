# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Helpers for the tests of the scripts. Those tests work on small kernel trees, which
# have only the files that the series edits, taken from the build directory.

# shellcheck source-path=SCRIPTDIR/../scripts
. "$(dirname "$0")/../scripts/lib/common.sh"
. "$REPO/scripts/lib/series.sh"
# shellcheck source=tests/tap.sh
. "$REPO/tests/tap.sh"

work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
tree=$work/tree
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 TMPDIR=$work
unset KSRC KVER MIRROR CONFIG TESTS ONLY BOOT FROM BASE DIR PATCHES
[[ ! -e $BUILD/linux/Makefile ]] || choose_series "$BUILD/linux" "$work/series"

plain_tree() {
	rm -rf "$tree" "${work:?}/bin"
	cp -a "$BUILD/pristine" "$tree"
	cp "$BUILD"/linux/{Makefile,Kbuild} "$tree"
}

# commit_all DIR
commit_all() {
	git -C "$1" init -q
	git -C "$1" config user.name test
	git -C "$1" config user.email test@example.org
	git -C "$1" add -A
	git -C "$1" commit -qm ours
}

git_tree() {
	plain_tree
	commit_all "$tree"
}

snapshot() {
	cd "$tree"
	find . -name .git -prune -o -type f -exec cksum {} + -printf '%m %p\n' -o -print | sort
	[[ ! -d .git ]] || { git rev-parse HEAD && git status --porcelain; }
}

# fake COMMAND SCRIPT: put a fake command first in the PATH of the command under test.
fake() {
	mkdir -p "$work/bin"
	printf '#!/bin/sh\n%s\n' "$2" >"$work/bin/$1"
	chmod +x "$work/bin/$1"
}

# refuses WORDS COMMAND...: the command must fail with one line that has WORDS, and
# must leave the tree alone.
refuses() {
	local words=$1 before output
	shift

	before=$(snapshot)
	if output=$(PATH=$work/bin:$PATH "$@" 2>&1); then
		die "it succeeded"
	fi
	[[ $output == error:*"$words"* && $output != *$'\n'* ]] || die "it said: $output"
	[[ $before == "$(snapshot)" ]] || die "it changed the tree"
}

apply() {
	KSRC=$tree "$REPO/scripts/apply"
}

# Print a PATH that has every program except the named ones.
path_without() {
	rm -rf "$work/path"
	mkdir "$work/path"
	cp -sn /usr/bin/* "$work/path" 2>/dev/null || true
	(cd "$work/path" && rm -f "$@")
	echo "$work/path"
}
