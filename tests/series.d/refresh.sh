# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154 # tests/trees.sh sets the variables
#
# Tests for "make patches". tests/series runs them.

test_patches_follow_the_files() {
	plain_tree
	checkout
	checkout/scripts/refresh-patches --check

	echo '/* new line */' >>checkout/mm/fpr/unmap/flush.c
	refuses "make patches" checkout/scripts/refresh-patches --check
	touch checkout/mm/fpr/unmap/{flush.c.orig,flush.c.rej,flush.c~,.flush.c.swp,'#flush.c#'}
	checkout/scripts/refresh-patches
	checkout/scripts/refresh-patches --check
	grep -qxF '+/* new line */' checkout/patches/*.patch

	touch checkout/mm/fpr/new.c
	refuses "no patch adds mm/fpr/new.c" checkout/scripts/refresh-patches
}

test_recipe_in_the_manual() {
	local -x GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.org

	plain_tree
	printf '%s\n' '#' '# Debian packaging: ignore everything' '/*' '!/debian/' >"$tree/.gitignore"
	tar -czf source.tar.gz -C "$work" tree
	rm -r "$tree" && mkdir "$tree"
	checkout
	cd checkout || exit

	# shellcheck disable=SC2016 # for the editor's shell
	printf '#!/bin/sh\necho "# an edit" >>"$1"\n' >../editor
	chmod +x ../editor
	EDITOR=$PWD/../editor GIT_SEQUENCE_EDITOR=true follow docs/development.md '[~]/linux' \
		'/NEW/d; /7\.3/d; s|/usr/src/linux-source[^ ]*|../source.tar.gz|'

	scripts/refresh-patches --check
	cmp patches/series "$REPO/patches/series"
	grep -rqxF '+# an edit' patches
	diff -r mm "$REPO/mm"
}

# The tests below use a toy series of three patches, in which the later ones edit the
# file that the first one adds. The texts of that file are given as words, one to a line.
TOY=mm/fpr/toy.c

# toy_base VERSION: make $tree a git tree of a few lines, with the tag "base".
toy_base() {
	rm -rf "$tree"
	mkdir -p "$tree"/{mm,include/uapi/linux}
	printf 'VERSION = %s\nPATCHLEVEL = %s\nSUBLEVEL = 4\n' "${1%.*}" "${1#*.}" >"$tree/Makefile"
	seq 5 | tee "$tree/Kbuild" >"$tree/include/uapi/linux/mman.h"
	seq 20 | tee "$tree/mm/mmap.c" >"$tree/mm/swap.c"
	commit_all "$tree"
	git -C "$tree" tag base
}

# toy_commit SUBJECT WORD...
toy_commit() {
	mkdir -p "$tree/mm/fpr"
	printf '%s\n' "${@:2}" >"$tree/$TOY"
	git -C "$tree" add -A
	git -C "$tree" commit -qm "mm/fpr: $1"
}

toy_commits() {
	sed -i '3a MAP_FPR' "$tree/include/uapi/linux/mman.h"
	sed -i '/^10$/a early_hook' "$tree/mm/mmap.c"
	toy_commit one a b c old_line d e f g
	sed -i 's/early_hook/late_hook/' "$tree/mm/mmap.c"
	[[ ! -e $tree/mm/swap.c ]] || sed -i '/^5$/a swap_hook' "$tree/mm/swap.c"
	toy_commit two a b c new_line d e f g h
	toy_commit three a b c new_line d third e f g h
}

toy_export() {
	make -sC checkout patches FROM="$tree" BASE=base "$@"
}

# Make ./checkout a copy of this repository that has the toy series.
toy_series() {
	checkout
	rm -rf checkout/patches/7.3
	toy_base 6.12
	toy_commits
	toy_export
}

# toy_edit SED-SCRIPT: edit the added file, and refresh the patches.
toy_edit() {
	sed -i "$1" "checkout/$TOY"
	make -sC checkout patches
	checkout/scripts/refresh-patches --check
}

# toy_steps: apply the series to the base, and print the added file after each commit.
toy_steps() {
	local commit

	git -C "$tree" reset -q --hard base
	KSRC=$tree checkout/scripts/apply >&2
	for commit in $(git -C "$tree" rev-list --reverse base..); do
		git -C "$tree" show "$commit:$TOY" | xargs
	done | paste -sd '|'
}

checkout_snapshot() {
	(tree=$PWD/checkout snapshot)
}

# checkout_refuses WORDS OPTION...: refresh-patches fails, and changes nothing.
checkout_refuses() {
	local before

	before=$(checkout_snapshot)
	refuses "$1" checkout/scripts/refresh-patches "${@:2}"
	same "$before" "$(checkout_snapshot)"
}

test_later_patches_edit_added_files() {
	local before

	toy_series
	same "a b c old_line d e f g|a b c new_line d e f g h|a b c new_line d third e f g h" "$(toy_steps)"
	cmp {checkout,"$tree"}/$TOY
	has '^@@ -3,6 \+3,7 @@' checkout/patches/0003-*
	has '^@@ -4,4 \+4,5 @@' checkout/patches/0002-*

	before=$(checkout_snapshot)
	toy_edit ''
	toy_export
	same "$before" "$(checkout_snapshot)"
}

test_edits_go_to_the_patch_of_their_lines() {
	toy_series
	toy_edit 's/^a$/A/; s/new_line/other/; /^f$/d' >said
	same "A b c old_line d e g|A b c other d e g h|A b c other d third e g h" "$(toy_steps)"
	has "^note: the edit at $TOY:1 went to 0001-" said
	has "^note: the edit at $TOY:4 went to 0002-" said
	toy_edit 's/^A$/A\nx/; s/^third$/y\nthird/; s/^h$/h\nz/'
	same "A x b c old_line d e g|A x b c other d e g h z|A x b c other d y third e g h z" "$(toy_steps)"
}

test_edit_of_lines_from_two_patches() {
	toy_series
	toy_edit '/^g$/d; s/^h$/both/' >said
	has "^note: the edit at $TOY:9 went to 0002-" said
	same "a b c old_line d e f g|a b c new_line d e f both|a b c new_line d third e f both" "$(toy_steps)"
}

test_edit_is_built_before_it_is_in_the_patches() {
	local before

	toy_series
	git -C "$tree" reset -q --hard base
	sed -i 's/^a$/edited/' checkout/$TOY
	before=$(checkout_snapshot)
	KSRC=$tree in_checkout 'need() { :; } && need_space() { :; } && prepare_source'
	cmp {checkout,build/linux}/$TOY
	same "$before" "$(checkout_snapshot)"
}

test_patch_must_not_become_empty() {
	toy_series
	sed -i /third/d checkout/$TOY
	checkout_refuses "0003-mm-fpr-three.patch would be empty"
}

test_damaged_series_is_refused() {
	toy_series
	mv checkout/$TOY saved
	checkout_refuses "adds $TOY, which is missing"
	mv saved checkout/$TOY
	sed -i 's/^-old_line/-no_line/' checkout/patches/0002-*
	checkout_refuses "0002-mm-fpr-two.patch does not apply to $TOY"
}

test_file_is_added_by_naming_it() {
	toy_series
	echo text >checkout/mm/fpr/new.c
	printf '%s\n' 'diff --git a/mm/fpr/new.c b/mm/fpr/new.c' 'new file mode 100644' \
		>>checkout/patches/0002-mm-fpr-two.patch
	toy_edit ''
	toy_steps
	same text "$(git -C "$tree" show HEAD~:mm/fpr/new.c)"
	same "" "$(git -C "$tree" ls-tree HEAD~2 mm/fpr/new.c)"
}

test_cover_letter_counts_net_lines() {
	local cover=checkout/patches/0000-cover-letter.patch

	toy_series
	has "^ $TOY +\| \+10$" $cover
	has '^ mm/mmap.c +\| \+1$' $cover
	has '^ 3 lines changed in 3 existing files \(\+3 -0\)$' $cover
	diff <(sed '/^Subject/d; /^The patches:/q' $cover) \
		<(sed '/^Subject/d; /^The patches:/q' "$REPO/patches/${cover##*/}")
}

