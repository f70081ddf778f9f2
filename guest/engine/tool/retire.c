/* Counts a block after it has run. The translated code calls one of the `retire` functions as it leaves the block. */
#include "caches.h"
#include "predictor.h"

/* The translated code sets these two: the block that has begun to run, and the address of each of its accesses. */
const struct block *unretired;
Addr access_addresses[MOST_ACCESSES];

ALWAYS_INLINE void fetch(struct thread *thread, UWord first_line, UWord last_line) {
  for (UWord line = first_line + (first_line == thread->last_code_line); line <= last_line; line++)
    access_line(thread, line, CODE);
  thread->last_code_line = last_line;
}

ALWAYS_INLINE void access_data(struct thread *thread, const struct block *block, UInt count) {
  for (UInt index = 0; index < count; index++) {
    Addr address = access_addresses[index];
    /* An element that a mask has left out has no address. */
    if (UNLIKELY(address == 0)) continue;
    struct access access = block->accesses[index];
    UWord line = address >> LINE_BITS, last_line = (address + access.bytes - 1) >> LINE_BITS;
    do access_line(thread, line, access.is_store ? STORE : LOAD);
    while (UNLIKELY(line++ < last_line));
  }
}

static void count_operations(struct thread *thread, const struct block *block, UInt length) {
  for (const struct instruction *each = block->instructions; each < block->instructions + length; each++) {
    thread->counts[each->operation]++;
    thread->counts[COUNT_lockedLoads] += each->is_locked;
  }
}

ALWAYS_INLINE void retire_whole(struct thread *thread, const struct block *block) {
  thread->counts[COUNT_instructions] += block->length;
  thread->counts[COUNT_loads] += block->loads;
  thread->counts[COUNT_stores] += block->stores;
  if (block->has_operations) count_operations(thread, block, block->length);
  fetch(thread, block->first_line, block->last_line);
  access_data(thread, block, block->access_count);
  unretired = NULL;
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
  if (length > 0) {
    count_operations(running, block, length);
    fetch(running, block->first_line, VG_MIN(block->last_line, (address - 1) >> LINE_BITS));
    access_data(running, block, length < block->length ? block->instructions[length].first_access : block->access_count);
  }
  unretired = NULL;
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

void retire_conditional(const struct block *block, UWord is_taken) {
  static const UChar branches[] = {COUNT_conditionalNotTaken, COUNT_conditionalTaken};
  static const UChar mispredicts[] = {COUNT_conditionalNotTakenMispredicts, COUNT_conditionalTakenMispredicts};
  struct thread *thread = running;
  thread->counts[branches[is_taken]]++;
  thread->counts[mispredicts[is_taken]] += mispredicts_direction(&thread->predictor, block->last->address, is_taken);
  retire_whole(thread, block);
}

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
  fetch(thread, block->first_line, block->last_line);
  if (has_accessed) {
    thread->counts[COUNT_loads] += block->loads;
    thread->counts[COUNT_stores] += block->stores;
    access_data(thread, block, block->access_count);
  }
  thread->counts[COUNT_instructions] += is_last;
  unretired = NULL;
}
