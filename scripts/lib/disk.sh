# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions make a disk image that boots through UEFI. They work on ordinary files, and
# so need no root. The image has two partitions, both with FAT:
#
#	FPR-BOOT	has one file with the kernel, its command line and the initramfs.
#	FPR-RESULTS	is empty. Desktops show it, whereas they hide a partition for booting.

EFI_STUB=/usr/lib/systemd/boot/efi/linuxx64.efi.stub
RESULTS_MIB=128
DATA_PARTITION_TYPE=EBD0A0A2-B9E5-4433-87C0-68B6B72699C7

# join_kernel OUTPUT SECTION=FILE...: make a unified kernel image. That is systemd's stub
# with the files as further sections, each on a page after the one before it.
join_kernel() {
	local section size start end=0 options=()

	while read -r size start; do
		((16#$start + 16#$size < end)) || end=$((16#$start + 16#$size))
	done < <(objdump -h "$EFI_STUB" | awk '$1 ~ /^[0-9]+$/ { print $3, $4 }')
	for section in "${@:2}"; do
		start=$(((end + 4095) / 4096 * 4096))
		end=$((start + $(stat -Lc %s "${section#*=}")))
		options+=(--add-section "$section" --change-section-vma "${section%%=*}=$start")
	done
	objcopy --strip-all "${options[@]}" "$EFI_STUB" "$1"
}

# format_partition IMAGE START-MIB SIZE-MIB LABEL
format_partition() {
	mformat -i "$1@@$2M" -F -T $(($3 * 2048)) -h 64 -s 32 -H $(($2 * 2048)) -v "$4" ::
}

# write_disk IMAGE PROGRAM NAME: the firmware starts PROGRAM, and NAME is what the partition
# table calls the partition for the results.
write_disk() {
	local PATH=$PATH:/sbin:/usr/sbin boot_mib=$(($(stat -c %s "$2") / 2 ** 20 + 64))

	rm -f "$1"
	truncate -s $((1 + boot_mib + RESULTS_MIB + 1))M "$1"
	sfdisk --quiet --no-reread --no-tell-kernel "$1" <<-END
		label: gpt
		start=1MiB, size=${boot_mib}MiB, type=uefi
		size=${RESULTS_MIB}MiB, type=$DATA_PARTITION_TYPE, name=$3
	END
	format_partition "$1" 1 "$boot_mib" FPR-BOOT
	format_partition "$1" $((1 + boot_mib)) "$RESULTS_MIB" FPR-RESULTS
	mmd -i "$1@@1M" ::EFI ::EFI/BOOT
	mcopy -i "$1@@1M" "$2" ::EFI/BOOT/BOOTX64.EFI
}
