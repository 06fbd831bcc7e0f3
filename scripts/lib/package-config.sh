# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Turning the configuration of a real machine into that of a kernel package, which is
# $BUILD/FORMAT/linux/.config.

# These options say what the compiler or the architecture can do. Nobody chooses them.
PROBED_OPTIONS='(CC|AS|LD|GCC|CLANG|RUSTC|PAHOLE|TOOLS|HAVE|ARCH|GENERIC)_'

# Print a configuration. /proc and Debian's linux-config packages have compressed ones.
read_config() {
	case $1 in
	*.gz) gzip -dc "$1" ;;
	*.xz) xz -dc "$1" ;;
	*) cat "$1" ;;
	esac
}

# Check CONFIG, or set it to the configuration of the running kernel.
choose_config() {
	local file option

	CONFIG=${CONFIG:-}
	CONFIG=${CONFIG/#\~/$HOME}
	for file in "/boot/config-$(uname -r)" "/lib/modules/$(uname -r)/config" /proc/config.gz; do
		[[ -n $CONFIG || ! -r $file ]] || CONFIG=$file
	done
	[[ -n $CONFIG ]] || die "cannot find the running kernel's configuration. Pass CONFIG=FILE."
	[[ -f $CONFIG && -r $CONFIG ]] || die "cannot read $CONFIG. Pass CONFIG= a kernel configuration."
	for option in X86_64 SMP; do
		read_config "$CONFIG" | grep -x "CONFIG_$option=y" >/dev/null ||
			die "$CONFIG does not have CONFIG_$option=y, which FPR needs. Pass CONFIG= one that does."
	done
}

# package_option FORMAT ARGS...: run the kernel's scripts/config on our configuration.
package_option() {
	"$SRC/scripts/config" --file "$BUILD/$1/linux/.config" "${@:2}"
}

# configure_packages FORMAT CONFIG
configure_packages() {
	local key file

	mkdir -p "$BUILD/$1/linux"
	read_config "$2" >"$BUILD/$1/linux/.config"
	# The compiler may be newer than the kernel, and warn of more.
	package_option "$1" --enable FPR --set-str LOCALVERSION -fpr --disable LOCALVERSION_AUTO \
		--disable WERROR --disable DRM_WERROR

	# A distribution's configuration names keys that only the distribution has.
	for key in SYSTEM_TRUSTED_KEYS SYSTEM_REVOCATION_KEYS MODULE_SIG_KEY; do
		file=$(package_option "$1" --state $key)
		[[ $file == /* && -e $file ]] || package_option "$1" --undefine $key
	done
	kmake "$1/linux" olddefconfig
	[[ $(package_option "$1" --state FPR) == y ]] || die "CONFIG_FPR cannot be set with $2."
}

# enabled_options CONFIG: print the options that are built in or are modules.
enabled_options() {
	read_config "$1" | sed -n 's/^CONFIG_\([A-Za-z0-9_]*\)=[ym]$/\1/p' | LC_ALL=C sort -u
}

# show_list FILE HEADING: unless FILE is empty, print the heading and the names in FILE.
show_list() {
	local count limit=60

	count=$(wc -l <"$1")
	((count)) || return 0
	echo "$2 ($count):"
	head -n $limit "$1" | xargs | fmt -w 98 | sed 's/^/  /'
	((count <= limit)) || echo "  ... and $((count - limit)) more. $1 has them all."
}

# list_lost_options FORMAT CONFIG
list_lost_options() {
	local lost=$LOGS/$1-lost-options.txt

	LC_ALL=C comm -23 <(enabled_options "$2") <(enabled_options "$BUILD/$1/linux/.config") |
		sed -E "/^$PROBED_OPTIONS/d; /^(DRM_)?WERROR$/d; /^LOCALVERSION_AUTO$/d" >"$lost"
	show_list "$lost" "These options of $2 get lost, or have another name now"
}

# Set MODULES to what lsmod prints, here or in the file that LSMOD= names.
find_loaded_modules() {
	local file=${LSMOD:-}

	file=${file/#\~/$HOME}
	if [[ -n $file ]]; then
		[[ -f $file && -r $file ]] || die "cannot read $file. Pass LSMOD= a file with the output of lsmod."
		MODULES=$(<"$file")
	else
		MODULES=$(cat /proc/modules 2>/dev/null) || true
	fi
	# Without any module, a distribution's kernel would not even find its disk.
	grep -qE '^[[:alnum:]_]+ +[0-9]+ ' <<<"$MODULES" || ! read_config "$CONFIG" | grep '=m$' >/dev/null ||
		die "${file:-/proc/modules} lists no module, so QUICK=1 would drop all those of $CONFIG." \
			"Pass LSMOD= a file with the output of lsmod on the machine that is to boot the kernel."
}

# drop_other_modules FORMAT: kbuild may ask about options, and gets the default answers.
drop_other_modules() {
	echo "$MODULES" >"$BUILD/$1/linux/lsmod"
	kmake "$1/linux" LSMOD="$BUILD/$1/linux/lsmod" localmodconfig < <(yes '')
}

# keep_loaded_modules FORMAT
keep_loaded_modules() {
	local config=$BUILD/$1/linux/.config lost=$LOGS/$1-lost-modules.txt before

	before=$(grep -c '=m$' "$config") || return 0
	step "Keeping only the loaded modules" "$1-modules" drop_other_modules "$1"
	echo "$(grep -c '=m$' "$config") of $before modules are left." \
		"Devices and filesystems that are not in use now will not work."
	sed -n 's/ config not found!*$//p; s/^module \([^ ]*\) did not have configs.*/\1/p' \
		"$LOGS/$1-modules.log" | sort -u >"$lost"
	show_list "$lost" "These modules are loaded, but the new kernel may lack them"
}
