/* Waits for samples in every way, under a workload file. The clock event takes a sample each millisecond. */
#include "events.h"

#include <dirent.h>
#include <elf.h>
#include <linux/capability.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/select.h>
#include <time.h>

#define CLOCK(...) OPEN(0, SOFTWARE(CPU_CLOCK), .sample_period = 1000000, __VA_ARGS__)

static long elapsed_ms(void) {
  static long last;
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  long us = now.tv_sec * 1000000 + now.tv_nsec / 1000, elapsed = us - last;
  last = us;
  return (elapsed + 500) / 1000;
}

static int events_of(int fd, int timeout) {
  struct pollfd entry = {fd, POLLIN};
  poll(&entry, 1, timeout);
  return entry.revents;
}

/* perf does this to find build IDs. */
static void read_mapped_files(void) {
  char line[512], path[400];
  for (FILE *maps = fopen("/proc/self/maps", "r"); fgets(line, sizeof line, maps);)
    if (sscanf(line, "%*s %*s %*s %*s %*s %399s", path) == 1) close(open(path, O_RDONLY));
}

static void waits(void) {
  int fd = CLOCK(.wakeup_events = 3), epoll = epoll_create1(0);
  SAY("no buffer", "%d", events_of(fd, -1));
  elapsed_ms();
  page *buffer = map(fd, 1);
  read_mapped_files();
  int events = events_of(fd, -1);
  SAY("poll", "%d %ld", events, elapsed_ms());
  SAY("poll again", "%d", events_of(fd, 0));
  fd_set set = {0};
  FD_SET(fd, &set);
  int ready = select(fd + 1, &set, NULL, NULL, NULL);
  SAY("select", "%d %ld", ready, elapsed_ms());
  struct epoll_event event = {EPOLLIN, {.u64 = 77}};
  epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event);
  ready = epoll_wait(epoll, &event, 1, 100);
  SAY("epoll", "%d %ld", ready, elapsed_ms());
  ready = epoll_wait(epoll, &event, 1, 1);
  SAY("epoll again", "%d %ld", ready, elapsed_ms());
  munmap(buffer, 2 * PAGE);
  SAY("unmapped", "%d", events_of(fd, -1));
  SAY("too large", "%s", mmap(NULL, PAGE + (1L << 60), PROT_READ, MAP_SHARED, fd, 0) == MAP_FAILED ? strerrorname_np(errno) : "ok");
  SAY("mapped anew", "%llu", map(fd, 4)->data_size);
  ioctl(fd, PERF_EVENT_IOC_DISABLE, 0);

  int child = fork();
  if (child == 0) _exit(usleep(5000));
  fd = OPEN(child, SOFTWARE(DUMMY));
  map(fd, 1);
  events = events_of(fd, -1);
  SAY("exit", "%d %ld", events, elapsed_ms());
  wait(NULL);
}

static siginfo_t last_signal;
static int signal_thread;

static void on_signal(int number, siginfo_t *info, void *context) {
  last_signal = *info;
  signal_thread = gettid();
}

static void *await_signals(void *argument) {
  int fd = CLOCK(.disabled = 1);
  fcntl(fd, F_SETFL, O_ASYNC);
  fcntl(fd, F_SETSIG, SIGRTMIN);
  fcntl(fd, F_SETOWN_EX, &(struct f_owner_ex){F_OWNER_TID, gettid()});
  SAY("flags", "%o", fcntl(fd, F_GETFL) & (O_ASYNC | O_ACCMODE));
  ioctl(fd, PERF_EVENT_IOC_REFRESH, 2);
  for (int index = 0; index < 2; index++) {
    pause();
    SAY(index ? "last signal" : "first signal", "%d %d %d %ld", last_signal.si_code, last_signal.si_fd == fd,
        signal_thread == gettid(), elapsed_ms());
  }
  usleep(5000);
  SAY("count after the last", "%llu", count_of(fd));

  fd = CLOCK(.sigtrap = 1, .remove_on_exec = 1, .sig_data = 1234);
  pause();
  SAY("sigtrap", "%d %d %llu", last_signal.si_signo, last_signal.si_code, ((u64 *)&last_signal)[3]);
  close(fd);
  return NULL;
}

static void side_band(void) {
  int fd = OPEN(0, SOFTWARE(DUMMY), .comm = 1, .mmap = 1, .mmap2 = 1, .build_id = 1);
  page *buffer = map(fd, 1);
  prctl(PR_SET_NAME, "by prctl");
  write(open("/proc/self/comm", O_WRONLY), "by file", 7);
  void *code = mmap(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE, open("/proc/self/exe", O_RDONLY), 0);
  void *generated = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(generated, PAGE, PROT_READ | PROT_EXEC);
  printf("records:");
  EACH_RECORD(buffer) {
    if (record->type == PERF_RECORD_COMM) printf(" [%s]", (char *)(words + 1));
    if (record->type != PERF_RECORD_MMAP2) continue;
    printf(" [%s %llu", words[1] == (u64)code ? "code" : words[1] == (u64)generated ? (char *)(words + 8) : "?", words[2]);
    if (record->misc & PERF_RECORD_MISC_MMAP_BUILD_ID) printf(" %d %08x", (int)words[4] & 0xff, __builtin_bswap32(words[4] >> 32));
    printf("]");
  }
  puts("");
}

static void identity(void) {
  struct __user_cap_data_struct sets[2];
  syscall(SYS_capget, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0}, sets);
  SAY("CAP_PERFMON and CAP_SYS_RAWIO", "%d %d", sets[1].effective >> (CAP_PERFMON - 32) & 1, sets[0].effective >> CAP_SYS_RAWIO & 1);
  SAY("pid 1", "%s", OPEN(1, .exclude_kernel = 1) < 0 ? strerrorname_np(errno) : "ok");
  SAY("ptrace", "%s", ptrace(PTRACE_TRACEME, 0, 0, 0) < 0 ? strerrorname_np(errno) : "ok");
  int ours = 0, others = 0;
  DIR *proc = opendir("/proc");
  for (struct dirent *entry; (entry = readdir(proc));)
    if (atoi(entry->d_name)) ++*(atoi(entry->d_name) == getpid() ? &ours : &others);
  SAY("processes", "%d %d", ours, others);
}

int main(int count, char **words) {
  setbuf(stdout, NULL);
  identity();
  if (count > 1) return 0;
  waits();
  sigaction(SIGRTMIN, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO}, NULL);
  sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO}, NULL);
  pthread_t thread;
  pthread_create(&thread, NULL, await_signals, NULL);
  pthread_join(thread, NULL);
  side_band();
}
