/*
 * supervisor fifo PATH...                     makes FIFOs, which Node cannot
 * supervisor run FOLDER UID GID COMMAND...    runs the command
 *
 * `run` is two processes. The tracer has the program's rights and process group. The keeper stays outside both, so that
 * it can wait for every task and remove the run's folder, however the run ends.
 */
#include "supervisor.h"

#include <dirent.h>
#include <sys/stat.h>

/* Follows no symbolic link, because the keeper may be root and the program can write here. */
static void remove_tree(int parent, const char *name) {
  if (unlinkat(parent, name, 0) == 0 || errno == ENOENT) return;
  if (geteuid() != 0) fchmodat(parent, name, S_IRWXU, 0);
  int descriptor = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  DIR *directory = descriptor < 0 ? NULL : fdopendir(descriptor);
  if (!directory) return;
  for (struct dirent *entry; (entry = readdir(directory));)
    if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..")) remove_tree(descriptor, entry->d_name);
  closedir(directory);
  unlinkat(parent, name, AT_REMOVEDIR);
}

static int run(const char *folder, uid_t user, gid_t group, char **command) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, NULL);
  fcntl(COMMAND_FD, F_SETFD, FD_CLOEXEC);
  fcntl(EVENT_FD, F_SETFD, FD_CLOEXEC);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  if (fork() == 0) {
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    drop_privileges(user, group);
    if (access(folder, X_OK)) give_up("the program cannot enter the folder for temporary files; set TMPDIR to another");
    run_commands(command);
  }
  close(COMMAND_FD);
  close(EVENT_FD);
  setsid();
  while (waitpid(-1, NULL, __WALL) > 0) continue;
  remove_tree(AT_FDCWD, folder);
  return 0;
}

int main(int count, char **words) {
  if (count > 5 && strcmp(words[1], "run") == 0)
    return run(words[2], strtoul(words[3], NULL, 10), strtoul(words[4], NULL, 10), words + 5);
  if (count < 3 || strcmp(words[1], "fifo") != 0) return 2;
  for (char **path = words + 2; *path; path++)
    if (mkfifo(*path, S_IRUSR | S_IWUSR)) {
      perror(*path);
      return 1;
    }
  return 0;
}
