# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions boot a test kernel, and add up the results of its tests.

passed=0 failed=0 skipped=0 excused=0
TEST_KERNEL='test'
# This directory has the KTAP parser of the kernel under test.
KTAP_PARSER=$SRC/tools/testing/kunit

# The log level lets KUnit report to the console, and on Linux 7.3 KUnit has to be
# told to run. NUMA balancing would flush the entries that the tests look for, so it is
# off except in the one test that turns it on.
TEST_PARAMETERS='loglevel=7 kunit.autorun=1 numa_balancing=disable'
# The tests that take memory offline need ZONE_MOVABLE. Other boots go without it, because
# the tests of kswapd lock nearly all memory, and page tables cannot use that zone.
OFFLINING_TESTS='fpr_limits|stress'
MOVABLE_BOOT=movablecore=528M
# These parameters turn the slowest checks off, for tests that run long loops.
# shellcheck disable=SC2034
FAST_BOOT='lockdep.prove_locking=0 page_table_check=off fpr_check=off no5lvl kunit.enable=0'

boot_for_verdict() {
	local parameters=$TEST_PARAMETERS

	[[ ! "$1 " =~ [=,]($OFFLINING_TESTS)[,:\ ] ]] || parameters+=" $MOVABLE_BOOT"
	# If the guest hangs or crashes, the verdict reports that from the log.
	boot "$TEST_KERNEL" test "${BOOT_TIMEOUT:-1500}" "$parameters $1" || true
}

# judge LOG [OPTION...]: show the problems in a log, and add its results to the totals.
judge() {
	local verdict p f s e

	verdict=$(python3 "$REPO/scripts/lib/verdict.py" "$KTAP_PARSER" "$@")
	sed '$d' <<<"$verdict"
	read -r p f s e <<<"${verdict##*$'\n'}"
	passed=$((passed + p)) failed=$((failed + f)) skipped=$((skipped + s)) excused=$((excused + e))
}

# test_boot NAME run|skip PARAMETERS: boot once, and expect all tests to run or all to skip.
test_boot() {
	local log=test-${1//[^a-z0-9]/-} options=(--expect "$2")

	[[ $3 == *kunit.enable=0* ]] || options+=(--kunit)
	! boots_in_bochs "$TEST_KERNEL" || options+=(--bochs)
	[[ $TEST_KERNEL != minimal ]] || options+=(--minimal)
	step "Testing: $1" "$log" boot_for_verdict "$3"
	judge "$LOGS/$log.log" "${options[@]}"
}

# test_on_host NAME: run one of the scripts in tests/, which need no guest.
test_on_host() {
	BUILD=$BUILD step "Testing: $1" "test-$1" run_for_verdict "$1"
	judge "$LOGS/test-$1.log" --program "$1"
}

# The verdict counts failed tests, so the step fails only if the script itself broke down.
run_for_verdict() {
	# Whatever a test leaves running, such as git's maintenance, must not keep the lock.
	"$REPO/tests/$1" {BUILD_LOCK}<&- || grep -q '^not ok' "$LOGS/test-$1.log"
}

selftests() {
	find "$REPO/$SELFTESTS/fpr" -name 'fpr_*.c' -printf '%f\n' | sed 's/\.c$//' | sort
}

tool_tests() {
	find "$REPO/tests/guest" -name 'tool_*' ! -name '*[.~]*' -printf '%f\n' | sort
}

# only PROGRAM...: print the boot parameter that selects these programs.
only() {
	echo "fpr_tests=$(xargs <<<"$*" | tr ' ' ,)"
}

conclude() {
	((failed + skipped == 0)) || echo "The console logs are in $LOGS."
	((excused == 0)) || echo "$excused tests cannot run on this kernel or CPU."
	echo "$passed passed, $failed failed, $skipped skipped"
	((failed + skipped == 0))
}
