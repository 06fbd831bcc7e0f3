// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "helpers.h"
#include "nvme.h"

#define NAME		"fpr-selftest"
#define TARGET		"/sys/kernel/config/nvmet"
#define SUBSYSTEM	TARGET "/subsystems/" NAME
#define NAMESPACE	SUBSYSTEM "/namespaces/1"
#define PORT		TARGET "/ports/4650"
#define LINK		PORT "/subsystems/" NAME
#define CONTROLLER	"/sys/class/nvme/nvme%d"

static void create_target(void)
{
	int fd = memfd_create("fpr", 0);

	must(!ftruncate(fd, LEN));
	must(!mkdir(SUBSYSTEM, 0755) && !mkdir(NAMESPACE, 0755) && !mkdir(PORT, 0755));
	must(!write_file(SUBSYSTEM "/attr_allow_any_host", "1"));
	must(!write_file(NAMESPACE "/device_path", "/proc/self/fd/%d", fd));
	must(!write_file(NAMESPACE "/buffered_io", "1"));
	must(!write_file(NAMESPACE "/enable", "1"));
	must(!write_file(PORT "/addr_trtype", "loop"));
	must(!symlink(SUBSYSTEM, LINK));
}

static int connect_to_target(void)
{
	int fd = open("/dev/nvme-fabrics", O_RDWR), controller;
	char text[64] = "";
	glob_t disks;

	must(fd >= 0 && dprintf(fd, "transport=loop,nqn=" NAME) > 0);
	must(read(fd, text, sizeof(text) - 1) > 0 && sscanf(text, "instance=%d", &controller) == 1);

	/* A kernel worker finds the namespace, and devtmpfs creates its node after that. */
	snprintf(text, sizeof(text), CONTROLLER "/nvme*n1", controller);
	for (int ms = 0; ms < 10000; ms += 10, usleep(10000)) {
		char node[64];

		if (glob(text, 0, NULL, &disks))
			continue;
		snprintf(node, sizeof(node), "/dev%s", strrchr(disks.gl_pathv[0], '/'));
		globfree(&disks);
		fd = open(node, O_RDWR);
		if (fd >= 0)
			return fd;
	}
	skip("needs a device node for each path; boot with nvme_core.multipath=N");
}

void with_nvme_loop(void (*fn)(int fd))
{
	pid_t pid;

	if (access(TARGET, W_OK) || access("/dev/nvme-fabrics", W_OK))
		skip("needs nvme-loop");

	pid = fork();
	must(pid >= 0);
	if (!pid) {
		create_target();
		fn(connect_to_target());
		_exit(0);
	}
	must(!waitid(P_PID, pid, &(siginfo_t){}, WEXITED | WNOWAIT));

	/* Taking the port away removes its controllers. */
	unlink(LINK);
	rmdir(PORT);
	rmdir(NAMESPACE);
	rmdir(SUBSYSTEM);
	wait_for(pid);
}
