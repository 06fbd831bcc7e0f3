# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # tests/trees.sh sets the variables
#
# Tests for the port to Linux 7.3, on the toy series of refresh.sh. They need neither
# the source of 7.3 nor a network. tests/series runs them.

PORT_DIR=checkout/patches/7.3

# In the toy 7.3, the lines of mman.h have moved and swap.c has become folio.c. mmap.c
# has a copy of the lines around the hook at their old place, and the real ones further on.
toy_base_of_port() {
	toy_base 7.3
	sed -i '1i moved' "$tree/include/uapi/linux/mman.h"
	git -C "$tree" mv mm/swap.c mm/folio.c
	seq 20 >>"$tree/mm/mmap.c"
	commit_all "$tree"
	git -C "$tree" tag -f base
}

# Make the toy series and its port. The port's last commit has the tag "port".
toy_port() {
	toy_series
	toy_base_of_port
	sed -i '4a MAP_FPR' "$tree/include/uapi/linux/mman.h"
	sed -i '30a early_hook' "$tree/mm/mmap.c"
	toy_commit one this text does not count
	sed -i 's/early_hook/late_hook/' "$tree/mm/mmap.c"
	sed -i '5a swap_hook' "$tree/mm/folio.c"
	toy_commit two neither does this
	toy_commit three a b c port_line d third e f g h
	git -C "$tree" tag port
	toy_export
}

test_port_keeps_only_what_differs() {
	local before

	toy_series
	mv checkout/patches common
	rm -r checkout
	toy_port
	# The commits of the two runs have different dates.
	diff -r -I '^Date: ' -x 7.3 common checkout/patches
	has new_line checkout/"$TOY"

	same "0001-mm-fpr-one.patch 0002-mm-fpr-two.patch added-files.patch base" "$(cd $PORT_DIR && echo *)"
	same "+++ b/mm/mmap.c" "$(grep -E '^(\+\+\+|Drop)' $PORT_DIR/0001-*)"
	same "Drop: mm/swap.c +++ b/mm/folio.c" "$(grep -E '^(\+\+\+|Drop)' $PORT_DIR/0002-* | xargs)"
	same "a b c old_line d e f g|a b c port_line d e f g h|a b c port_line d third e f g h" "$(toy_steps)"
	git -C "$tree" diff --exit-code port

	before=$(checkout_snapshot)
	toy_export
	toy_edit ''
	same "$before" "$(checkout_snapshot)"
}

test_port_comes_off_again() {
	local before

	toy_port
	toy_steps
	unapply checkout
	same "$(git -C "$tree" rev-parse base)" "$(git -C "$tree" rev-parse HEAD)"

	rm -rf "$tree/.git"
	before=$(snapshot)
	KSRC=$tree checkout/scripts/apply
	commit_all checkout
	toy_edit 's/^h$/newer/'
	commit_all checkout
	unapply checkout
	same "$before" "$(snapshot)"
}

test_port_is_missing() {
	toy_series
	toy_base_of_port
	KSRC=$tree refuses "no series for Linux 7.3" checkout/scripts/apply
	KSRC=$tree BUILD=$work/build refuses "no series for Linux 7.3" checkout/scripts/run
	KVER=7.3 BUILD=$PWD/build refuses "no series for Linux 7.3" checkout/scripts/run
	refuses "no series for Linux 7.3" checkout/scripts/write-series --version 7.3 out
}

test_port_is_written_to_a_directory() {
	toy_port
	make -sC checkout series KVER=7.3 DIR="$PWD/out"
	has 'based on Linux 7\.3\.4' out/0000-cover-letter.patch
	has '^ mm/folio.c ' out/0000-cover-letter.patch
	git -C "$tree" reset -q --hard base
	(cd out && xargs cat <series) | git -C "$tree" am
	git -C "$tree" diff --exit-code port

	refuses "not an empty directory" checkout/scripts/write-series --version 7.3 out
	refuses "KVER can be" checkout/scripts/write-series --version 7.30 other
	refuses "give a version" checkout/scripts/write-series --version '' other
	make -sC checkout series KVER=6.12 DIR="$PWD/common"
	diff -r -x 7.3 common checkout/patches

	same "" "$(grep base-commit $PORT_DIR/base)"
	git -C "$tree" tag -am release v7.3.4 base
	toy_export
	has "^base-commit: $(git -C "$tree" rev-parse base)$" $PORT_DIR/base
}

test_port_follows_the_added_files() {
	toy_port
	sed -i 's/^a$/A/' checkout/"$TOY"
	checkout_refuses "out of step" --from "$tree" --base base
	toy_edit ''
	same "A b c old_line d e f g|A b c port_line d e f g h|A b c port_line d third e f g h" "$(toy_steps)"

	sed -i 's/new_line/conflict/' checkout/"$TOY"
	checkout_refuses "the change to $TOY conflicts with patches/7.3/added-files.patch"
	checkout_refuses conflicts --check
	sed -i 's/^-new_line/-conflict/' $PORT_DIR/added-files.patch
	toy_edit ''
	toy_steps | grep port_line

	sed -i 's/^-conflict/-damaged/' $PORT_DIR/added-files.patch
	checkout_refuses conflicts --check
}

