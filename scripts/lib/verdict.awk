# SPDX-License-Identifier: GPL-2.0
#
# Judge the console log of one boot. Prints a line for each problem, and then
# "passed failed skipped excused". The last are skips for a known kernel bug,
# or for what the CPU of Bochs lacks.
#
#	expect=run	every test must run and pass
#	expect=skip	every program must skip as a whole
#	kunit=1		KUnit must have run
#	bochs=1		the guest ran in Bochs

function problem(text) {
	print "  FAILED: " text
	failed++
}

# The CPUID leaves of Bochs disagree with each other about the number of cores, and
# with the nodes that we fake about who shares a cache.
bochs && !programs && /^WARNING: .* (parse_legacy|topology_sane)[+.]/ {
	expected_taint = TAINT_WARN
	excuse_trace = 1
	next
}
excuse_trace && /^Call Trace:/ { excuse_trace = 0; next }

/WARNING:|BUG:|Oops|Call Trace:|Kernel panic|blocked for more|detected stall|[Oo]ut of memory|page allocation failure/ {
	if (!warned++)
		problem("kernel: " $0)
}

/^fpr-guest: start / { program = $3; plan = -1; results = 0; bad = 0; reason = ""; programs++; next }
/^fpr-guest: tainted / {
	if ($3 != expected_taint && $3 != expected_taint + TAINT_TEST && !warned)
		problem("the kernel is tainted: " $3)
	next
}
/^fpr-guest: done/ { done = 1; next }

/^fpr-guest: exit / {
	if (expect == "skip") {
		if ($4 == 4 && plan == 0)
			passed++
		else
			problem(program " did not skip cleanly (exit status " $4 ")")
	} else if (plan <= 0 || results != plan || ($4 != 0 && !bad)) {
		problem(program " reported " results " of " plan " results and exited with " $4)
	}
	program = ""
	next
}

# KUnit runs before init. Its cases are indented once; suites are not.
!programs && /^ +(not )?ok [0-9]+ / {
	if (!/^    (not )?ok/)
		next
	kunit_cases++
	sub(/^ +/, "")
	judge("KUnit")
}
!programs && /^not ok [0-9]+ / && !failed { problem("KUnit: " $0) }

program && /^1\.\.[0-9]+/ { plan = substr($1, 4) + 0 }
program && /^# / { reason = $0 }
program && /^(not )?ok [0-9]+ / { results++; judge(program) }

function judge(source) {
	if (/^not ok/) {
		problem(source ": " $0 (reason ? " " reason : ""))
		bad = 1
	} else if (/# SKIP.* known kernel bug: / || (bochs && /# SKIP needs protection keys/)) {
		print "  excused: " source ": " $0
		excused++
	} else if (/# SKIP/) {
		print "  SKIPPED: " source ": " $0
		skipped++
	} else {
		passed++
	}
	reason = ""
}

BEGIN { TAINT_WARN = 2 ^ 9; TAINT_TEST = 2 ^ 18; expected_taint = 0 }

END {
	if (!done)
		problem("the guest hung or crashed" (program ? " in " program : ""))
	else if (!programs)
		problem("no selftest ran")
	if (kunit && !kunit_cases)
		problem("no KUnit test ran")
	print passed + 0, failed + 0, skipped + 0, excused + 0
}
