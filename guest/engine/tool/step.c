/* Describes an instruction that has run alone. What it did is the difference that it made to the counts. */
#include "engine.h"

/* The block has one instruction, which is about to run. The block may be gone by the time of the stop. */
void begin_step(struct thread *thread, const struct block *block) {
  struct step *step = &thread->step;
  *step = (struct step){.has_begun = True, .address = block->first_byte};
  VG_(memcpy)(step->counts_before, thread->counts, sizeof thread->counts);
  for (Int index = block->access_count - 1; index >= 0; index--) {
    struct access access = block->accesses[index];
    step->operands[access.is_store] = (struct operand){index, access.last_byte + 1};
  }
}

struct last_instruction end_step(ThreadId tid, struct thread *thread) {
  struct step *step = &thread->step;
  if (!step->has_begun) return (struct last_instruction){0};
  step->has_begun = False;
  struct last_instruction last = {.address = step->address};
  for (Int count = 0; count < COUNTS; count++) last.counts[count] = thread->counts[count] - step->counts_before[count];
  for (Int is_store = False; is_store <= True; is_store++) {
    last.operands[is_store].address = access_addresses[step->operands[is_store].access];
    last.operands[is_store].bytes = step->operands[is_store].bytes;
  }
  for (Int index = 0; index < 16; index++)
    VG_(get_shadow_regs_area)(tid, (UChar *)last.vectors[index], 0, GUEST(YMM0) + index * sizeof(U256), sizeof(U128));
  return last;
}
