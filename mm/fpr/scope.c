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
#include <linux/hashtable.h>
#include <linux/pid_namespace.h>
#include <linux/sched/mm.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "identity.h"
#include "internal.h"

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
	/* Nobody asks for this one then; see __fpr_pkey_allocated(). */
	if (ctx->mm->fpr.has_pkeys)
		return ctx->id;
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

	if (READ_ONCE(mm->fpr.has_pkeys))
		return 0;
	if (READ_ONCE(mm->fpr.scope) != PR_FPR_CONTEXT_MMAP)
		return fpr_id(mm);

	ctx = READ_ONCE(mm->fpr.ctx);
	return ctx ? fpr_mapping_recycle_id(ctx, current->fpr_ticket) : 0;
}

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

	group->id = fpr_alloc_id(GFP_KERNEL);
	if (!group->id || fpr_save_identity(&group->identity, identity)) {
		fpr_free_id(group->id);
		kfree(group);
		return NULL;
	}
	group->scope = scope;
	refcount_set(&group->members, 1);
	return group;
}

static void fpr_free_group(struct rcu_head *rcu)
{
	struct fpr_group *group = container_of(rcu, struct fpr_group, rcu);

	fpr_free_identity(&group->identity);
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

	/* Whoever changes it for @task takes the lock afterwards, to make it leave. */
	spin_lock(&mm->fpr.scope_lock);
	if (group && !fpr_still_fits(&group->identity, task)) {
		spin_unlock(&mm->fpr.scope_lock);
		fpr_put_group(group);
		return -EPERM;
	}

	WRITE_ONCE(mm->fpr.used, true);
	fpr_switch_scope(mm, scope, group);
	return 0;
}

static struct fpr_group *fpr_lock_group(struct mm_struct *mm)
	__acquires(&mm->fpr.scope_lock)
{
	spin_lock(&mm->fpr.scope_lock);
	return rcu_dereference_protected(mm->fpr.group,
					 lockdep_is_held(&mm->fpr.scope_lock));
}

static void fpr_unlock_group(struct mm_struct *mm, bool leave)
	__releases(&mm->fpr.scope_lock)
{
	if (leave)
		fpr_switch_scope(mm, PR_FPR_CONTEXT_PROCESS, NULL);
	else
		spin_unlock(&mm->fpr.scope_lock);
}

void __fpr_leave_group(struct mm_struct *mm)
{
	might_sleep();
	fpr_unlock_group(mm, fpr_lock_group(mm));
}

static void fpr_check_root(struct task_struct *task)
{
	struct mm_struct *mm = get_task_mm(task);
	struct fpr_group *group;

	if (!mm)
		return;

	group = fpr_lock_group(mm);
	fpr_unlock_group(mm, group && !fpr_has_root(&group->identity, task));
	/* pivot_root() holds locks that a last reference should not wait under. */
	mmput_async(mm);
}

/* Leaving sleeps, so go by PID. A task that is forked meanwhile is checked then. */
void __fpr_roots_changed(void)
{
	for (int nr = 1; nr; cond_resched()) {
		struct task_struct *task;
		struct pid *pid;

		rcu_read_lock();
		pid = find_ge_pid(nr, &init_pid_ns);
		task = get_pid_task(pid, PIDTYPE_PID);
		nr = pid ? pid_nr(pid) + 1 : 0;
		rcu_read_unlock();

		if (task) {
			fpr_check_root(task);
			put_task_struct(task);
		}
	}
}

/* The context of @mm is flushed and gone, and so is all that it could read. */
void fpr_exit_scope(struct mm_struct *mm)
{
	fpr_put_group(rcu_replace_pointer(mm->fpr.group, NULL, true));
}

/* A child runs the program that asked for the scope, so it has asked too. */
void __fpr_fork(struct task_struct *child)
{
	struct mm_struct *mm = current->mm;
	struct fpr_identity identity;
	struct fpr_group *group;
	bool unequal;
	u8 scope;

	if (READ_ONCE(mm->fpr.scope) == PR_FPR_CONTEXT_PROCESS)
		return;

	/* clone() can change it, and the forking thread may be in a sandbox. */
	identity = fpr_identify(child);

	group = fpr_lock_group(mm);
	unequal = group && !fpr_fits(&group->identity, &identity);
	scope = mm->fpr.scope;

	/* A child in our address space can use our stale entries. */
	if (child->mm == mm) {
		fpr_unlock_group(mm, unequal);
		return;
	}

	if (group && !unequal)
		refcount_inc(&group->members);
	fpr_unlock_group(mm, false);
	if (!unequal)
		fpr_enter_scope(child, scope, group);
}

int fpr_set_scope(unsigned long scope)
{
	struct fpr_identity identity;
	struct fpr_group *group;

	if (scope > PR_FPR_CONTEXT_USER)
		return -EINVAL;
	if (scope == READ_ONCE(current->mm->fpr.scope))
		return 0;

	/* From here on, we must learn of each fork and change of credentials. */
	fpr_activate();
	if (scope == PR_FPR_CONTEXT_PROCESS || scope == PR_FPR_CONTEXT_MMAP)
		return fpr_enter_scope(current, scope, NULL);

	identity = fpr_identify(current);
	if (fpr_is_setid(&identity))
		return -EPERM;
	if (scope == PR_FPR_CONTEXT_USER && fpr_confined(&identity))
		return -EPERM;

	if (scope == PR_FPR_CONTEXT_USER)
		group = fpr_get_user(&identity);
	else
		group = fpr_get_family(&identity);
	return group ? fpr_enter_scope(current, scope, group) : -ENOMEM;
}
