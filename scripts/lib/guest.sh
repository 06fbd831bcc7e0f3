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
# shellcheck source=scripts/lib/parts.sh
. "$REPO/scripts/lib/parts.sh"

GUEST=$BUILD/guest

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

# Begin a root filesystem that has only BusyBox and init.
start_guest() {
	rm -rf "$GUEST/root"
	mkdir -p "$GUEST"/root/{bin,dev,mnt,proc,sys,tmp}
	add_program "$(command -v busybox)" /bin/busybox
	install "$REPO/scripts/guest/init" "$GUEST/root/init"
	install -D "$REPO/scripts/guest/mounts" "$GUEST/root/etc/fpr/mounts"
}

pack_guest() {
	(cd "$GUEST/root" && find . | cpio -o -H newc -R 0:0 --quiet) >"$GUEST/initramfs"
}

assemble_guest() {
	local part

	start_guest
	make_tools DESTDIR="$GUEST/root" PREFIX= bench install
	add_program "$GUEST/fpr-bench" /bin/fpr-bench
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
