# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions choose the kselftests and the workloads of fpr-bench for a real machine.

WORKLOADS=(overhead unmap walk preload apache evict lmdb leveldb programs layout peers ceiling
	scale harm applications recycle)

# check_choice KIND KNOWN NAME...: die unless the words of KNOWN have each name.
check_choice() {
	local name

	for name in "${@:3}"; do
		[[ " $2 " == *" $name "* ]] || die "there is no $1 '$name'. Choose from: $2"
	done
}

# Set $tests to the kselftests that TESTS= names, or else to all. This needs suite.sh.
read_selftests() {
	read -ra tests <<<"${TESTS:-$(selftests | xargs)}"
	check_choice test "$(selftests | xargs)" "${tests[@]}"
}

# Set $workloads to those that ONLY= names, or else to all.
read_workloads() {
	read -ra workloads <<<"$(tr , ' ' <<<"${ONLY:-${WORKLOADS[*]}}")"
	check_choice workload "${WORKLOADS[*]}" "${workloads[@]}"
}

# workload_parts WORKLOAD...: print the arguments for build_guest that these workloads need.
workload_parts() {
	local name

	for name; do
		case $name in
		apache | programs) echo "$name" ;;
		lmdb | leveldb) echo databases ;;
		applications) printf '%s\n' apache go_server rocksdb node_server numpy ;;
		esac
	done | sort -u
}
