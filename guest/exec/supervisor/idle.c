/* Decides whether every task is blocked. It reads the scheduler's state, so a loaded host cannot mislead it. */
#include "supervisor.h"

static bool is_our_stream(pid_t tid, int descriptor) {
  char theirs[PATH_MAX], ours[PATH_MAX];
  if (!descriptor_link(tid, descriptor, theirs)) return false;
  for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
    if (descriptor_link(getpid(), stream, ours) && strcmp(ours, theirs) == 0) return true;
  return false;
}

static enum activity activity_of(const struct task *task) {
  /* A ptrace request fails if the task has been killed meanwhile, and is far quicker than reading /proc. */
  if (task->state == HELD && ptrace(PTRACE_GETEVENTMSG, task->tid, 0, &(unsigned long){0}) == 0) return BLOCKED;
  char text[256], state = 'R';
  int parent = 0;
  read_task_file(task->tid, "stat", text, sizeof text);
  const char *name_end = strrchr(text, ')');
  if (name_end) sscanf(name_end, ") %c %d", &state, &parent);
  if (task->state == UNCLAIMED) {
    /* An orphan's parent was killed in the middle of the fork, and will never report it. */
    if (parent == getpid()) kill(task->tid, SIGKILL);
    return BUSY;
  }
  /* A thread group leader that has exited stays a zombie until its last thread exits. */
  if (state == 'Z' || (state == 't' && task->state != RUNNING)) return BLOCKED;
  if (state != 'S' && state != 'D') return BUSY;
  /* A task can be marked asleep while still on a run queue. /proc/TID/syscall says "running" in that case. */
  long call = -1;
  unsigned descriptor = 0;
  read_task_file(task->tid, "syscall", text, sizeof text);
  if (strncmp(text, "running", strlen("running")) == 0) return BUSY;
  sscanf(text, "%ld %x", &call, &descriptor);
  if (state == 'D') return call == SYS_vfork || call == SYS_clone ? BLOCKED : BUSY;
  bool transfers = call == SYS_read || call == SYS_write || call == SYS_readv || call == SYS_writev;
  return transfers && is_our_stream(task->tid, descriptor) ? BLOCKED_ON_STREAM : BLOCKED;
}

/* A task could wake one that was already checked, and then sleep. That uses CPU time, so compare the totals. */
enum activity activity(void) {
  count_all_cpu_time();
  uint64_t before = total_cpu_ns;
  enum activity all = BLOCKED;
  for (const struct task *task = tasks; task; task = task->next) {
    enum activity one = activity_of(task);
    if (one == BUSY) return BUSY;
    if (one == BLOCKED_ON_STREAM) all = one;
  }
  count_all_cpu_time();
  return total_cpu_ns == before ? all : BUSY;
}
