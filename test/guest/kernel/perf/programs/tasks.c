/* Follows events through forks, execs and exits, and through the turns of multiplexing. Counts are in millions. */
#include "events.h"

#include <sched.h>
#include <stdlib.h>
#include <time.h>
#include <x86intrin.h>

#define INSTRUCTIONS .config = PERF_COUNT_HW_INSTRUCTIONS, .exclude_kernel = 1
#define BRANCHES .config = PERF_COUNT_HW_BRANCH_INSTRUCTIONS, .exclude_kernel = 1
#define OPEN_AT(pid, cpu, group, ...) \
  syscall(SYS_perf_event_open, &(struct perf_event_attr){.size = sizeof(struct perf_event_attr), __VA_ARGS__}, pid, cpu, group, 0)

static void *execute(void *millions) {
  long turns = (long)millions * 500000;
  __asm__ volatile("1: dec %0; jnz 1b" : "+r"(turns));
  return NULL;
}

static u64 millions(int fd) { return count_of(fd) / 1000000; }

/* A thread executes 1 million instructions, a child 2 before its exec and 4 after it, and the caller 8. */
static void run_family(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, execute, (void *)1);
  pthread_join(thread, NULL);
  if (fork() == 0) execute((void *)2), execl("./tasks", "tasks", "child", NULL);
  wait(NULL);
  execute((void *)8);
}

static void inheritance(void) {
  int fds[] = {
      OPEN(0, INSTRUCTIONS),
      OPEN(0, INSTRUCTIONS, .inherit = 1),
      OPEN(0, INSTRUCTIONS, .inherit = 1, .inherit_thread = 1),
      OPEN(0, INSTRUCTIONS, .inherit = 1, .remove_on_exec = 1),
      OPEN(0, INSTRUCTIONS, .inherit = 1, .disabled = 1, .enable_on_exec = 1),
  };
  run_family();
  printf("inherited:");
  for (int index = 0; index < 5; index++) printf(" %llu", millions(fds[index]));
  ioctl(fds[1], PERF_EVENT_IOC_RESET, 0);
  printf(", and after a reset %llu\n", millions(fds[1]));
  for (int index = 0; index < 5; index++) close(fds[index]);
}

static void records(void) {
  int fd = OPEN_AT(0, 0, -1, INSTRUCTIONS, .inherit = 1, .task = 1, .comm = 1, .mmap = 1, .mmap2 = 1,
                   .sample_id_all = 1, .sample_type = PERF_SAMPLE_TID | PERF_SAMPLE_CPU);
  page *buffer = map(fd, 4);
  run_family();
  printf("records of a family:");
  EACH_RECORD(buffer) {
    char *name = (char *)(words + (record->type == PERF_RECORD_COMM ? 1 : 8));
    int is_mapping = record->type == PERF_RECORD_MMAP2, is_own = (int)words[0] == getpid();
    /* The program's own code is the one mapping that does not depend on the kernel or on Valgrind. */
    if (is_mapping && !strstr(name, "/tasks")) continue;
    printf(" [%d %#x %d %s", record->type, record->misc, record->size, is_own ? "own" : "child");
    if (is_mapping) printf(" %llx+%llx at %llx, %llx", words[1], words[2], words[3], words[7]);
    if (record->type == PERF_RECORD_COMM) printf(" %s", name);
    printf("]");
  }
  puts("");
  munmap(buffer, 5 * PAGE);
  close(fd);
}

static void ended_task(void) {
  int child = fork();
  if (child == 0) usleep(2000), execute((void *)3), _exit(0);
  int fd = OPEN(child, INSTRUCTIONS);
  wait(NULL);
  const char *joining = OPEN_AT(0, -1, fd, INSTRUCTIONS) < 0 ? strerrorname_np(errno) : "ok";
  SAY("an ended task", "%llu %d %s", millions(fd), ioctl(fd, PERF_EVENT_IOC_ENABLE, 0), joining);
  close(fd);
}

static void self_monitoring(void) {
  int fd = OPEN(0, INSTRUCTIONS);
  volatile page *counter = map(fd, 0);
  execute((void *)5);
  int unused = 64 - counter->pmc_width;
  long long pmc = (long long)((u64)__rdpmc(counter->index - 1) << unused) >> unused;
  SAY("rdpmc", "%#x %lld", counter->index, (counter->offset + pmc) / 1000000);
  munmap((void *)counter, PAGE);
  close(fd);
}

/* Groups of 3, 2, 1 and 3 events share the counters of a CPU for 12 turns. Prints how many turns each group had. */
static void turns(void) {
  enum { TURN_NS = 20000000 };
  int setting = open("/sys/devices/cpu/perf_event_mux_interval_ms", O_WRONLY), sizes[] = {3, 2, 1, 3}, leaders[4];
  write(setting, "20", 2);
  for (int index = 0; index < 4; index++) {
    leaders[index] = OPEN_AT(-1, 0, -1, BRANCHES, .read_format = PERF_FORMAT_TOTAL_TIME_RUNNING);
    for (int member = 1; member < sizes[index]; member++) OPEN_AT(-1, 0, leaders[index], BRANCHES);
  }
  nanosleep(&(struct timespec){0, 12 * TURN_NS}, NULL);
  printf("turns:");
  for (int index = 0; index < 4; index++) {
    u64 values[2];
    read(leaders[index], values, sizeof values);
    printf(" %llu", (values[1] + TURN_NS / 2) / TURN_NS);
  }
  puts("");
}

int main(int count, char **words) {
  if (count > 1) return execute((void *)4) != NULL;
  setbuf(stdout, NULL);
  sched_setaffinity(0, sizeof(cpu_set_t), &(cpu_set_t){{1}});
  inheritance();
  records();
  ended_task();
  self_monitoring();
  turns();
}
