# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Building packages of the patched kernel. A FORMAT is deb or rpm, and its packages end
# up under that name in the build directory.

# shellcheck source=scripts/lib/package-config.sh
. "$REPO/scripts/lib/package-config.sh"
# shellcheck source=scripts/lib/release.sh
. "$REPO/scripts/lib/release.sh"

# package_needs FORMAT
package_needs() {
	echo cpio kmod openssl libssl pahole zstd lz4
	case $1 in
	deb) echo debhelper build-essential ;;
	rpm) echo rpmbuild ;;
	esac
}

# remove_packages FORMAT
remove_packages() {
	rm -f "$BUILD/$1"/*.{deb,buildinfo,changes,rpm}
}

# kbuild leaves Debian packages above its output directory, where we want them. RPM
# packages are deep inside it, and have to be moved.
make_packages() {
	remove_packages "$1"
	rm -rf "$BUILD/$1/linux/rpmbuild/RPMS"
	kmake "$1/linux" "bin$1-pkg"
	[[ $1 != rpm ]] || mv "$BUILD"/rpm/linux/rpmbuild/RPMS/*/*.rpm "$BUILD/rpm"
}

# build_packages FORMAT CONFIG [QUICK]: if QUICK is 1, only the modules in MODULES are built.
build_packages() {
	local quick=${3:-0} space=6000

	step "Configuring from $2" "$1-config" configure_packages "$1" "$2"
	list_lost_options "$1" "$2"
	((!quick)) || keep_loaded_modules "$1"

	[[ $(package_option "$1" --state DEBUG_INFO) != y ]] || space=40000
	((!quick)) || space=$((space / 3))
	[[ -e $BUILD/$1/linux/vmlinux ]] || need_build_space $space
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

# package_for_user FORMAT: get the source, and build it as the options of make say.
package_for_user() {
	prepare_source "$(package_needs "$1")"
	VERSION=$(kernel_version "$SRC")
	warn_of_downgrade "$VERSION"
	build_packages "$1" "$CONFIG" "${QUICK:-0}"
}

# package_apart FORMAT: do the same in a build directory inside ours, and fetch the packages
# from there. Another source would cost the kernels that the other targets have built.
package_apart() {
	local apart=$BUILD/for-$KVER

	open_build_dir
	# Both directories have one lock, which prepare_source takes again.
	mkdir -p "$apart"
	ln -sf ../.fpr-build "$apart"
	exec {BUILD_LOCK}<&-
	BUILD=$apart SRC=$apart/linux package_for_user "$1"
	mkdir -p "$BUILD/$1"
	remove_packages "$1"
	mv "$apart/$1"/*."$1" "$BUILD/$1"
}

# offer_packages FORMAT INSTALL-COMMAND: do the work of "make deb" and "make rpm".
offer_packages() {
	local asked=${KVER:-}

	[[ ${QUICK:-0} == [01] ]] || die "QUICK must be 0 or 1, not '$QUICK'."
	choose_config
	((!${QUICK:-0})) || find_loaded_modules
	find_present_release "$CONFIG"
	choose_release
	if [[ ${KVER:-} == "$asked" ]]; then package_for_user "$1"; else package_apart "$1"; fi

	echo "The packages are in $BUILD/$1. To install the kernel beside yours:"
	echo "  sudo $2 $(image_package "$1")"
	echo "The machine may then boot it by default. Read docs/packages.md first, also if you use DKMS."
	echo "\"make tools-$1\" packages fpr-run and fpr-stat."
	# The first warning may be hours old by now.
	warn_of_downgrade "$VERSION"
}
