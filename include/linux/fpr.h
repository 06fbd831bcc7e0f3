/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fast page recycling (FPR): the hooks that code outside mm/ calls. Those that
 * only mm/ calls are in mm/fpr/hooks.h.
 *
 * Until some process first asks for FPR, a hook is a static branch or the test
 * of a flag, unless its comment says otherwise. After that, those that concern an
 * address space make no call if it has not asked. The others run for every task.
 */
#ifndef _LINUX_FPR_H
#define _LINUX_FPR_H

#include <linux/fpr_check.h>
#include <linux/jump_label.h>
#include <linux/mm.h>
#include <linux/prctl.h>
#include <linux/sched.h>

struct cgroup_taskset;
struct seq_file;

DECLARE_STATIC_KEY_FALSE(fpr_key);
extern struct page_ext_operations fpr_page_ext_ops;

void __fpr_show_status(struct seq_file *m, struct mm_struct *mm);
void __fpr_page_stolen(struct page *page);
void __fpr_pte_aged(struct vm_area_struct *vma, unsigned long addr, pte_t pte);
void __fpr_pmd_aged(struct vm_area_struct *vma, unsigned long addr, pmd_t pmd);
int __fpr_prctl(int option, unsigned long arg, unsigned long unused);
int fpr_set_auto(struct mm_struct *mm, unsigned long bits);
void __fpr_fork(struct task_struct *child);
void __fpr_leave_group(struct mm_struct *mm);
void __fpr_exec_failed(struct mm_struct *mm);
void __fpr_roots_changed(void);
void __fpr_exec(struct mm_struct *mm, bool secure);
void __fpr_finish_discards(struct mm_struct *mm, unsigned long start,
			   unsigned long end);
void __fpr_finish_discards_locked(struct mm_struct *mm, unsigned long start,
				  unsigned long end);
void __fpr_new_userfaultfd(struct mm_struct *mm);
void __fpr_cgroup_migrated(struct cgroup_taskset *tset);

/* These hooks of the checker need a type that its own header comes too early for. */
#ifdef CONFIG_DEBUG_FPR
void fpr_check_zap_pmd(struct mmu_gather *tlb, struct vm_area_struct *vma,
		       unsigned long addr, pmd_t pmd);
void fpr_check_aged_pmd(struct vm_area_struct *vma, unsigned long addr, pmd_t pmd);
#else
static inline void fpr_check_zap_pmd(struct mmu_gather *tlb, struct vm_area_struct *vma,
				     unsigned long addr, pmd_t pmd) {}
static inline void fpr_check_aged_pmd(struct vm_area_struct *vma, unsigned long addr,
				      pmd_t pmd) {}
#endif

/* This is constant false without CONFIG_FPR, so the calls need no stubs. */
static __always_inline bool fpr_active(void)
{
	return IS_ENABLED(CONFIG_FPR) && static_branch_unlikely(&fpr_key);
}

#ifdef CONFIG_FPR
static __always_inline bool fpr_used(struct mm_struct *mm)
{
	return fpr_active() && unlikely(READ_ONCE(mm->fpr.used));
}

static __always_inline unsigned int fpr_auto_bits(struct mm_struct *mm)
{
	return fpr_active() ? READ_ONCE(mm->fpr.auto_bits) : 0;
}

/* Some kernels copy the mm of a forking task before they lock it, so nothing of that is kept. */
static inline void fpr_mm_init(struct mm_struct *mm)
{
	memset(&mm->fpr, 0, sizeof(mm->fpr));
	mm->fpr.scope = PR_FPR_CONTEXT_PROCESS;
	spin_lock_init(&mm->fpr.scope_lock);
	spin_lock_init(&mm->fpr.lock);
}

/*
 * exec() is about to switch to @mm, under exec_update_lock. A new program inherits
 * only the PR_FPR_AUTO_* bits and its wish for a scope, subject to fpr_exec().
 */
static inline void fpr_exec_mmap(struct mm_struct *mm)
{
	mm->fpr.auto_bits = current->mm ? fpr_auto_bits(current->mm) : 0;
	mm->fpr.exec_scope = current->mm ? READ_ONCE(current->mm->fpr.exec_scope) : 0;
	mm->fpr.used = mm->fpr.auto_bits || mm->fpr.exec_scope;
	mm->fpr.notes_ageing = mm->fpr.auto_bits & PR_FPR_AUTO_FILE;
}

/*
 * fork() has locked @oldmm, and is about to copy its VMAs. The child gets the
 * state that goes with those, but no stale entry and none of the cursor's page
 * tables.
 */
static inline void fpr_dup_mmap(struct mm_struct *mm, struct mm_struct *oldmm)
{
	mm->fpr.inherited = oldmm->fpr.inherited;
}
#else
static inline bool fpr_used(struct mm_struct *mm)
{
	return false;
}

static inline unsigned int fpr_auto_bits(struct mm_struct *mm)
{
	return 0;
}

static inline void fpr_mm_init(struct mm_struct *mm)
{
}

static inline void fpr_exec_mmap(struct mm_struct *mm)
{
}

static inline void fpr_dup_mmap(struct mm_struct *mm, struct mm_struct *oldmm)
{
}
#endif

