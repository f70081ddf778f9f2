/* Uses PAPI_overflow and PAPI_profil in three threads at once. Each runs a loop of a million turns, of 4 instructions. */
#include <papi.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

void loop(long turns);
extern char loop_end[];
__asm__("loop: nop; nop; dec %rdi; jnz loop; ret; loop_end:");

#define MUST(call) \
  if ((call) < 0) exit(printf("%s failed\n", #call))

static __thread int own_set, in_loop, elsewhere;

static void on_overflow(int set, void *address, long long events, void *context) {
  ++*(set == own_set && address >= (void *)loop && address < (void *)loop_end ? &in_loop : &elsewhere);
}

static void measure(void) {
  long long count;
  MUST(PAPI_start(own_set));
  loop(1000000);
  MUST(PAPI_stop(own_set, &count));
}

static void *run(void *argument) {
  int threshold = (long)argument;
  own_set = PAPI_NULL;
  MUST(PAPI_register_thread());
  MUST(PAPI_create_eventset(&own_set));
  MUST(PAPI_add_event(own_set, PAPI_TOT_INS));
  MUST(PAPI_overflow(own_set, PAPI_TOT_INS, threshold, 0, on_overflow));
  measure();
  MUST(PAPI_overflow(own_set, PAPI_TOT_INS, 0, 0, on_overflow));

  /* With this scale, a bucket stands for two bytes of code. */
  unsigned short buckets[8] = {0}, hits = 0;
  MUST(PAPI_profil(buckets, sizeof buckets, (void *)loop, 65536, own_set, PAPI_TOT_INS, threshold, PAPI_PROFIL_POSIX));
  measure();
  for (int index = 0; index < 8; index++) hits += buckets[index];
  printf("%d: %d %d %d\n", threshold, in_loop, elsewhere, hits);
  return NULL;
}

int main(void) {
  MUST(PAPI_library_init(PAPI_VER_CURRENT));
  MUST(PAPI_thread_init((unsigned long (*)(void))pthread_self));
  pthread_t threads[2];
  pthread_create(threads, NULL, run, (void *)300000);
  pthread_create(threads + 1, NULL, run, (void *)700000);
  run((void *)900000);
  for (int index = 0; index < 2; index++) pthread_join(threads[index], NULL);
}
