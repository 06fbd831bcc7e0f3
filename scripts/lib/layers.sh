# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Checking that the code has layers. A kbuild Makefile lists its objects from the
# lowest layer to the highest, and no object may use a symbol that a later one defines.
# A subdirectory that the Makefile names as a whole counts as one layer.

# listed_layers MAKEFILE: print its objects and subdirectories, in order.
listed_layers() {
	sed 's/#.*//' "$1" | sed ':more; /\\$/ { N; s/\\\n/ /; b more }' |
		sed -n 's/^obj-[^=]*=//p' | tr -s ' \t' '\n' | grep -E '(\.o|/)$'
}

# layer_symbols SOURCE-DIR OBJECT-DIR: print "layer name type" for each global symbol.
layer_symbols() {
	local layer objects

	while read -r layer; do
		objects=("$2/$layer")
		[[ $layer != */ ]] ||
			mapfile -t objects < <(find "$1/$layer" -name '*.c' -printf "$2/$layer%P\n" | sed 's/c$/o/')
		nm --extern-only --portability "${objects[@]}" |
			awk -v layer="$layer" 'NF > 1 { print layer, $1, $2 }' || return
	done < <(listed_layers "$1/Makefile")
}

# check_layers SOURCE-DIR OBJECT-DIR
check_layers() {
	local source symbols

	while read -r source; do
		listed_layers "$1/Makefile" | grep -xF -e "${source%c}o" -e "${source%/*}/" >/dev/null ||
			die "$1/Makefile gives $source no place among its obj- lines."
	done < <(find "$1" -name '*.c' -printf '%P\n')
	symbols=$(layer_symbols "$@") || die "an object that $1/Makefile lists is not in $2."

	awk '!($1 in rank) { rank[$1] = ++layers }
	     $3 ~ /^[Uvw]$/ { user[++uses] = $1; used[uses] = $2; next }
	     { owner[$2] = $1 }
	     END {
		for (i = 1; i <= uses; i++)
			if (used[i] in owner && rank[owner[used[i]]] > rank[user[i]]) {
				print user[i] " uses " used[i] ", which the later " owner[used[i]] " defines"
				bad = 1
			}
		exit bad
	     }' <<<"$symbols" || die "these objects use a higher layer."
}
