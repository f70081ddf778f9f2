/* A parent reads the clock while its child computes. Says how far the clock had moved when the child next looked. */
#include "report.h"

static void compute(long iterations) {
  for (volatile long done = 0; done < iterations; done++) continue;
}

int main(void) {
  int64_t start = ns_on(CLOCK_MONOTONIC);
  if (fork() == 0) {
    compute(10000000);
    TRY("child", ns_on(CLOCK_MONOTONIC) - start);
    exit(0);
  }
  int64_t moved = ns_on(CLOCK_MONOTONIC) - start;
  wait(NULL);
  TRY("parent", moved);

  /* A child that never blocks holds its parent up only for a while. */
  pid_t endless = fork();
  while (endless == 0) compute(1000);
  TRY("beside an endless child", ns_on(CLOCK_MONOTONIC) - start);
  kill(endless, SIGKILL);
}
