// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: who may recycle whose frames.
 *
 * Stale entries, held pages and flushes belong to one address space in every
 * scope. The scope only picks the ID that unmaps stamp with and that faults ask
 * for: the context's own, a mapping's, or that of a group of processes.
 *
 * Whoever stamps with a group's ID can read what the other members fault in
 * next. So members must be equals who have each asked to join. One that leaves
 * takes no stale entry with it, and leaves none to the frames it has recycled:
 *
 *	munmap()				leaving
 *
 *	1) lock the context			a) drop out of the group
 *	2) read the group's ID, and stamp	b) flush the context, under its
 *	3) unlock				   lock
 *						c) flush the other members
 *						d) put the group, and its ID
 */
#include <linux/cred.h>
#include <linux/fs_struct.h>
#include <linux/hashtable.h>
#include <linux/proc_ns.h>
#include <linux/sched/coredump.h>
#include <linux/sched/task.h>
#include <linux/seccomp.h>
#include <linux/security.h>
#include <linux/slab.h>

#include "internal.h"

/**
 * struct fpr_identity - what decides which files a process can read
 * @cred: Its credentials.
 * @mnt_ns: The inode number of its mount namespace.
 * @filters: How many seccomp filters it has.
 * @chrooted: Its root is not that of the namespace.
 */
struct fpr_identity {
	const struct cred *cred;
	unsigned int mnt_ns;
	int filters;
	bool chrooted;
};

/**
 * struct fpr_group - processes that recycle each other's frames
 * @id: What their stamps carry.
 * @scope: PR_FPR_CONTEXT_FAMILY or PR_FPR_CONTEXT_USER.
 * @members: The address spaces in it.
 * @identity: That of its founder.
 * @node: In fpr_users, if that is its scope.
 * @rcu: Faults, and children who want to join, read it without a lock.
 */
struct fpr_group {
	u32 id;
	u8 scope;
	refcount_t members;
	struct fpr_identity identity;
	struct hlist_node node;
	struct rcu_head rcu;
};

/* The groups of user scope, by UID. */
static DEFINE_HASHTABLE(fpr_users, 6);
static DEFINE_SPINLOCK(fpr_users_lock);

/* The ID of @mm as a whole, or 0, which no stamp carries. */
u32 fpr_id(struct mm_struct *mm)
{
	struct fpr_context *ctx = READ_ONCE(mm->fpr.ctx);
	struct fpr_group *group;

	guard(rcu)();
	group = rcu_dereference(mm->fpr.group);
	if (group)
		return group->id;
	return ctx ? ctx->id : 0;
}

/**
 * fpr_stamp_id - choose the ID for the frames of an unmap
 * @ctx: The context, locked.
 * @vma: What was unmapped, or NULL if that was not just one VMA.
 *
 * Return: The ID, which is not 0.
 */
u32 fpr_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma)
{
	if (vma && READ_ONCE(ctx->mm->fpr.scope) == PR_FPR_CONTEXT_MMAP)
		return fpr_mapping_stamp_id(ctx, vma) ?: ctx->id;
	return fpr_id(ctx->mm);
}

/*
 * The ID whose frames the current fault may take, or 0. Ask only with the frame
 * in hand: its stamp is then older than the answer, so even if the ID goes to
 * somebody else right now, the stamp is not theirs.
 */
u32 fpr_recycle_id(void)
{
	struct mm_struct *mm = current->mm;
	struct fpr_context *ctx;

	if (READ_ONCE(mm->fpr.scope) != PR_FPR_CONTEXT_MMAP)
		return fpr_id(mm);

	ctx = READ_ONCE(mm->fpr.ctx);
	return ctx ? fpr_mapping_recycle_id(ctx, current->fpr_ticket) : 0;
}

/* Strict mode counts as one. */
static int fpr_count_filters(struct task_struct *task)
{
#ifdef CONFIG_SECCOMP
	return atomic_read(&task->seccomp.filter_count) ?: READ_ONCE(task->seccomp.mode);
#else
	return 0;
#endif
}

