# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# This file says which tests run in which boot, and what each of them needs.

# TEST_PARTS has what a test needs in the guest beyond its own program. HOST_TESTS
# has the tests that run without a guest, and what they need on the host.
declare -A TEST_PARTS=([tool_apache]=apache [tool_bench]='apache databases' [tool_programs]=programs
	[tool_applications]=go_server [tool_sanitizers]=sanitized [tool_msan]=msan [xfs_realtime]=mkfs_xfs)
declare -A HOST_TESTS=([series]=quilt [tooling]=curl [packages]='cpio dpkg-dev rpmbuild'
	[tools]='gnuplot lmdb leveldb asan tsan static-libc bash-completion')

# These scripts in tests/guest/ need a machine or a kernel of their own. The function
# run_NAME boots it.
OWN_BOOTS=(xeon_phi xfs_realtime)

# Only "make test-full" runs these tests.
LONG_TESTS=(fpr_greed fpr_kswapd fpr_soak tool_apache tool_applications tool_bench tool_minimal
	tool_msan tool_off tool_programs tool_stat tool_why tool_why_off series tooling packages "${OWN_BOOTS[@]}")

# These programs count IPIs, and run without the checks that would slow them down.
COUNTS=(fpr_account fpr_evict_ipi fpr_ipi fpr_runtimes)

# These long tests need four CPUs.
FOUR_CPUS=(fpr_greed tool_applications)

# This program needs more CPUs and memory than the other guests have.
MANY_CPUS=fpr_threads

# These programs take minutes, so "make test" runs only their tests whose names contain this.
declare -A SHORT_PART=(
	[fpr_evict]=memory_reclaim [fpr_evict_ipi]=small [fpr_ipi]=page [fpr_layout]=few
	[fpr_reclaim]=keeping
)

# without NAME...: remove these names from the list on standard input.
without() {
	grep -vxFf <(printf '%s\n' "$@")
}

# Change the list on standard input so that the guest runs only the short part of each program.
shortened() {
	local name

	while read -r name; do
		echo "$name${SHORT_PART[$name]:+:${SHORT_PART[$name]}}"
	done
}

all_tests() {
	selftests
	tool_tests
	printf '%s\n' "${OWN_BOOTS[@]}"
	printf '%s\n' "${!HOST_TESTS[@]}" | sort
}

short_tests() {
	all_tests | without "${LONG_TESTS[@]}"
}

# The safety tests run under lockdep and the checker. A new selftest is one by default.
safety_tests() {
	selftests | without "${COUNTS[@]}" "${LONG_TESTS[@]}" "$MANY_CPUS"
}

# Set $chosen to the tests that TESTS= names.
read_choice() {
	local name

	read -ra chosen <<<"${TESTS:-}"
	for name in "${chosen[@]}"; do
		all_tests | grep -xF -- "$name" >/dev/null ||
			die "there is no test '$name'. Choose from: $(all_tests | xargs)"
	done
}

# guest_tests TESTS: print those of these tests that run in a guest.
guest_tests() {
	local name

	for name in $1; do
		[[ -v HOST_TESTS[$name] ]] || echo "$name"
	done
}

# guest_parts TESTS: print the arguments for build_guest that these tests need.
guest_parts() {
	local name

	for name in $1; do
		case $name in
		fpr_*) echo selftests ;;
		distro_kernel | tool_* | xeon_phi | xfs_realtime) tr ' ' '\n' <<<"scripts ${TEST_PARTS[$name]:-}" ;;
		esac
	done | awk 'NF && !seen[$0]++'
}

