// SPDX-License-Identifier: GPL-2.0
/*
 * libfpr-preload.so: add MAP_FPR to mmap() of the files under some paths.
 *
 * mmap() may be called from a signal handler, by malloc(), or before our
 * constructor. So nothing here takes a lock or allocates from the heap, and
 * system calls are made raw: the wrappers may be cancellation points, or
 * belong to another preloaded library.
 *
 * The library also wraps dl_iterate_phdr(), for the sake of AddressSanitizer.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "preload.h"

#define DELETED		" (deleted)"
#define MEMFD		"/memfd:"
#define LENGTH(text)	(sizeof(text) - 1)
#define NR_VERDICTS	8192

/* A file that changed within this many seconds is likely to be moved again. */
#define YOUNG		2

/* Each name ends in a NUL and not in a slash, so the root is the empty name. */
struct paths {
	size_t count;
	size_t longest;
	char names[];
};

static struct paths *the_paths;

/*
 * A verdict says whether a file gets the flag. Each entry of this cache is a hash of all
 * that one verdict depends on, with the verdict in its lowest bit.
 */
static atomic_uint_least64_t verdicts[NR_VERDICTS];

static void *raw_mmap(void *addr, size_t len, int prot, int flags, int fd, off_t offset)
{
	return (void *)syscall(SYS_mmap, addr, len, (long)prot, (long)flags, (long)fd, offset);
}

/*
 * These point to the functions of the next preloaded library, or of libc, once the
 * constructor has looked them up.
 */
static void *next_mmap = raw_mmap, *next_mmap64 = raw_mmap;

/*
 * Read the path of @fd, as readlink() does. This avoids /proc/self, which fails once the
 * main thread has exited.
 */
static ssize_t path_of(int fd, char *buf, size_t size)
{
	char link[40] = "/proc/thread-self/fd/";
	char *end = link + strlen(link);

	for (int rest = fd; rest >= 10; rest /= 10)
		end++;
	do {
		*end-- = '0' + fd % 10;
	} while (fd /= 10);
	return syscall(SYS_readlinkat, AT_FDCWD, link, buf, size);
}

/*
 * Rewrite @name, which has room for PATH_MAX bytes, as the kernel will spell that path. A
 * path that does not exist yet stays as it is. Return the new length.
 */
static size_t resolve(char *name, size_t len)
{
	int fd = syscall(SYS_openat, AT_FDCWD, name, O_PATH | O_CLOEXEC);

	if (fd >= 0) {
		ssize_t resolved = path_of(fd, name, PATH_MAX);

		len = resolved > 0 ? (size_t)resolved : len;
		syscall(SYS_close, fd);
	}
	while (len && name[len - 1] == '/')
		len--;
	name[len] = '\0';
	return len;
}

static void parse_paths(struct paths *paths, const char *list)
{
	char *name = paths->names;

	while (*list) {
		size_t len = 0;

		for (; *list && *list != ':'; list++) {
			list += *list == '\\' && list[1];
			name[len++] = *list;
		}
		list += *list == ':';
		name[len] = '\0';
		if (!len)
			continue;

		len = resolve(name, len);
		name += len + 1;
		paths->count++;
		paths->longest = len > paths->longest ? len : paths->longest;
	}
}

/* Return the listed paths. They are copied, because programs may overwrite their environment. */
static const struct paths *get_paths(void)
{
	struct paths *paths = __atomic_load_n(&the_paths, __ATOMIC_ACQUIRE), *first = NULL;
	const char *list;
	size_t size;

	if (paths)
		return paths;
	list = secure_getenv(PATHS_VARIABLE);
	if (!list)
		return NULL;

	size = sizeof(*paths) + strlen(list) + PATH_MAX + 1;
	for (const char *at = list; (at = strchr(at, ':')); at++)
		size += PATH_MAX + 1;
	paths = raw_mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (paths == MAP_FAILED)
		return NULL;
	parse_paths(paths, list);

	if (__atomic_compare_exchange_n(&the_paths, &first, paths, false, __ATOMIC_RELEASE,
					__ATOMIC_ACQUIRE))
		return paths;
	syscall(SYS_munmap, paths, size);
	return first;
}

static bool is_listed(const struct paths *paths, int fd, const struct stat *st)
{
	/* Read only as much of the path as is compared, because a signal stack may be small. */
	char path[paths->longest + sizeof(DELETED) + sizeof(MEMFD)];
	ssize_t got = path_of(fd, path, sizeof(path));
	const char *name = paths->names;
	size_t len = got;

	if (got <= 0 || path[0] != '/')
		return false;

	/* A deleted file counts as being where it was, but a memfd never had a path. */
	if (!st->st_nlink && len > LENGTH(DELETED)) {
		if (!memcmp(path, MEMFD, LENGTH(MEMFD)))
			return false;
		if (!memcmp(path + len - LENGTH(DELETED), DELETED, LENGTH(DELETED)))
			len -= LENGTH(DELETED);
	}

	for (size_t i = 0; i < paths->count; i++) {
		size_t prefix = strlen(name);

		if (len >= prefix && !memcmp(path, name, prefix) &&
		    (len == prefix || path[prefix] == '/'))
			return true;
		name += prefix + 1;
	}
	return false;
}

static uint64_t mix(uint64_t hash, uint64_t value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15;
	return hash ^ hash >> 32;
}

