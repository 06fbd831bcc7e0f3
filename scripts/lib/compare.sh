# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions judge the logs of "make compare". tests/guest/compare describes the lines
# that they read. BOOT-NAME selects the log $LOGS/compare-BOOT-NAME.log.

# A boot shows something only if FPR has acted at least this often.
ENOUGH=2000

# logged BOOT-NAME KIND [TEST]: print the lines of one kind, or the rest of those of one test.
logged() {
	prefix="fpr-$2: ${3:+$3: }" awk 'index($0, ENVIRON["prefix"]) == 1 {
		print substr($0, length(ENVIRON["prefix"]) + 1) }' "$LOGS/compare-$1.log"
}

count_failure() {
	echo "  FAILED: $*"
	failed=$((failed + 1))
}

# accounts_for BOOT-NAME PROGRAM...: each selftest must have run, or be left out for a reason.
accounts_for() {
	local program

	logged "$1" left-out | sed 's/^/  left out: /'
	for program in "${@:2}"; do
		{ logged "$1" result && logged "$1" left-out; } | grep "^${program}[ :]" >/dev/null ||
			count_failure "$program was built, but has neither run nor been left out"
	done
}

# outcome BOOT-NAME TEST: print the result of a test, and then the cases that have failed.
outcome() {
	logged "$1" result "$2"
	logged "$1" failure "$2" | sort
}

# against_stock BOOT-NAME: compare the outcome of each test with that on the stock kernel.
against_stock() {
	local test stock ours

	while read -r test; do
		stock=$(outcome stock "$test") ours=$(outcome "$1" "$test")
		if [[ $stock == "$ours" ]]; then
			passed=$((passed + 1))
		else
			ours=${ours:-no result} stock=${stock:-no result}
			count_failure "$test: ${ours//$'\n'/; } (stock: ${stock//$'\n'/; })"
		fi
	done < <({ logged stock result && logged "$1" result; } | sed 's/: .*//' | sort -u)
}

# saw_enough BOOT-NAME COUNTER...
saw_enough() {
	local counter count

	for counter in "${@:2}"; do
		count=$(logged "$1" count "$counter")
		if ((${count:-0} >= ENOUGH)); then
			echo "  $counter: $count"
			passed=$((passed + 1))
		else
			count_failure "$counter is ${count:-0}, and the comparison needs $ENOUGH"
		fi
	done
}
