# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The guest: an initramfs with BusyBox and our programs, a data disk, a swap
# disk, and no network but its loopback. These variables change the machine:
#
#	GUEST_CPUS, GUEST_MEMORY, GUEST_DISK	instead of 2, 1G and 512M
#	GUEST_ICOUNT=1				its clock counts instructions

GUEST=$BUILD/guest
# shellcheck disable=SC2034 # for prepare_source
GUEST_TOOLS=(qemu-system-x86_64:qemu-system-x86 busybox:busybox-static cpio:cpio
	mkfs.ext4:e2fsprogs mkfs.xfs:xfsprogs)
APACHE_MODULES=/usr/lib/apache2/modules
# shellcheck disable=SC2034 # for the guests of tests and benchmarks
APPLICATIONS=(apache2:apache2-bin wrk:wrk /usr/include/lmdb.h:liblmdb-dev
	/usr/include/leveldb/c.h:libleveldb-dev)

# Copy a program, and the libraries that it needs if it is not static.
add_program() {
	local library

	install -D "$1" "$GUEST/root$2"
	for library in $(ldd "$1" 2>/dev/null | grep -o '/[^ ]*' || true); do
		install -D "$library" "$GUEST/root$library"
	done
}

build_selftests() {
	local installed=$GUEST/root/kselftest

	kmake test headers
	kmake test -C "$SRC/$SELFTESTS" TARGETS=fpr FORCE_TARGETS=1 \
		USERLDFLAGS=-static INSTALL_PATH="$installed" install
}

add_applications() {
	local PATH=$PATH:/usr/sbin module

	make -C "$REPO/tools/fpr" O="$GUEST" ycsb
	add_program "$GUEST/fpr-ycsb" /bin/fpr-ycsb
	add_program "$(command -v apache2)" /bin/apache2
	add_program "$(command -v wrk)" /bin/wrk
	for module in "$APACHE_MODULES"/mod_{mpm_event,authz_core}.so; do
		add_program "$module" "$module"
	done
	mkdir -p "$GUEST/root/etc"
	echo 'nobody:x:65534:65534::/:/bin/false' >"$GUEST/root/etc/passwd"
}

# The kernel's own mm selftests, and stress-ng.
add_kernel_tests() {
	local built=$GUEST/mm-selftests program

	mkdir -p "$built"
	kmake test headers
	make -C "$SRC/$SELFTESTS/mm" -j"${JOBS:-$(nproc)}" OUTPUT="$built" \
		KHDR_INCLUDES="-isystem $BUILD/test/usr/include" CAN_BUILD_I386=0
	for program in "$built"/*; do
		[[ ! -x $program ]] || add_program "$program" "/mm/${program##*/}"
	done
	add_program "$(command -v stress-ng)" /bin/stress-ng
}

