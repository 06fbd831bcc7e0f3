// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: who may recycle whose frames.
 *
 * Stale entries, held pages and flushes belong to one address space, whatever its
 * *scope* is. The scope only picks the ID that unmaps stamp with and that faults
 * ask for. That is the ID of the context itself, of a mapping, or of a group.
 *
 * A process that leaves a group must take no stale entry with it, and the other
 * members must keep none to the frames that it has recycled. This order sees to
 * both:
 *
 *	munmap()				leaving
 *
 *	1) lock the context			a) drop out of the group
 *	2) read the group's ID, and stamp	b) flush the context, under its
 *	3) unlock				   lock
 *						c) flush the other members
 *						d) put the group, and its ID
 */
#include "group.h"
#include "recycle.h"

/* Return the ID of the process as a whole, or 0, which no stamp carries. */
u32 fpr_id(struct mm_struct *mm)
{
	struct fpr_group *group;

	guard(rcu)();
	group = rcu_dereference(mm->fpr.group);
	return group ? group->id : fpr_context_id(mm);
}

/**
 * fpr_scope_stamp_id - choose the ID for the frames of an unmap
 * @ctx: The context, which is locked.
 * @vma: The VMA that was unmapped, or NULL if there were several.
 * @stale: The addresses that become stale, which this may widen.
 *
 * Return: The ID, which is not 0.
 */
u32 fpr_scope_stamp_id(struct fpr_context *ctx, struct vm_area_struct *vma,
		       struct fpr_range *stale)
{
	if (vma && READ_ONCE(ctx->mm->fpr.scope) == PR_FPR_CONTEXT_MMAP)
		return fpr_mapping_stamp_id(ctx, vma, stale) ?: ctx->id;
	return fpr_id(ctx->mm);
}

/* Return the ID whose frames the scope lets the current fault take, or 0. */
u32 fpr_scope_recycle_id(struct mm_struct *mm)
{
	struct fpr_context *ctx;

	if (READ_ONCE(mm->fpr.scope) != PR_FPR_CONTEXT_MMAP)
		return fpr_id(mm);

	ctx = READ_ONCE(mm->fpr.ctx);
	return ctx ? fpr_mapping_recycle_id(ctx, current->fpr.ticket) : 0;
}

/*
 * Change the scope of @mm, with steps a) to d) for the group that it was in. The
 * caller has taken the scope lock, which this drops, and a reference to @group,
 * which goes to @mm.
 */
static void fpr_switch_scope(struct mm_struct *mm, u8 scope, struct fpr_group *group)
	__releases(&mm->fpr.scope_lock)
{
	struct fpr_context *ctx;
	struct fpr_group *old;

	fpr_check_leaving(true);
	old = rcu_replace_pointer(mm->fpr.group, group,
				  lockdep_is_held(&mm->fpr.scope_lock));
	WRITE_ONCE(mm->fpr.scope, scope);

	/*
	 * This pairs with the cmpxchg() in fpr_get_context(). Either we see a
	 * new context and flush it, or the unmap that has created it sees the
	 * new scope.
	 */
	smp_mb();
	ctx = READ_ONCE(mm->fpr.ctx);
	if (ctx)
		fpr_flush_tlbs(ctx, FPR_FLUSH_SCOPE, false);

	/* Unlock only now, so that a thread that finds no group finds it flushed. */
	spin_unlock(&mm->fpr.scope_lock);

	if (ctx)
		fpr_free_share(ctx);
	if (old && refcount_read(&old->members) > 1)
		fpr_flush(FPR_FLUSH_SCOPE);
	fpr_check_leaving(false);
	fpr_put_group(old);
}

/* This takes over a reference to @group, which is NULL if the scope has none. */
static int fpr_enter_scope(struct task_struct *task, u8 scope, struct fpr_group *group)
{
	struct mm_struct *mm = task->mm;

	/* Whoever changes the identity of @task takes this lock next, to make it leave. */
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

/* Take the scope lock of @mm, and return its group or NULL. */
struct fpr_group *fpr_lock_group(struct mm_struct *mm)
	__acquires(&mm->fpr.scope_lock)
{
	spin_lock(&mm->fpr.scope_lock);
	return rcu_dereference_protected(mm->fpr.group,
					 lockdep_is_held(&mm->fpr.scope_lock));
}

/* Drop that lock. With @leave, @mm returns to the process scope, which may sleep. */
void fpr_unlock_group(struct mm_struct *mm, bool leave)
	__releases(&mm->fpr.scope_lock)
{
	if (leave)
		fpr_switch_scope(mm, PR_FPR_CONTEXT_PROCESS, NULL);
	else
		spin_unlock(&mm->fpr.scope_lock);
}

/* @mm needs no flush to leave, as its context is flushed and its memory is going. */
void fpr_exit_scope(struct mm_struct *mm)
{
	fpr_put_group(rcu_replace_pointer(mm->fpr.group, NULL, true));
}

/* A child runs the program that has asked for the scope, so it inherits the scope. */
void __fpr_fork(struct task_struct *child)
{
	struct mm_struct *mm = current->mm;
	struct fpr_identity identity;
	struct fpr_group *group;
	bool unequal;
	u8 scope;

	if (READ_ONCE(mm->fpr.scope) == PR_FPR_CONTEXT_PROCESS)
		return;

	/* clone() can change the identity, and the forking thread may be in a sandbox. */
	identity = fpr_identify(child);

	group = fpr_lock_group(mm);
	unequal = group && !fpr_fits(&group->identity, &identity);
	scope = mm->fpr.scope;

	/* A child that shares the address space can use its stale entries. */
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
	struct fpr_group *group = NULL;

	if (scope > (IS_ENABLED(CONFIG_FPR_GROUPS) ? PR_FPR_CONTEXT_USER : PR_FPR_CONTEXT_MMAP))
		return -EINVAL;
	if (scope == READ_ONCE(current->mm->fpr.scope))
		return 0;

	/* From here on, the hooks must report each fork and each change of identity. */
	fpr_activate();
	if (scope == PR_FPR_CONTEXT_FAMILY || scope == PR_FPR_CONTEXT_USER)
		group = fpr_get_group(scope);
	return IS_ERR(group) ? PTR_ERR(group) : fpr_enter_scope(current, scope, group);
}
