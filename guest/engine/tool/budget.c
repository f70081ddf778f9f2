/*
 * Stops a thread when it reaches a limit of its budget.
 *
 * Summing the weighted counts before every block would be slow. So each check also works out how many instructions
 * certainly fit, and the translated code only counts those down. If an exact limit falls inside a block, the thread
 * leaves the block after the instruction that reaches the limit. Misses and mispredictions are known only once an
 * instruction has run, so a limit on those stops the thread at the end of the block.
 *
 * That will not do for a precise limit. Each instruction that would reach one, if it missed everywhere, is run alone.
 */
#include "caches.h"

/* The limits are checked after this many instructions at most. Exact ones may need it far more often than the loose. */
enum { MOST_UNCHECKED = 2048, FEWEST_BETWEEN_LOOSE_CHECKS = 512 };
/* How many plain instructions one that stalls is taken to weigh, at most. A precise limit needs the safer figure. */
enum { MOST_STALL_FACTOR = 64, MOST_PRECISE_STALL_FACTOR = 512 };

Long unchecked_instructions;

static void list_terms(const struct limit *limit, struct terms *terms) {
  terms->length = 0;
  for (Int count = 0; count < COUNTS; count++)
    if (limit->weights[count] != 0) terms->counts[terms->length++] = count;
}

static double left_of(const struct limit *limit, const struct terms *terms) {
  const ULong *counts = running->counts;
  double left = limit->amount;
#pragma GCC unroll 8
  for (UInt index = 0; index < terms->length; index++) {
    UInt count = terms->counts[index];
    if (counts[count]) left -= limit->weights[count] * (Long)counts[count];
  }
  return left;
}

/* The sum of the positive weights from one count to another. */
static double most_of(const struct limit *limit, Int first, Int last) {
  double sum = 0;
  for (Int count = first; count <= last; count++) sum += VG_MAX(limit->weights[count], 0);
  return sum;
}

#define MOST_FOR_LINE(limit, requester)                                                                              \
  (most_of(limit, COUNT_##requester##L1Misses, COUNT_##requester##L3Misses) +                                        \
   most_of(limit, COUNT_##requester##TlbMisses, COUNT_##requester##TlbWalks) +                                       \
   most_of(limit, COUNT_l1Writebacks, COUNT_l3Writebacks))

/*
 * No instruction weighs more than one that adds to every count. For cycles that is a thousand times the usual weight,
 * and would have nearly every block checked. So their bound is lower, and a burst of misses can make the stop late.
 */
static struct bounds bounds_of(const struct limit *limit) {
  /* An access may span two lines. */
  struct bounds bounds = {
      .access = {2 * MOST_FOR_LINE(limit, load), 2 * MOST_FOR_LINE(limit, store)},
      .fetch = 2 * MOST_FOR_LINE(limit, code),
      .branch = most_of(limit, COUNT_conditionalTaken, COUNT_indirectCall) +
                most_of(limit, COUNT_conditionalTakenMispredicts, COUNT_indirectCallMispredicts),
  };
  double all = most_of(limit, 0, COUNTS - 1), plain = limit->weights[COUNT_instructions];
  if (limit->is_precise) bounds.margin = all = VG_MAX(all, bounds.access[False] + bounds.access[True] + bounds.fetch);
  double factor = limit->is_precise ? MOST_PRECISE_STALL_FACTOR : MOST_STALL_FACTOR;
  bounds.instruction = plain > 0 ? VG_MIN(all, factor * plain) : all;
  return bounds;
}

void weigh_budget(struct thread *thread) {
  thread->until_loose_check = 0;
  list_terms(&thread->budget.loose, &thread->loose_terms);
  for (Int index = 0; index < (Int)thread->budget.exact_limits; index++) {
    thread->bounds[index] = bounds_of(&thread->budget.exact[index]);
    list_terms(&thread->budget.exact[index], &thread->terms[index]);
  }
}

/* A branch's own weight is left out: it ends its block, so the next block's check sees it. */
static double weight_of(const struct instruction *instruction, const double *weights) {
  return weights[COUNT_instructions] + instruction->loads * weights[COUNT_loads] +
         instruction->stores * weights[COUNT_stores] + instruction->is_locked * weights[COUNT_lockedLoads] +
         (instruction->operation == NO_COUNT ? 0 : weights[instruction->operation]);
}

/* The instructions up to and including the first that reaches the limit. */
static UInt length_to(const struct block *block, const struct limit *limit, double left) {
  UInt length = 0;
  while (length < block->length && left > 0) left -= weight_of(&block->instructions[length++], limit->weights);
  return length;
}

/* The instructions before the first that may reach the limit. */
static UInt length_before(const struct block *block, const struct limit *limit, const struct bounds *bounds,
                          double left) {
  UWord line = running->last_code_line;
  for (UInt length = 0; length < block->length; length++) {
    const struct instruction *each = &block->instructions[length];
    UWord last_line = (each->address + each->length - 1) >> LINE_BITS;
    left -= weight_of(each, limit->weights) + (each->kind != ORDINARY) * bounds->branch;
    if (each->address >> LINE_BITS != line || last_line != line) left -= bounds->fetch;
    line = last_line;
    for (UInt index = each->first_access; index < accesses_through(block, each); index++)
      left -= bounds->access[block->accesses[index].is_store];
    if (left <= 0) return length;
  }
  return block->length;
}

/* How many of the block's instructions may run. If `*is_step` is set, that is one, which may reach a precise limit. */
static UInt allowed_length(const struct block *block, Bool *is_step) {
  const struct budget *budget = &running->budget;
  if (!running->has_budget) return 0;
  if (running->until_loose_check <= 0) {
    if (left_of(&budget->loose, &running->loose_terms) <= 0) return 0;
    running->until_loose_check = FEWEST_BETWEEN_LOOSE_CHECKS;
  }
  UInt allowed = block->length;
  double certain = MOST_UNCHECKED;
  for (Int index = 0; index < (Int)budget->exact_limits; index++) {
    const struct limit *limit = &budget->exact[index];
    const struct bounds *bounds = &running->bounds[index];
    double left = left_of(limit, &running->terms[index]), fitting = (left - bounds->margin) / bounds->instruction;
    if (left <= 0) return 0;
    certain = VG_MIN(certain, fitting);
    if (fitting >= block->length) continue;
    UInt length = limit->is_precise ? length_before(block, limit, bounds, left) : length_to(block, limit, left);
    *is_step |= length == 0;
    allowed = VG_MIN(allowed, VG_MAX(length, 1));
  }
  unchecked_instructions = allowed < block->length || *is_step ? 0 : (Long)certain - block->length;
  running->until_loose_check -= allowed + VG_MAX(unchecked_instructions, 0);
  return allowed;
}

/* Called before a block when the unchecked instructions have run out. Returns how many of its instructions may run. */
UWord check_budget(const struct block *block) {
  Bool is_step = False;
  UInt allowed = allowed_length(block, &is_step);
  if (allowed == 0) {
    request_stop(STOP_BUDGET);
  } else if (running->budget.branches.depth > 0 && !added.records_branches) {
    added.records_branches = True;
    request_discard(0, ~0ul);
    allowed = 0;
  } else if (allowed < block->length && !block->has_exits) {
    added.has_exits = True;
    request_discard(block->first_byte, 1);
    allowed = 0;
  } else {
    if (allowed < block->length) request_discard(0, 0);
    running->step.has_begun = False;
    if (is_step) begin_step(running, block);
  }
  if (allowed == 0) unretired = NULL;
  return allowed;
}
