/*
 * Stops a thread when it reaches a limit of its budget.
 *
 * Summing the weighted counts before every block would be slow. So each check also works out how many units certainly
 * fit. An instruction uses one unit, and a miss in a first-level cache or TLB uses MISS_UNITS. The translated code only
 * counts those down, and calls for a check when too few are left for a block that misses everywhere.
 *
 * If an exact limit falls inside a block, the block runs split, and the thread stops after the instruction that reaches
 * the limit. Misses and mispredictions are known only once an instruction has run, so a limit on those stops the thread
 * at the end of the block. That will not do for a precise limit, so a block that may reach one by missing is split too.
 */
#include "caches.h"

/* The limits are checked after this many units at most. Exact ones may need it far more often than the loose. */
enum { MOST_UNCHECKED = 2048, FEWEST_BETWEEN_LOOSE_CHECKS = 512 };

Long unchecked_units;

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
static double sum_of(const struct limit *limit, Int first, Int last) {
  double sum = 0;
  for (Int count = first; count <= last; count++) sum += VG_MAX(limit->weights[count], 0);
  return sum;
}

static double largest_of(const struct limit *limit, Int first, Int last) {
  double largest = 0;
  for (Int count = first; count <= last; count++) largest = VG_MAX(largest, limit->weights[count]);
  return largest;
}

#define MOST_FOR_LINE(limit, requester)                                                                              \
  (sum_of(limit, COUNT_##requester##L1Misses, COUNT_##requester##L3Misses) +                                         \
   sum_of(limit, COUNT_##requester##TlbMisses, COUNT_##requester##TlbWalks) +                                        \
   sum_of(limit, COUNT_l1Writebacks, COUNT_l3Writebacks))

static struct bounds bounds_of(const struct limit *limit) {
  struct bounds bounds = {
      .line = {[LOAD] = MOST_FOR_LINE(limit, load), MOST_FOR_LINE(limit, store), MOST_FOR_LINE(limit, code)},
      .branch = largest_of(limit, COUNT_conditionalTaken, COUNT_indirectCall) +
                largest_of(limit, COUNT_conditionalTakenMispredicts, COUNT_indirectCallMispredicts),
  };
  /* An instruction is at most one of these: a branch, a locked one, or a floating-point one. */
  double instruction = limit->weights[COUNT_instructions] + sum_of(limit, COUNT_loads, COUNT_repeatedStores) +
                       VG_MAX(bounds.branch, largest_of(limit, COUNT_lockedLoads, COUNT_x87Divide));
  double line = VG_MAX(bounds.line[CODE], VG_MAX(bounds.line[LOAD], bounds.line[STORE]));
  bounds.unit = VG_MAX(instruction, line / MISS_UNITS);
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

/* Whether the block reaches the limit before its last instruction, even if nothing misses. */
static Bool reaches_early(const struct block *block, const struct limit *limit, double left) {
  for (const struct instruction *each = block->instructions; each < block->last; each++)
    left -= weight_of(each, limit->weights);
  return left <= 0;
}

/* Whether the block reaches the limit if it misses everywhere. */
static Bool may_reach(const struct block *block, const struct limit *limit, const struct bounds *bounds, double left) {
  left -= (code_lines_of(block) - (block->first_byte >> LINE_BITS == running->last_code_line)) * bounds->line[CODE];
  if (block->last->kind != ORDINARY) left -= bounds->branch;
  for (UInt index = 0; index < block->access_count; index++)
    left -= LINES_OF_ACCESS * bounds->line[block->accesses[index].is_store ? STORE : LOAD];
  return reaches_early(block, limit, left - weight_of(block->last, limit->weights));
}

enum verdict {
  RUN,
  RUN_SPLIT, /* a limit may fall inside the block, or on its one instruction if the limit is precise */
  STOP,
};

static enum verdict verdict_on(const struct block *block) {
  const struct budget *budget = &running->budget;
  if (!running->has_budget) return STOP;
  if (running->until_loose_check <= 0) {
    if (left_of(&budget->loose, &running->loose_terms) <= 0) return STOP;
    running->until_loose_check = FEWEST_BETWEEN_LOOSE_CHECKS;
  }
  Bool is_near = False;
  double certain = MOST_UNCHECKED;
  for (Int index = 0; index < (Int)budget->exact_limits; index++) {
    const struct limit *limit = &budget->exact[index];
    const struct bounds *bounds = &running->bounds[index];
    double left = left_of(limit, &running->terms[index]), fitting = left / bounds->unit - 1;
    if (left <= 0) return STOP;
    certain = VG_MIN(certain, fitting);
    if (fitting >= block->length + miss_units_of(block)) continue;
    is_near |= limit->is_precise ? may_reach(block, limit, bounds, left) : reaches_early(block, limit, left);
  }
  unchecked_units = is_near ? 0 : (Long)certain - block->length;
  if (!is_near || block->length == 1) running->until_loose_check -= block->length + VG_MAX(unchecked_units, 0);
  return is_near ? RUN_SPLIT : RUN;
}

/* Called before a block when the unchecked units have run out. Returns whether the block may run. */
UWord check_budget(const struct block *block) {
  enum verdict verdict = verdict_on(block);
  if (verdict == STOP) {
    request_stop(STOP_BUDGET);
  } else if (running->budget.branches.depth > 0 && !records_branches) {
    records_branches = True;
    request_discard();
  } else if (verdict == RUN_SPLIT && block->length > 1) {
    request_split();
  } else {
    running->step.has_begun = False;
    if (verdict == RUN_SPLIT) begin_step(running, block);
    return True;
  }
  unretired = NULL;
  return False;
}
