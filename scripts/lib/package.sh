# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Building packages of the patched kernel. A FORMAT is deb or rpm, and its packages end
# up under that name in the build directory.

# package_needs FORMAT
package_needs() {
	echo cpio kmod openssl libssl pahole zstd lz4
	case $1 in
	deb) echo debhelper build-essential ;;
	rpm) echo rpmbuild ;;
	esac
}

# Print a configuration. /proc and Debian's linux-config packages have compressed ones.
read_config() {
	case $1 in
	*.gz) gzip -dc "$1" ;;
	*.xz) xz -dc "$1" ;;
	*) cat "$1" ;;
	esac
}

# Check CONFIG, or set it to the configuration of the running kernel.
choose_config() {
	local file option

	CONFIG=${CONFIG:-}
	CONFIG=${CONFIG/#\~/$HOME}
	for file in "/boot/config-$(uname -r)" "/lib/modules/$(uname -r)/config" /proc/config.gz; do
		[[ -n $CONFIG || ! -r $file ]] || CONFIG=$file
	done
	[[ -n $CONFIG ]] || die "cannot find the running kernel's configuration. Pass CONFIG=FILE."
	[[ -f $CONFIG && -r $CONFIG ]] || die "cannot read $CONFIG. Pass CONFIG= a kernel configuration."
	for option in X86_64 SMP; do
		read_config "$CONFIG" | grep -x "CONFIG_$option=y" >/dev/null ||
			die "$CONFIG does not have CONFIG_$option=y, which FPR needs. Pass CONFIG= one that does."
	done
}

# package_option FORMAT ARGS...: run the kernel's scripts/config on our configuration.
package_option() {
	"$SRC/scripts/config" --file "$BUILD/$1/linux/.config" "${@:2}"
}

# configure_packages FORMAT CONFIG
configure_packages() {
	local key file

	mkdir -p "$BUILD/$1/linux"
	read_config "$2" >"$BUILD/$1/linux/.config"
	# The compiler may be newer than the kernel, and warn of more.
	package_option "$1" --enable FPR --set-str LOCALVERSION -fpr --disable LOCALVERSION_AUTO \
		--disable WERROR --disable DRM_WERROR

	# A distribution's configuration names keys that only the distribution has.
	for key in SYSTEM_TRUSTED_KEYS SYSTEM_REVOCATION_KEYS MODULE_SIG_KEY; do
		file=$(package_option "$1" --state $key)
		[[ $file == /* && -e $file ]] || package_option "$1" --undefine $key
	done
	kmake "$1/linux" olddefconfig
	[[ $(package_option "$1" --state FPR) == y ]] || die "CONFIG_FPR cannot be set with $2."
}

# kbuild leaves Debian packages above its output directory, where we want them. RPM
# packages are deep inside it, and have to be moved.
make_packages() {
	rm -rf "$BUILD/$1"/*.{deb,buildinfo,changes,rpm} "$BUILD/$1/linux/rpmbuild/RPMS"
	kmake "$1/linux" "bin$1-pkg"
	[[ $1 != rpm ]] || mv "$BUILD"/rpm/linux/rpmbuild/RPMS/*/*.rpm "$BUILD/rpm"
}

# build_packages FORMAT CONFIG
build_packages() {
	step "Configuring from $2" "$1-config" configure_packages "$@"
	if [[ ! -e $BUILD/$1/linux/vmlinux ]]; then
		if [[ $(package_option "$1" --state DEBUG_INFO) == y ]]; then
			need_build_space 40000
		else
			need_build_space 6000
		fi
	fi
	step "Building packages of Linux $(kernel_version "$SRC")-fpr (this can take hours)" "$1" \
		make_packages "$1"
}

# image_package FORMAT: print the path of the package that has the kernel itself.
image_package() {
	case $1 in
	deb) echo "$BUILD"/deb/linux-image-*-fpr_*.deb ;;
	rpm) echo "$BUILD"/rpm/kernel-[0-9]*.rpm ;;
	esac
}

# offer_packages FORMAT INSTALL-COMMAND: do the work of "make deb" and "make rpm".
offer_packages() {
	choose_config
	prepare_source "$(package_needs "$1")"
	build_packages "$1" "$CONFIG"

	echo "The packages are in $BUILD/$1. To install the kernel beside yours:"
	echo "  sudo $2 $(image_package "$1")"
	echo "The machine may then boot it by default. Read docs/host.md first, also if you use DKMS."
}