test_port_follows_its_patches() {
	toy_port
	toy_base 6.12
	echo first >>"$tree/Kbuild"
	git -C "$tree" commit -qam 'mm/fpr: zero'
	toy_commits
	toy_export >said
	has '^note: check the port .*: Kbuild$' said
	same "0002-mm-fpr-one.patch 0003-mm-fpr-two.patch added-files.patch base" "$(cd $PORT_DIR && echo *)"

	git -C "$tree" reset -q --hard HEAD~
	git -C "$tree" commit -q --amend -m 'mm/fpr: reworded'
	export_is_refused "0003-mm-fpr-two.patch belongs to a patch that the new series lacks" base
	toy_commit three a b c new_line d third e f g h
	toy_export
	has '^Drop: ' $PORT_DIR/0003-mm-fpr-reworded.patch
}

test_port_needs_the_same_steps() {
	toy_port
	git -C "$tree" commit -q --amend -m 'mm/fpr: other'
	export_is_refused "is 'mm/fpr: other', but patch 3 is 'mm/fpr: three'" base
	git -C "$tree" reset -q --hard HEAD~
	export_is_refused "commit 3 in $tree is missing" base

	toy_base 7.4
	toy_commits
	export_is_refused "is Linux 7.4.4" base
}

test_damaged_port_is_refused() {
	toy_port
	echo 'Drop: mm/typo.c' >$PORT_DIR/0003-mm-fpr-three.patch
	checkout_refuses "drops mm/typo.c"
	echo 'drop mm/swap.c' >$PORT_DIR/0003-mm-fpr-three.patch
	checkout_refuses "where only 'Drop: PATH' can stand"
	cp $PORT_DIR/{added-files,0003-mm-fpr-three}.patch
	checkout_refuses "belong in added-files.patch"
	mv $PORT_DIR/{0003-mm-fpr-three,0004-none}.patch
	checkout_refuses "belongs to no patch"
}

# in_checkout COMMANDS: run them with the libraries of ./checkout, and ./build to build in.
in_checkout() {
	# shellcheck disable=SC2016 # that shell expands it
	BUILD=$PWD/build bash -c 'for lib in common series kernel steps layers; do . "$0/$lib.sh"; done
		eval "$1"' "$PWD/checkout/scripts/lib" "$1"
}

test_port_is_built_from() {
	toy_port
	git -C "$tree" reset -q --hard base
	KSRC=$tree in_checkout 'need() { :; } && need_space() { :; } && prepare_source'
	git -C "$tree" reset -q --hard port
	diff -r -x .git "$tree" build/linux

	git -C "$tree" reset -q --hard base
	sed -i 's/^a$/edited/' checkout/"$TOY"
	KSRC=$tree in_checkout 'need() { :; } && need_space() { :; } && prepare_source'
	same "edited b c port_line d third e f g h" "$(xargs <build/linux/"$TOY")"
}

# This apt has one source, and its only package is a tar file with the text "source".
fake_backports() {
	plain_tree
	checkout
	mkdir -p $PORT_DIR usr/src
	echo source >usr/src/linux-source-7.3.tar.xz
	tar -cf package ./usr
	sed -i "s|/usr/share/keyrings/[^\t]*|$PWD/package|" checkout/scripts/config/packages.txt
	# shellcheck disable=SC2016 # the fakes expand it
	fake dpkg-deb 'cat "$2"'
	fake apt-get "case \"\$*\" in
		indextargets*) echo \"\${OWN_SOURCE-file:/own/debian/}\" ;;
		*update*) cat \"\$3\" sources.list >$PWD/asked ;;
		*download*) [ -z \"\${GONE:-}\" ] || { echo 'E: Unable to locate package'; exit 100; }
			cp $PWD/package linux-source-7.3_1_all.deb ;;
		*) exit 1 ;;
		esac"
}

fetch_port() {
	# shellcheck disable=SC2016 # that shell expands it
	KVER=7.3 in_checkout 'open_build_dir && choose_source && fetch_source && cat "$KSRC"'
}

test_backport_is_fetched() {
	local PATH=$work/bin:$PATH setting

	fake_backports
	same source "$(fetch_port)"
	has '^deb \[signed-by=.*\] file:/own/debian/ trixie-backports main$' asked
	for setting in Etc::SourceList Etc::SourceParts State::Lists Cache; do
		has "^Dir::$setting \"$PWD/build/" asked
	done
	same source "$(GONE=1 fetch_port)"

	rm -r build
	same source "$(MIRROR=file:/other fetch_port)"
	has ' file:/other trixie-backports ' asked
}

test_backport_cannot_be_fetched() {
	fake_backports
	GONE=1 refuses "(E: Unable to locate package). That suite keeps only" fetch_port
	OWN_SOURCE='' refuses "Pass MIRROR=" fetch_port
	echo damaged >package
	refuses "cannot get linux-source-7.3" fetch_port
	same "" "$(ls -A build/downloads)"

	rm "$work/bin/apt-get"
	PATH=$(path_without apt-get) refuses "this machine has no apt" fetch_port
}
