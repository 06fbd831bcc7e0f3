# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions choose the kselftests and the workloads of fpr-bench for a real machine.

WORKLOADS=(overhead unmap walk preload apache evict lmdb leveldb programs layout peers ceiling
	scale harm applications)

# Set $tests to the kselftests that TESTS= names, or else to all. This needs suite.sh.
read_selftests() {
	local name

	read -ra tests <<<"${TESTS:-$(selftests | xargs)}"
	for name in "${tests[@]}"; do
		selftests | grep -xF -- "$name" >/dev/null ||
			die "there is no test '$name'. Choose from: $(selftests | xargs)"
	done
}

# Set $workloads to those that ONLY= names, or else to all.
read_workloads() {
	local name

	read -ra workloads <<<"$(tr , ' ' <<<"${ONLY:-${WORKLOADS[*]}}")"
	for name in "${workloads[@]}"; do
		[[ " ${WORKLOADS[*]} " == *" $name "* ]] ||
			die "there is no workload '$name'. Choose from: ${WORKLOADS[*]}"
	done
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
