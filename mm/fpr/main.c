// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: setup, and the switches that users have.
 * Documentation/mm/fpr.rst explains how the parts fit together.
 */
#include <linux/bitfield.h>
#include <linux/hugetlb.h>
#include <linux/sysctl.h>

#include "internal.h"

#define CREATE_TRACE_POINTS
#include <trace/events/fpr.h>

DEFINE_STATIC_KEY_FALSE(fpr_key);

int fpr_enabled __read_mostly = 1;
int fpr_max_stale_ms __read_mostly = 100;
enum zone_watermarks fpr_evict_watermark __read_mostly = WMARK_LOW;
u32 fpr_max_id __read_mostly = FPR_ID_MASK >> __bf_shf(FPR_ID_MASK);

bool fpr_available __ro_after_init;

/*
 * The key reads as enabled while its sites are still being patched, so it
 * cannot tell a second caller whether to wait.
 */
void fpr_activate(void)
{
	static bool patched;

	/* Pairs with the store below. */
	if (!fpr_available || smp_load_acquire(&patched))
		return;

	static_branch_enable(&fpr_key);
	/* Every CPU runs the hooks by now. */
	smp_store_release(&patched, true);
}

void __fpr_prepare_mmap(unsigned long addr, unsigned long len, unsigned long prot,
			unsigned long flags)
{
	/* A sweep would undo MAP_POPULATE. */
	const unsigned long judged = MAP_TYPE | MAP_ANONYMOUS | MAP_FIXED | MAP_POPULATE;
	bool plain = !addr && prot == (PROT_READ | PROT_WRITE) &&
		     (flags & judged) == (MAP_PRIVATE | MAP_ANONYMOUS);

	fpr_activate();
	fpr_clear_parcel(current->mm, plain ? PAGE_ALIGN(len) : 0);
}

/* With the flag gone from @flags, MAP_SHARED_VALIDATE has nothing to refuse. */
unsigned long __fpr_mmap_flags(struct file *file, unsigned long *flags)
{
	struct mm_struct *mm = current->mm;

	*flags &= ~MAP_FPR;
	WRITE_ONCE(mm->fpr.used, true);

	fpr_review_layout(mm);
	if (mm->fpr.scattered) {
		fpr_count(FPR_MAP_SCATTERED, 1);
		/* All that the flag could do now is to keep it from merging. */
		if (!file)
			return 0;
	}
	return file && is_file_hugepages(file) ? 0 : VM_FPR;
}

int __fpr_prctl(int option, unsigned long arg, unsigned long unused)
{
	if (!fpr_available || unused)
		return -EINVAL;

	switch (option) {
	case PR_SET_FPR_CONTEXT:
		return fpr_set_scope(arg);
	case PR_SET_FPR_AUTO:
		return fpr_set_auto(arg);
	case PR_GET_FPR_CONTEXT:
		return arg ? -EINVAL : READ_ONCE(current->mm->fpr.scope);
	default:
		return arg ? -EINVAL : READ_ONCE(current->mm->fpr.auto_bits);
	}
}

#ifdef CONFIG_SYSCTL
static int fpr_sysctl_handler(FPR_CTL_CONST struct ctl_table *table, int write,
			      void *buffer, size_t *lenp, loff_t *ppos)
{
	int err = proc_dointvec_minmax(table, write, buffer, lenp, ppos);

	if (write && !err)
		fpr_settings_changed();
	return err;
}

static int fpr_watermark_handler(FPR_CTL_CONST struct ctl_table *table,
				 int write, void *buffer, size_t *lenp,
				 loff_t *ppos)
{
	static const char * const names[] = {
		[WMARK_MIN] = "min",
		[WMARK_LOW] = "low",
	};
	char name[8];
	struct ctl_table text = { .data = name, .maxlen = sizeof(name) };
	int ret;

	strscpy(name, names[READ_ONCE(fpr_evict_watermark)]);
	ret = proc_dostring(&text, write, buffer, lenp, ppos);
	if (ret || !write)
		return ret;

	ret = sysfs_match_string(names, name);
	if (ret < 0)
		return ret;
	WRITE_ONCE(fpr_evict_watermark, ret);
	return 0;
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
		.procname	= "fpr_evict_watermark",
		.mode		= 0644,
		.proc_handler	= fpr_watermark_handler,
	},
};
#endif

static int __init fpr_init(void)
{
	int err;

	if (!fpr_records_ready())
		return 0;

	fpr_alloc_init();
	err = fpr_flush_init();
	if (err)
		return err;

#ifdef CONFIG_SYSCTL
	register_sysctl_init("vm", fpr_sysctls);
#endif
	if (IS_ENABLED(CONFIG_DEBUG_FPR))
		fpr_debug_init();
	fpr_available = true;
	return 0;
}
subsys_initcall(fpr_init);
