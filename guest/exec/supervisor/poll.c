/*
 * Waking an idle CPU can take longer than the work that it is woken for, above all in a virtual machine. So the
 * supervisor polls for a moment before it sleeps, unless the host has other work for its CPU.
 */
#include "supervisor.h"

#include <sched.h>

/*
 * A yield that takes this long has let another process run. Polling then pauses for a multiple of that time, which
 * grows for as long as the CPU stays in demand.
 */
enum { LONGEST_EMPTY_YIELD_NS = 50000, LEAST_PAUSE_FACTOR = 2, MOST_PAUSE_FACTOR = 128 };

/* Polls until `end_ns` at most, and returns the time. Both are by CLOCK_MONOTONIC. */
uint64_t poll_until(bool (*is_ready)(void), uint64_t end_ns) {
  static uint64_t pause_end_ns, factor = LEAST_PAUSE_FACTOR;
  uint64_t now = clock_ns(CLOCK_MONOTONIC);
  while (now >= pause_end_ns && now < end_ns && !is_ready()) {
    uint64_t before = now;
    sched_yield();
    now = clock_ns(CLOCK_MONOTONIC);
    if (now - before > LONGEST_EMPTY_YIELD_NS) {
      pause_end_ns = now + factor * (now - before);
      if (factor < MOST_PAUSE_FACTOR) factor *= 2;
    } else if (factor > LEAST_PAUSE_FACTOR) {
      factor--;
    }
  }
  return now;
}
