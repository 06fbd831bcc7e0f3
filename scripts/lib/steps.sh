# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Building and booting a kernel after each patch. "Step N" is the kernel source with
# the first N patches. These directories stay in the build directory, so that the
# next step and the next run compile only what has changed:
#
#	step-linux/		the source, which shares unchanged files with linux/
#	step-small/, step-test/	the two kernels
#	step-guest/		the selftests and the guest's initramfs

# The small kernel runs one quick selftest for each part of the series that it has.
STEP_TESTS=(fpr_evict fpr_tables fpr_auto fpr_interface)

AFFECTS_MM='include/|mm/'

# Set the array "steps" to the numbers that PATCHES= names, in rising order.
choose_steps() {
	local total range ranges first last chosen=()

	total=$(wc -l <"$REPO/patches/series")
	IFS=', ' read -ra ranges <<<"${PATCHES:-1-$total}"
	for range in "${ranges[@]:-}"; do
		[[ $range =~ ^0*([0-9]{1,4})(-0*([0-9]{1,4}))?$ ]] ||
			die "PATCHES must be a list of numbers and ranges, such as 3,7-9, not '$PATCHES'."
		first=${BASH_REMATCH[1]} last=${BASH_REMATCH[3]:-${BASH_REMATCH[1]}}
		((1 <= first && first <= last && last <= total)) ||
			die "PATCHES names $range, but the patches run from 1 to $total."
		chosen+=("$(seq "$first" "$last")")
	done
	mapfile -t steps < <(printf '%s\n' "${chosen[@]}" | sort -nu)
}

# build_without_warnings TITLE COMMAND...: the command must succeed, and no warning may
# be about a line that the series adds, or mention FPR.
build_without_warnings() {
	local log=portability-${1//[^a-z0-9]/-} output line

	step "Building: $1" "$log" "${@:2}"
	# The selftests are compiled in their own directory, so their paths are completed.
	output=$(grep -i 'warning:' "$LOGS/$log.log" | while IFS= read -r line; do
		[[ ! -f $SRC/$SELFTESTS/fpr/${line%%:*} ]] || line=$SELFTESTS/fpr/$line
		# The name of the build directory may mention FPR too.
		echo "${line//"$BUILD"/}"
	done) || return 0
	! grep -iFf <(echo fpr && added_lines "$SRC") <<<"$output" ||
		die "that build has new warnings. All of its output is in $LOGS/$log.log."
}

# options_after STEP: print the Kconfig options that only later patches add.
options_after() {
	# shellcheck disable=SC2016 # it is for awk
	series | xargs -d '\n' awk -v step="$1" '
		FNR == 1 { patch++ }
		/^\+(menu)?config [A-Z0-9_]+$/ && !seen[$2]++ && patch > step { print "CONFIG_" $2 }'
}

has_selftests() {
	[[ -e $SRC/$SELFTESTS/fpr/Makefile ]]
}

# Filter a list of selftests, and keep those that exist at this step.
existing_tests() {
	local name

	while read -r name; do
		[[ ! -e $SRC/$SELFTESTS/fpr/$name.c ]] || echo "$name"
	done
}

# The guest of a step has the selftests, but none of the tools.
assemble_step_guest() {
	start_guest
	! has_selftests || add_selftests
	install -D "$REPO/tests/guest/boots" "$GUEST/root/tests/boots"
	install "$REPO/scripts/guest/init-offline" "$GUEST/root"
	pack_guest
}

# enter_step STEP: get ready to build TEST_KERNEL. A compiler warns only when it
# compiles, so the series' objects are not trusted after a step that did not pass.
enter_step() {
	local out=$BUILD/$TEST_KERNEL

	patch_tree "$SRC" "$1"
	if [[ -e $out/unchecked ]]; then
		series_files | sed -n "s|^\(.*\)\.c\$|$out/\1.o|p" | xargs -rd '\n' rm -f
		rm -rf "$GUEST/kbuild/kselftest"
	fi
	mkdir -p "$out"
	touch "$out/unchecked"
	# A patch may change the Kconfig files even if we ask for the same options.
	rm -f "$out/wanted.config"
}

compile_step() {
	enter_step "$1"
	UNKNOWN_OPTIONS=$(options_after "$1") compile_kernel "$TEST_KERNEL"
	assemble_step_guest
}

# Print the symbols of FPR that mm/ uses and does not define.
missing_symbols() {
	nm --extern-only --portability "$BUILD/$TEST_KERNEL/mm/built-in.a" |
		awk '$1 !~ /^_*fpr_/ { next } $2 == "U" { used[$1]; next } { defined[$1] }
		     END { for (name in used) if (!(name in defined)) print name }'
}

compile_mm_of_step() {
	local missing

	enter_step "$1"
	UNKNOWN_OPTIONS=$(options_after "$1") configure_kernel "$TEST_KERNEL"
	kmake "$TEST_KERNEL" mm/
	missing=$(missing_symbols)
	[[ -z $missing ]] || die "these symbols are not defined yet:" "$missing"
}

link_step_source() {
	[[ ! -e $SRC ]] || return 0
	rm -rf "$SRC.new"
	cp -al "$BUILD/linux" "$SRC.new"
	mv "$SRC.new" "$SRC"
}

# steps_touching PATTERN: print the numbers of the patches that change a matching path.
steps_touching() {
	# shellcheck disable=SC2016 # it is for awk
	series | xargs -d '\n' awk -v pattern="^diff --git a/($1)" '
		FNR == 1 { patch++ }
		$0 ~ pattern && !seen[patch]++ { print patch }'
}

# note_of STEP: name the file which says that mm/ has compiled cleanly with these patches
# and options.
note_of() {
	local number

	echo "$BUILD/$TEST_KERNEL/compiled-$({
		SRC=$BUILD/linux config_lines "$TEST_KERNEL"
		for number in $(steps_touching "$AFFECTS_MM"); do
			((number > $1)) || sed -n '/^diff --git /,$p' "$(series | sed -n "${number}p")"
		done
	} | sha256sum | cut -d ' ' -f 1)"
}

