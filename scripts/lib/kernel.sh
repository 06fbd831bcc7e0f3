# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Getting, patching and building the kernel, all inside the build directory:
#
#	linux/			the source, with the series applied
#	pristine/		the originals of the files that the series edits
#	run/, test/, stress/	one kernel each; see scripts/config/
#	stock/, stock-test/	run/ and test/ without the series, from stock-linux/
#	deb/			the packages of "make deb"
#	check*/			a few objects, compiled for their warnings

# shellcheck source=scripts/lib/download.sh
. "$REPO/scripts/lib/download.sh"

SRC=$BUILD/linux
SELFTESTS=tools/testing/selftests
DEBIAN_SOURCE=/usr/src/linux-source-6.12.tar.xz

install_build_tools() {
	local source=()

	[[ -n ${KSRC:-} ]] || source=("$DEBIAN_SOURCE:linux-source-6.12")
	install_missing gcc:gcc /usr/include/stdio.h:libc6-dev flex:flex bison:bison bc:bc \
		perl:perl python3:python3 git:git patch:patch rsync:rsync xz:xz-utils \
		/usr/include/gelf.h:libelf-dev "${source[@]}" "$@"
}

# Changes when the source does.
source_id() {
	realpath "$1"
	find -H "$1" -name .git -prune -o -type f -printf '%T@ %s %P\n' | cksum
}

# copy_source FROM TO
copy_source() {
	mkdir "$2"
	if [[ -f $1 ]]; then
		tar -xf "$1" -C "$2" --strip-components=1 --no-same-owner
		return
	fi
	rsync -a --chmod=u+w --exclude=/.git "$1/" "$2"
	# kbuild refuses a separate output directory if there is one in the tree.
	[[ ! -e $2/.config && ! -e $2/include/config ]] || make -C "$2" mrproper
}

get_source() {
	local from=${KSRC:-$DEBIAN_SOURCE} id

	id=$(source_id "$from")
	[[ $id != "$(cat "$BUILD/source-id" 2>/dev/null)" ]] || return 0

	[[ -d $from ]] || tar -tf "$from" --wildcards --occurrence=1 '*/Kbuild' >/dev/null 2>&1 ||
		die "$from is not a kernel tarball. Pass KSRC= a tree or a .tar.xz or .tar.gz of one."
	need_build_space 2500
	# The wrong tarball must not cost the kernels that are built already.
	trap 'rm -rf "$BUILD/incoming"' EXIT
	rm -rf "$BUILD/incoming"
	step "Copying the kernel source" source copy_source "$from" "$BUILD/incoming"
	check_tree "$BUILD/incoming" "$from"

	rm -rf "$BUILD"/{source-id,pristine,run,test,stress,stock*,check*,deb/linux} "$SRC"
	mv "$BUILD/incoming" "$SRC"
	mkdir "$BUILD/pristine"
	echo "$id" >"$BUILD/source-id"
}

# Keep the original of each file named on standard input, the first time that it
# is to be changed. patch_source starts from those.
set_aside() {
	local pristine=$BUILD/pristine file

	touch "$pristine/.seen"
	while read -r file; do
		grep -qxF "$file" "$pristine/.seen" && continue
		[[ ! -e $SRC/$file ]] || (cd "$SRC" && cp -p --parents "$file" "$pristine")
		echo "$file" >>"$pristine/.seen"
	done
}

# Only files whose contents change are written, so rebuilds stay incremental.
patch_source() {
	local stage=$BUILD/stage pristine=$BUILD/pristine file

	series_files | set_aside
	rm -rf "$stage"
	cp -a "$pristine" "$stage"
	patch_stage "$stage" "${KSRC:-$DEBIAN_SOURCE}"
	rsync -r --checksum --exclude=/.seen "$stage/" "$SRC"
	while read -r file; do
		[[ -e $stage/$file ]] || rm -f "$SRC/$file"
	done <"$pristine/.seen"
}

# prepare_source [THING:PACKAGE...]: everything up to a patched tree in $SRC.
prepare_source() {
	[[ -z $KSRC || -z ${KVER:-} ]] || die "pass either KSRC= or KVER=, not both."
	if [[ -n ${KSRC:-} ]]; then
		[[ -e $KSRC ]] || die "$KSRC does not exist. Pass KSRC= a kernel tree or tarball."
		[[ ! -d $KSRC ]] || check_tree "$KSRC"
		[[ $BUILD/ != "$(realpath "$KSRC")"/* && $(realpath "$KSRC")/ != "$BUILD"/* ]] ||
			die "$KSRC and $BUILD overlap. Pass BUILD= a directory elsewhere."
	fi
	[[ ${JOBS:-1} =~ ^[1-9][0-9]*$ ]] || die "JOBS must be a positive number, not '$JOBS'."
	open_build_dir
	[[ -z ${KVER:-} ]] || download_release
	install_build_tools "$@"
	"$REPO/scripts/refresh-patches" --check
	get_source
	patch_source
}

# Hard links to the source, and copies of what the series has replaced there.
link_stock_source() {
	local tree=$BUILD/stock-linux

	[[ ! -e $tree ]] || return 0
	rm -rf "$tree.new"
	cp -al "$SRC" "$tree.new"
	(cd "$tree.new" && xargs -d '\n' rm -f <"$BUILD/pristine/.seen")
	rsync -a --exclude=/.seen "$BUILD/pristine/" "$tree.new"
	mv "$tree.new" "$tree"
}

# kmake KERNEL ARGS...
kmake() {
	local out=$BUILD/$1 tree=$SRC

	[[ $1 != stock* ]] || tree=$BUILD/stock-linux
	shift
	KBUILD_BUILD_USER=fpr KBUILD_BUILD_HOST=fpr KBUILD_BUILD_TIMESTAMP=@0 \
		make -C "$tree" O="$out" ARCH=x86_64 -j"${JOBS:-$(nproc)}" "$@"
}

config_lines() {
	local fragments=("$REPO/scripts/config/base.config") edit=

	[[ $1 == run || $1 == stock ]] ||
		fragments+=("$REPO/scripts/config/test.config" "$SRC/$SELFTESTS/fpr/config")
	case $1 in
	stress) fragments+=("$REPO/scripts/config/stress.config") ;;
	# These two never boot, and so can have the static keys of real kernels.
	check) edit='s/# \(CONFIG_JUMP_LABEL\).*/\1=y/' ;;
	check-off | stock*) edit='/FPR/d' ;;
	esac
	grep -hE '^(# )?CONFIG_' "${fragments[@]}" | sed "$edit" | sort -u
}

configure_kernel() {
	local out=$BUILD/$1 lost

	! config_lines "$1" | cmp -s - "$out/wanted.config" || return 0

	mkdir -p "$out"
	config_lines "$1" >"$out/new.config"
	kmake "$1" KCONFIG_ALLCONFIG="$out/new.config" allnoconfig
	if lost=$(grep -vxFf "$out/.config" "$out/new.config"); then
		die "these options did not take effect:" "$lost"
	fi
	mv "$out/new.config" "$out/wanted.config"
}

compile_kernel() {
	[[ $1 != stock* ]] || link_stock_source
	configure_kernel "$1"
	kmake "$1" bzImage
}

# build_kernel run|test|stress|stock|stock-test
build_kernel() {
	local title

	title="Building Linux $(kernel_version "$SRC")"
	[[ $1 != stock* ]] || title+=" without the series"
	if [[ ! -e $BUILD/$1/vmlinux ]]; then
		need_build_space 600
		title+=" (this takes minutes)"
	fi
	step "$title" "kernel-$1" compile_kernel "$1"
}
