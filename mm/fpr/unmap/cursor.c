// SPDX-License-Identifier: GPL-2.0
/*
 * Fast page recycling: keep new mappings off stale addresses.
 *
 * The kernel chooses each address as it always does. Only if its *first choice* is
 * stale does the search go on, in the same direction, to the next address that is
 * neither in use nor stale. The *cursor* marks how far it has come. In a loop, the
 * cursor moves on until a flush, and the next mapping gets the first choice again:
 *
 *	            cursor                    first choice           mmap_base
 *	                 |                               |                   |
 *	-----------------^[new]xxxxxxxxxxxx[###]xxxxxxxxx[xxx][##############]
 *	       free              stale     live
 *
 * A mapping that stays then has a hole beside it, which it would not have on a stock
 * kernel. Where that could cost the program anything, the mapping gets the first
 * choice after a flush. So does any mapping whose address the program has chosen.
 */
#include <linux/compat.h>
#include <linux/shmem_fs.h>

#include "cursor.h"

/* A mapping whose hint was refused gets room for this many more of its size. */
#define FPR_HINTS_AHEAD		64

/* Smaller anonymous mappings may move even if that costs them a huge page. */
#define FPR_BLOCK		SZ_256K

/* These mappings need a gap below them, which only the first choice is sure to have. */
#define FPR_STACKS		(VM_GROWSDOWN | VM_SHADOW_STACK)

/* Return true for a file whose ->get_unmapped_area() wants at most huge pages to fit. */
static bool fpr_fits_anywhere(struct file *file)
{
	return !file->f_op->get_unmapped_area || shmem_file(file) ||
	       file->f_mapping->a_ops->read_folio;
}

/*
 * Anonymous memory shares the huge pages at its ends with its neighbours, and a hole
 * would cost it those. That is too much for a large block, or for a hole that is so
 * small that no more such blocks will fill it.
 */
static bool fpr_loses_huge_pages(struct mm_struct *mm, const struct fpr_placement *p)
{
	bool reserves = (p->vm_flags & (VM_WRITE | VM_MAYWRITE)) == VM_MAYWRITE;
	const struct fpr_range *hole;

	if (p->len < FPR_BLOCK || IS_ALIGNED(p->len, PMD_SIZE) || reserves ||
	    !fpr_gets_huge_pages(p->vm_flags))
		return false;

	hole = fpr_find_stale(mm->fpr.ctx, p->addr, p->addr + p->len);
	return !hole || p->len > min(PMD_SIZE, 8 * (hole->end - hole->start));
}

/* Return true if the mapping is as good at another address as at its first choice. */
static bool fpr_may_move(struct mm_struct *mm, const struct fpr_placement *p)
{
	/* Holes could use up the addresses that are left to a 32-bit mapping. */
	if (p->addr < SZ_4G || (p->vm_flags & FPR_STACKS))
		return false;
	return p->file ? fpr_fits_anywhere(p->file) : !fpr_loses_huge_pages(mm, p);
}

/*
 * Each hole can cost a VMA, and nothing tells those from the VMAs that the program
 * needs anyway. So holes are allowed only below a *ceiling* on the number of all VMAs.
 * An address space that has outgrown its ceiling has to flush a number of times before
 * the ceiling is raised by a step, and that number doubles with each step. The VMAs that
 * holes cost thus grow at most with the logarithm of the number of mappings.
 */
static bool fpr_may_leave_hole(struct mm_struct *mm)
{
	int limit = READ_ONCE(sysctl_max_map_count), step = limit / 256 + 1;
	struct fpr_mm *fpr = &mm->fpr;
	int unused = (fpr->ceiling - mm->map_count) / step - 1;

	if (unused > 0) {
		fpr->ceiling -= unused * step;
		fpr->nr_steps = max(fpr->nr_steps - unused, 0);
	}

	limit -= limit / 8;
	fpr->ceiling = min(fpr->ceiling, limit);
	if (mm->map_count <= fpr->ceiling)
		return true;
	if (mm->map_count > limit || ++fpr->nr_refused < BIT(fpr->nr_steps))
		return false;

	fpr->ceiling = min(mm->map_count + step, limit);
	fpr->nr_steps++;
	fpr->nr_refused = 0;
	return true;
}

/* Return the first address that suits @info and is not stale, or 0. */
static unsigned long fpr_find_clean_gap(struct fpr_context *ctx,
					struct vm_unmapped_area_info *info)
{
	while (info->low_limit + info->length <= info->high_limit) {
		unsigned long addr = vm_unmapped_area(info);
		const struct fpr_range *stale;

		if (IS_ERR_VALUE(addr))
			break;
		stale = fpr_find_stale(ctx, addr, addr + info->length);
		if (!stale)
			return addr;

		if (info->flags & VM_UNMAPPED_AREA_TOPDOWN)
			info->high_limit = stale->start;
		else
			info->low_limit = stale->end;
	}
	return 0;
}

/*
 * Return the address that the search has reached for mappings of about @len, or 0 if it
 * is to start at the first choice. Smaller mappings must not follow larger ones, as they
 * would miss the holes that those have passed.
 */
static unsigned long *fpr_reached(struct mm_struct *mm, unsigned long len)
{
	struct fpr_context *ctx = mm->fpr.ctx;
	unsigned long flushes = READ_ONCE(ctx->nr_flushes);

	if (mm->fpr.cursor_since != flushes) {
		mm->fpr.cursor_since = flushes;
		mm->fpr.distance = 0;
		memset(ctx->reached, 0, sizeof(ctx->reached));
	}
	return &ctx->reached[min(get_order(len), FPR_NR_SIZES - 1)];
}

