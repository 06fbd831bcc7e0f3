# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# A "part" is a set of programs that build_guest in guest.sh can add to the tools and the
# benchmarks. The function add_PART adds it.

APACHE_MODULES=/usr/lib/apache2/modules

# This table says what each part needs on the host.
declare -A PART_NEEDS=(
	[selftests]=static-libc
	[scripts]=static-libc
	[sanitized]='asan tsan'
	[msan]='clang msan'
	[apache]='apache wrk'
	[programs]='ripgrep go musl jemalloc system-python'
	[go_server]=go
	[node_server]=node
	[rocksdb]='rocksdb jemalloc'
	[numpy]='system-python numpy'
	[databases]='lmdb leveldb'
	[mkfs_xfs]=xfs
	[kernel_tests]='stress-ng libnuma libcap liburing'
)

# guest_needs PART...: print what the host needs for a guest with these parts.
guest_needs() {
	local part

	echo qemu busybox cpio ext4
	[[ ${BOOT:-} != *fpr_fs=xfs* ]] || echo xfs
	for part; do
		echo "${PART_NEEDS[$part]}"
	done
}

add_selftests() {
	kmake "${GUEST##*/}/kbuild" headers
	kmake "${GUEST##*/}/kbuild" -C "$SRC/$SELFTESTS" TARGETS=fpr FORCE_TARGETS=1 \
		USERLDFLAGS=-static INSTALL_PATH="$GUEST/root/kselftest" install
}

add_scripts() {
	make_tools tests
	install -D -t "$GUEST/root/tests" "$REPO"/tests/{tap.sh,guest/*} \
		"$GUEST"/{preload-cases,lib{early,witness}.so,fpr-{random,differential,elusive,run-static}} \
		"$GUEST"/{map-file,send-shootdowns}{,-static}
	add_program "$GUEST/fpr-example" /bin/fpr-example
}

# The guest keeps its files in memory, and most of a sanitizer's library is debugging data.
add_sanitized() {
	local name

	make_tools sanitized
	for name in address thread; do
		add_program "$GUEST/sanitized-$name" "/tests/sanitized-$name"
	done
	find "$GUEST/root" -name 'lib[at]san.so*' -exec strip --strip-debug {} +
}

add_msan() {
	make_tools "$GUEST/sanitized-memory"
	add_program "$GUEST/sanitized-memory" /tests/sanitized-memory
}

add_apache() {
	local PATH=$PATH:/usr/sbin module

	add_program "$(command -v apache2)" /bin/apache2
	add_program "$(command -v wrk)" /bin/wrk
	for module in "$APACHE_MODULES"/mod_{mpm_event,authz_core}.so; do
		add_program "$module" "$module"
	done
	mkdir -p "$GUEST/root/etc"
	echo 'nobody:x:65534:65534::/:/bin/false' >"$GUEST/root/etc/passwd"
}

add_mkfs_xfs() {
	add_program "$(PATH=$PATH:/sbin:/usr/sbin command -v mkfs.xfs)" /bin/mkfs.xfs
}

add_databases() {
	add_built fpr-ycsb
}

# add_python OPTIONS MODULES: add Python with only the files that it needs to import the
# modules, and their compiled forms.
add_python() {
	local files file

	add_program /usr/bin/python3 /usr/bin/python3
	files=$(/usr/bin/python3 "$1" -c "
import sys, $2
for module in list(sys.modules.values()):
    print(getattr(module, '__file__', ''), getattr(module, '__cached__', ''), sep='\n')")
	while read -r file; do
		[[ -e $file ]] || continue
		if [[ $file == *.so ]]; then
			add_program "$file" "$file"
		else
			install -Dp "$file" "$GUEST/root$file"
		fi
	done <<<"$files"
}

# add_built NAME: build one of our programs, and add it.
add_built() {
	make_tools "$GUEST/$1"
	add_program "$GUEST/$1" "/bin/$1"
}

add_go_server() {
	add_built fpr-serve-json
}

# Debian's Node loads some of its own modules from files, whose paths are in its library.
add_node_server() {
	local node file

	node=$(command -v node)
	add_built fpr-serve-gzip.js
	add_program "$node" /bin/node
	for file in $(ldd "$node" | grep -o '/[^ ]*/libnode[^ ]*' |
		xargs -r grep -aoh '/usr/share/nodejs/[[:alnum:]_/.-]*\.js' || true); do
		install -D "$file" "$GUEST/root$file"
	done
}

add_rocksdb() {
	add_program "$(command -v db_bench)" /bin/db_bench
	add_program "$(command -v ldb)" /bin/ldb
	add_program "$(gcc -print-file-name=libjemalloc.so.2)" /usr/lib/libjemalloc.so.2
}

add_numpy() {
	add_built fpr-arrays.py
	add_python -I 'concurrent.futures.thread, importlib.util, numpy'
}

add_programs() {
	local program

	make_tools programs
	for program in "$GUEST"/fpr-{allocate*,map-read,map-hash.py} "$(command -v rg)"; do
		add_program "$program" "/bin/${program##*/}"
	done
	add_python -IS 'hashlib, mmap, threading'
	cp -rL --parents /usr/include/linux "$GUEST/root"
}

# copy_mm_selftests TREE: give TREE the kernel's mm selftests, with sizes that suit an emulator.
# They include files from elsewhere in the source, so all the rest of TREE is links to that.
copy_mm_selftests() {
	local from=$SRC to=$1 part file edit

	for part in ${SELFTESTS//\// } mm; do
		mkdir -p "$to/$part"
		find "$from" -mindepth 1 -maxdepth 1 ! -name "$part" -exec ln -sf -t "$to" {} +
		from+=/$part to+=/$part
	done
	rsync -r --delete --exclude='local_config.*' "$from/" "$to.new"
	while read -r file edit; do
		[[ ! -f $to.new/$file ]] || sed -Ei "$edit" "$to.new/$file"
	done < <(grep '^[^#]' "$REPO/tests/selftest-edits.txt")
	# Write only the files that change, so that the build stays incremental.
	rsync -r --checksum "$to.new/" "$to"
}

# Add the kernel's own mm selftests, and stress-ng.
add_kernel_tests() {
	local source=$GUEST/mm-source built=$GUEST/mm-selftests program

	mkdir -p "$built"
	kmake guest/kbuild headers
	copy_mm_selftests "$source"
	make -C "$source/$SELFTESTS/mm" -j"${JOBS:-$(nproc)}" OUTPUT="$built" \
		KHDR_INCLUDES="-isystem $GUEST/kbuild/usr/include" CAN_BUILD_I386=0
	for program in "$built"/*; do
		[[ ! -x $program ]] || add_program "$program" "/mm/${program##*/}"
	done
	add_program "$(command -v stress-ng)" /bin/stress-ng
}
