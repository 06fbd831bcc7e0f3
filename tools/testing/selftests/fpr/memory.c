// SPDX-License-Identifier: GPL-2.0
#include <linux/kvm.h>
#include <linux/loop.h>
#include <linux/magic.h>
#include <linux/mman.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include "helpers.h"

static bool is_on_tmpfs(enum kind kind)
{
	return kind == TMPFS_READ || kind == TMPFS_LARGE_READ;
}

char *map(void *addr, size_t len, int prot, int flags, int fd)
{
	char *p = mmap(addr, len, prot, flags, fd, 0);

	expect(p != MAP_FAILED, "mmap(%p, %zu, %#x, %#x): %m", addr, len, prot, flags);
	return p;
}

char *map_anon(void *addr, size_t len, int flags, uint64_t word)
{
	char *p = map(addr, len, PROT_RW, MAP_ANON_PRIVATE | flags, -1);

	fill(p, len, word);
	return p;
}

char *reserve(size_t len, int flags)
{
	return map(NULL, len, PROT_NONE, MAP_ANON_PRIVATE | MAP_NORESERVE | flags, -1);
}

void skip_to_page_table(void)
{
	char *space, *p;

	flush_all();
	space = reserve(GiB, 0);
	for (size_t len = GiB / 2; len >= PAGE; len /= 2) {
		while ((p = reserve(len, 0)) > space)
			;
		must(!munmap(p, len));
	}
	must(!munmap(space, (-(uintptr_t)space & (HUGE_SIZE - 1)) + HUGE_SIZE - PAGE));
}

void expect_huge_page(char *p)
{
	if (madvise(p, HUGE_SIZE, MADV_HUGEPAGE))
		skip("needs transparent huge pages");
	mark_counters();
	fill(p, HUGE_SIZE, NEW);
	expect(counted("thp_fault_alloc") + counted("thp_fault_fallback"),
	       "the fault did not even try a huge page");
}

/*
 * Freeing a page table interrupts every CPU in the mask. The first time, a lazy
 * CPU only unloads the address space, and it may stay in the mask until the next.
 */
void leave_other_cpus(void)
{
	for (int i = 0; i < 2; i++) {
		char *p = map(NULL, 3 * HUGE_SIZE, PROT_READ, MAP_ANON_PRIVATE, -1);

		madvise(p, 3 * HUGE_SIZE, MADV_NOHUGEPAGE);
		expect_filled(p + 3 * HUGE_SIZE / 2, PAGE, 0);
		must(!munmap(p, 3 * HUGE_SIZE));
	}
}

void fill(void *p, size_t len, uint64_t word)
{
	for (size_t i = 0; i < len / sizeof(word); i++)
		((uint64_t *)p)[i] = word;
}

void fill_file(int fd, size_t len, uint64_t word)
{
	uint64_t page[PAGE / sizeof(word)];

	fill(page, PAGE, word);
	for (size_t offset = 0; offset < len; offset += PAGE)
		must(pwrite(fd, page, PAGE, offset) == PAGE);
	must(!fsync(fd));
}

void expect_filled(const void *p, size_t len, uint64_t word)
{
	for (const uint64_t *at = p; at < (const uint64_t *)(p + len); at++)
		expect(*at == word, "%p holds %#lx instead of %#lx", at, *at, word);
}

static uint64_t pagemap_entry(const void *p)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	uint64_t entry;

	must(pread(fd, &entry, 8, (uintptr_t)p / PAGE * 8) == 8);
	close(fd);
	return entry;
}

uint64_t pfn_of(const void *p)
{
	uint64_t entry = pagemap_entry(p);

	return entry >> 63 ? entry & ((1UL << 55) - 1) : 0;
}

bool is_soft_dirty(const void *p)
{
	return pagemap_entry(p) >> 55 & 1;
}

int nr_resident(const void *p, size_t len)
{
	unsigned char states[len / PAGE];
	int nr = 0;

	must(!mincore((void *)p, len, states));
	for (size_t i = 0; i < len / PAGE; i++)
		nr += states[i] & 1;
	return nr;
}

bool has_flag(const char *p)
{
	FILE *smaps = fopen("/proc/self/smaps", "r");
	bool inside = false;
	uintptr_t start, end;
	char line[512];

	must(smaps);
	while (fgets(line, sizeof(line), smaps)) {
		if (sscanf(line, "%lx-%lx ", &start, &end) == 2) {
			inside = start <= (uintptr_t)p && (uintptr_t)p < end;
		} else if (inside && !strncmp(line, "VmFlags:", 8)) {
			fclose(smaps);
			return strstr(line, " fp ");
		}
	}
	fail("%p is not in smaps", p);
}

void page_out(char *p)
{
	must(!madvise(p, LEN, MADV_PAGEOUT));
	if (pfn_of(p))
		skip("needs swap");
}

void add_mmu_notifier(void)
{
	if (open("/dev/hmm_dmirror0", O_RDWR) < 0 &&
	    ioctl(open("/dev/kvm", O_RDWR), KVM_CREATE_VM, 0) < 0)
		skip("needs the HMM test driver or KVM");
}