test_random_histories() {
	"$REPO/tests/history.py"
}

# export_is_refused WORDS BASE
export_is_refused() {
	checkout_refuses "$1" --from "$tree" --base "$2"
}

test_wrong_base_changes_nothing() {
	toy_series
	toy_base 6.12
	git -C "$tree" tag too-old
	echo unrelated >>"$tree/Kbuild"
	commit_all "$tree"
	git -C "$tree" tag -f base
	export_is_refused "does not have the series" too-old

	toy_commits
	export_is_refused "no commit called 'v9'" v9
	export_is_refused "already has some of the series" HEAD~2
	export_is_refused "already has some of the series" HEAD
	export_is_refused "does not mention FPR" too-old
	export_is_refused "not an ancestor" "$(git -C "$tree" commit-tree -m other 'base^{tree}')"

	echo '/* only here */' >>checkout/$TOY
	export_is_refused "$TOY has changes here that would be lost" base
	cp {"$tree",checkout}/$TOY

	git -C "$tree" commit -q --allow-empty -m nothing
	export_is_refused "is empty" base
	touch "$tree/README.md"
	commit_all "$tree"
	export_is_refused "adds README.md" base
}

test_export_removes_a_file() {
	toy_series
	echo text >"$tree/mm/fpr/new.c"
	commit_all "$tree"
	toy_export
	cmp {"$tree",checkout}/mm/fpr/new.c

	git -C "$tree" reset -q --hard HEAD~
	toy_export
	checkout/scripts/refresh-patches --check
	[[ ! -e checkout/mm/fpr/new.c ]]
	same 3 "$(wc -l <checkout/patches/series)"
	same 5 "$(find checkout/patches -type f | wc -l)"
}

test_export_from_a_tree_without_makefile() {
	toy_series
	toy_base 6.12
	git -C "$tree" rm -q --cached Makefile
	git -C "$tree" commit -qm untrack
	git -C "$tree" tag -f base
	echo /Makefile >"$tree/.git/info/exclude"
	toy_commits
	toy_export
	rm "$tree/Makefile"
	export_is_refused "add KVER=6.12 or KVER=7.3" base
	toy_export KVER=6.12
}