/* Return true if @vma has MAP_FPR, or its process has the bit for such mappings. */
static __always_inline bool fpr_flagged(struct vm_area_struct *vma)
{
	return fpr_used(vma->vm_mm) &&
	       ((vma->vm_flags & VM_FPR) || (fpr_auto_bits(vma->vm_mm) &
		(vma_is_anonymous(vma) ? PR_FPR_AUTO_ANON : PR_FPR_AUTO_FILE)));
}

static inline void fpr_show_status(struct seq_file *m, struct mm_struct *mm)
{
	if (fpr_used(mm))
		__fpr_show_status(m, mm);
}

/* @page gets a new owner without passing the allocator. This may sleep. */
static inline void fpr_page_stolen(struct page *page)
{
	if (fpr_active())
		__fpr_page_stolen(page);
}

/*
 * The caller has cleared the accessed bit of @pte, whose entry a TLB may still
 * have. It holds the page table lock.
 */
static inline void fpr_pte_aged(struct vm_area_struct *vma, unsigned long addr,
				pte_t pte)
{
	fpr_check_aged(vma, addr, pte);
	if (fpr_used(vma->vm_mm))
		__fpr_pte_aged(vma, addr, pte);
}

/* Handle one of the FPR prctls. @unused is the OR of its other arguments. */
static inline int fpr_prctl(int option, unsigned long arg, unsigned long unused)
{
	if (!IS_ENABLED(CONFIG_FPR))
		return -EINVAL;
	return __fpr_prctl(option, arg, unused);
}

/* Pass the current scope on to @child, which is complete but does not run yet. */
static inline void fpr_fork(struct task_struct *child)
{
	if (current->mm && fpr_used(current->mm))
		__fpr_fork(child);
}

/*
 * The rights of the current task have changed, so its process must stop
 * sharing frames with others. This may sleep.
 */
static inline void fpr_leave_group(void)
{
	if (IS_ENABLED(CONFIG_FPR_GROUPS) && fpr_active() && current->mm)
		__fpr_leave_group(current->mm);
}

/* exec() has failed, but an LSM may keep the subject that it had chosen. This may sleep. */
static inline void fpr_exec_failed(void)
{
	if (IS_ENABLED(CONFIG_FPR_GROUPS) && fpr_active() && current->mm)
		__fpr_exec_failed(current->mm);
}

/* The caller has changed the root directory of other tasks. This may sleep. */
static inline void fpr_roots_changed(void)
{
	if (IS_ENABLED(CONFIG_FPR_GROUPS) && fpr_active())
		__fpr_roots_changed();
}

/* The caller has changed its own root directory, which it may have @shared. */
static inline void fpr_root_set(bool shared)
{
	fpr_leave_group();
	if (shared)
		fpr_roots_changed();
}

/* exec() calls this once the credentials of the new program are final. */
static inline void fpr_exec(struct mm_struct *mm, bool secure)
{
	if (fpr_used(mm))
		__fpr_exec(mm, secure);
}

static __always_inline bool fpr_discards(struct mm_struct *mm)
{
	return IS_ENABLED(CONFIG_FPR_DISCARD) &&
	       unlikely(fpr_auto_bits(mm) & PR_FPR_AUTO_DISCARD);
}

/* Cleared pages can outlast the bit that fpr_discards() tests. */
static __always_inline bool fpr_may_have_cleared(struct mm_struct *mm)
{
	return IS_ENABLED(CONFIG_FPR_DISCARD) && fpr_used(mm);
}

/* This is fpr_pte_aged() for a PMD, which may also lead to a page table. */
static inline void fpr_pmd_aged(struct vm_area_struct *vma, unsigned long addr,
				pmd_t pmd)
{
	fpr_check_aged_pmd(vma, addr, pmd);
	if (fpr_used(vma->vm_mm))
		__fpr_pmd_aged(vma, addr, pmd);
}

/*
 * Free the pages that discards have left in a range, because the caller would
 * treat them differently from empty PTEs. This may sleep.
 */
static inline void fpr_finish_discards(struct mm_struct *mm, unsigned long start,
				       unsigned long end)
{
	if (fpr_may_have_cleared(mm))
		__fpr_finish_discards(mm, start, end);
}

/*
 * Do the same for a caller that copies or moves the pages, and holds mmap_lock for
 * write. No fault adds such a page to the range until that lock is released.
 */
static inline void fpr_finish_discards_locked(struct mm_struct *mm, unsigned long start,
					      unsigned long end)
{
	if (fpr_may_have_cleared(mm))
		__fpr_finish_discards_locked(mm, start, end);
}

/*
 * The process is creating a userfaultfd, and holds no lock. The static key does
 * not guard this hook, as the process may ask for FPR only later.
 */
static inline void fpr_new_userfaultfd(struct mm_struct *mm)
{
	if (IS_ENABLED(CONFIG_FPR_DISCARD))
		__fpr_new_userfaultfd(mm);
}

/* These tasks may now have another memory cgroup or cpuset. This may sleep. */
static inline void fpr_cgroup_migrated(struct cgroup_taskset *tset)
{
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && fpr_active())
		__fpr_cgroup_migrated(tset);
}

#endif /* _LINUX_FPR_H */
