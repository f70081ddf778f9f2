/* Counts a block after it has run. The translated code calls one of the `retire` functions as it leaves the block. */
#include "caches.h"
#include "predictor.h"

/* The translated code sets these two: the block that has begun to run, and the address of each of its accesses. */
const struct block *unretired;
Addr access_addresses[MOST_ACCESSES];

NEVER_INLINE void access_all(struct thread *thread, const struct block *block, UInt access_count) {
  fetch_code(thread, block, block->last_byte);
  access_data(thread, block, 0, access_count);
}

/* Does the same as `access_all`, but most blocks hit everywhere, and then it calls nothing. */
ALWAYS_INLINE void access_quickly(struct thread *thread, const struct block *block, UInt access_count) {
  if (block->only_line != thread->last_code_line) {
    struct cache *cache = thread->caches[L1I], *tlb = thread->caches[CODE_TLB];
    Addr code = block->first_byte;
    UWord last_line = block->last_byte >> LINE_BITS;
    do {
      if (!hits_at_once(cache, tlb, code, code, cache_time += TIME_STEP, False))
        return access_all(thread, block, access_count);
      code += 1 << LINE_BITS;
    } while (code >> LINE_BITS <= last_line);
    thread->last_code_line = last_line;
  }
  struct cache *cache = thread->caches[L1D], *tlb = thread->caches[DATA_TLB];
  ULong time = cache_time;
  cache_time += (ULong)access_count * TIME_STEP;
#pragma GCC unroll 2
  for (UInt index = 0; index < access_count; index++) {
    Addr first = access_addresses[index];
    struct access access = block->accesses[index];
    if (!hits_at_once(cache, tlb, first, first + access.last_byte, time += TIME_STEP, access.is_store))
      return access_data(thread, block, index, access_count);
  }
}

ALWAYS_INLINE void count_operations(struct thread *thread, const struct block *block, UInt operation_count) {
  const UChar *operations = block->operations;
  for (UInt index = 0; index < operation_count; index++) thread->counts[operations[index]]++;
}

ALWAYS_INLINE void count_whole(struct thread *thread, const struct block *block) {
  unretired = NULL;
  thread->counts[COUNT_instructions] += block->length;
  thread->counts[COUNT_loads] += block->loads;
  thread->counts[COUNT_stores] += block->stores;
}

ALWAYS_INLINE void retire_whole(struct thread *thread, const struct block *block) {
  count_whole(thread, block);
  count_operations(thread, block, block->operation_count);
  access_quickly(thread, block, block->access_count);
}

/* Counts the instructions that ran before a fault or an early exit took the program to `address`. */
void retire_before(Addr address) {
  const struct block *block = unretired;
  if (!block) return;
  UInt length = 0;
  for (; length < block->length && block->instructions[length].address < address; length++) {
    running->counts[COUNT_instructions]++;
    running->counts[COUNT_loads] += block->instructions[length].loads;
    running->counts[COUNT_stores] += block->instructions[length].stores;
  }
  unretired = NULL;
  if (length == 0) return;
  const struct instruction *next = length < block->length ? &block->instructions[length] : NULL;
  count_operations(running, block, next ? next->first_operation : block->operation_count);
  fetch_code(running, block, VG_MIN(block->last_byte, address - 1));
  access_data(running, block, 0, next ? next->first_access : block->access_count);
}

/* For a block that does not end in a branch. */
void retire(const struct block *block) {
  enum instruction_kind kind = block->last->kind;
  if (kind == EMULATED || kind == UNSUPPORTED) {
    retire_before(block->last->address);
    request_stop(kind == EMULATED ? STOP_EMULATE : STOP_UNSUPPORTED);
    return;
  }
  retire_whole(running, block);
  if (kind == SYSCALL) request_stop(STOP_SYSCALL);
}

/* Branching here is quicker than indexing by `is_taken`, because the host then need not wait for the outcome. */
ALWAYS_INLINE void count_conditional(struct thread *thread, const struct block *block, UWord is_taken) {
  ULong *counts = thread->counts;
  struct predictor *predictor = &thread->predictor;
  if (is_taken) {
    counts[COUNT_conditionalTaken]++;
    counts[COUNT_conditionalTakenMispredicts] += mispredicts_direction(predictor, block->last_address, True);
  } else {
    counts[COUNT_conditionalNotTaken]++;
    counts[COUNT_conditionalNotTakenMispredicts] += mispredicts_direction(predictor, block->last_address, False);
  }
}

static void retire_any_conditional(const struct block *block, UWord is_taken) {
  count_conditional(running, block, is_taken);
  retire_whole(running, block);
}

/* Most blocks that run are short ones with a conditional branch and no operations, so they have code without loops. */
#define RETIRE_SHORT_CONDITIONAL(access_count)                                                \
  static void retire_conditional_##access_count(const struct block *block, UWord is_taken) { \
    struct thread *thread = running;                                                          \
    count_conditional(thread, block, is_taken);                                               \
    count_whole(thread, block);                                                               \
    access_quickly(thread, block, access_count);                                              \
  }
RETIRE_SHORT_CONDITIONAL(0)
RETIRE_SHORT_CONDITIONAL(1)
RETIRE_SHORT_CONDITIONAL(2)

void (*const retire_conditional[])(const struct block *, UWord) = {
    retire_conditional_0, retire_conditional_1, retire_conditional_2, retire_any_conditional};

void retire_branch(const struct block *block, Addr target) {
  struct thread *thread = running;
  struct predictor *predictor = &thread->predictor;
  const struct instruction *branch = block->last;
  switch (branch->kind) {
  case JUMP: thread->counts[COUNT_jump]++; break;
  case CALL: thread->counts[COUNT_call]++; break;
  case RETURN:
    thread->counts[COUNT_return]++;
    thread->counts[COUNT_returnMispredicts] += mispredicts_return(predictor, target);
    break;
  case INDIRECT_JUMP:
    thread->counts[COUNT_indirectJump]++;
    thread->counts[COUNT_indirectJumpMispredicts] += mispredicts_target(predictor, branch->address, target);
    break;
  case INDIRECT_CALL:
    thread->counts[COUNT_indirectCall]++;
    thread->counts[COUNT_indirectCallMispredicts] += mispredicts_target(predictor, branch->address, target);
    break;
  }
  if (branch->kind == CALL || branch->kind == INDIRECT_CALL) push_return(predictor, branch->address + branch->length);
  retire_whole(thread, block);
}

/* A `rep` instruction is a block of its own, which runs once for each turn. The instruction counts when it ends. */
void retire_turn(const struct block *block, UWord has_accessed, UWord is_last) {
  struct thread *thread = running;
  unretired = NULL;
  thread->counts[COUNT_instructions] += is_last;
  thread->counts[COUNT_loads] += has_accessed * block->loads;
  thread->counts[COUNT_stores] += has_accessed * block->stores;
  if (has_accessed && thread->repeating == block->first_byte) {
    thread->counts[COUNT_repeatedLoads] += block->loads;
    thread->counts[COUNT_repeatedStores] += block->stores;
  }
  thread->repeating = is_last ? 0 : block->first_byte;
  access_quickly(thread, block, has_accessed * block->access_count);
}
