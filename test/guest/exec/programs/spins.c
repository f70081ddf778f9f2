/* Loops that wait without sleeping, and threads that wake each other. Times are in microseconds. */
#include "report.h"

#include <semaphore.h>
#include <x86intrin.h>

static int64_t start;
static void begin(void) { usleep(1), start = ns_on(CLOCK_MONOTONIC); }
static long elapsed(void) { return (ns_on(CLOCK_MONOTONIC) - start) / 1000; }

static volatile int flag;
static void *raise_flag(void *unused) { return usleep(10000), flag = 1, NULL; }

enum { PLAYERS = 6, ROUNDS = 50 };
static sem_t turns[PLAYERS];

/* At every moment some player can run, though each is blocked most of the time. */
static void *play(void *seat) {
  for (int round = 0; round < ROUNDS; round++) {
    sem_wait(&turns[(long)seat]);
    for (volatile int work = 0; work < 20000; work++) continue;
    sem_post(&turns[((long)seat + 1) % PLAYERS]);
  }
  return NULL;
}

static void *tick(void *unused) {
  for (;;) usleep(1000000);
}

int main(void) {
  begin();
  while (elapsed() < 200000) continue;
  TRY("clock", elapsed());

  begin();
  for (uint64_t end = __rdtsc() + 400000000; __rdtsc() < end;) continue;
  TRY("tsc", elapsed());

  int msr = open("/dev/cpu/0/msr", O_RDONLY);
  uint64_t first, now;
  begin();
  pread(msr, &first, 8, 0x10);
  do pread(msr, &now, 8, 0x10);
  while (now - first < 200000000);
  TRY("register", elapsed());

  begin();
  while (elapsed() < 20000) access("/", F_OK);
  TRY("busy loop", elapsed());

  pthread_t threads[PLAYERS];
  begin();
  pthread_create(threads, NULL, raise_flag, NULL);
  while (!flag) elapsed();
  TRY("flag", elapsed());

  begin();
  flag = 0;
  pthread_create(threads, NULL, raise_flag, NULL);
  while (!flag) sched_yield();
  TRY("yield", elapsed());

  begin();
  pthread_create(threads, NULL, tick, NULL);
  for (long seat = 0; seat < PLAYERS; seat++) sem_init(&turns[seat], 0, seat == 0);
  for (long seat = 0; seat < PLAYERS; seat++) pthread_create(threads + seat, NULL, play, (void *)seat);
  for (int seat = 0; seat < PLAYERS; seat++) pthread_join(threads[seat], NULL);
  TRY("relay", elapsed());

  int64_t one = ns_on(CLOCK_MONOTONIC), other = ns_on(CLOCK_MONOTONIC);
  uint64_t count = __rdtsc();
  SAY("readings differ", "%d %d", other > one, __rdtsc() > count);
}
