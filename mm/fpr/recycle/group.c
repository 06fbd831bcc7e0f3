// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: find or found a group of processes.
 *
 * The members of a *group* stamp with one ID, so each can read through its stale
 * entries what the others fault in next. They must therefore be *equals*, which
 * means that they can read the same files, and each must have asked to join.
 */
#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "../unmap/context.h"
#include "group.h"

/* This table has the groups of user scope, by UID. */
static DEFINE_HASHTABLE(fpr_users, 6);
static DEFINE_SPINLOCK(fpr_users_lock);

/* Take a reference to @group, if a process of this identity may join it. */
static bool fpr_join_group(struct fpr_group *group,
			   const struct fpr_identity *identity)
{
	return !fpr_confined(identity) && fpr_fits(&group->identity, identity) &&
	       refcount_inc_not_zero(&group->members);
}

static struct fpr_group *fpr_new_group(u8 scope,
				       const struct fpr_identity *identity)
{
	struct fpr_group *group = kzalloc(sizeof(*group), GFP_KERNEL_ACCOUNT);

	if (!group)
		return NULL;

	group->id = fpr_alloc_id(NULL, GFP_KERNEL);
	if (!group->id) {
		kfree(group);
		return NULL;
	}
	group->identity = *identity;
	get_cred(identity->cred);
	group->scope = scope;
	refcount_set(&group->members, 1);
	return group;
}

static void fpr_free_group(struct rcu_head *rcu)
{
	struct fpr_group *group = container_of(rcu, struct fpr_group, rcu);

	put_cred(group->identity.cred);
	kfree(group);
}

void fpr_put_group(struct fpr_group *group)
{
	if (!group || !refcount_dec_and_test(&group->members))
		return;

	spin_lock(&fpr_users_lock);
	hash_del(&group->node);
	spin_unlock(&fpr_users_lock);
	fpr_free_id(group->id);
	call_rcu(&group->rcu, fpr_free_group);
}

/* Join the family of the parent process if the two are equals, or found a new one. */
static struct fpr_group *fpr_get_family(const struct fpr_identity *identity)
{
	struct fpr_group *group = NULL;
	struct task_struct *parent;

	rcu_read_lock();
	parent = rcu_dereference(current->real_parent);
	task_lock(parent);
	if (parent->mm)
		group = rcu_dereference(parent->mm->fpr.group);
	task_unlock(parent);
	if (group && (group->scope != PR_FPR_CONTEXT_FAMILY ||
		      !fpr_join_group(group, identity)))
		group = NULL;
	rcu_read_unlock();

	return group ?: fpr_new_group(PR_FPR_CONTEXT_FAMILY, identity);
}

/* Join the user group whose members are equals of the caller, or found a new one. */
static struct fpr_group *fpr_get_user(const struct fpr_identity *identity)
{
	struct fpr_group *new = fpr_new_group(PR_FPR_CONTEXT_USER, identity);
	uid_t key = __kuid_val(identity->cred->uid);
	struct fpr_group *group;

	spin_lock(&fpr_users_lock);
	hash_for_each_possible(fpr_users, group, node, key)
		if (fpr_join_group(group, identity))
			break;
	if (!group && new)
		hash_add(fpr_users, &new->node, key);
	spin_unlock(&fpr_users_lock);

	if (!group)
		return new;
	fpr_put_group(new);
	return group;
}

/**
 * fpr_get_group - find or found the group that the current process is to enter
 * @scope: PR_FPR_CONTEXT_FAMILY or PR_FPR_CONTEXT_USER.
 *
 * Return: The group with a reference, or an error pointer.
 */
struct fpr_group *fpr_get_group(u8 scope)
{
	struct fpr_identity identity = fpr_identify(current);

	if (fpr_is_setid(&identity))
		return ERR_PTR(-EPERM);
	if (scope == PR_FPR_CONTEXT_FAMILY)
		return fpr_get_family(&identity) ?: ERR_PTR(-ENOMEM);
	if (fpr_confined(&identity))
		return ERR_PTR(-EPERM);
	return fpr_get_user(&identity) ?: ERR_PTR(-ENOMEM);
}
