// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling for a whole process: PR_SET_FPR_AUTO.
 *
 * The program has not asked for the flag, so it must not be able to tell, other
 * than by an access after munmap(). mmap() adds the flag only if the program leaves
 * the address to the kernel, and maps plain memory that it can use at once.
 */
#include <linux/backing-dev.h>
#include <linux/compat.h>
#include <linux/personality.h>
#include <linux/sched/coredump.h>
#include <linux/shmem_fs.h>

#include "parts.h"

#define FPR_AUTO_BITS	(PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON | \
			 (IS_ENABLED(CONFIG_FPR_DISCARD) ? PR_FPR_AUTO_DISCARD : 0))

/* Only loaders still pass MAP_DENYWRITE, for the range that they reserve. */
#define FPR_LEFT_ALONE	(MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT | MAP_GROWSDOWN | \
			 MAP_HUGETLB | MAP_DENYWRITE)

/* hugetlbfs, secret memory, dma-bufs and the files of sysfs have no backing device. */
static bool fpr_has_page_cache(struct file *file)
{
	struct inode *inode = d_real_inode(file->f_path.dentry);

	return S_ISREG(inode->i_mode) && !IS_DAX(inode) &&
	       (shmem_mapping(inode->i_mapping) || inode->i_sb->s_bdi != &noop_backing_dev_info);
}

unsigned long __fpr_auto_flags(struct file *file, unsigned long addr, unsigned long prot,
			       unsigned long flags)
{
	unsigned int bits = READ_ONCE(current->mm->fpr.auto_bits);

	if (!(bits & (file ? PR_FPR_AUTO_FILE : PR_FPR_AUTO_ANON)))
		return 0;
	if (addr || (flags & FPR_LEFT_ALONE) || in_compat_syscall())
		return 0;

	/* PROT_NONE reserves addresses, as for the heaps of Go and the JVM. */
	if (!(prot & (PROT_READ | PROT_WRITE)) || (prot & PROT_EXEC) ||
	    (current->personality & READ_IMPLIES_EXEC))
		return 0;

	if (file)
		return fpr_has_page_cache(file) ? MAP_FPR : 0;
	return (flags & MAP_TYPE) == MAP_PRIVATE ? MAP_FPR : 0;
}

/**
 * fpr_unflag_around - take the flag from the mappings that a new one will touch
 * @mm: The address space, with mmap_lock held for write.
 * @start: The first address of the new mapping, which overlaps the window.
 * @end: The address after its last one.
 * @vm_flags: The flags that the caller of fpr_claim_range() has passed.
 *
 * A program that puts a mapping without the flag into the window is laying out that
 * area itself. It may count on the pieces to merge, as mremap() fails across VMAs,
 * and they cannot merge if only some of them have the flag.
 */
void fpr_unflag_around(struct mm_struct *mm, unsigned long start, unsigned long end,
		       vm_flags_t vm_flags)
{
	struct vm_area_struct *vma;

	if (!(fpr_auto_bits(mm) & (PR_FPR_AUTO_FILE | PR_FPR_AUTO_ANON)))
		return;

	/* Only mmap() passes the flags of a whole VMA, which include VM_MAYREAD. */
	if ((vm_flags & (VM_MAYREAD | VM_FPR)) != VM_MAYREAD)
		return;

	while ((vma = vma_lookup(mm, start - 1)) && (vma->vm_flags & VM_FPR)) {
		vm_flags_clear(vma, VM_FPR);
		start = vma->vm_start;
	}
	while ((vma = vma_lookup(mm, end)) && (vma->vm_flags & VM_FPR)) {
		vm_flags_clear(vma, VM_FPR);
		end = vma->vm_end;
	}
}

/* A privileged program must behave as it was tested, whoever starts it. */
void __fpr_exec(struct mm_struct *mm, bool secure)
{
	if (secure || get_dumpable(mm) != SUID_DUMP_USER) {
		WRITE_ONCE(mm->fpr.auto_bits, 0);
		WRITE_ONCE(mm->fpr.used, false);
	}
}

int fpr_set_auto(unsigned long bits)
{
	struct mm_struct *mm = current->mm;

	if (bits & ~FPR_AUTO_BITS)
		return -EINVAL;
	if (bits)
		fpr_activate();

	/* Keep discards out, and let fork() copy the bits together with the VMAs. */
	if (mmap_write_lock_killable(mm))
		return -EINTR;
	if (bits)
		WRITE_ONCE(mm->fpr.used, true);
	if (IS_ENABLED(CONFIG_FPR_DISCARD) && !(bits & PR_FPR_AUTO_DISCARD))
		fpr_sweep_range(mm, 0, ULONG_MAX, FPR_SWEEP_SETTING);
	WRITE_ONCE(mm->fpr.auto_bits, bits);
	mmap_write_unlock(mm);
	return 0;
}