/* The cursor has given out @len bytes at @addr, of which the mapping takes @used. */
static void fpr_advance(struct mm_struct *mm, unsigned long *reached, unsigned long addr,
			unsigned long len, unsigned long used)
{
	bool down = fpr_grows_down(mm, addr);

	*reached = down ? addr : addr + used;
	mm->fpr.distance += len;
	fpr_move_cursor(mm, down ? addr - PAGE_SIZE : addr + used);
	WRITE_ONCE(mm->fpr.ctx->stride, len < FPR_BLOCK ? len : 0);
}

/* Search on past the first choice, and move the cursor there. Returns 0 on failure. */
static unsigned long fpr_search_on(struct mm_struct *mm, const struct fpr_placement *p)
{
	struct vm_unmapped_area_info info = { .length = p->len };
	struct fpr_mm *fpr = &mm->fpr;
	unsigned long *reached, addr;

	/*
	 * Some allocators hint at the end of their last mapping. That hint will be
	 * granted, so it had better not be a stale address.
	 */
	if (p->hint)
		info.length += FPR_HINTS_AHEAD * max_t(unsigned long, p->len, SZ_256K);
	reached = fpr_reached(mm, info.length);
	if (fpr->distance + info.length > FPR_REACH)
		return 0;

	if (p->len >= PMD_SIZE) {
		info.align_mask = PAGE_MASK & ~PMD_MASK;
		info.align_offset = p->addr;
	}
	if (fpr_grows_down(mm, p->addr)) {
		info.flags = VM_UNMAPPED_AREA_TOPDOWN;
		info.low_limit = SZ_4G;
		info.high_limit = min_not_zero(p->addr + p->len, *reached);
	} else {
		info.low_limit = max(p->addr, *reached);
		info.high_limit = DEFAULT_MAP_WINDOW - PAGE_SIZE;
	}

	addr = fpr_find_clean_gap(fpr->ctx, &info);
	if (addr)
		fpr_advance(mm, reached, addr, info.length, p->len);
	return addr;
}

/*
 * A loop of one small size would pay for two searches in each round. But as long as all
 * unmaps are deferred and only the cursor places mappings, the first choice for that size
 * stays stale. Returns the next address at the cursor in that case, and otherwise 0.
 * As that is only a hint, get_unmapped_area() still checks that it is free.
 */
unsigned long __fpr_cursor_hint(struct file *file, unsigned long len, unsigned long flags,
				vm_flags_t vm_flags)
{
	struct mm_struct *mm = current->mm;
	struct fpr_context *ctx = mm->fpr.ctx;
	unsigned long addr = mm->fpr.cursor;

	if (!ctx || READ_ONCE(ctx->stride) != len || mm->map_count > mm->fpr.ceiling ||
	    mm->fpr.cursor_since != READ_ONCE(ctx->nr_flushes) || mm->fpr.distance > FPR_REACH)
		return 0;
	if ((flags & (MAP_FIXED | MAP_32BIT)) || (vm_flags & FPR_STACKS) ||
	    in_compat_syscall() || (file && !fpr_fits_anywhere(file)))
		return 0;

	if (fpr_grows_down(mm, addr))
		addr -= len - PAGE_SIZE;
	return addr >= SZ_4G && !fpr_find_stale(ctx, addr, addr + len) ? addr : 0;
}

/* Return true if the mapping has got that hint, and move the cursor on if so. */
bool fpr_follows_cursor(struct mm_struct *mm, const struct fpr_placement *p)
{
	if (!p->hint && p->addr && p->addr == __fpr_cursor_hint(p->file, p->len, 0, p->vm_flags)) {
		fpr_advance(mm, fpr_reached(mm, p->len), p->addr, p->len, p->len);
		return true;
	}
	fpr_end_stride(mm);
	return false;
}

/* Return true if the search could have come to @addr, and a mapping may go there. */
static bool fpr_on_the_way(struct mm_struct *mm, const struct fpr_placement *p,
			   unsigned long addr)
{
	struct vm_area_struct *next = find_vma(mm, addr);

	return (fpr_grows_down(mm, p->addr) ? p->addr - addr : addr - p->addr) <= FPR_REACH &&
	       addr >= SZ_4G && next && addr + p->len <= vm_start_gap(next);
}

/**
 * fpr_next_choice - find an address for a mapping whose first choice is stale
 * @mm: The address space, with mmap_lock held for write.
 * @p: The mapping.
 * @offer: A stale address that a part would like it to have, or 0.
 *
 * Return: @offer, an address that the cursor has found, or the first choice. The
 * caller must still claim any but the cursor's.
 */
unsigned long fpr_next_choice(struct mm_struct *mm, const struct fpr_placement *p,
			      unsigned long offer)
{
	unsigned long addr = 0;

	if (offer == p->addr || !fpr_may_move(mm, p))
		return p->addr;

	if (fpr_may_leave_hole(mm))
		addr = offer && fpr_on_the_way(mm, p, offer) ? offer : fpr_search_on(mm, p);
	if (!addr)
		fpr_flush_context(mm->fpr.ctx, FPR_FLUSH_WRAP);
	return addr ?: p->addr;
}

/* Make sure that no stale entry or spare table is in the way of a mapping. */
void __fpr_claim_range(struct mm_struct *mm, unsigned long addr, unsigned long len,
		       vm_flags_t vm_flags)
{
	mmap_assert_write_locked(mm);

	fpr_reap_tables(mm, addr, addr + len);

	/* A stack also claims the addresses that it can grow to; see fpr_bares_stack(). */
	if (fpr_find_stale(mm->fpr.ctx, vm_flags & VM_GROWSDOWN ? 0 : addr, addr + len))
		fpr_flush_context(mm->fpr.ctx, FPR_FLUSH_ADDRESS);
}
