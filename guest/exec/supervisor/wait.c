/* Waits for the next event that pmulab must be told of. */
#include "supervisor.h"

#include <sys/inotify.h>

enum { FIRST_LOOK_NS = 20000, POLL_NS = 500000, LONGEST_PAUSE_NS = 2000000, MOST_STATUSES = 256 };

static int closes = -1;
/* The signals that the supervisor has received. If one went to the whole process group, pmulab got it too. */
static bool received[NSIG];

/* Statuses are collected in batches, because waitpid favours some tasks and could starve the rest. */
static struct status {
  pid_t tid;
  int status;
} statuses[MOST_STATUSES];
static int status_count, next_status;

/*
 * A SIGCHLD names one task, whose status is quick to get. But two that come together become one, and waitpid finds the
 * other task only by searching all of them. So the more tasks there are, the more signals share one search.
 */
enum { TASKS_PER_SIGNAL = 16, SEARCH_AFTER_NS = 100000 };
static pid_t signaller;
static int signals_since_search;
static bool must_search;

static bool has_signal(void) {
  sigset_t pending = {0};
  return sigpending(&pending) || !sigisemptyset(&pending);
}

/* Sleeps until a signal arrives, and returns false if none has after `ns`. Every signal is blocked. */
static bool take_signal(uint64_t ns) {
  sigset_t all;
  siginfo_t info;
  sigfillset(&all);
  if (sigtimedwait(&all, &info, &(struct timespec){ns / NS_PER_SECOND, ns % NS_PER_SECOND}) < 0) return false;
  if (info.si_signo == SIGCHLD) {
    signaller = info.si_pid;
    signals_since_search++;
  } else if (!is_another_user || info.si_uid != getuid()) {
    received[info.si_signo] = true;
  }
  return true;
}

/* If the supervisor got the signal too, it went to the process group (Ctrl-C), and the program has it already. */
void forward_signal(int signal) {
  while (take_signal(0)) continue;
  bool went_to_group = received[signal];
  received[signal] = false;
  if (find_task(first_pid) && !(went_to_group && getpgid(first_pid) == getpgrp())) kill(first_pid, signal);
}

/* inotify reports when the last descriptor and the last mapping of an open file are gone. */
int watch_file(const char *path, bool by_writer) {
  if (closes < 0) closes = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
  int watch = closes < 0 ? -1 : inotify_add_watch(closes, path, (by_writer ? IN_CLOSE_WRITE : IN_CLOSE_NOWRITE) | IN_ONESHOT);
  return watch < 0 ? -errno : watch;
}

static bool send_release(void) {
  struct inotify_event event;
  while (closes >= 0 && read(closes, &event, sizeof event) > 0) {
    if (!(event.mask & IN_CLOSE)) continue;
    send_event(RELEASED, 0, event.wd, NULL, 0);
    return true;
  }
  return false;
}

/* Adds a status of this task, or of any for -1, to the batch. Returns whether there was one. */
static bool collect(pid_t wanted) {
  int status;
  pid_t tid = waitpid(wanted, &status, WNOHANG | __WALL);
  if (tid <= 0) return false;
  if (WIFSTOPPED(status) && !find_task(tid)) add_task(tid, UNCLAIMED);
  else statuses[status_count++] = (struct status){tid, status};
  return true;
}

static bool has_status(void) {
  if (next_status < status_count) return true;
  next_status = status_count = 0;
  if (signaller) collect(signaller);
  signaller = 0;
  if (signals_since_search * TASKS_PER_SIGNAL >= task_count) must_search = true;
  while (must_search && status_count < MOST_STATUSES) {
    must_search = collect(-1);
    signals_since_search = 0;
  }
  return status_count > 0;
}

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

void send_next_event(uint64_t timeout_ns, bool wants_idle) {
  uint64_t start = clock_ns(CLOCK_MONOTONIC), now = start, end = start + timeout_ns, idle_pause_ns = FIRST_LOOK_NS;
  do {
    bool pending = has_status();
    /* Report a close before whatever the closing task did next. */
    if (send_release()) return;
    if (pending) {
      struct status next = statuses[next_status++];
      if (on_status(next.tid, next.status)) return;
      continue;
    }
    uint64_t pause_ns = wants_idle ? idle_pause_ns : end - now;
    uint64_t pause_end = now + (signals_since_search ? least(pause_ns, SEARCH_AFTER_NS) : pause_ns);
    now = poll_until(has_signal, least(pause_end, start + POLL_NS));
    if (take_signal(pause_end - least(now, pause_end))) continue;
    enum activity found = wants_idle ? activity() : BUSY;
    /* This also finds a task that shows as stopped, and whose SIGCHLD is yet to be sent. */
    must_search = true;
    if (found != BUSY && !has_status()) {
      if (!send_release()) send_event(IDLE, 0, found == BLOCKED_ON_STREAM, NULL, 0);
      return;
    }
    if (idle_pause_ns < LONGEST_PAUSE_NS) idle_pause_ns *= 2;
  } while ((now = clock_ns(CLOCK_MONOTONIC)) < end);
  /* Called for its side effects: it updates the CPU time, and kills orphans. */
  activity();
  send_event(TIMEOUT, 0, 0, NULL, 0);
}
