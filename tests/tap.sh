# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash
#
# For tests that are shell functions, on the host and in the guest.

fail() {
	echo "$*"
	exit 1
}

# same EXPECTED GOT
same() {
	[ "$1" = "$2" ] || fail "expected '$1', got '$2'"
}

# has PATTERN FILE
has() {
	grep -qE -e "$1" "$2" || fail "no line matches '$1' in: $(cat "$2")"
}

# exits STATUS COMMAND...: its output goes to the files out and err.
exits() {
	local expected="$1" status=0
	shift

	"$@" >out 2>err || status=$?
	[ "$status" = "$expected" ] || fail "'$*' exited with $status, not $expected: $(cat err)"
}

# says STATUS PATTERN COMMAND...: it prints one line to standard error.
says() {
	local status="$1" pattern="$2"
	shift 2

	exits "$status" "$@"
	has "$pattern" err
	[ "$(wc -l <err)" = 1 ] || fail "it said more than one line: $(cat err)"
}

# await COMMAND...
await() {
	local naps=0

	until "$@"; do
		[ $((naps += 1)) -lt 600 ] || fail "waited a minute for '$*'"
		sleep 0.1
	done
}

# run_each RUNNER NAME...: print TAP. Each test starts in an empty directory.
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
