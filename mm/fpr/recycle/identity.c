// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: decide which tasks are equals.
 *
 * A group saves the identity of its founder, and compares each task that joins
 * or is forked with it. leave.c sees to the tasks that change afterwards.
 */
#include <linux/cred.h>
#include <linux/fs_struct.h>
#include <linux/ns_common.h>
#include <linux/proc_ns.h>
#include <linux/sched/coredump.h>
#include <linux/sched/task.h>
#include <linux/seccomp.h>
#include <linux/security.h>

#include "group.h"

/* Strict seccomp counts as one filter. */
static int fpr_count_filters(struct task_struct *task)
{
#ifdef CONFIG_SECCOMP
	return atomic_read(&task->seccomp.filter_count) ?: READ_ONCE(task->seccomp.mode);
#else
	return 0;
#endif
}

/* A task that is exiting may have no root, and then gets an empty path. */
static struct path fpr_root_of(struct task_struct *task)
{
	struct path root = {};

	task_lock(task);
	if (task->fs) {
		spin_lock(&task->fs->lock);
		root = task->fs->root;
		spin_unlock(&task->fs->lock);
	}
	task_unlock(task);
	return root;
}

/* @task is the current task or its new child, which has the same chroot and LSM subject. */
struct fpr_identity fpr_identify(struct task_struct *task)
{
	struct ns_common *ns = mntns_operations.get(task);
	struct fpr_identity identity = {
		.cred = rcu_dereference_protected(task->cred, true),
		.root = fpr_root_of(task),
		.mnt_ns = ns->inum,
		.filters = fpr_count_filters(task),
	};

	/*
	 * Read this after the root, so that fpr_still_fits() notices a change in
	 * between.
	 */
	identity.chrooted = current_chrooted();
	mntns_operations.put(ns);
	security_current_getsubject(&identity.subject);
	return identity;
}

bool fpr_is_setid(const struct fpr_identity *identity)
{
	const struct cred *cred = identity->cred;

	return !uid_eq(cred->uid, cred->euid) || !gid_eq(cred->gid, cred->egid) ||
	       !uid_eq(cred->uid, cred->suid) || !gid_eq(cred->gid, cred->sgid) ||
	       !uid_eq(cred->uid, cred->fsuid) || !gid_eq(cred->gid, cred->fsgid);
}

/*
 * Return true for a task in a sandbox. Two sandboxes are known to be the same
 * only if one task has inherited it from the other.
 */
bool fpr_confined(const struct fpr_identity *identity)
{
	return identity->filters || identity->chrooted;
}

/* A founder is never set-ID, so it is enough to compare the IDs of cred_fscmp(). */
bool fpr_fits(const struct fpr_identity *saved, const struct fpr_identity *identity)
{
	const struct cred *cred = identity->cred, *founder = saved->cred;

	return identity->mnt_ns == saved->mnt_ns &&
	       path_equal(&identity->root, &saved->root) &&
	       identity->filters == saved->filters &&
	       identity->chrooted == saved->chrooted &&
	       !fpr_is_setid(identity) && !cred_fscmp(cred, founder) &&
	       cred->user_ns == founder->user_ns &&
	       cap_isidentical(cred->cap_permitted, founder->cap_permitted) &&
	       cap_isidentical(cred->cap_effective, founder->cap_effective) &&
	       lsm_subject_equal(&identity->subject, &saved->subject);
}

bool fpr_has_root(const struct fpr_identity *saved, struct task_struct *task)
{
	struct path root = fpr_root_of(task);

	return !root.dentry || path_equal(&root, &saved->root);
}

/* Compare again those parts of the identity that other tasks can change for @task. */
bool fpr_still_fits(const struct fpr_identity *saved, struct task_struct *task)
{
	return get_dumpable(task->mm) == SUID_DUMP_USER &&
	       fpr_count_filters(task) == saved->filters && fpr_has_root(saved, task);
}
