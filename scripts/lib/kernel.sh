# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Getting, patching and building the kernel, all inside the build directory:
#
#	linux/			the source, with the series applied
#	pristine/		the originals of the files that the series edits
#	series/			the series for that source, with the added files as they are now
#	run/, test/, minimal/, full/, distro/, stress/, fast/, image/
#				one kernel each, configured by config_lines
#	image-guest/		the programs of "make image"
#	step-*/			the kernels of single patches, which steps.sh describes
#	stock-full/, stock-fast/
#				full/ and fast/ without the series, from stock-linux/
#	deb/, rpm/		the packages of "make deb" and "make rpm"
#	check*/			a few objects, compiled for their warnings

# shellcheck source=scripts/lib/download.sh
. "$REPO/scripts/lib/download.sh"

SRC=$BUILD/linux
SELFTESTS=tools/testing/selftests
BUILD_TOOLS=(make gcc libc libelf flex bison bc perl python git patch diff find rsync tar gzip xz)
# These options select the parts of FPR that a kernel can do without.
OPTIONAL_PARTS=(FPR_EVICT FPR_GROUPS FPR_DISCARD)

# Print a text that changes whenever the given tree or tarball does.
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
	# kbuild refuses a separate output directory if the tree itself has been built in.
	[[ ! -e $2/.config && ! -e $2/include/config ]] || make -C "$2" mrproper
}

get_source() {
	local from=$KSRC id

	id=$(source_id "$from")
	[[ $id != "$(cat "$BUILD/source-id" 2>/dev/null)" ]] || return 0

	[[ -d $from ]] || tar -tf "$from" --wildcards --occurrence=1 '*/Kbuild' >/dev/null 2>&1 ||
		die "$from is not a kernel tarball. Pass KSRC= a tree or a .tar.xz or .tar.gz of one."
	need_build_space 2500
	# The new source is checked first, so that a wrong tarball costs no kernel that is built.
	trap 'rm -rf "$BUILD/incoming"' EXIT
	rm -rf "$BUILD/incoming"
	step "Copying the kernel source" source copy_source "$from" "$BUILD/incoming"
	check_tree "$BUILD/incoming" "$from"

	rm -rf "$BUILD"/{source-id,pristine,series,guest,run,test,minimal,full,distro,stress,fast} \
		"$BUILD"/{image{,-guest},stock*,step-*,check*,{deb,rpm}/linux} "$SRC"
	mv "$BUILD/incoming" "$SRC"
	mkdir "$BUILD/pristine"
	echo "$id" >"$BUILD/source-id"
}

# Save the original of each file that standard input names, unless it has been saved
# before. patch_tree starts from those originals.
set_aside() {
	local pristine=$BUILD/pristine file

	touch "$pristine/.seen"
	while read -r file; do
		grep -qxF "$file" "$pristine/.seen" && continue
		[[ ! -e $SRC/$file ]] || (cd "$SRC" && cp -p --parents "$file" "$pristine")
		echo "$file" >>"$pristine/.seen"
	done
}

# patch_tree TREE [COUNT]: give TREE the series, or its first COUNT patches, in place
# of whatever it had. Only files whose contents change are written, so that rebuilds
# stay incremental. They are replaced, so that hard links to them keep the old text.
patch_tree() {
	local stage=$BUILD/stage pristine=$BUILD/pristine file

	rm -rf "$stage"
	cp -a "$pristine" "$stage"
	patch_stage "$stage" "$KSRC" "${2:-}"
	rsync -r --checksum --exclude=/.seen "$stage/" "$1"
	while read -r file; do
		[[ -e $stage/$file ]] || rm -f "$1/$file"
	done <"$pristine/.seen"
}

patch_source() {
	series_files | set_aside
	patch_tree "$SRC"
}

# added_lines TREE: print "path:line:" for each line that the series has added to TREE.
added_lines() {
	local file

	series_files | while read -r file; do
		[[ ! -e $1/$file ]] || diff -N --unchanged-line-format= --old-line-format= \
			--new-line-format="$file:%dn:"$'\n' "$BUILD/pristine/$file" "$1/$file" || true
	done
}

# prepare_source [NEED...]: check the options, install the named needs beside those
# of every kernel build, and leave the patched source in $SRC.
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
	get_source
	choose_edited_series "$SRC" "$BUILD/series"
	patch_source
}

# Make a source tree without the series. It has hard links to the patched source, and
# copies of the originals that the series has replaced there.
link_stock_source() {
	local stock=$BUILD/stock-linux

	[[ ! -e $stock ]] || return 0
	rm -rf "$stock.new"
	cp -al "$SRC" "$stock.new"
	(cd "$stock.new" && xargs -d '\n' rm -f <"$BUILD/pristine/.seen")
	rsync -a --exclude=/.seen "$BUILD/pristine/" "$stock.new"
	mv "$stock.new" "$stock"
}

# Print options for the kernel's make, one to a line. A new compiler has new warnings,
# and those must not stop the kernel's own tools from building.
compiler_options() {
	printf '%s\n' WERROR=0 HOSTCFLAGS="${HOSTCFLAGS:+$HOSTCFLAGS }-Wno-error"
	! defaults_to_c23 || printf '%s\n' {CC,HOSTCC}="$CC_FOR_C11"
}

