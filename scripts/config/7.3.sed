# This sed script edits the merged options when the kernel is Linux 7.3.

# CONFIG_SYSCTL has taken the place of this option.
s/^CONFIG_PROC_SYSCTL=/CONFIG_SYSCTL=/

# The kernel always supports five levels of page tables.
/^CONFIG_X86_5LEVEL=/d

# Lazy preemption has taken the place of voluntary preemption.
s/^CONFIG_PREEMPT_VOLUNTARY=/CONFIG_PREEMPT_LAZY=/
