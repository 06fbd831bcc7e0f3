# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Booting the test kernel, and adding up the results.

passed=0 failed=0 skipped=0 excused=0
TEST_KERNEL='test'

# KUnit reports to the console. One test offlines memory, and one turns NUMA
# balancing on; it would flush the entries that the others look for.
TEST_PARAMETERS='loglevel=7 movablecore=528M numa_balancing=disable'
# For long loops, which are spared the slowest checks.
# shellcheck disable=SC2034
FAST_BOOT='lockdep.prove_locking=0 page_table_check=off fpr_check=off no5lvl kunit.enable=0'

boot_for_verdict() {
	# A guest that hangs or crashes is for the verdict to report.
	boot "$TEST_KERNEL" test "${BOOT_TIMEOUT:-1500}" "$TEST_PARAMETERS $1" || true
}

# test_boot NAME run|skip PARAMETERS
test_boot() {
	local kunit=1 bochs=0 verdict p f s e

	[[ $3 != *kunit.enable=0* ]] || kunit=0
	! boots_in_bochs "$TEST_KERNEL" || bochs=1
	step "Testing: $1" "test-${1//[^a-z0-9]/-}" boot_for_verdict "$3"
	verdict=$(awk -v expect="$2" -v kunit=$kunit -v bochs=$bochs -f "$REPO/scripts/lib/verdict.awk" \
		"$LOGS/test-${1//[^a-z0-9]/-}.log")
	sed '$d' <<<"$verdict"
	read -r p f s e <<<"${verdict##*$'\n'}"
	passed=$((passed + p)) failed=$((failed + f)) skipped=$((skipped + s)) excused=$((excused + e))
}

# test_on_host NAME: one of the scripts in tests/.
test_on_host() {
	local log=$LOGS/test-$1.log

	BUILD=$BUILD step "Testing: $1" "test-$1" run_for_verdict "$REPO/tests/$1"
	sed -n 's/^not ok/  FAILED: &/p' "$log"
	passed=$((passed + $(grep -c '^ok' "$log" || true)))
	failed=$((failed + $(grep -c '^not ok' "$log" || true)))
}

# Failed tests are counted; only a script that broke down is an error.
run_for_verdict() {
	"$1" || grep -q '^not ok' "$log"
}

selftests() {
	find "$REPO/$SELFTESTS/fpr" -name 'fpr_*.c' -printf '%f\n' | sed 's/\.c$//' | sort
}

tool_tests() {
	find "$REPO/tests/guest" -name 'tool_*' ! -name '*[.~]*' -printf '%f\n' | sort
}

# only PROGRAMS...: the boot parameter that selects them.
only() {
	echo "fpr_tests=$(xargs <<<"$*" | tr ' ' ,)"
}

conclude() {
	((failed + skipped == 0)) || echo "The console logs are in $LOGS."
	((excused == 0)) || echo "$excused tests cannot run on this release or CPU."
	echo "$passed passed, $failed failed, $skipped skipped"
	((failed + skipped == 0))
}