# kmake KERNEL ARGS...: run the kernel's make, with $BUILD/KERNEL for its output.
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

# Turn on each optional part that the source has. They are on by default, but our
# kernels start from allnoconfig, which ignores defaults.
optional_part_lines() {
	local option

	for option in "${OPTIONAL_PARTS[@]}"; do
		! grep -qsx "config $option" "$SRC/mm/fpr/Kconfig" || echo "CONFIG_$option=y"
	done
}

# merge_config FILE...: print one line for each option that the files ask for. The last
# file that names an option counts. The options in UNKNOWN_OPTIONS are left out.
merge_config() (
	local dir file option names=(0) edits=(-e '/^# CONFIG_[^ ]* is not set$/b' -e '/^#/d; /^$/d')

	# The kernel's script writes to the current directory, and splits paths at spaces.
	dir=$(mktemp -d)
	trap 'rm -rf "$dir"' EXIT
	optional_part_lines >"$dir/0"
	for file; do
		names+=("${#names[@]}")
		cp "$file" "$dir/${names[-1]}" || exit
	done
	(cd "$dir" && KCONFIG_CONFIG=merged sh "$SRC/scripts/kconfig/merge_config.sh" -m "${names[@]}") \
		>/dev/null || exit

	for option in ${UNKNOWN_OPTIONS:-}; do
		edits=(-e "/${option}[ =]/d" "${edits[@]}")
	done
	! needs_port "$SRC" || edits=(-f "$REPO/scripts/config/$PORT.sed" "${edits[@]}")
	sed "${edits[@]}" "$dir/merged" | LC_ALL=C sort -u
)

# config_lines KERNEL: print the options that this kernel asks for.
config_lines() {
	local parts part files=() edit=

	case ${1#stock-} in
	run) parts=() ;;
	fast) parts=(fast) ;;
	step-small) parts=(small steps) ;;
	test | step-test) parts=(test debug) ;;
	minimal) parts=(test debug minimal) ;;
	full) parts=(test debug xfs) ;;
	check*) parts=(test debug xfs check) ;;
	distro) parts=(test fast distro) ;;
	stress) parts=(test debug stress) ;;
	image) parts=(fast image) ;;
	esac
	[[ $1 == step-small ]] || parts=(platform "${parts[@]}")
	for part in base "${parts[@]}"; do
		# Every step takes this from the whole series, since a change would cost a rebuild.
		[[ $part != test && $part != image ]] || files+=("$BUILD/linux/$SELFTESTS/fpr/config")
		files+=("$REPO/scripts/config/$part.config")
	done

	case $1 in
	# This kernel never boots, and so can have the static keys of real kernels.
	check) edit='s/# \(CONFIG_JUMP_LABEL\).*/\1=y/' ;;
	check-off | stock*) edit='/FPR/d' ;;
	esac
	merge_config "${files[@]}" | sed "$edit" | LC_ALL=C sort
}

configure_kernel() {
	local out=$BUILD/$1 rest=allnoconfig lost

	! config_lines "$1" | cmp -s - "$out/wanted.config" || return 0

	mkdir -p "$out"
	config_lines "$1" >"$out/new.config"
	[[ $1 != image ]] || rest=alldefconfig
	kmake "$1" KCONFIG_ALLCONFIG="$out/new.config" "$rest"
	if lost=$(grep -vxFf "$out/.config" "$out/new.config"); then
		die "these options did not take effect:" "$lost"
	fi
	mv "$out/new.config" "$out/wanted.config"
}

# start_from_test_kernel KERNEL: begin a new kernel with a copy of the test kernel's
# objects. kbuild knows which of them it can keep.
start_from_test_kernel() {
	local out=$BUILD/$1

	[[ ! -e $out && -e $BUILD/test/vmlinux ]] || return 0
	rsync -a --delete "$BUILD/test/" "$out.new"
	# objtool's build notes absolute paths, and every object depends on objtool.
	# shellcheck disable=SC2016 # perl expands it
	find "$out.new" -path "$out.new/tools/*" -name '.*.cmd' -print0 |
		OLD=$BUILD/test NEW=$out xargs -0r perl -pi -e 's|\Q$ENV{OLD}\E/|$ENV{NEW}/|g'
	mv "$out.new" "$out"
}

compile_kernel() {
	[[ $1 != stock* ]] || link_stock_source
	[[ $1 != full && $1 != minimal ]] || start_from_test_kernel "$1"
	configure_kernel "$1"
	kmake "$1" bzImage
}

# build_kernel KERNEL
build_kernel() {
	local title

	title="Building Linux $(kernel_version "$SRC")"
	case $1 in
	stock*) title+=" without the series" ;;
	minimal) title+=" without FPR's optional parts" ;;
	full) title+=" with XFS" ;;
	fast) title+=" with -O2 and jump labels" ;;
	distro) title+=" as distributions do" ;;
	stress) title+=" with KASAN" ;;
	image) title+=" for real machines" ;;
	esac
	if [[ ! -e $BUILD/$1/vmlinux ]]; then
		need_build_space 600
		title+=" (this takes minutes)"
	fi
	step "$title" "kernel-$1" compile_kernel "$1"
}
