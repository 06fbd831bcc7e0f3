/* SPDX-License-Identifier: GPL-2.0 */
/* Fast page recycling: groups of processes, for the family and user scopes. */
#ifndef _MM_FPR_GROUP_H
#define _MM_FPR_GROUP_H

#include <linux/err.h>
#include <linux/mm_types.h>
#include <linux/path.h>
#include <linux/sched.h>
#include <linux/security.h>

/**
 * struct fpr_identity - all that decides which files a task can read
 * @cred: The credentials of the task.
 * @subject: What the LSMs take it for.
 * @root: Its root directory, which is only compared and so has no references.
 * @mnt_ns: The inode number of its mount namespace.
 * @filters: The number of its seccomp filters.
 * @chrooted: Its root directory is not that of its namespace.
 */
struct fpr_identity {
	const struct cred *cred;
	struct lsm_subject subject;
	struct path root;
	unsigned int mnt_ns;
	int filters;
	bool chrooted;
};

/**
 * struct fpr_group - processes that recycle each other's frames
 * @id: The ID that their stamps carry.
 * @scope: PR_FPR_CONTEXT_FAMILY or PR_FPR_CONTEXT_USER.
 * @members: The number of address spaces in the group.
 * @identity: The identity of the process that has founded it.
 * @node: Links a group of user scope into the hash table of group.c.
 * @rcu: Delays freeing, as faults and joining children read it without a lock.
 */
struct fpr_group {
	u32 id;
	u8 scope;
	refcount_t members;
	struct fpr_identity identity;
	struct hlist_node node;
	struct rcu_head rcu;
};

#ifdef CONFIG_FPR_GROUPS
/* identity.c */
struct fpr_identity fpr_identify(struct task_struct *task);
bool fpr_is_setid(const struct fpr_identity *identity);
bool fpr_confined(const struct fpr_identity *identity);
bool fpr_fits(const struct fpr_identity *saved, const struct fpr_identity *identity);
bool fpr_has_root(const struct fpr_identity *saved, struct task_struct *task);
bool fpr_still_fits(const struct fpr_identity *saved, struct task_struct *task);

/* group.c */
struct fpr_group *fpr_get_group(u8 scope);
void fpr_put_group(struct fpr_group *group);
#else
static inline struct fpr_identity fpr_identify(struct task_struct *task)
{
	return (struct fpr_identity){};
}

static inline bool fpr_fits(const struct fpr_identity *saved,
			    const struct fpr_identity *identity)
{
	return false;
}

static inline bool fpr_still_fits(const struct fpr_identity *saved, struct task_struct *task)
{
	return false;
}

static inline struct fpr_group *fpr_get_group(u8 scope)
{
	return ERR_PTR(-EINVAL);
}

static inline void fpr_put_group(struct fpr_group *group)
{
}
#endif

/* scope.c */
struct fpr_group *fpr_lock_group(struct mm_struct *mm) __acquires(&mm->fpr.scope_lock);
void fpr_unlock_group(struct mm_struct *mm, bool leave) __releases(&mm->fpr.scope_lock);

#endif /* _MM_FPR_GROUP_H */
