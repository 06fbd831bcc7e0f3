# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Debian packages of the patched kernel. kbuild leaves them above its directory.

PACKAGES=$BUILD/deb
# shellcheck disable=SC2034 # for prepare_source
PACKAGE_TOOLS=(dh:debhelper /usr/share/build-essential/list:build-essential cpio:cpio depmod:kmod
	/usr/include/openssl/bio.h:libssl-dev pahole:dwarves zstd:zstd lz4:lz4)

# Plain, or as /proc and Debian's linux-config packages have them.
read_config() {
	case $1 in
	*.gz) gzip -dc "$1" ;;
	*.xz) xz -dc "$1" ;;
	*) cat "$1" ;;
	esac
}

package_option() {
	"$SRC/scripts/config" --file "$PACKAGES/linux/.config" "$@"
}

configure_packages() {
	local key

	mkdir -p "$PACKAGES/linux"
	read_config "$1" >"$PACKAGES/linux/.config"
	package_option --enable FPR --set-str LOCALVERSION -fpr --disable LOCALVERSION_AUTO

	# A distribution's configuration names keys that only the distribution has.
	for key in SYSTEM_TRUSTED_KEYS SYSTEM_REVOCATION_KEYS MODULE_SIG_KEY; do
		[[ $(package_option --state $key) == /* && -e $(package_option --state $key) ]] ||
			package_option --undefine $key
	done
	kmake deb/linux olddefconfig
	[[ $(package_option --state FPR) == y ]] || die "CONFIG_FPR cannot be set with $1."
}

# build_packages CONFIG
build_packages() {
	step "Configuring from $1" deb-config configure_packages "$1"
	if [[ ! -e $PACKAGES/linux/vmlinux ]]; then
		if [[ $(package_option --state DEBUG_INFO) == y ]]; then
			need_build_space 40000
		else
			need_build_space 6000
		fi
	fi
	rm -f "$PACKAGES"/*.{deb,buildinfo,changes}
	step "Building packages of Linux $(kernel_version "$SRC")-fpr (this can take hours)" deb \
		kmake deb/linux bindeb-pkg
}

image_package() {
	echo "$PACKAGES"/linux-image-*-fpr_*.deb
}
