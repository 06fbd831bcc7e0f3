# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Building and booting the guest, which is the virtual machine that runs our kernels.
# It has an initramfs with BusyBox and our programs, a data disk, a swap disk, and no
# network but its loopback. GUEST_DISK sets the size of the data disk.

# shellcheck source=scripts/lib/qemu.sh
. "$REPO/scripts/lib/qemu.sh"
# shellcheck source=scripts/lib/bochs.sh
. "$REPO/scripts/lib/bochs.sh"

GUEST=$BUILD/guest
APACHE_MODULES=/usr/lib/apache2/modules

# A "part" is a set of programs that build_guest can add to the tools and the benchmarks.
# The function add_PART adds it, and this table says what that needs on the host.
declare -A PART_NEEDS=(
	[selftests]=static-libc
	[scripts]=static-libc
	[sanitized]='asan tsan'
	[msan]='clang msan'
	[apache]='apache wrk'
	[demo]=jemalloc
	[programs]='ripgrep go musl jemalloc system-python'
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

# Copy a program, and the libraries that it needs if it is not static.
add_program() {
	local library

	install -D "$1" "$GUEST/root$2"
	for library in $(ldd "$1" 2>/dev/null | grep -o '/[^ ]*' || true); do
		install -D "$library" "$GUEST/root$library"
	done
}

# The C library loads libgcc_s by itself when it ends a thread. The guest has no cache
# of libraries, and systems differ in where their loader looks without one, so the
# copy goes beside the C library.
add_unwinder() {
	local libc

	libc=$(ldd "$GUEST/fpr-bench" | grep -o '/[^ ]*/libc\.so[^ ]*')
	add_program "$(gcc -print-file-name=libgcc_s.so.1)" "${libc%/*}/libgcc_s.so.1"
}

make_tools() {
	make -C "$REPO/tools/fpr" -j"${JOBS:-$(nproc)}" O="$GUEST" "$@"
}

add_selftests() {
	kmake "${GUEST##*/}/kbuild" headers
	kmake "${GUEST##*/}/kbuild" -C "$SRC/$SELFTESTS" TARGETS=fpr FORCE_TARGETS=1 \
		USERLDFLAGS=-static INSTALL_PATH="$GUEST/root/kselftest" install
}

add_scripts() {
	make_tools tests
	install -D -t "$GUEST/root/tests" "$REPO"/tests/{tap.sh,guest/*} \
		"$GUEST"/{preload-cases,lib{early,witness}.so,fpr-{random,differential}} \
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
	make_tools ycsb
	add_program "$GUEST/fpr-ycsb" /bin/fpr-ycsb
}

# Add the program that "make run" measures last.
add_demo() {
	make_tools "$GUEST/fpr-allocate-jemalloc"
	add_program "$GUEST/fpr-allocate-jemalloc" /bin/fpr-allocate-jemalloc
}

# Add Python with only the modules that our script imports, and their compiled forms.
add_python() {
	local file

	add_program /usr/bin/python3 /usr/bin/python3
	while read -r file; do
		[[ -e $file ]] || continue
		add_program "$file" "$file"
		touch -r "$file" "$GUEST/root$file"
	done < <(/usr/bin/python3 -IS -c '
import hashlib, mmap, sys, threading
for module in list(sys.modules.values()):
    print(getattr(module, "__file__", ""), getattr(module, "__cached__", ""), sep="\n")')
}

add_programs() {
	local program

	make_tools programs
	for program in "$GUEST"/fpr-{allocate*,map-read,map-hash.py} "$(command -v rg)"; do
		add_program "$program" "/bin/${program##*/}"
	done
	add_python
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
	done < <(grep '^[^#]' "$REPO/tests/selftest-sizes.txt")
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

# Begin a root filesystem that has only BusyBox and init.
start_guest() {
	rm -rf "$GUEST/root"
	mkdir -p "$GUEST"/root/{bin,dev,mnt,proc,sys,tmp}
	add_program "$(command -v busybox)" /bin/busybox
	install "$REPO/scripts/guest/init" "$GUEST/root/init"
}

pack_guest() {
	(cd "$GUEST/root" && find . | cpio -o -H newc -R 0:0 --quiet) >"$GUEST/initramfs"
}

assemble_guest() {
	local part

	start_guest
	make_tools DESTDIR="$GUEST/root" PREFIX= bench install
	add_program "$GUEST/fpr-bench" /bin/fpr-bench
	add_program "$GUEST/fpr-evict-bench" /bin/fpr-evict-bench
	add_unwinder
	for part; do
		"add_$part"
	done
	pack_guest
}

# build_guest [PART...]
build_guest() {
	step "Building the guest's programs" guest assemble_guest "$@"
}

# Each boot gets new disks.
make_disks() {
	local PATH=$PATH:/sbin:/usr/sbin

	rm -f "$GUEST"/{data,swap}.img
	truncate -s "${GUEST_DISK:-512M}" "$GUEST/data.img"
	# kswapd may swap out all of the guest's programs, and the tests need room beside those.
	truncate -s 256M "$GUEST/swap.img"
	if [[ $1 == *fpr_fs=xfs* ]]; then
		mkfs.xfs -q "$GUEST/data.img"
	else
		mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=1 "$GUEST/data.img"
	fi
}

# command_line JOB PARAMETERS: print the kernel's command line. The parameters after
# " -- " are arguments for the job.
command_line() {
	local arguments=

	[[ $2 != *" -- "* ]] || arguments="-- ${2#* -- }"
	echo "console=ttyS0,115200 no_timer_check panic=-1 oops=panic fpr_job=$1 ${2%% -- *} ${BOOT:-} $arguments"
}

# boot KERNEL JOB SECONDS PARAMETERS: run a job unattended.
boot() {
	local emulator=qemu

	! boots_in_bochs "$1" || emulator=run_bochs
	$emulator "$@" </dev/null | stdbuf -oL tr -d '\r'
}

boot_benchmark() {
	boot run "$1" 3600 quiet | tee "$GUEST/console"
	grep -q '^fpr-guest: done' "$GUEST/console" && ! grep -q 'Call Trace' "$GUEST/console"
}

# benchmark JOB LOG [PART...]: run the job in a guest, and show what it printed.
benchmark() {
	build_kernel run
	build_guest "${@:3}"
	choose_accel run
	step "Running the benchmark in QEMU" "$2" boot_benchmark "$1"

	echo
	if [[ $ACCEL == tcg ]]; then
		echo "Linux $(kernel_version "$SRC"), emulated: IPI counts carry over to hardware, rates do not."
	else
		echo "Linux $(kernel_version "$SRC"), under KVM."
	fi
	sed '1,/^fpr-guest: ready/d; /^fpr-guest: done/,$d' "$LOGS/$2.log"
}
