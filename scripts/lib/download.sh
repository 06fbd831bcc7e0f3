# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Choosing and fetching the kernel source. It is what KSRC= names, or Debian's package
# of 6.12, or a release from kernel.org or from the directory that MIRROR= names.
# Linux 7.3 comes from Debian's backports.

# shellcheck source=scripts/lib/backports.sh
. "$REPO/scripts/lib/backports.sh"

RELEASES=$REPO/scripts/config/releases.sha256
DEBIAN_SOURCE=$(need_column debian-source 2)

# Print the versions whose checksums we know, oldest first.
releases() {
	sed -n 's/^[0-9a-f]\{64\}  linux-\(.*\)\.tar\.xz$/\1/p' "$RELEASES" | sort -V
}

# Print the values that KVER= can have.
known_versions() {
	echo "$(releases | xargs) $PORT"
}

# KSRC= is a way out only for a stable release of a version that has a series.
refuse_version() {
	local advice="The series supports only Linux 6.10, 6.12.y and $PORT.y."

	if [[ $KVER =~ ^([0-9]+\.[0-9]+)\.[0-9]+$ && " $(known_versions) " == *" ${BASH_REMATCH[1]} "* ]]; then
		advice="For Linux $KVER, download it and pass KSRC=FILE."
	fi
	die "KVER can be $(known_versions), not '$KVER'. $advice"
}

release_file() {
	echo "$BUILD/downloads/linux-$1.tar.xz"
}

# has_checksum FILE NAME: FILE has the checksum that we know for the tarball NAME.
has_checksum() {
	[[ -f $1 ]] && grep -qxF "$(sha256sum <"$1" | cut -d' ' -f1)  $2" "$RELEASES"
}

apt_has_source() {
	apt-get install --simulate "$(packages_for apt-get debian-source)" >/dev/null 2>&1
}

# can_get_debian_source RELEASE: only some releases of Debian have the package, and a
# new installation has no package lists yet. A download of RELEASE is used if we have one.
can_get_debian_source() {
	have debian-source && return
	[[ ! -e $(release_file "$1") && $(os_release ID) == debian ]] && can_use_apt || return 1
	apt_has_source && return
	step "Updating the package lists" install update_package_lists
	apt_has_source
}

# Set KSRC to where the source is, or will be once fetch_source has run. Set
# SOURCE_NEEDS to what must be installed for that.
choose_source() {
	local newest

	SOURCE_NEEDS=()
	[[ -z $KSRC ]] || return 0
	if [[ ${KVER:-} == "$PORT" ]]; then
		check_port_exists
		KSRC=$BUILD/downloads/$BACKPORTS_PACKAGE.tar.xz
		return
	fi

	newest=$(releases | tail -n 1)
	if [[ -z ${KVER:-} ]] && can_get_debian_source "$newest"; then
		KSRC=$DEBIAN_SOURCE SOURCE_NEEDS=(debian-source)
		return
	fi

	KVER=${KVER:-$newest}
	# The kernel calls itself 6.12.0, but its tarball is linux-6.12.
	releases | grep -xF -- "${KVER%.0}" >/dev/null || refuse_version
	KSRC=$(release_file "${KVER%.0}")
	# shellcheck disable=SC2034 # for the callers
	[[ -e $KSRC ]] || SOURCE_NEEDS=(curl certificates)
}

# Download the source if KVER= asks for that. The tarball stays in the build directory.
fetch_source() {
	if [[ ${KVER:-} == "$PORT" ]]; then fetch_backport; else fetch_release; fi
}

fetch_release() {
	local name=${KSRC##*/} url=${MIRROR:-https://cdn.kernel.org/pub/linux/kernel/v6.x} error

	[[ -n ${KVER:-} ]] && ! has_checksum "$KSRC" "$name" || return 0

	url=${url%/}/$name
	need curl certificates
	need_build_space 200
	mkdir -p "${KSRC%/*}"
	[[ ! -t 1 ]] || echo "Downloading $url"
	if ! error=$(curl -fsSL --connect-timeout 30 --speed-limit 1000 -o "$KSRC.part" "$url" 2>&1); then
		rm -f "$KSRC.part"
		die "cannot download $url (${error%%$'\n'*})." \
			"If this machine is offline, copy the file here and pass KSRC=FILE."
	fi
	if ! has_checksum "$KSRC.part" "$name"; then
		rm -f "$KSRC.part"
		die "$url has the wrong checksum, and was not used. Try again, or pass KSRC=FILE."
	fi
	mv "$KSRC.part" "$KSRC"
}
