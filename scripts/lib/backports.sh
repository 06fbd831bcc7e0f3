# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Fetching the source of Linux 7.3 from Debian's backports. apt runs with a private
# list of sources and a private state inside the build directory. So this needs no
# root, and the machine's own sources and package lists stay as they are. apt checks
# the package against the signature of the Debian archive.

BACKPORTS_SUITE=trixie-backports
BACKPORTS_PACKAGE=linux-source-$PORT
BACKPORTS_ADVICE="Get the source of Linux $PORT in another way, and pass KSRC= its tree or tarball."

# Print the URI of the Debian archive: MIRROR=, or else the one that this machine uses.
# Only downloaded lists say who runs an archive. Without them, we go by the suite's name.
debian_mirror() {
	# shellcheck disable=SC2016 # apt expands it
	local list=(apt-get indextargets --format '$(REPO_URI)')

	{
		echo "${MIRROR:-}"
		"${list[@]}" 'Origin: Debian' 'Label: Debian' 'Component: main' || true
		[[ $(os_release ID) != debian ]] || "${list[@]}" --no-release-info \
			"Release: $(os_release VERSION_CODENAME)" 'Component: main' || true
	} 2>/dev/null | awk 'NF && !found++'
}

# private_apt DIR ARGS...
private_apt() {
	(cd "$1" && apt-get -q -c "$1/apt.conf" "${@:2}")
}

# set_up_private_apt DIR URI: the machine's other settings, such as a proxy, still apply.
set_up_private_apt() {
	mkdir -p "$1"/{lists/partial,cache/archives/partial,empty}
	echo "deb [signed-by=$(need_column debian-keyring 2)] $2 $BACKPORTS_SUITE main" >"$1/sources.list"
	# The hooks that run around an update would work on the machine's own state.
	cat >"$1/apt.conf" <<-END
		Dir::Etc::SourceList "$1/sources.list";
		Dir::Etc::SourceParts "$1/empty";
		Dir::State::Lists "$1/lists";
		Dir::Cache "$1/cache";
		Acquire::Languages "none";
		#clear APT::Update;
	END
}

# Download the package, and leave its tarball at KSRC, where it stays.
fetch_backport() {
	local state=$BUILD/downloads/apt uri output

	[[ ! -e $KSRC ]] || return 0
	command -v apt-get >/dev/null ||
		die "KVER=$PORT fetches a Debian package, and this machine has no apt. $BACKPORTS_ADVICE"
	uri=$(debian_mirror)
	[[ -n $uri ]] ||
		die "KVER=$PORT fetches a Debian package, and apt has no Debian archive among its sources." \
			"Pass MIRROR= the URL of one. Or: $BACKPORTS_ADVICE"
	[[ $uri != *[[:space:]]* ]] || die "MIRROR must be a URL without spaces, not '$uri'."
	need debian-keyring
	need_build_space 500

	[[ ! -t 1 ]] || echo "Downloading $BACKPORTS_PACKAGE from $BACKPORTS_SUITE"
	rm -rf "$state"
	set_up_private_apt "$state" "$uri"
	if ! output=$({
		private_apt "$state" update --error-on=any &&
			private_apt "$state" download "$BACKPORTS_PACKAGE" &&
			dpkg-deb --fsys-tarfile "$state/$BACKPORTS_PACKAGE"_*.deb |
			tar -xO "./usr/src/${KSRC##*/}" >"$state/tarball"
	} 2>&1); then
		rm -rf "$state"
		die "cannot get $BACKPORTS_PACKAGE from $BACKPORTS_SUITE at $uri" \
			"($(grep -m1 '^E: ' <<<"$output" || echo "${output##*$'\n'}"))." \
			"That suite keeps only its newest kernel. $BACKPORTS_ADVICE"
	fi
	mv "$state/tarball" "$KSRC"
	rm -rf "$state"
}
