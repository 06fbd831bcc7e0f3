// SPDX-License-Identifier: GPL-2.0
/* Fast page recycling: starting the checker, and the files in debugfs. */
#include <linux/debugfs.h>
#include <linux/mman.h>

#include "../base/settings.h"
#include "debug.h"

static bool fpr_check_wanted __initdata = true;
static bool fpr_flag_all __read_mostly;

static int __init fpr_check_param(char *buf)
{
	return kstrtobool(buf, &fpr_check_wanted);
}
early_param("fpr_check", fpr_check_param);

/* Return what the mmap() system call is to add to the flags that it was given. */
unsigned long fpr_debug_mmap_flags(void)
{
	return READ_ONCE(fpr_flag_all) ? MAP_FPR : 0;
}

static int fpr_max_id_get(void *data, u64 *val)
{
	*val = READ_ONCE(fpr_max_id);
	return 0;
}

static int fpr_max_id_set(void *data, u64 val)
{
	if (val > FPR_MAX_ID)
		return -EINVAL;
	WRITE_ONCE(fpr_max_id, val);
	return 0;
}

DEFINE_DEBUGFS_ATTRIBUTE(fpr_max_id_fops, fpr_max_id_get, fpr_max_id_set,
			 "%llu\n");

static int fpr_stats_show(struct seq_file *m, void *unused)
{
	struct fpr_check_stats stats;

	raw_spin_lock_irq(&fpr_check_lock);
	stats = fpr_check_stats;
	raw_spin_unlock_irq(&fpr_check_lock);

	seq_printf(m, "cleared %llu\n", stats.cleared);
	seq_printf(m, "left %llu\n", stats.left);
	seq_printf(m, "recycled %llu\n", stats.recycled);
	seq_printf(m, "forgotten %llu\n", stats.forgotten);
	seq_printf(m, "violations %llu\n", stats.violations);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(fpr_stats);

/* No user process has run yet, so the checker has missed no TLB entry. */
void __init fpr_debug_init(void)
{
	struct dentry *dir = debugfs_create_dir("fpr", NULL);
	int err;

	debugfs_create_file_unsafe("max_id", 0600, dir, NULL, &fpr_max_id_fops);
	debugfs_create_bool("always", 0600, dir, &fpr_always);
	debugfs_create_bool("flag_all", 0600, dir, &fpr_flag_all);
	if (!fpr_check_wanted)
		return;

	err = fpr_tlbs_init() ?: fpr_entries_init();
	if (err) {
		pr_warn("fpr-check: off: %s\n", err == -ENOMEM ? "no memory" :
			"the hypervisor or the CPU flushes other TLBs");
		return;
	}

	/* Every CPU sees what was set up before it sees the switch. */
	kick_all_cpus_sync();
	fpr_checking = true;
	debugfs_create_file("check", 0400, dir, NULL, &fpr_stats_fops);
}
