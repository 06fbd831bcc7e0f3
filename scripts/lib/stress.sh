# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# These functions do the boot of "make stress", which is also part of "make test-full".

# "make differential" has these two options too.
check_minutes_and_seed() {
	: "${MINUTES:=1}" "${SEED:=$((RANDOM << 15 | RANDOM))}"
	[[ $MINUTES =~ ^[1-9][0-9]{0,4}$ ]] || die "MINUTES must be a positive number, not '$MINUTES'."
	[[ $SEED =~ ^(0|[1-9][0-9]{0,9})$ && $SEED -lt $((1 << 32)) ]] ||
		die "SEED must be a number below 2^32, not '$SEED'."
}

check_stress_options() {
	check_minutes_and_seed
	: "${LOAD:=1}"
	[[ $LOAD =~ ^([1-9]|10)$ ]] || die "LOAD must be a number from 1 to 10, not '$LOAD'."
}

test_stress() {
	echo "To repeat these steps: make stress SEED=$SEED MINUTES=$MINUTES LOAD=$LOAD"
	TEST_KERNEL=stress GUEST_CPUS=4 BOOT_TIMEOUT=$((MINUTES * 60 + 1200)) test_boot stress run \
		"kunit.enable=0 fpr_seed=$SEED fpr_seconds=$((MINUTES * 60)) fpr_load=$LOAD $(only stress)"
	sed -n 's/^# /  /p' "$LOGS/test-stress.log"
}
