# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Booting the test kernel, and adding up the results.

passed=0 failed=0 skipped=0

# Only warnings reach the console once init runs, but KUnit's results must.
TEST_PARAMETERS='loglevel=7 movablecore=512M numa_balancing=disable'

boot_for_verdict() {
	# A guest that hangs or crashes is for the verdict to report.
	boot test test 900 "$TEST_PARAMETERS $1" || true
}

# test_boot NAME run|skip PARAMETERS
test_boot() {
	local kunit=1 verdict p f s

	[[ $3 != *kunit.enable=0* ]] || kunit=0
	step "Testing: $1" "test-${1//[^a-z0-9]/-}" boot_for_verdict "$3"
	verdict=$(awk -v expect="$2" -v kunit=$kunit -f "$REPO/scripts/lib/verdict.awk" \
		"$LOGS/test-${1//[^a-z0-9]/-}.log")
	sed '$d' <<<"$verdict"
	read -r p f s <<<"${verdict##*$'\n'}"
	passed=$((passed + p)) failed=$((failed + f)) skipped=$((skipped + s))
}

all_tests() {
	find "$REPO/$SELFTESTS/fpr" -name 'fpr_*.c' -printf '%f\n' | sed 's/\.c$//' | sort
}

# only PROGRAM...: the boot parameter that selects them.
only() {
	local IFS=,

	echo "fpr_tests=$*"
}
