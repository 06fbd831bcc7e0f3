# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash
#
# These helpers are for tests that are shell functions, on the host and in the guest.

fail() {
	echo "$*"
	exit 1
}

# Usage: same EXPECTED GOT
# This fails the test unless the two strings are equal.
same() {
	[ "$1" = "$2" ] || fail "expected '$1', got '$2'"
}

# Usage: has PATTERN FILE
# This fails the test unless a line of FILE matches the extended regular expression.
has() {
	grep -qE -e "$1" "$2" || fail "no line matches '$1' in: $(cat "$2")"
}

# Usage: exits STATUS COMMAND...
# This fails the test unless COMMAND exits with STATUS. The output of COMMAND goes to the
# files out and err.
exits() {
	local expected="$1" status=0
	shift

	"$@" >out 2>err || status=$?
	[ "$status" = "$expected" ] || fail "'$*' exited with $status, not $expected: $(cat err)"
}

# Usage: says STATUS PATTERN COMMAND...
# This is like exits, but COMMAND must also print exactly one line to standard error, and
# that line must match PATTERN.
says() {
	local status="$1" pattern="$2"
	shift 2

	exits "$status" "$@"
	has "$pattern" err
	[ "$(wc -l <err)" = 1 ] || fail "it said more than one line: $(cat err)"
}

# Usage: leaves_streams_alone WRAPPER...
# WRAPPER runs the command that follows it. This fails the test if WRAPPER adds to the output
# of that command, takes any of its input, or changes which file descriptors it has.
leaves_streams_alone() {
	head -c 100000 /dev/urandom >input
	exits 0 "$@" cat <input
	cmp input out || fail "'$*' changed the output"
	{ exits 0 "$@" true && cat >rest; } <input
	cmp input rest || fail "'$*' took input"

	exits 0 "$@" ls /proc/self/fd 7<input
	same "$(ls /proc/self/fd 7<input)" "$(cat out)"
	# The wrapper's own files get the numbers of any standard streams that are closed.
	"$@" sh -c 'cd /proc/$$/fd && [ ! -e 0 ] && [ ! -e 1 ] && [ ! -e 2 ]' <&- >&- 2>&- ||
		fail "'$*' did not run the command with its streams closed"
}

# Usage: counting COMMAND...
# This runs COMMAND, which must succeed, and writes to the file counted how much each of
# FPR's counters has grown meanwhile.
counting() {
	grep ^fpr_ /proc/vmstat >counters
	exits 0 "$@"
	awk 'NR == FNR { before[$1] = $2; next } $1 in before { print $1, $2 - before[$1] }' \
		counters /proc/vmstat >counted
}

# Usage: counted COUNTER OPERATOR NUMBER
# This fails the test unless that growth compares with NUMBER as the operator of test says.
counted() {
	test "$(sed -n "s/^$1 //p" counted)" "$2" "$3" ||
		fail "expected $*, and counted: $(grep -v ' 0$' counted | xargs)"
}

# Usage: await COMMAND...
# This repeats COMMAND until it succeeds, and fails the test after a minute.
await() {
	local naps=0

	until "$@"; do
		[ $((naps += 1)) -lt 600 ] || fail "waited a minute for '$*'"
		sleep 0.1
	done
}

# In the guest, this runs fpr-stat --why on a process whose mapped file is being reclaimed.
why_during_reclaim() {
	cgroup=/sys/fs/cgroup/why-reclaim
	mkdir $cgroup
	sh -c "echo 0 >$cgroup/cgroup.procs && head -c 2000000 /dev/zero >file && sync &&
		exec /tests/send-shootdowns reclaim-file 10000 <file" &
	trap 'kill $!; wait; rmdir $cgroup' EXIT
	await grep -q send /proc/$!/comm
	exits 0 fpr-stat --why --pid $! -- taskset 1 sh -c "for round in 1 2 3 4 5 6 7 8; do
		sleep 0.2; echo 2M >$cgroup/memory.reclaim; done 2>/dev/null; true"
}

# Usage: run_each RUNNER NAME...
# This runs "RUNNER NAME" for each test, in an empty directory, and prints TAP.
run_each() {
	local runner="$1" name nr=0 failed=0 dir
	shift

	[ $# -gt 0 ] || fail "there are no tests"
	echo "1..$#"
	for name; do
		dir=$(mktemp -d "${TMPDIR:-$PWD}/test-XXXXXX")
		chmod 755 "$dir"
		(
			set -e
			cd "$dir"
			$runner "$name"
		) >"$dir.log" 2>&1
		# shellcheck disable=SC2181 # a condition would turn set -e off
		if [ $? = 0 ]; then
			echo "ok $((nr += 1)) $name"
		else
			sed 's/^/# /' "$dir.log"
			echo "not ok $((nr += 1)) $name"
			failed=1
		fi
		chmod -R u+w "$dir"
		rm -rf "$dir" "$dir.log"
	done
	return $failed
}

# Run the functions of this script whose names start with test_.
run_tests() {
	# shellcheck disable=SC2046 # names have no spaces
	run_each '' $(sed -n 's/^\(test_[a-z0-9_]*\)() {$/\1/p' "$0")
}