static uint64_t nanoseconds(const struct timespec *time)
{
	return time->tv_sec * 1000000000UL + time->tv_nsec;
}

/*
 * Looking up the path costs nearly as much as mapping, touching and unmapping a page, so the
 * verdict is cached. fstat() shows whether the descriptor was reused, and the ctime shows
 * whether the file was moved. Nothing shows that a directory above the file was moved. So a
 * verdict lasts only until the next second, or until the next clock tick if the file is
 * young.
 */
static bool wants_flag(int fd)
{
	const struct paths *paths = get_paths();
	uint64_t file, key, verdict;
	struct timespec tick;
	struct stat st;

	if (!paths || syscall(SYS_fstat, fd, &st) ||
	    !(S_ISREG(st.st_mode) || S_ISBLK(st.st_mode)))
		return false;

	/* The cache cannot tell the names of a file apart, nor see a move within this tick. */
	if (st.st_nlink > 1 || clock_gettime(CLOCK_REALTIME_COARSE, &tick) ||
	    nanoseconds(&st.st_ctim) == nanoseconds(&tick))
		return is_listed(paths, fd, &st);

	if (tick.tv_sec - st.st_ctim.tv_sec > YOUNG)
		tick.tv_nsec = 0;
	file = mix(mix(1, st.st_dev), st.st_ino);
	key = mix(mix(file, nanoseconds(&st.st_ctim)), nanoseconds(&tick)) | 1;

	verdict = verdicts[file % NR_VERDICTS];
	if ((verdict | 1) != key) {
		verdict = key - !is_listed(paths, fd, &st);
		verdicts[file % NR_VERDICTS] = verdict;
	}
	return verdict & 1;
}

static void *map(void **chain, void *addr, size_t len, int prot, int flags, int fd, off_t offset)
{
	typeof(mmap) *next = __atomic_load_n(chain, __ATOMIC_RELAXED);
	void *p = MAP_FAILED;
	int saved_errno;

	if (fd >= 0 && !(flags & (MAP_ANONYMOUS | MAP_FPR))) {
		saved_errno = errno;
		if (wants_flag(fd))
			p = next(addr, len, prot, flags | MAP_FPR, fd, offset);
		errno = saved_errno;
	}

	/* If that failed, do without the flag, which MAP_SHARED_VALIDATE may have refused. */
	return p != MAP_FAILED ? p : next(addr, len, prot, flags, fd, offset);
}

void *mmap(void *addr, size_t len, int prot, int flags, int fd, off_t offset)
{
	return map(&next_mmap, addr, len, prot, flags, fd, offset);
}

void *mmap64(void *addr, size_t len, int prot, int flags, int fd, off64_t offset)
{
	return map(&next_mmap64, addr, len, prot, flags, fd, offset);
}

/*
 * The shared runtime of AddressSanitizer ends the program unless dl_iterate_phdr() lists it as
 * the first library, for fear that an earlier one hides its wrappers. Ours pass each call on.
 * So we leave ourselves out of the list until our constructor runs, which is after that check.
 *
 * The option verify_asan_link_order=0 would not always arrive: a script may replace
 * ASAN_OPTIONS, and a program's __asan_default_options() takes the place of a library's. It
 * would also turn the check off for other libraries, which do hide the wrappers.
 */
static void asan_init(void) __attribute__((weakref("__asan_init")));

/* This is NULL until the constructor has run. */
static typeof(dl_iterate_phdr) *next_iterate;

struct visitor {
	int (*visit)(struct dl_phdr_info *object, size_t size, void *data);
	void *data;
};

static int visit_others(struct dl_phdr_info *object, size_t size, void *data)
{
	const struct visitor *visitor = data;

	for (int i = 0; i < object->dlpi_phnum; i++)
		if (object->dlpi_phdr[i].p_type == PT_DYNAMIC &&
		    object->dlpi_addr + object->dlpi_phdr[i].p_vaddr == (uintptr_t)_DYNAMIC)
			return 0;
	return visitor->visit(object, size, visitor->data);
}

int dl_iterate_phdr(int (*visit)(struct dl_phdr_info *object, size_t size, void *data), void *data)
{
	typeof(dl_iterate_phdr) *next = __atomic_load_n(&next_iterate, __ATOMIC_RELAXED);

	if (!next) {
		next = dlsym(RTLD_NEXT, "dl_iterate_phdr");
		if (asan_init)
			return next(visit_others, &(struct visitor){ visit, data });
	}
	return next(visit, data);
}

static void look_up(void **chain, const char *name)
{
	__atomic_store_n(chain, dlsym(RTLD_NEXT, name) ?: raw_mmap, __ATOMIC_RELAXED);
}

static void __attribute__((constructor)) start(void)
{
	int saved_errno = errno;
	const char *scope = secure_getenv(SCOPE_VARIABLE);

	look_up(&next_mmap, "mmap");
	look_up(&next_mmap64, "mmap64");
	__atomic_store_n(&next_iterate, dlsym(RTLD_NEXT, "dl_iterate_phdr"), __ATOMIC_RELAXED);
	get_paths();

	/*
	 * Ask again, because exec() resets the scope. If the kernel refuses, the default
	 * scope is safe.
	 */
	if (scope && parse_scope(scope) >= 0)
		set_scope(parse_scope(scope));
	errno = saved_errno;
}
