/* Many spellings of one path, and the calls that could get round a path. The argument is a folder to work in. */
#include "report.h"

#include <sched.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

/* The simulated TSC after one second, which no file of the host's would give. */
static void opens(const char *name, int directory, const char *path) {
  uint64_t tsc = 0;
  int file = openat(directory, path, O_RDONLY);
  SAY(name, "%s", file < 0 ? outcome(-1) : pread(file, &tsc, 8, 0x10) == 8 && tsc == 4000000000 ? "model" : "other");
}

static void spellings(void) {
  char path[4096];
  opens("slashes and dots", AT_FDCWD, "//dev/./cpu///0/../1/msr");
  opens("through the host", AT_FDCWD, "/usr/lib/../../dev/cpu/0/msr");
  opens("through sysfs", AT_FDCWD, "/sys/devices/system/../../../dev/cpu/0/msr");
  opens("above the root", AT_FDCWD, "/run/../../../dev/cpu/0/msr");
  opens("host directory", open("/", O_PATH), "dev/cpu/0/msr");
  opens("machine directory", open("/dev/cpu/3", O_RDONLY), "../0/msr");
  symlink("/dev/cpu", "cpus"), symlink("cpus/0/msr", "link"), symlink("loop", "loop"), symlink("/dev/cpu/0", "/run/zero");
  opens("links", AT_FDCWD, "link");
  opens("dots after a link", AT_FDCWD, "cpus/../cpu/0/msr");
  opens("link in /run", AT_FDCWD, "/var/run/zero/msr");
  opens("loop", AT_FDCWD, "loop");
  opens("proc root", AT_FDCWD, "/proc/self/root/dev/cpu/0/msr");
  sprintf(path, "/dev/fd/%d", open("/dev/cpu/0/msr", O_PATH));
  opens("reopened", AT_FDCWD, path);
  char target[99] = {0};
  readlink(path, target, sizeof target);
  SAY("its link", "%s", target);
  opens("file as directory", AT_FDCWD, "/dev/cpu/0/msr/");
  memset(path, 0, sizeof path);
  for (strcpy(path, "/run/none"); strlen(path) < 4090;) strcat(path, "/a");
  opens("too long", AT_FDCWD, path);
  opens("bad address", AT_FDCWD, (char *)8);
  opens("bad directory", 999, "msr");

  mkdir("gone", 0700), chdir("gone"), rmdir("../gone");
  *path = 0;
  for (int up = 0; up < 20; up++) strcat(path, "../");
  TRY("out of a deleted directory", access(strcat(path, "sys/kernel"), F_OK));
  chdir("/dev/cpu");
  opens("working directory", AT_FDCWD, "0/msr");
  opens("proc cwd", AT_FDCWD, "/proc/self/cwd/0/msr");
  SAY("getcwd", "%s", getcwd(path, sizeof path));
  TRY("back to the host", access("../../usr/lib", F_OK));
}

static void changes(void) {
  TRY("write sysfs", open("/sys/devices/system/cpu/possible", O_WRONLY));
  TRY("create in sysfs", open("/sys/new", O_WRONLY | O_CREAT, 0600));
  TRY("kernel setting", open("/proc/sys/kernel/hostname", O_WRONLY));
  TRY("unlink device", unlink("/dev/cpu/0/msr"));
  TRY("hard link", link("/dev/cpu/0/msr", "/run/msr"));
  TRY("chmod device", chmod("/dev/cpu/0/msr", 0666));
  TRY("other device", access("/dev/kmsg", F_OK));
  TRY("io_uring", syscall(SYS_io_uring_setup, 1, NULL));
  TRY("openat2", syscall(SYS_openat2, AT_FDCWD, "/dev/mem", NULL, 0));
  TRY("namespace", unshare(CLONE_NEWUSER | CLONE_NEWNS));
  TRY("chroot", chroot("/"));
  TRY("iopl", syscall(SYS_iopl, 3));
}

static void sockets(void) {
  struct sockaddr_un address = {AF_UNIX, "/var/run/daemon"}, other = {AF_UNIX, "/run/daemon"};
  int server = socket(AF_UNIX, SOCK_STREAM, 0);
  TRY("bind", bind(server, (void *)&address, sizeof address));
  listen(server, 1);
  TRY("connect", connect(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&other, sizeof other));
}

int main(int count, char **words) {
  chdir(words[1]);
  sleep(1);
  spellings(), changes(), sockets();
  /* The kernel keeps a call's argument registers, and compilers rely on that. */
  const char *given = "/dev/mem", *kept = given;
  long result = SYS_access;
  __asm__ volatile("syscall" : "+a"(result), "+D"(kept) : "S"(F_OK) : "rcx", "r11", "memory");
  SAY("registers", "%ld %d", result, kept == given);
}
