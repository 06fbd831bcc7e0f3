# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # tests/trees.sh sets the variables
#
# Tests for the kernels' configurations, for the builds after each patch and for the
# checks of "make check". They build no kernel. tests/series runs them.

# toy_source VERSION: give ./checkout a source tree with only what config_lines reads.
toy_source() {
	[[ -e checkout ]] || checkout
	toy_base "$1"
	mkdir -p build/linux/{mm/fpr,scripts/kconfig,tools/testing/selftests/fpr}
	cp "$BUILD/linux/scripts/kconfig/merge_config.sh" build/linux/scripts/kconfig
	cp "$tree/Makefile" build/linux
	printf 'config %s\n' FPR FPR_EVICT FPR_GROUPS FPR_DISCARD >build/linux/mm/fpr/Kconfig
	printf 'CONFIG_%s=y\n' FPR_EVICT OLD >build/linux/tools/testing/selftests/fpr/config
}

# options KERNEL PATTERN
options() {
	in_checkout "config_lines $1" | grep -E "$2" | xargs
}

test_config_of_the_port() {
	local pattern='CONFIG_(OLD|NEW|SWAP)\b'

	toy_source 6.12
	printf '%s\n' s/^CONFIG_OLD=/CONFIG_NEW=/ /^CONFIG_SWAP=/d >checkout/scripts/config/7.3.sed
	same "CONFIG_OLD=y CONFIG_SWAP=y" "$(options test "$pattern")"

	toy_source 7.3
	same CONFIG_NEW=y "$(options test "$pattern")"
	same "" "$(options run "$pattern")"
}

test_config_of_the_optional_parts() {
	local pattern='FPR_(EVICT|GROUPS|DISCARD)'

	toy_source 6.12
	same "CONFIG_FPR_DISCARD=y CONFIG_FPR_EVICT=y CONFIG_FPR_GROUPS=y" "$(options run "$pattern")"
	same "" "$(options stock-fast "$pattern")"
	same "$(printf '# CONFIG_FPR_%s is not set\n' DISCARD EVICT GROUPS | xargs)" "$(options minimal "$pattern")"
	diff <(in_checkout 'config_lines test' | grep -vE "$pattern") \
		<(in_checkout 'config_lines minimal' | grep -vE "$pattern")
	same CONFIG_FPR_GROUPS=y "$(UNKNOWN_OPTIONS='CONFIG_FPR_EVICT CONFIG_FPR_DISCARD' options step-test "$pattern")"
}

test_minimal_starts_from_the_test_kernel() {
	toy_source 6.12
	mkdir -p build/test/tools
	touch build/test/vmlinux
	echo "$PWD/build/test/tools/a.o" >build/test/tools/.a.o.cmd
	in_checkout 'configure_kernel() { :; } && kmake() { :; } && compile_kernel minimal'
	same "$PWD/build/minimal/tools/a.o" "$(<build/minimal/tools/.a.o.cmd)"
}

test_choice_of_steps() {
	# shellcheck disable=SC2016 # that shell expands it
	local show='choose_steps && echo "${steps[*]}"' bad

	toy_series
	export BUILD=$PWD/build
	same "1 2 3" "$(in_checkout "$show")"
	same "1 2 3" "$(PATCHES=3,01-2,2 in_checkout "$show")"
	same 2 "$(PATCHES=2 in_checkout "$show")"
	for bad in 0 4 3-2 2-9; do
		PATCHES=$bad refuses "the patches run from 1 to 3" checkout/scripts/portability
	done
	for bad in x 1- 1,,2 ' ' '*'; do
		PATCHES=$bad refuses "PATCHES must be a list" checkout/scripts/portability
	done
}

# run_steps: run check_steps on the toy series, with a compiler that notes what it is
# given and says $SAYS, and with a guest whose tests fail after the patch $FAILS.
run_steps() {
	# shellcheck disable=SC2016 # that shell expands it
	SAYS=${SAYS:-nothing} KSRC=$tree in_checkout '
		need() { :; }; need_space() { :; }; assemble_step_guest() { :; }; choose_accel() { :; }
		config_lines() { :; }
		compile_kernel() {
			echo $(<"$SRC/mm/fpr/toy.c") $UNKNOWN_OPTIONS >>"$BUILD/compiled"
			[[ -e $SRC/$SELFTESTS/fpr/${SAYS%%:*} ]] && echo "$SAYS" || echo "$SRC/$SAYS"
		}
		judge() { [[ $1 != "${FAILS:-}" ]] || failed=$((failed + 1)); }
		failed=0
		prepare_source; choose_steps; rm -f "$BUILD/compiled"; check_steps step-small judge'
}

test_each_step_is_built_and_judged() {
	toy_series
	toy_edit 's/^third$/config FPR_LATE/'
	git -C "$tree" reset -q --hard base
	run_steps
	same "a b c old_line d e f g CONFIG_FPR_LATE|a b c new_line d e f g h CONFIG_FPR_LATE|$(xargs <checkout/"$TOY")" \
		"$(paste -sd '|' build/compiled)"
	PATCHES=1 run_steps
	has early_hook build/step-linux/mm/mmap.c
	has late_hook build/linux/mm/mmap.c

	FAILS=2 exits 1 run_steps
	has 'failed after these patches: 2\.' err
	same 3 "$(wc -l <build/compiled)"
}