int disk_file(void)
{
	int fd = open(".", O_TMPFILE | O_RDWR, 0600);
	struct statfs fs;

	if (fd < 0 || fstatfs(fd, &fs) || fs.f_type == TMPFS_MAGIC)
		skip("needs a writable current directory on a disk");
	return fd;
}

void reserve_hugetlb_page(void)
{
	const char *path = "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages";
	char value[32];
	long nr;

	if (access(path, W_OK))
		skip("needs hugetlb");
	nr = read_number(path, NULL) + 1;
	snprintf(value, sizeof(value), "%ld", nr);
	change_setting(path, value);
	if (read_number(path, NULL) < nr)
		skip("needs a free huge page");
}

static int loop_device(void)
{
	struct loop_config config = {
		.fd = memfd_create("fpr", 0),
		.block_size = PAGE,
		.info.lo_flags = LO_FLAGS_AUTOCLEAR,
	};
	int control = open("/dev/loop-control", O_RDWR);
	char path[32];
	int fd;

	if (control < 0)
		skip("needs loop devices");
	must(!ftruncate(config.fd, LEN));
	snprintf(path, sizeof(path), "/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));
	fd = open(path, O_RDWR);
	must(fd >= 0 && !ioctl(fd, LOOP_CONFIGURE, &config));
	close(config.fd);
	close(control);
	return fd;
}

static void make_huge(int fd, uint64_t word)
{
	char *space = map(NULL, 2 * HUGE_SIZE, PROT_NONE, MAP_ANON_PRIVATE, -1);
	char *p = space + (-(uintptr_t)space & (HUGE_SIZE - 1));

	fill_file(fd, HUGE_SIZE, word);
	map(p, HUGE_SIZE, PROT_READ, MAP_SHARED | MAP_FIXED, fd);
	/* The collapse fails at an address that has no PMD table yet. */
	expect_filled(p, PAGE, word);
	if (madvise(p, HUGE_SIZE, MADV_COLLAPSE))
		skip("needs a huge tmpfs page: %m");
	must(!munmap(space, 2 * HUGE_SIZE));
}

void memory_create(struct memory *mem, enum kind kind, uint64_t word)
{
	*mem = (struct memory){ kind, -1, PROT_READ, MAP_SHARED, word };

	if (kind == PRIVATE_WRITE || kind == ANON_WRITE || kind == ANON_LARGE_WRITE)
		mem->prot = PROT_RW;
	if (kind == FILE_PRIVATE_READ || kind == PRIVATE_WRITE)
		mem->flags = MAP_PRIVATE;

	if (kind == ANON_LARGE_WRITE)
		change_setting("/sys/kernel/mm/transparent_hugepage/hugepages-64kB/enabled",
			       "madvise");
	if (kind == ANON_WRITE || kind == ANON_LARGE_WRITE) {
		mem->flags = MAP_ANON_PRIVATE;
		return;
	}

	if (kind == BLOCK_READ)
		mem->fd = loop_device();
	else if (is_on_tmpfs(kind))
		mem->fd = memfd_create("fpr", 0);
	else
		mem->fd = disk_file();

	if (kind == TMPFS_LARGE_READ)
		make_huge(mem->fd, word);
	else
		fill_file(mem->fd, LEN, word);
}

/* A large folio needs an aligned address, so map twice as much and trim the ends. */
static char *map_large_folio(const struct memory *mem, int flags)
{
	char *space = map(NULL, 2 * LEN, mem->prot, mem->flags | flags, -1);
	size_t before = -(uintptr_t)space & (LEN - 1);
	char *p = space + before;

	must(!before || !munmap(space, before));
	must(!munmap(p + LEN, LEN - before));
	must(!madvise(p, LEN, MADV_HUGEPAGE));
	*p = 1;
	if (!pfn_of(p + LEN - PAGE))
		skip("needs a free 64 KiB folio");
	return p;
}

char *memory_map(const struct memory *mem, int flags)
{
	char *p;

	if (mem->kind == ANON_LARGE_WRITE)
		p = map_large_folio(mem, flags);
	else
		p = map(NULL, LEN, mem->prot, mem->flags | flags, mem->fd);

	if (mem->prot & PROT_WRITE)
		fill(p, LEN, mem->word);
	else
		expect_filled(p, LEN, mem->word);
	return p;
}

void memory_drop(const struct memory *mem)
{
	/* Punching a hole splits a huge page, so that each frame is freed on its own. */
	if (is_on_tmpfs(mem->kind))
		must(!fallocate(mem->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, LEN));
	else if (mem->fd >= 0)
		must(!posix_fadvise(mem->fd, 0, 0, POSIX_FADV_DONTNEED));
}

char *read_after(const struct memory *last, const struct memory *next, int advice)
{
	char *p = map(NULL, LEN + 2 * PAGE, PROT_RW, MAP_ANON_PRIVATE | MAP_STACK, -1) + PAGE;

	/* If the read had to allocate a page table first, that would park the frames. */
	fill(p - PAGE, 8, NEW);
	fill(p + LEN, 8, NEW);
	map(p, LEN, next->prot, next->flags | MAP_FIXED | MAP_FPR, next->fd);
	must(!madvise(p, LEN, advice));
	/* In a child, the first call copies pages, which would park the frames of @last. */
	mark_counters();
	memory_drop(last);
	mark_counters();
	expect_filled(p, LEN, next->word);
	return p;
}
