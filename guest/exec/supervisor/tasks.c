/* The traced threads, and the CPU time that they have used. */
#include "supervisor.h"

struct task *tasks;
uint64_t total_cpu_ns;

/* Moves the task to the front of the list: the last task to act is the likeliest to be wanted next, or busy. */
struct task *find_task(pid_t tid) {
  for (struct task **link = &tasks; *link; link = &(*link)->next) {
    struct task *task = *link;
    if (task->tid != tid) continue;
    *link = task->next;
    task->next = tasks;
    return tasks = task;
  }
  return NULL;
}

struct task *add_task(pid_t tid, pid_t pid, enum task_state state) {
  struct task *task = resized(NULL, sizeof *task);
  *task = (struct task){.next = tasks, .tid = tid, .pid = pid, .state = state};
  return tasks = task;
}

void remove_task(struct task *task) {
  tasks = find_task(task->tid)->next;
  free(task);
}

uint64_t clock_ns(clockid_t clock) {
  struct timespec time;
  return clock_gettime(clock, &time) ? 0 : (uint64_t)time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

static void count_process(struct task *leader) {
  clockid_t clock;
  uint64_t used = clock_getcpuclockid(leader->pid, &clock) ? 0 : clock_ns(clock);
  if (used <= leader->cpu_ns) return;
  total_cpu_ns += used - leader->cpu_ns;
  leader->cpu_ns = used;
}

void count_cpu_time(pid_t pid) {
  for (struct task *task = tasks; task; task = task->next)
    if (task->tid == pid) count_process(task);
}

void count_all_cpu_time(void) {
  for (struct task *task = tasks; task; task = task->next)
    if (task->tid == task->pid) count_process(task);
}

/* The kernel kills every task when its tracer exits, and the keeper then waits for them. */
void end_all(void) { _exit(0); }
