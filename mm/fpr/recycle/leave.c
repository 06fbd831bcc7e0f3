// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: a process whose rights change leaves its group.
 *
 * The hooks that lead here sit wherever a part of a task's identity can change.
 */
#include <linux/fpr.h>
#include <linux/pid_namespace.h>
#include <linux/sched/mm.h>
#include <linux/sched/task.h>

#include "group.h"

void __fpr_leave_group(struct mm_struct *mm)
{
	might_sleep();
	fpr_unlock_group(mm, fpr_lock_group(mm));
}

void __fpr_exec_failed(struct mm_struct *mm)
{
	struct lsm_subject subject;
	struct fpr_group *group;

	security_current_getsubject(&subject);
	group = fpr_lock_group(mm);
	fpr_unlock_group(mm, group && !lsm_subject_equal(&subject, &group->identity.subject));
}

static void fpr_check_root(struct task_struct *task)
{
	struct mm_struct *mm = get_task_mm(task);
	struct fpr_group *group;

	if (!mm)
		return;

	group = fpr_lock_group(mm);
	fpr_unlock_group(mm, group && !fpr_has_root(&group->identity, task));
	/* pivot_root() holds locks under which no address space should be torn down. */
	mmput_async(mm);
}

/*
 * Leaving a group sleeps, so this walks the tasks by PID and not by their list. A
 * task that is forked meanwhile is checked by its fork.
 */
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
