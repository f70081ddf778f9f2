/*
 * Shows the files of QEMU's user to the guest as root's, since the guest's root acts as that user. Otherwise perf and git
 * would refuse the files that they have just written. QEMU has no option for this, so ../qemu-process.ts also preloads the
 * plugin, and these functions stand before the C library's.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#pragma GCC visibility push(default)

static int as_roots(long result, struct stat64 *status) {
  if (result == 0 && status->st_uid == geteuid()) status->st_uid = 0;
  if (result == 0 && status->st_gid == getegid()) status->st_gid = 0;
  return result;
}

int fstatat64(int folder, const char *path, struct stat64 *status, int flags) {
  return as_roots(syscall(SYS_newfstatat, folder, path, status, flags), status);
}

int fstat64(int descriptor, struct stat64 *status) { return as_roots(syscall(SYS_fstat, descriptor, status), status); }
