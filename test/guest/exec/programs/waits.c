/* Every way to wait, each with its result and the milliseconds that it took. */
#include "report.h"

#include <linux/futex.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/times.h>

#define TIMED(name, call)                                                         \
  do {                                                                            \
    int64_t start = ns_on(CLOCK_MONOTONIC);                                       \
    const char *result = outcome(call);                                           \
    SAY(name, "%s after %ld", result, (ns_on(CLOCK_MONOTONIC) - start + 500000) / 1000000); \
  } while (0)

#define HOUR (&(struct timespec){3600, 0})

static struct timespec *in(clockid_t clock, int seconds) {
  static struct timespec then;
  clock_gettime(clock, &then);
  then.tv_sec += seconds;
  return &then;
}

static int ends[2];
static volatile int rings, value;
static sem_t rung;

static void ring(int signal, siginfo_t *info, void *context) { rings++, value = info->si_value.sival_int; }
static void ring_in_thread(union sigval given) { value = given.sival_int, sem_post(&rung); }
static void *write_later(void *unused) { return sleep(7), (void *)write(ends[1], "x", 1); }

static void sleeps(void) {
  TIMED("nanosleep", syscall(SYS_nanosleep, HOUR, NULL));
  TIMED("clock_nanosleep", clock_nanosleep(CLOCK_BOOTTIME, 0, HOUR, NULL));
  TIMED("absolute sleep", clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, in(CLOCK_REALTIME, 90), NULL));
  TIMED("sleep until the past", clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, in(CLOCK_REALTIME, -9), NULL));
  TIMED("bad sleep", nanosleep(&(struct timespec){0, 1000000000}, NULL));
  struct timespec left;
  alarm(100);
  TIMED("interrupted sleep", nanosleep(HOUR, &left));
  SAY("left", "%ld", left.tv_sec);
  if (fork() == 0) sleep(10), _exit(0);
  TIMED("sleep through an ignored signal", nanosleep(HOUR, NULL));
  wait(NULL);
}

static void descriptors(void) {
  struct pollfd source = {ends[0], POLLIN, POLLIN};
  TIMED("poll", poll(&source, 1, 2500));
  TIMED("ppoll", ppoll(&source, 1, HOUR, NULL));
  fd_set set;
  FD_ZERO(&set);
  FD_SET(ends[0], &set);
  struct timeval limit = {20, 0};
  TIMED("select", syscall(SYS_select, ends[0] + 1, &set, NULL, NULL, &limit));
  SAY("select leaves", "%d %ld %d", FD_ISSET(ends[0], &set), limit.tv_sec, source.revents);
  int poller = epoll_create1(0);
  struct epoll_event event = {EPOLLIN};
  epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &event);
  if (fork() == 0) sleep(1), _exit(0);
  TIMED("epoll_wait", epoll_wait(poller, &event, 1, 4000));
  wait(NULL);
  pthread_t thread;
  pthread_create(&thread, NULL, write_later, NULL);
  FD_SET(ends[0], &set);
  limit.tv_sec = 20;
  TIMED("woken select", select(ends[0] + 1, &set, NULL, NULL, &limit));
  SAY("woken select leaves", "%d %ld", FD_ISSET(ends[0], &set), limit.tv_sec);
}

static void locks(void) {
  int word = 0;
  TIMED("futex", syscall(SYS_futex, &word, FUTEX_WAIT, 0, HOUR));
  TIMED("changed futex", syscall(SYS_futex, &word, FUTEX_WAIT, 1, HOUR));
  TIMED("sem_timedwait", sem_timedwait(&rung, in(CLOCK_REALTIME, 30)));
  TIMED("sem_clockwait", sem_clockwait(&rung, CLOCK_MONOTONIC, in(CLOCK_MONOTONIC, 40)));
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGUSR1);
  TIMED("sigtimedwait", sigtimedwait(&set, NULL, HOUR));
}

static void timers(void) {
  alarm(50);
  sleep(20);
  TRY("alarm left", alarm(0));
  rings = 0;
  setitimer(ITIMER_REAL, &(struct itimerval){{2, 0}, {1, 0}}, NULL);
  TIMED("setitimer", ({ while (rings < 4) pause(); rings; }));
  alarm(0);

  timer_t timer;
  struct sigevent how = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGALRM, .sigev_value = {42}};
  timer_create(CLOCK_MONOTONIC, &how, &timer);
  timer_settime(timer, 0, &(struct itimerspec){.it_value = {600}}, NULL);
  sleep(100);
  struct itimerspec now;
  timer_gettime(timer, &now);
  TRY("timer left", now.it_value.tv_sec);
  TIMED("timer signal", (pause(), value));
  how = (struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = ring_in_thread, .sigev_value = {43}};
  timer_create(CLOCK_REALTIME, &how, &timer);
  timer_settime(timer, TIMER_ABSTIME, &(struct itimerspec){.it_value = *in(CLOCK_REALTIME, 8)}, NULL);
  TIMED("timer thread", (sem_wait(&rung), value));

  int file = timerfd_create(CLOCK_MONOTONIC, 0);
  uint64_t count;
  timerfd_settime(file, 0, &(struct itimerspec){{10, 0}, {5, 0}}, NULL);
  TIMED("timerfd", (read(file, &count, 8), count));
  sleep(35);
  TIMED("timerfd missed", (read(dup(file), &count, 8), count));
  TIMED("timerfd poll", poll(&(struct pollfd){file, POLLIN}, 1, -1));
  timerfd_settime(file, 0, &(struct itimerspec){0}, NULL);
  fcntl(file, F_SETFL, O_NONBLOCK);
  TIMED("timerfd stopped", read(file, &count, 8));
}

static void clocks(void) {
  struct timeval before, after;
  gettimeofday(&before, NULL);
  long seconds = time(NULL), ticks = times(NULL), raw = ns_on(CLOCK_MONOTONIC_RAW);
  sleep(1000);
  gettimeofday(&after, NULL);
  SAY("clocks", "%ld %ld %ld %ld", after.tv_sec - before.tv_sec, time(NULL) - seconds,
      (times(NULL) - ticks) / sysconf(_SC_CLK_TCK), (ns_on(CLOCK_MONOTONIC_RAW) - raw) / 1000000000);
}

int main(void) {
  sigaction(SIGALRM, &(struct sigaction){.sa_sigaction = ring, .sa_flags = SA_SIGINFO | SA_RESTART}, NULL);
  sem_init(&rung, 0, 0);
  if (pipe(ends)) return 1;
  sleeps(), descriptors(), locks(), timers(), clocks();
}
