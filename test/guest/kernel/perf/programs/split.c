/* Spends three quarters of its work in `hot` and one in `cold`. Both have the same loop, and are called through `outer`. */
#include <stdlib.h>

#define WORK(name)                                                     \
  __attribute__((noinline)) void name(long turns) {                    \
    for (volatile long turn = 0; turn < turns; turn++) __asm__("nop"); \
  }

WORK(hot)
WORK(cold)

__attribute__((noinline)) void outer(long turns) {
  hot(3 * turns);
  cold(turns);
}

int main(int count, char **words) {
  for (int round = 0; round < 2; round++) outer(atol(words[1]));
}
