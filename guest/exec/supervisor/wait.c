/* Waits for the next event that pmulab must be told of. */
#include "supervisor.h"

#include <poll.h>
#include <sys/inotify.h>
#include <sys/signalfd.h>

enum { FIRST_LOOK_NS = 20000, LONGEST_PAUSE_NS = 2000000, MOST_STATUSES = 256 };

static int signals, closes = -1;
/* The signals that the supervisor has received. If one went to the whole process group, pmulab got it too. */
static bool received[NSIG];

/* Statuses are collected in batches, because waitpid favours some tasks and could starve the rest. */
static struct {
  pid_t tid;
  int status;
} statuses[MOST_STATUSES];
static int status_count, next_status;

void prepare_waiting(void) {
  sigset_t all;
  sigfillset(&all);
  signals = signalfd(-1, &all, SFD_CLOEXEC | SFD_NONBLOCK);
  if (signals < 0) give_up("exec cannot wait for signals");
}

static void take_signals(void) {
  struct signalfd_siginfo infos[NSIG];
  ssize_t bytes = read(signals, infos, sizeof infos);
  for (struct signalfd_siginfo *info = infos; (char *)(info + 1) - (char *)infos <= bytes; info++)
    if (!is_another_user || info->ssi_uid != getuid()) received[info->ssi_signo] = true;
}

/* If the supervisor got the signal too, it went to the process group (Ctrl-C), and the program has it already. */
void forward_signal(int signal) {
  take_signals();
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

static bool has_status(void) {
  if (next_status < status_count) return true;
  next_status = status_count = 0;
  for (int status; status_count < MOST_STATUSES;) {
    pid_t tid = waitpid(-1, &status, WNOHANG | __WALL);
    if (tid <= 0) break;
    if (WIFSTOPPED(status) && !find_task(tid)) {
      add_task(tid, tid, UNCLAIMED);
    } else {
      statuses[status_count].tid = tid;
      statuses[status_count++].status = status;
    }
  }
  return status_count > 0;
}

/* Sleeps until a signal arrives or `ns` have passed. Returns true in the second case. */
static bool pause_for(uint64_t ns) {
  struct pollfd sources[] = {{signals, POLLIN, 0}, {COMMAND_FD, 0, 0}};
  int ready = ppoll(sources, 2, &(struct timespec){ns / NS_PER_SECOND, ns % NS_PER_SECOND}, NULL);
  if (sources[1].revents) end_all();
  if (sources[0].revents) take_signals();
  return ready == 0;
}

void send_next_event(uint64_t timeout_ns, bool wants_idle) {
  uint64_t now = clock_ns(CLOCK_MONOTONIC), end = now + timeout_ns, pause_ns = FIRST_LOOK_NS;
  do {
    bool pending = has_status();
    /* Report a close before whatever the closing task did next. */
    if (send_release()) return;
    if (pending) {
      int index = next_status++;
      if (on_status(statuses[index].tid, statuses[index].status)) return;
    } else if (pause_for(wants_idle ? pause_ns : end - now) && wants_idle) {
      enum activity found = activity();
      if (found != BUSY && !has_status()) {
        if (!send_release()) send_event(IDLE, 0, found == BLOCKED_ON_STREAM, NULL, 0);
        return;
      }
      if (pause_ns < LONGEST_PAUSE_NS) pause_ns *= 2;
    }
  } while ((now = clock_ns(CLOCK_MONOTONIC)) < end);
  /* Called for its side effects: it updates the CPU time, and kills orphans. */
  activity();
  send_event(TIMEOUT, 0, 0, NULL, 0);
}