# test_needs TESTS: print the arguments for need that these tests call for.
test_needs() {
	local parts name

	mapfile -t parts < <(guest_parts "$1")
	((${#parts[@]} == 0)) || guest_needs "${parts[@]}"
	for name in $1; do
		echo "${HOST_TESTS[$name]:-}"
	done
}

# prepare_tests TESTS [NEED...]: prepare the source, and also a kernel and a guest
# if one of these tests runs in a guest.
prepare_tests() {
	local parts

	mapfile -t parts < <(guest_parts "$1")
	prepare_source "$(test_needs "$1")" "${@:2}"
	((${#parts[@]})) || return 0

	[[ ${BOOT:-} != *fpr_fs=xfs* ]] || TEST_KERNEL=full
	[[ $(guest_tests "$1") != tool_minimal ]] || TEST_KERNEL=minimal
	[[ $(guest_tests "$1") != xfs_realtime ]] || TEST_KERNEL=full
	build_kernel "$TEST_KERNEL"
	build_guest "${parts[@]}"
	choose_accel "$TEST_KERNEL"
}

# The chosen tests share one boot, except for tool_minimal, MANY_CPUS and those in OWN_BOOTS.
run_chosen() {
	local name in_guest=() GUEST_CPUS=${GUEST_CPUS:-}

	for name in "${chosen[@]}"; do
		if [[ -v HOST_TESTS[$name] ]]; then
			test_on_host "$name"
		elif [[ $name == tool_minimal ]]; then
			run_on_minimal ''
		elif [[ $name == "$MANY_CPUS" ]]; then
			run_on_many_cpus
		elif [[ " ${OWN_BOOTS[*]} " == *" $name "* ]]; then
			"run_$name"
		else
			in_guest+=("$name")
		fi
	done
	for name in "${FOUR_CPUS[@]}"; do
		[[ " ${in_guest[*]} " != *" $name "* ]] || GUEST_CPUS=4
	done
	((${#in_guest[@]} == 0)) || test_boot chosen run "$(only "${in_guest[@]}")"
}

run_short_suite() {
	test_boot safety run "$(only "$(safety_tests | shortened)")"
	test_boot "counts and tools" run \
		"$FAST_BOOT $(only "$({ printf '%s\n' "${COUNTS[@]}" && tool_tests; } |
			without "${LONG_TESTS[@]}" | shortened)")"
	run_on_many_cpus
	test_on_host tools
}

run_on_many_cpus() {
	GUEST_CPUS=8 GUEST_MEMORY=2G test_boot "eight cpus" run "$FAST_BOOT $(only "$MANY_CPUS")"
}

run_long_tests() {
	test_on_host series
	test_on_host tooling
	test_on_host packages
	test_boot "tools with fpr=off" run "$FAST_BOOT fpr=off $(only tool_off tool_why_off)"
	test_boot fpr=off skip "fpr=off kunit.enable=0"
	test_boot "one cpu" skip "maxcpus=1 kunit.enable=0"
	test_boot "slow tools" run \
		"$FAST_BOOT $(only tool_apache tool_bench tool_msan tool_programs tool_stat tool_why)"
	GUEST_CPUS=4 test_boot "four cpus" run "$FAST_BOOT $(only "${FOUR_CPUS[@]}")"
	test_boot eviction run "kunit.enable=0 $(only fpr_evict fpr_kswapd fpr_reclaim)"
	test_boot counts run "$FAST_BOOT $(only fpr_evict_ipi fpr_ipi)"
	test_boot soak run "$FAST_BOOT $(only fpr_layout fpr_soak)"
	run_xeon_phi
	run_xfs_realtime
}

# Models 87 and 133 are the two generations of Xeon Phi. Model 85, an ordinary Xeon, is the
# control.
run_xeon_phi() {
	local model

	for model in 85 87 133; do
		GUEST_MODEL=$model test_boot "cpu model $model" run \
			"$FAST_BOOT fpr_model=$model $(only xeon_phi)"
	done
}

run_xfs_realtime() {
	[[ $TEST_KERNEL == full ]] || build_kernel full
	TEST_KERNEL=full test_boot "xfs with a realtime device" run "$FAST_BOOT $(only xfs_realtime)"
}

# run_on_minimal TESTS: run these tests and tool_minimal on a kernel that has FPR,
# but none of its optional parts.
run_on_minimal() {
	[[ $TEST_KERNEL == minimal ]] || build_kernel minimal
	TEST_KERNEL=minimal test_boot minimal run "$(only "$1" tool_minimal)"
}

# XFS gives files large folios. The first boot also has four levels of page tables.
# KUnit is off in both, so that the first mmap() is what turns the static key on.
run_on_xfs() {
	local TEST_KERNEL=full

	build_kernel full
	test_boot init_on_free=1 run \
		"init_on_free=1 no5lvl fpr_fs=xfs kunit.enable=0 $(only "$(safety_tests | without fpr_evict | shortened)")"
	test_boot "eviction on xfs" run "fpr_fs=xfs kunit.enable=0 $(only fpr_evict:sequential)"
}

# run_in_bochs TESTS: run these tests on CPUs that have PCIDs.
run_in_bochs() {
	build_kernel distro
	TEST_KERNEL=distro BOOT_TIMEOUT=7200 test_boot "pcid, pti and jump labels" run "$(only "$1" distro_kernel)"
}
