# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Every script starts with this file. It has the error messages, the logs and the
# handling of the build directory.

set -euo pipefail

REPO=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# Some shells leave a tilde in "make KSRC=~/linux" alone.
BUILD=${BUILD:-$REPO/build}
BUILD=$(realpath -m "${BUILD/#\~/$HOME}")
KSRC=${KSRC:-}
KSRC=${KSRC/#\~/$HOME}
LOGS=$BUILD/logs
# The series for this release of Linux is generated from patches/ and patches/$PORT/.
PORT=7.3

# The kernel's make must not see the variables and flags of our own make.
unset MAKEFLAGS MFLAGS MAKELEVEL MAKEOVERRIDES

die() {
	echo "error: $*" >&2
	exit 1
}

check_port_exists() {
	[[ -d $REPO/patches/$PORT ]] ||
		die "this checkout has no series for Linux $PORT, as patches/$PORT is missing." \
			"Use Linux 6.10 or 6.12."
}

# need_space DIR MIB [MORE-ADVICE]
need_space() {
	local free

	free=$(df -Pm "$1" | awk 'NR == 2 { print $4 }')
	((free >= $2)) ||
		die "$1 has $free MiB free, and this needs $2 MiB. Make room there${3:-}."
}

need_build_space() {
	need_space "$BUILD" "$1" ", or pass BUILD=DIR to build on another disk"
}

# Keep other commands out of the build directory until this script exits.
lock_build_dir() {
	exec {BUILD_LOCK}<"$BUILD/.fpr-build"
	flock -n "$BUILD_LOCK" ||
		die "another command is using $BUILD. Wait for it, or pass BUILD=DIR."
}

# The scripts delete files in the build directory, so it must be empty or bear our mark.
open_build_dir() {
	if [[ ! -e $BUILD/.fpr-build && -n $(ls -A "$BUILD" 2>/dev/null) ]]; then
		die "$BUILD has other files in it. Pass BUILD= a new or empty directory."
	fi
	[[ $BUILD != *[[:space:]:,]* ]] ||
		die "cannot build in '$BUILD'. Pass BUILD= a path without spaces, colons or commas."
	{ mkdir -p "$BUILD" && touch "$BUILD/.fpr-build" && mkdir -p "$LOGS"; } 2>/dev/null ||
		die "cannot write to $BUILD. Make room there, or pass BUILD=DIR."
	lock_build_dir
}

# Print a dot every ten seconds. Each sleep is short, so that none outlives the script
# for long.
show_dots() {
	local naps=0

	exec {BUILD_LOCK}<&-
	while sleep 1 >/dev/null 2>&1 && kill -0 $$ 2>/dev/null; do
		((++naps % 10)) || printf .
	done
}

# step TITLE LOG COMMAND...: run COMMAND in a subshell with its output in a log, and
# print dots meanwhile. If it fails, show the end of the log and die.
step() {
	local title=$1 log=$LOGS/$2.log start=$SECONDS ticker status
	shift 2

	printf '%s ' "$title"
	show_dots &
	ticker=$!

	# A condition around the subshell would turn set -e off inside it.
	set +e
	(
		set -e
		"$@"
	) >"$log" 2>&1
	status=$?
	set -e
	kill "$ticker" 2>/dev/null || true
	wait "$ticker" 2>/dev/null || true

	if ((status == 0)); then
		echo " $((SECONDS - start)) s"
		return
	fi
	echo " failed"
	need_build_space 20
	tail -n 20 "$log" >&2
	die "that step failed. All of its output is in $log."
}

# shellcheck source=scripts/lib/needs.sh
. "$REPO/scripts/lib/needs.sh"
