# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Getting, patching and building the kernel, all inside the build directory:
#
#	linux/			the source, with the series applied
#	pristine/		the originals of the files that the series edits
#	run/, test/, full/,
#	distro/, stress/, fast/	one kernel each; see config_lines
#	stock-full/, stock-fast/
#				full/ and fast/ without the series, from stock-linux/
#	deb/, rpm/		the packages of "make deb" and "make rpm"
#	check*/			a few objects, compiled for their warnings

# shellcheck source=scripts/lib/download.sh
. "$REPO/scripts/lib/download.sh"

SRC=$BUILD/linux
SELFTESTS=tools/testing/selftests
BUILD_TOOLS=(make gcc libc libelf flex bison bc perl python git patch diff find rsync tar gzip xz)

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
	local from=$KSRC id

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

	rm -rf "$BUILD"/{source-id,pristine,guest,run,test,full,distro,stress,fast,stock*,check*,{deb,rpm}/linux} "$SRC"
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
	patch_stage "$stage" "$KSRC"
	rsync -r --checksum --exclude=/.seen "$stage/" "$SRC"
	while read -r file; do
		[[ -e $stage/$file ]] || rm -f "$SRC/$file"
	done <"$pristine/.seen"
}

# prepare_source [NEED...]: everything up to a patched tree in $SRC.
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
	[[ $(uname -m) == x86_64 ]] || die "this needs an x86-64 machine, and this one is $(uname -m)."
	choose_source
	need "${BUILD_TOOLS[@]}" "${SOURCE_NEEDS[@]}" "$@"
	fetch_source
	"$REPO/scripts/refresh-patches" --check
	get_source
	patch_source
}

# Hard links to the source, and copies of what the series has replaced there.
link_stock_source() {
	local stock=$BUILD/stock-linux

	[[ ! -e $stock ]] || return 0
	rm -rf "$stock.new"
	cp -al "$SRC" "$stock.new"
	(cd "$stock.new" && xargs -d '\n' rm -f <"$BUILD/pristine/.seen")
	rsync -a --exclude=/.seen "$BUILD/pristine/" "$stock.new"
	mv "$stock.new" "$stock"
}

# Options for the kernel's make, one to a line. A new compiler has new warnings,
# and those must not stop the kernel's own tools from building.
compiler_options() {
	printf '%s\n' WERROR=0 HOSTCFLAGS="${HOSTCFLAGS:+$HOSTCFLAGS }-Wno-error"
	! defaults_to_c23 || printf '%s\n' {CC,HOSTCC}="$CC_FOR_C11"
}

# kmake KERNEL ARGS...
kmake() {
	local out=$BUILD/$1 from=$SRC extra

	mapfile -t extra < <(compiler_options)
	[[ $1 != stock* ]] || from=$BUILD/stock-linux
	# GCC takes a sixth longer if its messages are to follow macros.
	[[ $1 == check* || $1 == */* ]] ||
		extra+=(KCFLAGS="-ftrack-macro-expansion=0${KCFLAGS:+ $KCFLAGS}")
	shift
	KBUILD_BUILD_USER=fpr KBUILD_BUILD_HOST=fpr KBUILD_BUILD_TIMESTAMP=@0 \
		make -C "$from" O="$out" ARCH=x86_64 -j"${JOBS:-$(nproc)}" "${extra[@]}" "$@"
}

# The last line about an option counts.
config_lines() {
	local parts part files=() edit=

	case ${1#stock-} in
	run) parts=() ;;
	fast) parts=(fast) ;;
	test | check*) parts=(test debug) ;;
	full) parts=(test debug xfs) ;;
	distro) parts=(test fast distro) ;;
	stress) parts=(test debug stress) ;;
	esac
	for part in base "${parts[@]}"; do
		files+=("$REPO/scripts/config/$part.config")
		[[ $part != test ]] || files+=("$SRC/$SELFTESTS/fpr/config")
	done

	case $1 in
	# This one never boots, and so can have the static keys of real kernels.
	check) edit='s/# \(CONFIG_JUMP_LABEL\).*/\1=y/' ;;
	check-off | stock*) edit='/FPR/d' ;;
	esac
	awk -F '[ =]' '/^CONFIG_/ { line[$1] = $0 } /^# CONFIG_/ { line[$2] = $0 }
		END { for (option in line) print line[option] }' "${files[@]}" | sed "$edit" | LC_ALL=C sort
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

# Most objects of the test kernel serve the full one too, and kbuild knows which.
start_from_test_kernel() {
	[[ ! -e $BUILD/full && -e $BUILD/test/vmlinux ]] || return 0
	rsync -a --delete "$BUILD/test/" "$BUILD/full.new"
	# objtool's build notes absolute paths, and every object depends on objtool.
	# shellcheck disable=SC2016 # perl expands it
	find "$BUILD/full.new" -path "$BUILD/full.new/tools/*" -name '.*.cmd' -print0 |
		BUILD=$BUILD xargs -0r perl -pi -e 's|\Q$ENV{BUILD}\E/test/|$ENV{BUILD}/full/|g'
	mv "$BUILD"/{full.new,full}
}

compile_kernel() {
	[[ $1 != stock* ]] || link_stock_source
	[[ $1 != full ]] || start_from_test_kernel
	configure_kernel "$1"
	kmake "$1" bzImage
}

# build_kernel KERNEL
build_kernel() {
	local title

	title="Building Linux $(kernel_version "$SRC")"
	case $1 in
	stock*) title+=" without the series" ;;
	full) title+=" with XFS" ;;
	fast) title+=" with -O2 and jump labels" ;;
	distro) title+=" as distributions do" ;;
	stress) title+=" with KASAN" ;;
	esac
	if [[ ! -e $BUILD/$1/vmlinux ]]; then
		need_build_space 600
		title+=" (this takes minutes)"
	fi
	step "$title" "kernel-$1" compile_kernel "$1"
}
