# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2207 # compgen prints words
#
# Completion for fpr-run and fpr-stat. It uses the functions of bash-completion.

# Print the index of the word at which the command starts, if the cursor is that far.
_fpr_command_start() {
	local i word

	for ((i = 1; i <= COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]}
		case ${COMP_WORDS[i - 1]} in
		--) echo $i && return ;;
		--auto | --cgroup | --path | --pid | --proc | --scope | =) continue ;;
		esac
		# Only fpr-run takes a command without "--".
		[[ $1 != *fpr-run || $word != [!-=]* ]] || { echo $i && return; }
	done
}

_fpr_complete_kinds() {
	local chosen=${cur%"${cur##*,}"} kind

	for kind in file anon discard; do
		[[ ,$chosen == *,$kind,* || $chosen$kind != "$cur"* ]] || COMPREPLY+=("$chosen$kind")
	done
}

# A cgroup is either a directory, or a name below /sys/fs/cgroup.
_fpr_complete_cgroups() {
	local root=/sys/fs/cgroup IFS=$'\n'

	if [[ $cur == /sys/* || $cur == .* ]]; then
		_filedir -d
		return
	fi
	COMPREPLY=($(compgen -d -- "$root/${cur#/}"))
	COMPREPLY=("${COMPREPLY[@]#"$root"}")
	[[ -z $cur || $cur == /* ]] || COMPREPLY=("${COMPREPLY[@]#/}")
	compopt -o filenames -o nospace 2>/dev/null
}

_fpr_complete() {
	# shellcheck disable=SC2034 # _init_completion sets these
	local cur prev words cword split start

	_init_completion -s || return
	start=$(_fpr_command_start "$1")
	if [[ -n $start ]]; then
		_command_offset "$start"
		return
	fi

	case $prev in
	--auto) _fpr_complete_kinds ;;
	--cgroup) _fpr_complete_cgroups ;;
	--path) _filedir ;;
	--pid) _pids ;;
	--proc) _filedir -d ;;
	--scope) COMPREPLY=($(compgen -W 'process mmap family user' -- "$cur")) ;;
	*) COMPREPLY=($(compgen -W "$("$1" --help 2>/dev/null | grep -oE -- '--[a-z]+' | sort -u)" -- "$cur")) ;;
	esac
}

complete -F _fpr_complete fpr-run fpr-stat
