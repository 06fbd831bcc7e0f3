# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# KVER=: a release from kernel.org, or from the directory that MIRROR= names.

RELEASES=$REPO/scripts/config/releases.sha256

# has_checksum FILE NAME
has_checksum() {
	[[ -f $1 ]] && grep -qxF "$(sha256sum <"$1" | cut -d' ' -f1)  $2" "$RELEASES"
}

# Sets KSRC to the tarball, which stays in the build directory.
download_release() {
	local name=linux-$KVER.tar.xz file error
	local url=${MIRROR:-https://cdn.kernel.org/pub/linux/kernel/v6.x}

	cut -d' ' -f3 "$RELEASES" | grep -xF "$name" >/dev/null ||
		die "KVER can be $(sed 's/.*linux-//; s/.tar.xz//' "$RELEASES" | xargs), not '$KVER'." \
			"For another release, download it and pass KSRC=FILE."

	file=$BUILD/downloads/$name url=${url%/}/$name
	if ! has_checksum "$file" "$name"; then
		install_missing curl:curl /etc/ssl/certs/ca-certificates.crt:ca-certificates
		need_build_space 200
		mkdir -p "${file%/*}"
		[[ ! -t 1 ]] || echo "Downloading $url"
		if ! error=$(curl -fsSL --connect-timeout 30 --speed-limit 1000 -o "$file.part" "$url" 2>&1); then
			rm -f "$file.part"
			die "cannot download $url (${error%%$'\n'*})." \
				"If this machine is offline, copy the file here and pass KSRC=FILE."
		fi
		if ! has_checksum "$file.part" "$name"; then
			rm -f "$file.part"
			die "$url has the wrong checksum, and was not used. Try again, or pass KSRC=FILE."
		fi
		mv "$file.part" "$file"
	fi
	# shellcheck disable=SC2034 # for get_source
	KSRC=$file
}
