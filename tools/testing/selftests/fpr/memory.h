/* SPDX-License-Identifier: GPL-2.0 */
/* The kinds of memory whose unmap can be deferred, and what tests put there. */
#ifndef FPR_MEMORY_H
#define FPR_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "workload.h"

enum kind {
	BLOCK_READ,
	FILE_READ,		/* in the current directory */
	FILE_PRIVATE_READ,
	TMPFS_READ,
	TMPFS_LARGE_READ,	/* part of a huge page */
	PRIVATE_WRITE,
	ANON_WRITE,
	ANON_LARGE_WRITE,	/* one 64 KiB folio */
};

/* Reclaim has two implementations, and a test of eviction chooses one. */
enum lru { CLASSIC_LRU, MGLRU };

#define PROT_RW		(PROT_READ | PROT_WRITE)
#define MAP_ANON_PRIVATE (MAP_PRIVATE | MAP_ANONYMOUS)

/* One mapping is this long, which is also what fault-around maps. */
#define NR_PAGES	16
#define LEN		(NR_PAGES * PAGE)
#define HUGE_SIZE	(2 * MiB)

/* Memory is filled with one of these words. */
#define OLD		0x01d001d001d001d0UL	/* before the unmap */
#define NEW		0x0e770e770e770e77UL	/* ours, after it */
#define SECRET		0x5ec2e7005ec2e700UL	/* somebody else's */
#define SCRIBBLE	0xbadbadbadbadbad0UL	/* written through a stale entry */

struct memory {
	enum kind kind;
	int fd;
	int prot;
	int flags;
	uint64_t word;
};

/* Set up LEN bytes that read as @word. */
void memory_create(struct memory *mem, enum kind kind, uint64_t word);

/* Map and populate them, with @flags added. */
char *memory_map(const struct memory *mem, int flags);

/* Free the page cache, which must not be mapped. tmpfs loses the data. */
void memory_drop(const struct memory *mem);

/* Mark the counters and read @next from its disk, just after dropping @last. */
char *read_after(const struct memory *last, const struct memory *next, int advice);

/* An unlinked file in the current directory, which must be on a disk. */
int disk_file(void);

/* Add a page to the hugetlb pool, for this scenario. */
void reserve_hugetlb_page(void);

/* mmap() that ends the scenario on failure. */
char *map(void *addr, size_t len, int prot, int flags, int fd);
char *map_anon(void *addr, size_t len, int flags, uint64_t word);

/* The first flagged mapping has a random place. Put the next one early in a page table. */
void skip_to_page_table(void);

void fill(void *p, size_t len, uint64_t word);
void fill_file(int fd, size_t len, uint64_t word);
void expect_filled(const void *p, size_t len, uint64_t word);

uint64_t pfn_of(const void *p);
bool is_soft_dirty(const void *p);
int nr_resident(const void *p, size_t len);

/* Does smaps show the flag for this address? */
bool has_flag(const char *p);

/* Have reclaim take the LEN bytes at @p. */
void page_out(char *p);

/* Share this address space with a device or a virtual machine. */
void add_mmu_notifier(void);

#endif
