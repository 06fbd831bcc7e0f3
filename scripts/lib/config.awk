# SPDX-License-Identifier: GPL-2.0
#
# Merge kernel configuration files, and print one line for each option. The last line
# about an option counts. Beside comments, a file can have these lines:
#
#	CONFIG_A=y			sets the option
#	# CONFIG_A is not set		turns it off
#	drop CONFIG_A			forgets it, as for an option that no longer exists
#	if CONFIG_B: LINE		reads one of the lines above, but only if an earlier
#					line has set CONFIG_B or turned it off,
#					even if the option has been dropped since

/^if CONFIG_[A-Za-z0-9_]+: / {
	condition = substr($2, 1, length($2) - 1)
	sub(/^if [^ ]+ +/, "")
	if (!is_setting() && !is_drop())
		complain()
	if (!(condition in mentioned))
		next
}

is_drop() {
	delete line[$2]
	next
}

is_setting() {
	match($0, /CONFIG_[A-Za-z0-9_]+/)
	option = substr($0, RSTART, RLENGTH)
	mentioned[option]
	line[option] = $0
	next
}

!/^(#|$)/ { complain() }

function is_setting() {
	return $0 ~ /^(CONFIG_[A-Za-z0-9_]+=.+|# CONFIG_[A-Za-z0-9_]+ is not set)$/
}

function is_drop() {
	return $0 ~ /^drop CONFIG_[A-Za-z0-9_]+$/
}

function complain() {
	print "error: line " FNR " of " FILENAME " is not a configuration line: " $0 >"/dev/stderr"
	bad = 1
	exit 1
}

END {
	if (!bad)
		for (option in line)
			print line[option]
}