# build_step TITLE FUNCTION STEP
build_step() {
	build_without_warnings "$1 after patch $3" "$2" "$3"
	mv "$BUILD/$TEST_KERNEL/unchecked" "$(note_of "$3")"
}

# Compile mm/ after each patch that can affect it, unless that step has compiled before.
check_mm_by_step() {
	local SRC=$BUILD/step-linux GUEST=$BUILD/step-guest TEST_KERNEL=step-small number

	link_step_source
	for number in $(steps_touching "$AFFECTS_MM"); do
		[[ -e $(note_of "$number") ]] || build_step mm/ compile_mm_of_step "$number"
	done
}

# boot_step NAME PARAMETERS TESTS: the test "boots" gives every step a result.
boot_step() {
	test_boot "$1" run "$2 $(only boots "$(existing_tests <<<"$3" | shortened)")"
}

test_small_step() {
	boot_step "patch $1" "rdinit=/init-offline kunit.enable=0" "$(printf '%s\n' "${STEP_TESTS[@]}")"
}

# These are the two boots of "make test", without the tests of the tools.
test_whole_step() {
	local kunit='' counting

	grep -qx CONFIG_FPR_KUNIT_TEST=y "$BUILD/$TEST_KERNEL/.config" || kunit=kunit.enable=0
	boot_step "safety after patch $1" "$kunit" "$(safety_tests)"
	counting=$(printf '%s\n' "${COUNTS[@]}" | existing_tests)
	[[ -z $counting ]] || boot_step "counts after patch $1" "$FAST_BOOT" "$counting"
}

# check_steps KERNEL TEST-FUNCTION: build and test each of the chosen steps. A build
# that fails or warns ends the run. After a failed test, the other steps still run.
check_steps() {
	local SRC=$BUILD/step-linux GUEST=$BUILD/step-guest TEST_KERNEL=$1 number before bad=()

	link_step_source
	# shellcheck disable=SC2154 # suite.sh counts the failures
	for number in "${steps[@]}"; do
		build_step "$1" compile_step "$number"
		choose_accel "$1"
		before=$failed
		"$2" "$number"
		((failed == before)) || bad+=("$number")
	done
	((${#bad[@]} == 0)) || die "tests failed after these patches: ${bad[*]}. The logs are in $LOGS."
}
