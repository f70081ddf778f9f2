/* Encodes each line of standard input once, and prints the nanoseconds that one took. */
#include <perfmon/pfmlib.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MOST_LINES = 100000, LONGEST_LINE = 128 };

static char lines[MOST_LINES][LONGEST_LINE];

static double now_ns(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e9 + time.tv_nsec;
}

int main(void) {
  if (pfm_initialize() != PFM_SUCCESS) return EXIT_FAILURE;
  int count = 0;
  for (; count < MOST_LINES && fgets(lines[count], LONGEST_LINE, stdin); count++)
    lines[count][strcspn(lines[count], "\n")] = '\0';
  double start = now_ns();
  for (int index = 0; index < count; index++) {
    uint64_t codes[8];
    pfm_pmu_encode_arg_t result = {.codes = codes, .count = 8, .size = sizeof result};
    if (pfm_get_os_event_encoding(lines[index], PFM_PLM0 | PFM_PLM3, PFM_OS_NONE, &result) != PFM_SUCCESS)
      printf("%s\n", lines[index]);
  }
  printf("%f\n", (now_ns() - start) / count);
  return EXIT_SUCCESS;
}
