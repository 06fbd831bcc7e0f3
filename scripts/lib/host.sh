# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions run programs on the kernel of this machine, and leave the machine as they
# found it.

HOST=$BUILD/host
EXHAUST=${EXHAUST:-0}
DIR=${DIR:-/var/tmp}
DIR=${DIR/#\~/$HOME}
as_root=() scratch='' unload=''

[[ $EXHAUST == [01] ]] || die "EXHAUST must be 0 or 1, not '$EXHAUST'."
[[ -d $DIR && -w $DIR ]] || die "cannot write to $DIR. Pass DIR= a directory on ext4 or XFS."

has_fpr() {
	[[ -e /proc/sys/vm/fpr_enabled ]]
}

why_no_fpr() {
	if grep -qwE 'fpr=(off|0|n)' /proc/cmdline; then
		echo "this kernel was booted with fpr=off."
	else
		echo "Linux $(uname -r) has no MAP_FPR. \"make deb\" builds a kernel that does."
	fi
}

restore_host() {
	local PATH=$PATH:/sbin:/usr/sbin

	[[ -z $scratch ]] || "${as_root[@]}" rm -rf "$scratch"
	[[ -z $unload ]] || "${as_root[@]}" modprobe -r null_blk
}

open_host_dir() {
	open_build_dir
	rm -rf "$HOST"
	mkdir "$HOST"

	# With these traps, the shell waits for the running command to end, and then exits.
	trap restore_host EXIT
	trap 'exit 130' INT
	trap 'exit 143' TERM HUP
	scratch=$(mktemp -d "$DIR/fpr.XXXXXX")
	chmod 755 "$scratch"
}

become_root() {
	((EUID)) || return 0
	sudo true || die "this needs root. Run it as root, or install sudo."
	as_root=(sudo)
}

# A failure is ignored here, because whatever needs null_blk reports that it is missing.
load_null_blk() {
	local PATH=$PATH:/sbin:/usr/sbin

	if [[ ! -e /sys/module/null_blk ]] && "${as_root[@]}" modprobe -q null_blk 2>/dev/null; then
		unload=1
	fi
}
