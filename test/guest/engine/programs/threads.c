/* Eight threads each run the loop for a different number of turns, and count it by RDPMC and by read(). */
#include <linux/perf_event.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "loop.h"

enum { THREADS = 8, TURNS = 100000 };
static pthread_barrier_t barrier;
static long by_rdpmc[THREADS], by_read[THREADS];

/* Between the two readings are RDPMC, three moves, the loop and one more move: 5 instructions besides the loop's. */
static long count_by_rdpmc(unsigned long counter, long turns) {
  unsigned long before, after;
  __asm__ volatile("mov %2, %%rcx\n rdpmc\n mov %%eax, %k0\n mov %%edx, %%edx\n mov %3, %%rcx\n" LOOP "mov %2, %%rcx\n rdpmc\n mov %%eax, %k1"
                   : "=&r"(before), "=&r"(after) : "r"(counter), "r"(turns) : "rax", "rcx", "rdx", "xmm0", "xmm1", "memory");
  return (unsigned)(after - before);
}

/* Between the two calls are the loop and 4 other instructions, of which the second SYSCALL is one. */
static long count_by_read(long event, long turns) {
  long counts[2], *into = counts;
  __asm__ volatile("xor %%eax, %%eax\n syscall\n mov %2, %%rcx\n" LOOP "add $8, %%rsi\n xor %%eax, %%eax\n syscall"
                   : "+S"(into) : "D"(event), "r"(turns), "d"(8) : "rax", "rcx", "r11", "xmm0", "xmm1", "memory");
  return counts[1] - counts[0];
}

static void *run(void *argument) {
  long index = (long)argument, turns = TURNS * (index + 1);
  struct perf_event_attr attr = {.size = sizeof attr, .config = PERF_COUNT_HW_INSTRUCTIONS, .exclude_kernel = 1};
  int event = syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0);
  volatile struct perf_event_mmap_page *page = mmap(0, 4096, PROT_READ, MAP_SHARED, event, 0);
  pthread_barrier_wait(&barrier);
  by_read[index] = count_by_read(event, turns);
  unsigned lock = page->lock;
  by_rdpmc[index] = count_by_rdpmc(page->index - 1, turns);
  /* The thread has left its CPU meanwhile, so the two readings cannot be compared. */
  if (page->lock != lock) by_rdpmc[index] = -1;
  return 0;
}

int main(void) {
  pthread_t threads[THREADS];
  pthread_barrier_init(&barrier, 0, THREADS);
  for (long index = 0; index < THREADS; index++) pthread_create(&threads[index], 0, run, (void *)index);
  for (int index = 0; index < THREADS; index++) pthread_join(threads[index], 0);
  for (int index = 0; index < THREADS; index++) printf("%ld %ld\n", by_read[index], by_rdpmc[index]);
}
