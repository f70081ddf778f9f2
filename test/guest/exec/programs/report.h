/* Test programs print one "name: result" line for each thing that they try. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SAY(name, format, ...) dprintf(1, "%s: " format "\n", name, __VA_ARGS__)

/* A call's result, or the name of its error. */
static inline const char *outcome(long result) {
  static __thread char text[32];
  if (result < 0) return strerrorname_np(errno);
  snprintf(text, sizeof text, "%ld", result);
  return text;
}

#define TRY(name, call) SAY(name, "%s", outcome(call))

static inline int64_t ns_on(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* Runs a statement in a child, and says how that ended. */
#define IN_CHILD(name, statement)                                                \
  do {                                                                           \
    int status;                                                                  \
    if (fork() == 0) {                                                           \
      statement;                                                                 \
      _exit(0);                                                                  \
    }                                                                            \
    wait(&status);                                                               \
    SAY(name, "%s", WIFSIGNALED(status) ? sigabbrev_np(WTERMSIG(status)) : "ok"); \
  } while (0)