/* @task is the current one, or its new child, which has the same root. */
static struct fpr_identity fpr_identify(struct task_struct *task)
{
	struct ns_common *ns = mntns_operations.get(task);
	struct fpr_identity identity = {
		.cred = rcu_dereference_protected(task->cred, true),
		.mnt_ns = ns->inum,
		.filters = fpr_count_filters(task),
		.chrooted = current_chrooted(),
	};

	mntns_operations.put(ns);
	return identity;
}

/* We cannot tell whether two such sandboxes are the same, except by descent. */
static bool fpr_confined(const struct fpr_identity *identity)
{
	return identity->filters || identity->chrooted;
}

static bool fpr_cred_is_setid(const struct cred *cred)
{
	return !uid_eq(cred->uid, cred->euid) || !gid_eq(cred->gid, cred->egid) ||
	       !uid_eq(cred->uid, cred->suid) || !gid_eq(cred->gid, cred->sgid) ||
	       !uid_eq(cred->uid, cred->fsuid) || !gid_eq(cred->gid, cred->fsgid);
}

/* A founder is never set-ID, so the IDs that cred_fscmp() looks at tell all. */
static bool fpr_fits(const struct fpr_group *group,
		     const struct fpr_identity *identity)
{
	const struct cred *cred = identity->cred, *founder = group->identity.cred;

	return identity->mnt_ns == group->identity.mnt_ns &&
	       identity->filters == group->identity.filters &&
	       identity->chrooted == group->identity.chrooted &&
	       !fpr_cred_is_setid(cred) && !cred_fscmp(cred, founder) &&
	       cred->user_ns == founder->user_ns &&
	       cap_isidentical(cred->cap_permitted, founder->cap_permitted) &&
	       cap_isidentical(cred->cap_effective, founder->cap_effective) &&
	       security_cred_identical(cred, founder);
}

/* Take a reference to @group, if a process of this identity may join it. */
static bool fpr_join_group(struct fpr_group *group,
			   const struct fpr_identity *identity)
{
	return !fpr_confined(identity) && fpr_fits(group, identity) &&
	       refcount_inc_not_zero(&group->members);
}

static struct fpr_group *fpr_new_group(u8 scope,
				       const struct fpr_identity *identity)
{
	struct fpr_group *group = kzalloc(sizeof(*group), GFP_KERNEL_ACCOUNT);

	if (!group)
		return NULL;

	group->id = fpr_alloc_id(GFP_KERNEL);
	if (!group->id) {
		kfree(group);
		return NULL;
	}
	group->scope = scope;
	refcount_set(&group->members, 1);
	group->identity = *identity;
	get_cred(identity->cred);
	return group;
}

static void fpr_free_group(struct rcu_head *rcu)
{
	struct fpr_group *group = container_of(rcu, struct fpr_group, rcu);

	put_cred(group->identity.cred);
	kfree(group);
}

static void fpr_put_group(struct fpr_group *group)
{
	if (!group || !refcount_dec_and_test(&group->members))
		return;

	spin_lock(&fpr_users_lock);
	hash_del(&group->node);
	spin_unlock(&fpr_users_lock);
	fpr_free_id(group->id);
	call_rcu(&group->rcu, fpr_free_group);
}

/* The family that our parent is in, or else a new one. */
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

/* The group of our equals, or else a new one. */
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

/*
 * Called with the scope lock, which it drops. Takes over a reference to @group.
 * Does steps a) to d) for the group that @mm was in.
 */
static void fpr_switch_scope(struct mm_struct *mm, u8 scope,
			     struct fpr_group *group)
	__releases(&mm->fpr.scope_lock)
{
	struct fpr_context *ctx;
	struct fpr_group *old;

	fpr_check_leaving(true);
	old = rcu_replace_pointer(mm->fpr.group, group,
				  lockdep_is_held(&mm->fpr.scope_lock));
	WRITE_ONCE(mm->fpr.scope, scope);

	/* Pairs with fpr_get_context(): we see the context, or it sees this. */
	smp_mb();
	ctx = READ_ONCE(mm->fpr.ctx);
	if (ctx)
		fpr_flush_context(ctx, FPR_FLUSH_SCOPE);

	/* Only now, so that a thread that finds no group finds it flushed. */
	spin_unlock(&mm->fpr.scope_lock);

	if (old && refcount_read(&old->members) > 1)
		fpr_flush(FPR_FLUSH_SCOPE);
	fpr_check_leaving(false);
	fpr_put_group(old);
}

