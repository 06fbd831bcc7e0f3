// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: initialization, and the controls that users have.
 * The Makefile says how the files fit together.
 */
#include <linux/seq_file.h>
#include <linux/sysctl.h>

#include "base/base.h"
#include "discard/discard.h"
#include "recycle/recycle.h"
#include "unmap/account.h"
#include "unmap/frames.h"
#include "unmap/pressure.h"

static int fpr_prctl_scope(unsigned long scope, bool on_exec)
{
	int err = fpr_set_scope(scope);

	if (!err)
		WRITE_ONCE(current->mm->fpr.exec_scope, on_exec ? scope : PR_FPR_CONTEXT_PROCESS);
	return err;
}

int __fpr_prctl(int option, unsigned long arg, unsigned long unused)
{
	if (!fpr_available || unused)
		return -EINVAL;

	switch (option) {
	case PR_SET_FPR_CONTEXT:
		return fpr_prctl_scope(arg & ~PR_FPR_CONTEXT_ON_EXEC, arg & PR_FPR_CONTEXT_ON_EXEC);
	case PR_GET_FPR_CONTEXT:
		return arg ? -EINVAL : READ_ONCE(current->mm->fpr.scope);
	case PR_SET_FPR_AUTO:
		return fpr_set_auto(current->mm, arg);
	case PR_GET_FPR_AUTO:
		return arg ? -EINVAL : READ_ONCE(current->mm->fpr.auto_bits);
	default:
		return -EINVAL;
	}
}

static const char *fpr_state_name(struct mm_struct *mm)
{
	static const char * const stances[] = {
		[FPR_WATCHING]		= "few_shootdowns",
		[FPR_ACTING]		= "acting",
		[FPR_LOST_FLUSHES]	= "too_many_flushes",
		[FPR_LOST_CLEARING]	= "cleared_in_vain",
	};

	if (!READ_ONCE(fpr_enabled))
		return "disabled";
	return fpr_auto_bits(mm) ? stances[fpr_stance(mm)] : "flag_only";
}

/*
 * A flagged mapping may last for only microseconds, so smaps cannot show which
 * processes use FPR. These lines of /proc/PID/status can.
 */
void __fpr_show_status(struct seq_file *m, struct mm_struct *mm)
{
	static const char * const scopes[] = {
		[PR_FPR_CONTEXT_PROCESS]	= "process",
		[PR_FPR_CONTEXT_MMAP]		= "mmap",
		[PR_FPR_CONTEXT_FAMILY]		= "family",
		[PR_FPR_CONTEXT_USER]		= "user",
	};

	seq_printf(m, "FprScope:\t%s\n", scopes[READ_ONCE(mm->fpr.scope)]);
	seq_printf(m, "FprContext:\t%u\n", fpr_id(mm));
	seq_printf(m, "FprDeferred:\t%lu\n", READ_ONCE(mm->fpr.nr_deferred));
	seq_printf(m, "FprAuto:\t%u\n", READ_ONCE(mm->fpr.auto_bits));
	seq_printf(m, "FprState:\t%s\n", fpr_state_name(mm));
}

#ifdef CONFIG_SYSCTL
static int fpr_sysctl_handler(fpr_ctl_table *table, int write, void *buffer,
			      size_t *lenp, loff_t *ppos)
{
	int err = proc_dointvec_minmax(table, write, buffer, lenp, ppos);

	if (write && !err)
		fpr_settings_changed();
	return err;
}

static struct ctl_table fpr_sysctls[] = {
	{
		.procname	= "fpr_enabled",
		.data		= &fpr_enabled,
		.maxlen		= sizeof(fpr_enabled),
		.mode		= 0644,
		.proc_handler	= fpr_sysctl_handler,
		.extra1		= SYSCTL_ZERO,
		.extra2		= SYSCTL_ONE,
	},
	{
		.procname	= "fpr_max_stale_ms",
		.data		= &fpr_max_stale_ms,
		.maxlen		= sizeof(fpr_max_stale_ms),
		.mode		= 0644,
		.proc_handler	= fpr_sysctl_handler,
		.extra1		= SYSCTL_ZERO,
		.extra2		= SYSCTL_INT_MAX,
	},
	{
		.procname	= "fpr_max_held_kb",
		.data		= &fpr_max_held_kb,
		.maxlen		= sizeof(fpr_max_held_kb),
		.mode		= 0644,
		.proc_handler	= fpr_sysctl_handler,
		.extra1		= SYSCTL_ZERO,
		.extra2		= SYSCTL_INT_MAX,
	},
};
#endif

static const struct fpr_ops fpr_parts_ops = {
	.size = sizeof(struct fpr_parts),
	.stamp_id = fpr_stamp_id,
	.held = PTR_IF(IS_ENABLED(CONFIG_FPR_DISCARD), fpr_shelve),
	.sweep = PTR_IF(IS_ENABLED(CONFIG_FPR_DISCARD), fpr_sweep),
	.sweep_next = PTR_IF(IS_ENABLED(CONFIG_FPR_DISCARD), fpr_sweep_next),
	.work = fpr_look_after,
};

static int __init fpr_init(void)
{
	int err;

	if (!fpr_supported())
		return 0;

	fpr_ops = &fpr_parts_ops;
	fpr_park_init();
	err = fpr_flush_init() ?: fpr_pressure_init();
	if (err)
		return err;

#ifdef CONFIG_SYSCTL
	register_sysctl_init("vm", fpr_sysctls);
	if (IS_ENABLED(CONFIG_FPR_EVICT))
		fpr_watermark_init();
#endif
	if (IS_ENABLED(CONFIG_DEBUG_FPR))
		fpr_debug_init();
	fpr_available = true;
	return 0;
}
subsys_initcall(fpr_init);
