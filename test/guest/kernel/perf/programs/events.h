/* What the sampling programs share. Each prints lines of the form "name: result". */
#include <errno.h>
#include <fcntl.h>
#include <linux/perf_event.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

typedef unsigned long long u64;
typedef struct perf_event_mmap_page page;

enum { PAGE = 4096 };

#define SAY(name, format, ...) printf("%s: " format "\n", name, __VA_ARGS__)
#define OPEN(pid, ...) \
  syscall(SYS_perf_event_open, &(struct perf_event_attr){.size = sizeof(struct perf_event_attr), __VA_ARGS__}, pid, -1, -1, 0)
#define SOFTWARE(name) .type = PERF_TYPE_SOFTWARE, .config = PERF_COUNT_SW_##name

static page *map(int fd, int data_pages) {
  return mmap(NULL, (1 + data_pages) * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
}

static u64 count_of(int fd) {
  u64 count = 0;
  read(fd, &count, sizeof count);
  return count;
}

/* Loops over the records of a buffer that has not wrapped. `words` points to what follows the header. */
#define EACH_RECORD(buffer)                                                                                  \
  for (struct perf_event_header *record = (void *)(buffer) + PAGE;                                           \
       (void *)record < (void *)(buffer) + PAGE + (buffer)->data_head; record = (void *)record + record->size) \
    for (u64 *words = (u64 *)(record + 1); words; words = NULL)
