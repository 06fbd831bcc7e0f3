# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Running the guest in QEMU. These variables change the machine:
#
#	GUEST_CPUS	sets the number of CPUs, which is 2 by default.
#	GUEST_MEMORY	sets the size of the memory, which is 1G by default.
#	GUEST_ICOUNT=1	makes the guest's clock count instructions.
#	GUEST_MODEL	makes the CPUs emulated ones that claim to be this model of
#			Intel's family 6.

# boot_files KERNEL: print the options that tell QEMU what to boot, one to a line.
boot_files() {
	printf '%s\n' -kernel "$BUILD/$1/arch/x86/boot/bzImage" -initrd "$GUEST/initramfs"
}

# qemu KERNEL JOB SECONDS PARAMETERS: boot a guest for at most that long. Its console is
# our standard input and output.
qemu() {
	local cpu=(-accel 'tcg,thread=multi' -cpu max) cpus=${GUEST_CPUS:-2} nodes=() files
	local node_size=$(($(numfmt --from=iec "${GUEST_MEMORY:-1G}") >> 21))M

	[[ $ACCEL == tcg ]] || cpu=(-accel kvm -cpu host)
	[[ -z ${GUEST_ICOUNT:-} ]] || cpu=(-accel tcg -icount 'shift=0,sleep=off' -cpu max)
	[[ -z ${GUEST_MODEL:-} ]] ||
		cpu=(-accel 'tcg,thread=multi' -cpu "max,vendor=GenuineIntel,family=6,model=$GUEST_MODEL")
	if [[ $1 != run && $1 != *fast ]]; then
		# FPR's checker must see every TLB flush, so the host must not do any for the guest.
		cpu[-1]+=,kvm-pv-tlb-flush=off
		nodes=(-object "memory-backend-ram,id=m0,size=$node_size"
			-object "memory-backend-ram,id=m1,size=$node_size"
			-numa "node,memdev=m0,cpus=0-$((cpus / 2 - 1))"
			-numa "node,memdev=m1,cpus=$((cpus / 2))-$((cpus - 1))")
	fi
	# QEMU's default machine computes its interrupt routes in a loop, which under KASAN
	# can outlast ACPI's timeout.
	[[ $1 != stress ]] || cpu+=(-machine q35)

	mapfile -t files < <(boot_files "$1")
	make_disks "$4 ${BOOT:-}"
	timeout --foreground --kill-after=5 "$3" qemu-system-x86_64 "${cpu[@]}" \
		-smp "$cpus,sockets=2" -m "${GUEST_MEMORY:-1G}" "${nodes[@]}" \
		-nodefaults -no-user-config -nic none -display none -no-reboot \
		-serial mon:stdio \
		-drive "file=$GUEST/data.img,format=raw,if=virtio,cache=unsafe" \
		-drive "file=$GUEST/swap.img,format=raw,if=virtio,cache=unsafe" \
		"${files[@]}" \
		-append "$(command_line "$2" "$4")"
}

# On some machines /dev/kvm opens but cannot run a guest, so this boots one to find out.
kvm_works() {
	[[ -r /dev/kvm && -w /dev/kvm ]] && grep -qwE 'vmx|svm' /proc/cpuinfo &&
		ACCEL=kvm qemu "$1" none 20 kunit.enable=0 </dev/null >"$LOGS/kvm.log" 2>&1 &&
		grep -q '^fpr-guest: done' "$LOGS/kvm.log"
}

# choose_accel KERNEL: set ACCEL, unless the user has.
choose_accel() {
	if [[ -z ${ACCEL:-} ]]; then
		if kvm_works "$1"; then ACCEL=kvm; else ACCEL=tcg; fi
	fi
}

[[ ${ACCEL:-tcg} =~ ^(kvm|tcg)$ ]] || die "ACCEL must be kvm or tcg, not '$ACCEL'."
