/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _MM_FPR_IDENTITY_H
#define _MM_FPR_IDENTITY_H

#include <linux/path.h>
#include <linux/sched.h>

/**
 * struct fpr_identity - what decides which files a task can read
 * @task: The task, or NULL in a saved identity.
 * @lsm_state: In a saved one, what the LSMs kept in the task.
 * @cred: Its credentials.
 * @root: Its root directory. It is only compared, and has no references.
 * @mnt_ns: The inode number of its mount namespace.
 * @filters: How many seccomp filters it has.
 * @chrooted: Its root is not that of the namespace.
 */
struct fpr_identity {
	struct task_struct *task;
	void *lsm_state;
	const struct cred *cred;
	struct path root;
	unsigned int mnt_ns;
	int filters;
	bool chrooted;
};

struct fpr_identity fpr_identify(struct task_struct *task);
int fpr_save_identity(struct fpr_identity *saved, const struct fpr_identity *identity);
void fpr_free_identity(struct fpr_identity *saved);
bool fpr_is_setid(const struct fpr_identity *identity);
bool fpr_confined(const struct fpr_identity *identity);
bool fpr_fits(const struct fpr_identity *saved, const struct fpr_identity *identity);
bool fpr_has_root(const struct fpr_identity *saved, struct task_struct *task);
bool fpr_still_fits(const struct fpr_identity *saved, struct task_struct *task);

#endif /* _MM_FPR_IDENTITY_H */