/* Takes over a reference to @group, which is NULL for the narrow scopes. */
static int fpr_enter_scope(struct task_struct *task, u8 scope,
			   struct fpr_group *group)
{
	struct mm_struct *mm = task->mm;

	/*
	 * Another thread can change these two for @task. It takes the lock
	 * afterwards, to leave.
	 */
	spin_lock(&mm->fpr.scope_lock);
	if (group && (get_dumpable(mm) != SUID_DUMP_USER ||
		      fpr_count_filters(task) != group->identity.filters)) {
		spin_unlock(&mm->fpr.scope_lock);
		fpr_put_group(group);
		return -EPERM;
	}

	WRITE_ONCE(mm->fpr.used, true);
	fpr_switch_scope(mm, scope, group);
	return 0;
}

void __fpr_leave_group(void)
{
	struct mm_struct *mm = current->mm;

	might_sleep();
	spin_lock(&mm->fpr.scope_lock);
	if (rcu_access_pointer(mm->fpr.group))
		fpr_switch_scope(mm, PR_FPR_CONTEXT_PROCESS, NULL);
	else
		spin_unlock(&mm->fpr.scope_lock);
}

/* The context of @mm is flushed and gone, and so is all that it could read. */
void fpr_exit_scope(struct mm_struct *mm)
{
	fpr_put_group(rcu_replace_pointer(mm->fpr.group, NULL, true));
}

/* A child runs the program that asked for the scope, so it has asked too. */
void __fpr_fork(struct task_struct *child)
{
	struct fpr_mm *parent = &current->mm->fpr;
	struct fpr_identity identity;
	struct fpr_group *group;
	u8 scope;

	if (READ_ONCE(parent->scope) == PR_FPR_CONTEXT_PROCESS)
		return;

	/* clone() can change it, and the forking thread may be in a sandbox. */
	identity = fpr_identify(child);

	spin_lock(&parent->scope_lock);
	scope = parent->scope;
	group = rcu_dereference_protected(parent->group,
					  lockdep_is_held(&parent->scope_lock));
	if (group && fpr_fits(group, &identity)) {
		refcount_inc(&group->members);
	} else if (group) {
		group = NULL;
		scope = PR_FPR_CONTEXT_PROCESS;
	}
	spin_unlock(&parent->scope_lock);

	fpr_enter_scope(child, scope, group);
}

static int fpr_set_scope(u8 scope)
{
	struct fpr_identity identity;
	struct fpr_group *group;

	if (scope == READ_ONCE(current->mm->fpr.scope))
		return 0;

	/* From here on, we must learn of each fork and change of credentials. */
	__fpr_activate();
	if (scope == PR_FPR_CONTEXT_PROCESS || scope == PR_FPR_CONTEXT_MMAP)
		return fpr_enter_scope(current, scope, NULL);

	identity = fpr_identify(current);
	if (fpr_cred_is_setid(identity.cred))
		return -EPERM;
	if (scope == PR_FPR_CONTEXT_USER && fpr_confined(&identity))
		return -EPERM;

	if (scope == PR_FPR_CONTEXT_USER)
		group = fpr_get_user(&identity);
	else
		group = fpr_get_family(&identity);
	return group ? fpr_enter_scope(current, scope, group) : -ENOMEM;
}

int __fpr_prctl(int option, unsigned long scope, unsigned long unused)
{
	if (!fpr_available || unused)
		return -EINVAL;

	if (option == PR_GET_FPR_CONTEXT)
		return scope ? -EINVAL : READ_ONCE(current->mm->fpr.scope);
	return scope > PR_FPR_CONTEXT_USER ? -EINVAL : fpr_set_scope(scope);
}
