// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: which faults may take a stale frame.
 *
 * A stale entry sees all that is written to a recycled frame, so that must be
 * only the contents of the file. Some filesystems read more and then zero it, or
 * decompress in place. fscrypt and dm-crypt read ciphertext first, fs-verity reads
 * before it checks, and any device that is made of other devices or of files may
 * pass our pages on to one of those. So list what is known to do none of this.
 */
#include <linux/blkdev.h>
#include <linux/magic.h>
#include <linux/pci.h>

#include "internal.h"

#ifdef CONFIG_BLOCK
/*
 * Behind a PCI device, these hand our pages to hardware or to a hypervisor. The
 * same drivers serve nvme-loop, tcm_loop and the like, but those have no such
 * parent. null_blk has none either, and sets the bit itself.
 */
void __fpr_add_disk(struct gendisk *disk, struct device *parent)
{
	static const char * const drivers[] = { "nvme", "sd", "virtio_blk" };
	bool listed = false;

	for (struct device *dev = parent; dev; dev = dev->parent) {
		if (dev->driver &&
		    match_string(drivers, ARRAY_SIZE(drivers), dev->driver->name) >= 0)
			listed = true;
		if (listed && dev_is_pci(dev))
			set_bit(GD_PLAIN_READS, &disk->state);
	}
}
#endif

static bool fpr_reads_only_contents(struct inode *inode)
{
	struct block_device *bdev = inode->i_sb->s_bdev;

	if (IS_ENABLED(CONFIG_BLOCK) && sb_is_blkdev_sb(inode->i_sb))
		bdev = I_BDEV(inode);
	else if (inode->i_sb->s_magic != EXT4_SUPER_MAGIC &&
		 inode->i_sb->s_magic != XFS_SUPER_MAGIC)
		return false;

	return !IS_ENCRYPTED(inode) && !IS_VERITY(inode) &&
	       test_bit(GD_PLAIN_READS, &bdev->bd_disk->state);
}

gfp_t __fpr_fault_gfp(struct vm_area_struct *vma)
{
	if (vma->vm_mm != current->mm || !fpr_maps_page_cache(vma) ||
	    !fpr_reads_only_contents(vma->vm_file->f_mapping->host))
		return 0;

	current->fpr_ticket = fpr_mapping_ticket(vma);
	return __GFP_RECYCLE;
}

/*
 * A stale entry has the protection key of the mapping that it came from, and would
 * be a way around the key of the one that has its frame now. Any mapping can get a
 * key later, so stop recycling, and retire the entries to what is recycled already.
 */
void __fpr_pkey_allocated(struct mm_struct *mm)
{
	mmap_assert_write_locked(mm);

	if (mm->fpr.has_pkeys)
		return;

	WRITE_ONCE(mm->fpr.has_pkeys, true);
	if (mm->fpr.ctx)
		fpr_flush_context(mm->fpr.ctx, FPR_FLUSH_SCOPE);
}
