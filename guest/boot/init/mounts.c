/* Builds the guest's tree of files. What protects the host is not here: QEMU exports its root read-only. */
#include "init.h"

#include <dirent.h>
#include <limits.h>
#include <sys/mount.h>

#define ROOT "/root"
#define SHARE_OPTIONS "trans=virtio,version=9p2000.L,msize=262144,cache="

/* What the guest has written to /tmp. */
static DIR *scratch;

static bool mount_at(const char *path, const char *source, const char *type, unsigned long flags, const char *options) {
  char target[PATH_MAX + sizeof ROOT];
  snprintf(target, sizeof target, ROOT "%s", path);
  return mount(source, target, type, flags, options) == 0;
}

static void mount_or_fail(const char *path, const char *source, const char *type, const char *options) {
  if (!mount_at(path, source, type, 0, options)) fail("mount", path);
}

/* The host's /tmp stays visible if the kernel has overlayfs, since the user's programs are often there. */
static void mount_tmp(void) {
  mkdir("/scratch", 0755);
  if (mount("scratch", "/scratch", "tmpfs", 0, NULL)) fail("mount", "a tmpfs");
  mkdir("/scratch/files", 01777);
  chmod("/scratch/files", 01777);
  mkdir("/scratch/state", 0755);
  const char *layers = "lowerdir=" ROOT "/tmp,upperdir=/scratch/files,workdir=/scratch/state";
  if (!mount_at("/tmp", "tmp", "overlay", 0, layers)) mount_at("/tmp", "/scratch/files", NULL, MS_BIND, NULL);
  scratch = opendir("/scratch/files");
}

static void mount_kernel_files(void) {
  mount_or_fail("/proc", "proc", "proc", NULL);
  mount_or_fail("/sys", "sysfs", "sysfs", NULL);
  mount_or_fail("/dev", "devtmpfs", "devtmpfs", NULL);
  mkdir(ROOT "/dev/pts", 0755);
  mkdir(ROOT "/dev/shm", 0755);
  static const char *const optional[][2] = {
      {"/dev/pts", "devpts"},           {"/dev/shm", "tmpfs"},
      {"/run", "tmpfs"},                {"/sys/kernel/tracing", "tracefs"},
      {"/sys/kernel/debug", "debugfs"}, {"/sys/fs/cgroup", "cgroup2"},
  };
  for (size_t index = 0; index < sizeof optional / sizeof *optional; index++)
    mount_at(optional[index][0], optional[index][1], optional[index][1], 0, NULL);
  static const char *const links[][2] = {
      {"/proc/self/fd", ROOT "/dev/fd"},
      {"/proc/self/fd/0", ROOT "/dev/stdin"},
      {"/proc/self/fd/1", ROOT "/dev/stdout"},
      {"/proc/self/fd/2", ROOT "/dev/stderr"},
  };
  for (size_t index = 0; index < sizeof links / sizeof *links; index++)
    if (symlink(links[index][0], links[index][1])) fail("make", links[index][1]);
}

/* The working folder may lie within one that QEMU's user cannot enter. That one is replaced with an empty folder. */
static void make_mount_point(const char *folder) {
  char path[PATH_MAX + sizeof ROOT];
  snprintf(path, sizeof path, ROOT "%s/", folder);
  for (char *parent_end = path + strlen(ROOT), *end; (end = strchr(parent_end + 1, '/')); parent_end = end) {
    *end = 0;
    if (access(path, F_OK) && mkdir(path, 0755)) {
      *parent_end = 0;
      if (mount("hidden", path, "tmpfs", 0, "mode=755")) fail("reach", folder);
      *parent_end = '/';
      mkdir(path, 0755);
    }
    *end = '/';
  }
}

/* Unlike the root, it caches no names, and a file that the guest closes reaches the host at once. */
static void mount_working_folder(const char *folder) { mount_or_fail(folder, "work", "9p", SHARE_OPTIONS "mmap"); }

void mount_everything(const char *folder) {
  bool is_root = strcmp(folder, "/") == 0;
  mkdir(ROOT, 0755);
  if (is_root) {
    mount_working_folder(folder);
  } else {
    if (!mount_at("", "root", "9p", MS_RDONLY, SHARE_OPTIONS "loose")) fail("mount", "the host's files by 9p");
    mount_tmp();
  }
  mount_kernel_files();
  if (!is_root) {
    make_mount_point(folder);
    mount_working_folder(folder);
  }
  if (chdir(ROOT) || mount(".", "/", NULL, MS_MOVE, NULL) || chroot(".") || chdir(folder)) fail("enter", folder);
}

/* Programs leave folders and hidden files there for their own use, so only a plain file is likely to be a result. */
void warn_of_discarded_files(void) {
  for (struct dirent *entry; scratch && (entry = readdir(scratch));) {
    if (entry->d_type != DT_REG || entry->d_name[0] == '.') continue;
    send_text(CALL_WARNING, "/tmp/%s is discarded, as is all that the guest writes outside the working folder",
              entry->d_name);
    return;
  }
}