add_test_scripts() {
	make -C "$REPO/tools/fpr" O="$GUEST" tests
	install -D -t "$GUEST/root/tests" "$REPO"/tests/{tap.sh,guest/*} \
		"$GUEST"/{preload-cases,libearly.so,map-file,map-file-static,fpr-random}
	gcc -O2 -Wall -Wextra -Werror -o "$GUEST/root/bin/fpr-example" \
		"$REPO/Documentation/userspace-api/fpr-example.c"
}

assemble_guest() {
	rm -rf "$GUEST/root"
	mkdir -p "$GUEST"/root/{bin,dev,mnt,proc,sys,tmp}

	make -C "$REPO/tools/fpr" -j"${JOBS:-$(nproc)}" O="$GUEST" DESTDIR="$GUEST/root" PREFIX= \
		bench install
	add_program "$GUEST/fpr-bench" /bin/fpr-bench
	add_program "$GUEST/fpr-evict-bench" /bin/fpr-evict-bench
	add_program "$(command -v busybox)" /bin/busybox
	# The C library loads this one itself, to end a thread.
	add_program "$(gcc -print-file-name=libgcc_s.so.1)" /lib/libgcc_s.so.1
	install "$REPO/scripts/guest/init" "$GUEST/root/init"
	case $1 in
	bench) add_applications ;;
	test) add_applications; build_selftests; add_test_scripts ;;
	stress) add_test_scripts ;;
	compare) add_kernel_tests; add_test_scripts ;;
	esac
	(cd "$GUEST/root" && find . | cpio -o -H newc -R 0:0 --quiet) >"$GUEST/initramfs"
}

# build_guest run|bench|test|stress|compare
build_guest() {
	step "Building the guest's programs" guest assemble_guest "$1"
}

# Each boot gets new disks.
make_disks() {
	local PATH=$PATH:/sbin:/usr/sbin

	rm -f "$GUEST"/{data,swap}.img
	truncate -s "${GUEST_DISK:-512M}" "$GUEST/data.img"
	truncate -s 64M "$GUEST/swap.img"
	if [[ $1 == *fpr_fs=xfs* ]]; then
		mkfs.xfs -q "$GUEST/data.img"
	else
		mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=1 "$GUEST/data.img"
	fi
}

# boot_files KERNEL: options for QEMU, one to a line.
boot_files() {
	printf '%s\n' -kernel "$BUILD/$1/arch/x86/boot/bzImage" -initrd "$GUEST/initramfs"
}

# qemu KERNEL JOB SECONDS PARAMETERS: the console is standard input and output.
# Parameters after " -- " are for the job.
qemu() {
	local cpu=(-accel 'tcg,thread=multi' -cpu max) cpus=${GUEST_CPUS:-2} nodes=() files arguments=

	[[ $ACCEL == tcg ]] || cpu=(-accel kvm -cpu host)
	[[ -z ${GUEST_ICOUNT:-} ]] || cpu=(-accel tcg -icount 'shift=0,sleep=off' -cpu max)
	if [[ $1 == *test || $1 == stress ]]; then
		# The checker must see every flush.
		cpu[-1]+=,kvm-pv-tlb-flush=off
		nodes=(-object 'memory-backend-ram,id=m0,size=512M'
			-object 'memory-backend-ram,id=m1,size=512M'
			-numa "node,memdev=m0,cpus=0-$((cpus / 2 - 1))"
			-numa "node,memdev=m1,cpus=$((cpus / 2))-$((cpus - 1))")
	fi
	# The default machine computes its interrupt routes in a loop, which under KASAN
	# can outlast ACPI's timeout.
	[[ $1 != stress ]] || cpu+=(-machine q35)
	[[ $4 != *" -- "* ]] || arguments="-- ${4#* -- }"

	mapfile -t files < <(boot_files "$1")
	make_disks "$4 ${BOOT:-}"
	timeout --foreground --kill-after=5 "$3" qemu-system-x86_64 "${cpu[@]}" \
		-smp "$cpus,sockets=2" -m "${GUEST_MEMORY:-1G}" "${nodes[@]}" \
		-nodefaults -no-user-config -nic none -display none -no-reboot \
		-serial mon:stdio \
		-drive "file=$GUEST/data.img,format=raw,if=virtio,cache=unsafe" \
		-drive "file=$GUEST/swap.img,format=raw,if=virtio,cache=unsafe" \
		"${files[@]}" \
		-append "console=ttyS0 no_timer_check panic=-1 oops=panic fpr_job=$2 ${4%% -- *} ${BOOT:-} $arguments"
}

# /dev/kvm can open and still not run a guest, so try one.
kvm_works() {
	[[ -r /dev/kvm && -w /dev/kvm ]] && grep -qwE 'vmx|svm' /proc/cpuinfo &&
		ACCEL=kvm qemu "$1" none 20 kunit.enable=0 </dev/null >"$LOGS/kvm.log" 2>&1 &&
		grep -q '^fpr-guest: done' "$LOGS/kvm.log"
}

# choose_accel KERNEL
choose_accel() {
	if [[ -z ${ACCEL:-} ]]; then
		if kvm_works "$1"; then ACCEL=kvm; else ACCEL=tcg; fi
	fi
}

[[ ${ACCEL:-tcg} =~ ^(kvm|tcg)$ ]] || die "ACCEL must be kvm or tcg, not '$ACCEL'."

# boot KERNEL JOB SECONDS PARAMETERS: run a job unattended.
boot() {
	qemu "$@" </dev/null | stdbuf -oL tr -d '\r'
}

boot_benchmark() {
	boot run "$1" 3600 quiet | tee "$GUEST/console"
	grep -q '^fpr-guest: done' "$GUEST/console" && ! grep -q 'Call Trace' "$GUEST/console"
}

# benchmark JOB LOG: run it, and show what it printed.
benchmark() {
	build_kernel run
	build_guest run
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
