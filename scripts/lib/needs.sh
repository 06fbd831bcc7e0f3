# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Finding and installing "needs", which are the programs and libraries that a command
# uses. scripts/config/packages.txt gives each one a name. Where there is apt, the
# missing ones are installed. Elsewhere the user is told how to install them.

NEEDS=$REPO/scripts/config/packages.txt
declare -A PACKAGE_COLUMN=([apt-get]=3 [dnf]=4 [pacman]=5)
declare -A INSTALL=([apt-get]='apt-get install' [dnf]='dnf install' [pacman]='pacman -S --needed')
declare -A SYSTEM_NAME=([apt-get]='Debian or Ubuntu' [dnf]=Fedora [pacman]=Arch)

# os_release KEY
os_release() {
	sed -n "s/^$1=//p" /etc/os-release 2>/dev/null | tr -d \"\' || true
}

# A system may have the package managers of others too, so its own comes first.
package_manager() {
	local own='' manager

	case " $(os_release ID) $(os_release ID_LIKE) " in
	*" fedora "* | *" rhel "*) own=dnf ;;
	*" arch "*) own=pacman ;;
	esac
	for manager in $own apt-get dnf pacman; do
		! command -v "$manager" >/dev/null || { echo "$manager" && return; }
	done
}

# need_column NAME COLUMN: print one field of packages.txt.
need_column() {
	awk -v name="$1" -v column="$2" '$1 == name { print $column; found = 1 } END { exit !found }' \
		"$NEEDS" || die "$NEEDS does not list '$1'."
}

have() {
	local things thing

	IFS=, read -ra things < <(need_column "$1" 2) || exit
	for thing in "${things[@]}"; do
		case $thing in
		/*) compgen -G "$thing" ;;
		'<'*) gcc -E -x c - <<<"#include $thing" ;;
		*.a) [[ $(gcc -print-file-name="$thing") == /* ]] ;;
		*) PATH=$PATH:/sbin:/usr/sbin command -v "$thing" ;;
		esac >/dev/null 2>&1 && return
	done
	return 1
}

# packages_for MANAGER NAME...: print the packages that this manager has for the needs.
packages_for() {
	local name

	for name in "${@:2}"; do
		need_column "$name" "${PACKAGE_COLUMN[$1]}"
	done | awk '$0 != "-" && !seen[$0]++' | xargs
}

# advice_for MANAGER NAME...: print how to install the needs with this manager.
advice_for() {
	local packages name own=()

	for name in "${@:2}"; do
		[[ -n $(packages_for "$1" "$name") ]] || own+=("$name")
	done
	packages=$(packages_for "$@")
	printf 'On %s' "${SYSTEM_NAME[$1]}"
	((${#own[@]} == 0)) || printf ', no package has %s as it is needed here' "${own[*]}"
	echo "${packages:+${own[0]:+. For the rest}, run: sudo ${INSTALL[$1]} $packages}"
}

# how_to_install NAME...: print the advice for this system. If the system is unknown,
# print a line for each system that we know.
how_to_install() {
	local manager managers

	managers=$(package_manager)
	for manager in ${managers:-apt-get dnf pacman}; do
		[[ -n $managers ]] || printf '\n  '
		printf %s "$(advice_for "$manager" "$@")"
	done
}

can_use_apt() {
	[[ $(package_manager) == apt-get ]] && { ((EUID == 0)) || { command -v sudo >/dev/null && sudo true; }; }
}

apt_get() {
	local sudo=()

	((EUID == 0)) || sudo=(sudo)
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get "$@"
}

# A failure is ignored, because the package may come from a source that did answer.
update_package_lists() {
	apt_get update || true
}

apt_install() {
	update_package_lists
	apt_get install -y --no-install-recommends "$@"
}

# need NAMES...: install what is missing, or die. An argument may hold several names.
need() {
	local name missing=() packages

	for name in $(tr -s " " "\n" <<<"$*" | awk '!seen[$0]++'); do
		have "$name" || missing+=("$name")
	done
	((${#missing[@]})) || return 0

	can_use_apt || die "these are missing: ${missing[*]}. $(how_to_install "${missing[@]}")"
	read -ra packages < <(packages_for apt-get "${missing[@]}")
	step "Installing ${packages[*]}" install apt_install "${packages[@]}"
}
