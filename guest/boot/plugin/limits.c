/* Checking the limits is slow, so a check also works out how many steps are sure to pass before one is reached. */
#include "plugin.h"

enum { MOST_STEPS_UNCHECKED = 1 << 20 };

bool has_reached_limit(struct cpu *cpu) {
  double safe_steps = MOST_STEPS_UNCHECKED;
  for (const struct limit *limit = cpu->limits; limit < cpu->limits + cpu->limit_count; limit++) {
    /* A step adds at most 1 to each count. */
    double remaining = limit->target, most_in_a_step = 0;
    for (int ring = 0; ring < RINGS; ring++)
      for (int count = 0; count < COUNTS; count++) {
        double weight = limit->weights[ring][count];
        remaining -= weight * cpu->counts[ring][count];
        if (weight > 0) most_in_a_step += weight;
      }
    if (remaining <= 0) return true;
    if (remaining < safe_steps * most_in_a_step) safe_steps = remaining / most_in_a_step;
  }
  cpu->steps_until_check = safe_steps;
  return false;
}
