// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: which faults may take a stale frame.
 *
 * To *recycle* a frame is to make it page cache again for the context that has
 * stamped it, without a flush. A stale entry sees all that is written to such a
 * frame, so that must be only the contents of the file.
 *
 * Some filesystems read more and then zero it, or decompress in place. fscrypt
 * and dm-crypt read ciphertext first, and fs-verity reads before it checks. A
 * device that is made of other devices or of files may pass the pages on to any
 * of those. So a driver sets QUEUE_FLAG_PLAIN_READS if its device does none of this.
 * A filesystem sets SB_I_PLAIN_READS if it does none of it either, and reads all its
 * files from s_bdev.
 */
#include <linux/blkdev.h>

#include <asm/tlb.h>

#include "recycle.h"

static bool fpr_reads_only_contents(struct inode *inode)
{
	struct block_device *bdev = inode->i_sb->s_bdev;

	if (IS_ENABLED(CONFIG_BLOCK) && sb_is_blkdev_sb(inode->i_sb))
		bdev = I_BDEV(inode);
	else if (!(inode->i_sb->s_iflags & SB_I_PLAIN_READS))
		return false;

	return !IS_ENCRYPTED(inode) && !IS_VERITY(inode) &&
	       blk_queue_plain_reads(bdev_get_queue(bdev));
}

gfp_t __fpr_fault_gfp(struct vm_area_struct *vma)
{
	if (vma->vm_mm != current->mm || !fpr_maps_page_cache(vma) ||
	    !fpr_reads_only_contents(vma->vm_file->f_mapping->host))
		return 0;

	current->fpr.ticket = fpr_mapping_ticket(vma);
	return __GFP_RECYCLE;
}

/*
 * Return the ID whose frames the current fault may take, or 0. The caller must
 * have the frame in hand. Its stamp is then older than the answer, so even if the
 * ID goes to somebody else right now, the stamp is not theirs.
 */
u32 fpr_recycle_id(void)
{
	struct mm_struct *mm = current->mm;

	return READ_ONCE(mm->fpr.has_pkeys) ? 0 : fpr_scope_recycle_id(mm);
}

/* Return the ID to stamp the frames of @tlb with. @ctx is locked. */
u32 fpr_stamp_id(struct fpr_context *ctx, struct mmu_gather *tlb, struct fpr_range *stale)
{
	/* With protection keys, use an ID that no fault will ask for. */
	if (ctx->mm->fpr.has_pkeys)
		return ctx->id;
	return fpr_scope_stamp_id(ctx, fpr_only_vma(&tlb->fpr), stale);
}

/*
 * A stale entry has the protection key of the mapping that it came from, so it
 * would be a way around the key of the mapping that has its frame now. Any
 * mapping can get a key later. The process therefore stops recycling, and
 * retires its entries to the frames that are recycled already. The key that
 * the kernel gives to execute-only mappings does not count.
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
