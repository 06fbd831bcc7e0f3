# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions run the guest in Bochs. Bochs is much slower than QEMU's emulator, but its
# CPUs have PCIDs, and a kernel can patch its own text on them.

# shellcheck disable=SC2034 # for prepare_source
BOCHS_TOOLS=(bochs bochs-display bochs-bios bochs-vga isolinux syslinux xorriso)

# Usage: boots_in_bochs KERNEL
# This succeeds if that kernel is booted in Bochs instead of QEMU.
boots_in_bochs() {
	[[ $1 == distro ]]
}

# Usage: make_cd KERNEL COMMAND-LINE
# Bochs cannot load a kernel by itself, so this puts the kernel on a bootable CD image.
make_cd() {
	local cd=$GUEST/cd

	rm -rf "$cd" "$cd.iso"
	mkdir "$cd"
	cp "$(need_column isolinux 2)" "$(need_column syslinux 2)" "$GUEST/initramfs" "$cd"
	cp "$BUILD/$1/arch/x86/boot/bzImage" "$cd/linux"
	echo "default linux initrd=initramfs $2" >"$cd/isolinux.cfg"
	xorriso -report_about SORRY -as mkisofs -o "$cd.iso" -b isolinux.bin -no-emul-boot \
		-boot-load-size 4 -boot-info-table "$cd" 2>"$LOGS/bochs-cd.log" ||
		die "cannot make a CD image; see $LOGS/bochs-cd.log."
}

# The clock of the guest counts instructions, so a busy host changes nothing for it. One
# second must have many instructions (ips). With page table isolation, each timer interrupt
# writes CR3, and Bochs then empties its TLB. If that happened too often, the tests would
# find no stale entry.
bochs_config() {
	cat <<-EOF
		cpu: model=corei7_haswell_4770, count=2, ips=500000000, reset_on_triple_fault=0
		clock: sync=none
		memory: guest=1024, host=1024
		romimage: file=$(need_column bochs-bios 2), options=fastboot
		vgaromimage: file=$(need_column bochs-vga 2)
		display_library: term
		sound: driver=dummy
		speaker: enabled=0
		ata0-master: type=disk, path=$GUEST/data.img, mode=flat
		ata0-slave: type=disk, path=$GUEST/swap.img, mode=flat
		ata1-master: type=cdrom, path=$GUEST/cd.iso, status=inserted
		boot: cdrom
		com1: enabled=1, mode=file, dev=/dev/fd/3
		log: $LOGS/bochs.log
		panic: action=fatal
		error: action=ignore
	EOF
}

# Usage: run_bochs KERNEL JOB SECONDS PARAMETERS
# This boots the guest, and prints its console to standard output.
run_bochs() {
	make_disks "$4 ${BOOT:-}"
	rm -f "$GUEST"/*.img.lock
	# A panic ends in a triple fault, and that ends Bochs.
	make_cd "$1" "$(command_line "$2" "reboot=triple fpr_disks=sd numa=fake=2 $4")"
	bochs_config >"$GUEST/bochsrc"
	# Debian's Bochs starts in its debugger.
	echo continue >"$GUEST/bochs-commands"
	TERM=dumb timeout --foreground --kill-after=2 "$3" \
		bochs -f "$GUEST/bochsrc" -rc "$GUEST/bochs-commands" 3>&1 >"$LOGS/bochs-screen.log" 2>&1
}
