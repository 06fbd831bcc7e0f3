# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Which tests run in which boot, and what each of them needs.

# What a test needs in the guest beyond its own program, or else on the host.
declare -A TEST_PARTS=([tool_apache]=apache [tool_bench]='apache databases' [tool_programs]=programs)
declare -A HOST_TESTS=([series]=quilt [tooling]=curl [tools]='gnuplot lmdb leveldb')

# Only "make test-full" runs these.
LONG_TESTS=(fpr_greed fpr_soak tool_apache tool_bench tool_off tool_programs tool_stat tool_why
	tool_why_off series tooling)

# They count IPIs, without the checks that would slow them down.
COUNTS=(fpr_evict_ipi fpr_ipi)

# These take minutes, so "make test" runs only the scenarios with this in their name.
declare -A SHORT_PART=(
	[fpr_evict]=memory_reclaim [fpr_evict_ipi]=small [fpr_ipi]=page [fpr_layout]=few
	[fpr_reclaim]=keeping
)

# without NAME...: filter a list.
without() {
	grep -vxFf <(printf '%s\n' "$@")
}

# Filter a list, so that the guest runs only the short part of each test.
shortened() {
	local name

	while read -r name; do
		echo "$name${SHORT_PART[$name]:+:${SHORT_PART[$name]}}"
	done
}

all_tests() {
	selftests
	tool_tests
	printf '%s\n' "${!HOST_TESTS[@]}" | sort
}

short_tests() {
	all_tests | without "${LONG_TESTS[@]}"
}

# They run under lockdep and the checker. A new selftest is one of them.
safety_tests() {
	selftests | without "${COUNTS[@]}" "${LONG_TESTS[@]}"
}

# Sets $chosen to the tests that TESTS= names.
read_choice() {
	local name

	read -ra chosen <<<"${TESTS:-}"
	for name in "${chosen[@]}"; do
		all_tests | grep -xF -- "$name" >/dev/null ||
			die "there is no test '$name'. Choose from: $(all_tests | xargs)"
	done
}

# guest_parts TESTS: the arguments for build_guest.
guest_parts() {
	local name

	for name in $1; do
		case $name in
		fpr_*) echo selftests ;;
		distro_kernel | tool_*) tr ' ' '\n' <<<"scripts ${TEST_PARTS[$name]:-}" ;;
		esac
	done | awk 'NF && !seen[$0]++'
}

# test_needs TESTS: the arguments for need.
test_needs() {
	local parts name

	mapfile -t parts < <(guest_parts "$1")
	((${#parts[@]} == 0)) || guest_needs "${parts[@]}"
	for name in $1; do
		echo "${HOST_TESTS[$name]:-}"
	done
}

# prepare_tests TESTS [NEED...]: the source, and a kernel and a guest if they need those.
prepare_tests() {
	local parts

	mapfile -t parts < <(guest_parts "$1")
	prepare_source "$(test_needs "$1")" "${@:2}"
	((${#parts[@]})) || return 0

	[[ ${BOOT:-} != *fpr_fs=xfs* ]] || TEST_KERNEL=full
	build_kernel "$TEST_KERNEL"
	build_guest "${parts[@]}"
	choose_accel "$TEST_KERNEL"
}

# All in one boot.
run_chosen() {
	local name in_guest=() GUEST_CPUS=${GUEST_CPUS:-}

	for name in "${chosen[@]}"; do
		if [[ -v HOST_TESTS[$name] ]]; then test_on_host "$name"; else in_guest+=("$name"); fi
	done
	[[ " ${in_guest[*]} " != *" fpr_greed "* ]] || GUEST_CPUS=4
	((${#in_guest[@]} == 0)) || test_boot chosen run "$(only "${in_guest[@]}")"
}

run_short_suite() {
	test_boot safety run "$(only "$(safety_tests | shortened)")"
	test_boot "counts and tools" run \
		"$FAST_BOOT $(only "$({ printf '%s\n' "${COUNTS[@]}" && tool_tests; } |
			without "${LONG_TESTS[@]}" | shortened)")"
	test_on_host tools
}

run_long_tests() {
	test_on_host series
	test_on_host tooling
	test_boot "tools with fpr=off" run "$FAST_BOOT fpr=off $(only tool_off tool_why_off)"
	test_boot fpr=off skip "fpr=off kunit.enable=0"
	test_boot "one cpu" skip "maxcpus=1 kunit.enable=0"
	test_boot "slow tools" run "$FAST_BOOT $(only tool_apache tool_bench tool_programs tool_stat tool_why)"
	GUEST_CPUS=4 test_boot "four cpus" run "$FAST_BOOT $(only fpr_greed)"
	test_boot eviction run "kunit.enable=0 $(only fpr_evict fpr_reclaim)"
	test_boot counts run "$FAST_BOOT $(only "${COUNTS[@]}")"
	test_boot soak run "$FAST_BOOT $(only fpr_layout fpr_soak)"
}

# With large folios in files, with four levels of page tables, and with the static
# key left to the first mmap() to turn on.
run_on_xfs() {
	local TEST_KERNEL=full

	build_kernel full
	test_boot init_on_free=1 run \
		"init_on_free=1 no5lvl fpr_fs=xfs kunit.enable=0 $(only "$(safety_tests | without fpr_evict | shortened)")"
	test_boot "eviction on xfs" run "fpr_fs=xfs kunit.enable=0 $(only fpr_evict:sequential)"
}

# run_in_bochs TESTS
run_in_bochs() {
	build_kernel distro
	TEST_KERNEL=distro BOOT_TIMEOUT=7200 test_boot "pcid, pti and jump labels" run "$(only "$1" distro_kernel)"
}
