/* For each event, prints how much more PAPI counts for 100,001 turns of the loop than for one. */
#include <papi.h>
#include <stdio.h>

#include "loop.h"

static __attribute__((noinline)) long long count(int set, long turns) {
  long long value = -1;
  PAPI_start(set);
  loop(turns);
  PAPI_stop(set, &value);
  return value;
}

int main(int length, char **names) {
  PAPI_library_init(PAPI_VER_CURRENT);
  for (int index = 1; index < length; index++) {
    int set = PAPI_NULL, error = PAPI_create_eventset(&set) ?: PAPI_add_named_event(set, names[index]);
    if (error) return fprintf(stderr, "%s: %s\n", names[index], PAPI_strerror(error));
    /* The first measurement also binds PAPI's symbols. */
    count(set, 1);
    long long once = count(set, 1);
    printf("%lld\n", count(set, 100001) - once);
  }
}