test_warnings_fail_a_step() {
	local object=build/step-small/mm/mmap.o

	toy_series
	git -C "$tree" reset -q --hard base
	export PATCHES=1
	SAYS='mm/mmap.c:10:1: warning: not on a line of ours' run_steps
	SAYS='mm/fpr/toy.c:99:1: warning: unused' exits 1 run_steps
	has 'new warnings' err
	install -D /dev/null build/step-linux/tools/testing/selftests/fpr/probe.c
	SAYS='probe.c:1:1: warning: unused' exits 1 run_steps
	has 'new warnings' err
	SAYS='mm/mmap.c:11:1: warning: unused' exits 1 run_steps
	has 'new warnings' err

	# The object that had the warning must be compiled again, but only once.
	mkdir -p "${object%/*}"
	touch $object
	run_steps
	[[ ! -e $object ]]
	touch $object
	run_steps
	[[ -e $object ]]
}

# run_mm_steps: run check_mm_by_step on the toy series. Its compiler makes each word of the
# toy file that starts with fpr_ a reference to a symbol.
run_mm_steps() {
	# shellcheck disable=SC2016 # that shell expands it
	KSRC=$tree in_checkout '
		need() { :; }; need_space() { :; }; configure_kernel() { :; }; config_lines() { :; }
		kmake() {
			xargs <"$SRC/mm/fpr/toy.c" >>"$BUILD/compiled"
			mkdir -p "$BUILD/$1/mm"
			sed -n "s/^fpr_/.long &/p" "$SRC/mm/fpr/toy.c" | as -o "$BUILD/$1/mm/built-in.a"
		}
		prepare_source; : >"$BUILD/compiled"; check_mm_by_step'
}

test_mm_is_compiled_after_each_patch() {
	toy_series
	git -C "$tree" reset -q --hard base
	run_mm_steps
	same 3 "$(wc -l <build/compiled)"
	run_mm_steps
	same "" "$(<build/compiled)"

	toy_edit 's/^third$/fpr_later/'
	exits 1 run_mm_steps
	same "a b c new_line d fpr_later e f g h" "$(<build/compiled)"
	grep -q 'not defined yet: fpr_later' out err
	exits 1 run_mm_steps
}

test_layers() {
	local source check='check_layers src src'

	toy_source 6.12
	mkdir -p src/sub
	echo 'int low;' >src/low.c
	echo 'extern int low, other; int sub(void) { return low + other; }' >src/sub/sub.c
	echo 'int sub(void); int high(void) { return sub(); }' >src/high.c
	for source in src/{low,high,sub/sub}.c; do
		gcc -c -o "${source%c}o" "$source"
	done

	# shellcheck disable=SC2016 # it is for make
	printf '%s\n' '# high.o comes last' "obj-y := \\" '	low.o' 'obj-$(CONFIG_A) += sub/ high.o' >src/Makefile
	in_checkout "$check"
	echo 'obj-y := low.o high.o sub/' >src/Makefile
	exits 1 in_checkout "$check"
	same "high.o uses sub, which the later sub/ defines" "$(<out)"
	echo 'obj-y := sub/ low.o high.o' >src/Makefile
	exits 1 in_checkout "$check"
	same "sub/ uses low, which the later low.o defines" "$(<out)"

	echo 'obj-y := sub/sub.o low.o high.o' >src/Makefile
	exits 1 in_checkout "$check"
	same "sub/sub.o uses low, which the later low.o defines" "$(<out)"

	echo 'obj-y := low.o high.o' >src/Makefile
	refuses "gives sub/sub.c no place" in_checkout "$check"
	echo 'obj-y := low.o sub/' >src/Makefile
	refuses "gives high.c no place" in_checkout "$check"
	echo 'obj-y := low.o sub/ high.o' >src/Makefile
	rm src/low.o
	exits 1 in_checkout "$check"
	has 'is not in src' err
}

# style_of_edit SED-SCRIPT FILE...: run checkpatch on a commit that edits these files.
style_of_edit() (
	# shellcheck source=scripts/lib/style.sh
	. "$REPO/scripts/lib/style.sh"
	cd "$tree" || exit
	sed -i "$1" "${@:2}"
	git commit -qasm 'mm/fpr: edit' -m 'This is the reason.'
	git format-patch -1 --stdout >"$work/edit.patch"
	git reset -q --hard HEAD~
	SRC=$BUILD/linux check_patch_style "$work/edit.patch"
)

test_layout_of_tracepoints_is_excused_only_in_their_header() {
	local header=include/trace/events/toy.h edit='s/^MARK$/\tTP_fast_assign(\n\t\t__entry->a = a;\n\t),/'

	toy_base 6.12
	mkdir -p "$tree/${header%/*}"
	printf '%s\n' 'TRACE_EVENT(toy,' '' MARK '' ');' | tee "$tree/$header" >"$tree/mm/mmap.c"
	commit_all "$tree"
	style_of_edit "$edit" $header
	exits 1 style_of_edit "$edit" $header mm/mmap.c
	same 1 "$(grep -c OPEN_ENDED_LINE out)"
	exits 1 style_of_edit 's/^MARK$/& /' $header
}
