/*
 * Stops a thread when it reaches a limit of its budget.
 *
 * Summing the weighted counts before every block would be slow. So each check also works out how many instructions
 * certainly fit, and the translated code only counts those down. If an exact limit falls inside a block, the block is
 * translated again, cut off after the instruction that reaches the limit. Misses and mispredictions are known only once
 * a block has run, so a limit on those stops the thread at the end of the block.
 */
#include "engine.h"

/* The loose limit is checked at least this often. */
enum { MOST_UNCHECKED = 2048 };
/* How many plain instructions one that stalls is taken to weigh, at most. */
enum { MOST_STALL_FACTOR = 64 };

Long unchecked_instructions;

static double left_of(const struct limit *limit) {
  double left = limit->amount;
  for (Int count = 0; count < COUNTS; count++)
    if (running->counts[count]) left -= limit->weights[count] * (Long)running->counts[count];
  return left;
}

/*
 * No instruction weighs more than one that adds to every count. For cycles that is a thousand times the usual weight,
 * and would have nearly every block checked. So their bound is lower, and a burst of misses can make the stop late.
 */
static double heaviest(const struct limit *limit) {
  double sum = 0;
  for (Int count = 0; count < COUNTS; count++) sum += VG_MAX(limit->weights[count], 0);
  double plain = limit->weights[COUNT_instructions];
  return plain > 0 ? VG_MIN(sum, MOST_STALL_FACTOR * plain) : sum;
}

void weigh_budget(struct thread *thread) {
  for (Int index = 0; index < (Int)thread->budget.exact_limits; index++)
    thread->heaviest[index] = heaviest(&thread->budget.exact[index]);
}

/* A branch's own weight is left out: it ends its block, so the next block's check sees it. */
static double weight_of(const struct instruction *instruction, const double *weights) {
  return weights[COUNT_instructions] + instruction->loads * weights[COUNT_loads] +
         instruction->stores * weights[COUNT_stores] + instruction->is_locked * weights[COUNT_lockedLoads] +
         (instruction->operation == NO_COUNT ? 0 : weights[instruction->operation]);
}

/* How many of the block's instructions may run, which is up to and including the first that reaches a limit. */
static UInt allowed_length(const struct block *block) {
  const struct budget *budget = &running->budget;
  if (!running->has_budget || left_of(&budget->loose) <= 0) return 0;
  UInt allowed = block->length;
  double certain = MOST_UNCHECKED;
  for (const struct limit *limit = budget->exact; limit < budget->exact + (Int)budget->exact_limits; limit++) {
    double left = left_of(limit);
    certain = VG_MIN(certain, left / running->heaviest[limit - budget->exact]);
    UInt length = 0;
    while (length < allowed && left > 0) left -= weight_of(&block->instructions[length++], limit->weights);
    allowed = length;
  }
  unchecked_instructions = (Long)certain - block->length;
  return allowed;
}

/* Called before a block when the unchecked instructions have run out. Returns whether the block must not run. */
UWord must_leave(const struct block *block) {
  UInt allowed = allowed_length(block);
  if (allowed == block->length) return False;
  unretired = NULL;
  if (allowed == 0) {
    request_stop(STOP_BUDGET);
  } else {
    cut_next_translation(block->instructions[0].address, allowed);
    request_discard(block->instructions[0].address);
  }
  return True;
}
