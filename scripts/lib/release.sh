# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Choosing the release of Linux for a kernel package. A kernel that is older than the one it
# replaces may lack drivers, fixes and the features of a filesystem.

# full_version TEXT: print the version that TEXT starts with, as three numbers.
full_version() {
	[[ ! $1 =~ ^([0-9]+\.[0-9]+)(\.[0-9]+)? ]] || echo "${BASH_REMATCH[1]}${BASH_REMATCH[2]:-.0}"
}

# is_older A B: the version A comes before B. 6.12.y comes after every 6.12 with a number.
is_older() {
	! printf '%s\n' "${2/y/9999}" "${1/y/9999}" | sort -CV
}

# find_present_release CONFIG: set PRESENT to the version that the package should not fall
# behind, and PRESENT_NAME to what messages call it. CONFIG may be that of another machine.
find_present_release() {
	local configured

	PRESENT=$(full_version "$(uname -r)")
	PRESENT_NAME="the running Linux $PRESENT"
	configured=$(read_config "$1" | sed -n 's|^# Linux/[^ ]* \([^ ]*\) Kernel Configuration$|\1|p')
	configured=$(full_version "$configured")
	# Debian and Ubuntu leave the last number out of the release, but not out of this line.
	if is_older "$PRESENT" "$configured"; then
		PRESENT=$configured PRESENT_NAME="the Linux $configured of $1"
	fi
}

# Unless the user has chosen a source, pick the oldest release that is not older than PRESENT,
# or else the newest. KVER stays empty for 6.12.y, which is the default of choose_source.
choose_release() {
	local release

	[[ -z $KSRC && -z ${KVER:-} ]] || return 0
	# No later 6.10 than the first one can be downloaded.
	for release in 6.10.0 6.12.y "$PORT.y"; do
		is_older "$release" "$PRESENT" || break
	done

	if is_older "$release" "$PRESENT"; then
		echo "Choosing Linux $release, the newest supported release."
	else
		echo "Choosing Linux $release, the oldest supported release not older than $PRESENT_NAME."
	fi
	echo "To choose another, pass KSRC=, or KVER= one of: $(known_versions)"
	[[ $release == 6.12.y ]] || KVER=${release%.*}
}

# warn_of_downgrade VERSION
warn_of_downgrade() {
	! is_older "$1" "$PRESENT" ||
		echo "warning: this is a downgrade. Linux $1 is older than $PRESENT_NAME," \
			"and may lack fixes, drivers and features that the machine needs." >&2
}
