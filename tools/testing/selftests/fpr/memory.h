/* SPDX-License-Identifier: GPL-2.0 */
/* These helpers create the kinds of memory whose unmap can be deferred, and inspect them. */
#ifndef FPR_MEMORY_H
#define FPR_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "workload.h"

enum kind {
	BLOCK_READ,
	FILE_READ,		/* a file in the current directory */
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

/* A test mapping has LEN bytes, which is also what fault-around maps at once. */
#define NR_PAGES	16
#define LEN		(NR_PAGES * PAGE)
#define HUGE_SIZE	(2 * MiB)

#define GiB		(1024 * MiB)

/* The kernel puts nothing near this address unless it is asked to. */
#define FAR_AWAY	((char *)(32 * 1024 * GiB))

#define THP_ENABLED	"/sys/kernel/mm/transparent_hugepage/enabled"

/* The tests fill memory with one of these words, which tells whose data a page has. */
#define OLD		0x01d001d001d001d0UL	/* the test's data before the unmap */
#define NEW		0x0e770e770e770e77UL	/* the test's data after the unmap */
#define SECRET		0x5ec2e7005ec2e700UL	/* data that the probe must not see */
#define SCRIBBLE	0xbadbadbadbadbad0UL	/* data written through a stale entry */

struct memory {
	enum kind kind;
	int fd;
	int prot;
	int flags;
	uint64_t word;
};

/* Create LEN bytes of the given kind that read as @word. */
void memory_create(struct memory *mem, enum kind kind, uint64_t word);

/* Map @mem with @flags added to those of its kind, and populate the mapping. */
char *memory_map(const struct memory *mem, int flags);

/* Free the page cache of @mem, which must not be mapped. On tmpfs the data is lost. */
void memory_drop(const struct memory *mem);

/*
 * Drop the page cache of @last, mark the counters, and read @next from its disk
 * through a new flagged mapping. That read is the first to ask for the freed
 * frames.
 */
char *read_after(const struct memory *last, const struct memory *next, int advice);

/* Create an unlinked file in the current directory, which must be on a disk. */
int disk_file(void);

/* Add a page to the hugetlb pool until the test ends. */
void reserve_hugetlb_page(void);

/* These call mmap() and fail the test on an error. map_anon() also fills the memory. */
char *map(void *addr, size_t len, int prot, int flags, int fd);
char *map_anon(void *addr, size_t len, int flags, uint64_t word);

/* Map addresses that nothing can access. */
char *reserve(size_t len, int flags);

/*
 * Fill all holes among the mappings. The next ones then lie side by side, each below
 * the one before, and the first ends one page before the end of a page table.
 */
void skip_to_page_table(void);

/* Expect the first write to the HUGE_SIZE bytes at @p to try a huge page. */
void expect_huge_page(char *p);

/* Make the CPUs that no longer run this process drop out of its mm_cpumask(). */
void leave_other_cpus(void);

void fill(void *p, size_t len, uint64_t word);
void fill_file(int fd, size_t len, uint64_t word);
void expect_filled(const void *p, size_t len, uint64_t word);

uint64_t pfn_of(const void *p);
bool is_soft_dirty(const void *p);
int nr_resident(const void *p, size_t len);

/* Test if smaps shows MAP_FPR for the mapping at this address. */
bool has_flag(const char *p);

/* Have reclaim take the LEN bytes at @p. */
void page_out(char *p);

/* Share this address space with a device or a virtual machine. */
void add_mmu_notifier(void);

#endif
