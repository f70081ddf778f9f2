/*
 * Counts what the guest executes, with one callback at the start of each block. A block is a straight run of
 * instructions in one ring, and only its last can be a branch.
 *
 * A block is counted when the next one starts, because only then is it known how far it got and where it went. If an
 * instruction faults, QEMU refunds the rest of the block to its own instruction counter. So a block ran to its end if
 * that counter has the expected value, and otherwise the difference says how many instructions did not retire.
 */
#include <stdlib.h>

#include "plugin.h"

enum { PAGE_BYTES = 4096, LONGEST_INSTRUCTION = 15, MOST_IN_BLOCK = 512, NONE = -1 };
/* pmulab handles signals and notices a hang only when it is asked something. */
enum { MOST_STEPS_BETWEEN_SYNCS = 1 << 23 };

struct block {
  uint16_t length, bytes;
  /* As under exec, a system call is an instruction of the caller's and a branch of the kernel's. */
  uint8_t ring, branch_ring;
  /* QEMU 7.2 drops an instruction that crosses into the next page, but still shows it to plugins. */
  bool may_be_shorter;
  struct instruction last;
};

_Static_assert(COUNT_conditionalNotTaken == COUNT_conditionalTaken + 1, "count_whole_block adds the outcome");

static const struct block no_block = {.ring = KERNEL};

/* The block that has started and has not been counted in full. */
static struct {
  const struct block *block;
  uint64_t address;
  int counted;
  /* The last instructions of the block that have been counted as a load and as a store. */
  int last_access[2];
  /* What QEMU's instruction counter and the CPU's decrementer hold if the block runs to its end. */
  int64_t icount;
  uint16_t decrementer;
} current = {.block = &no_block};

static bool counts_memory;
static const int access_counts[2] = {COUNT_loads, COUNT_stores};
/* Whether the string instruction that is under way in each ring has loaded, and whether it has stored. */
static bool string_accesses[RINGS][2];

uint64_t block_address(void) { return current.address; }

static inline void add_instructions(enum ring ring, int instructions) {
  running->counts[ring][COUNT_instructions] += instructions;
  running->counts[ring][COUNT_steps] += instructions;
  running->steps_until_check -= instructions;
}

void count_emulated(enum ring ring) { add_instructions(ring, 1); }

void count_up_to(unsigned index) {
  add_instructions(current.block->ring, index - current.counted);
  current.counted = index;
}

/* If an interrupt or a fault came first, its frame on the stack has the address, perhaps above an error code. */
static bool returns_to(uint32_t address) {
  uint32_t frame[3];
  if (!copy_from_guest(running, running->registers[RSP], frame, sizeof frame)) return false;
  return frame[0] == address || frame[1] == address || frame[2] == address;
}

/* Whether the block's last instruction, which may also go to `other`, went on to the next instruction. */
static bool fell_through(uint64_t next, uint64_t other) {
  return *running->ip != other && (*running->ip == next || returns_to(next));
}

static void count_string_turn(const struct block *block, uint64_t next) {
  uint64_t *counts = running->counts[block->ring];
  if (!fell_through(next, next - block->last.length)) {
    counts[COUNT_instructions]--;
    return;
  }
  for (int is_store = 0; is_store < 2; is_store++) {
    counts[access_counts[is_store]] += string_accesses[block->ring][is_store];
    string_accesses[block->ring][is_store] = false;
  }
}

static __attribute__((noinline)) void count_unusual_end(const struct block *block, uint64_t next) {
  uint64_t *counts = running->counts[block->ring];
  if (block->last.kind == CONDITIONAL) {
    counts[returns_to(next) ? COUNT_conditionalNotTaken : COUNT_conditionalTaken]++;
  } else if (block->last.kind == REPEATED) {
    count_string_turn(block, next);
  } else if (block->ring == KERNEL && (block->last.kind == PAUSE || block->last.kind == PORT_ACCESS)) {
    uint64_t steps = wait_for(block->last.kind, current.icount);
    counts[COUNT_steps] += steps;
    running->steps_until_check -= steps;
  }
}

/* The host cannot predict the guest's branches, so the usual path has none that depends on them. */
static inline void count_whole_block(void) {
  const struct block *block = current.block;
  uint64_t next = current.address + block->bytes, ip = *running->ip;
  add_instructions(block->ring, block->length - current.counted);
  bool is_conditional = block->last.kind == CONDITIONAL, is_next = ip == next;
  bool was_interrupted = is_conditional & !is_next & (ip != next + block->last.displacement);
  if (was_interrupted | (block->last.kind >= REPEATED)) count_unusual_end(block, next);
  else running->counts[block->branch_ring][block->last.count + (is_conditional & is_next)] += block->last.kind != ORDINARY;
}

static void count_part_of_block(int64_t missing) {
  int retired = missing < current.block->length - current.counted ? current.block->length - missing : current.counted;
  count_up_to(retired);
  for (int is_store = 0; is_store < 2; is_store++)
    if (current.last_access[is_store] >= retired) running->counts[current.block->ring][access_counts[is_store]]--;
}

/* Rewinding to the start of a block refunds its true length. */
static void measure(struct block *block, const struct cpu *cpu, void *return_address) {
  uint16_t charged = *cpu->decrementer;
  qemu.cpu_restore_state(cpu->state, return_address);
  uint16_t length = *cpu->decrementer - charged;
  *cpu->decrementer = charged;
  if (length < block->length) *block = (struct block){.length = length, .ring = block->ring};
  block->may_be_shorter = false;
}

static inline void begin(const struct block *block) {
  current.block = block;
  current.address = *running->ip;
  current.counted = 0;
  current.last_access[0] = current.last_access[1] = NONE;
  current.icount += block->length;
  current.decrementer = *running->decrementer;
}

static __attribute__((noinline)) void count_block_slowly(struct block *block, void *return_address) {
  struct cpu *cpu = cpu_of(*current_cpu_of_thread);
  if (block->may_be_shorter) measure(block, cpu, return_address);
  int64_t icount = icount_of(cpu->state) - block->length, missing = current.icount - icount;
  if (missing > 0) count_part_of_block(missing);
  else count_whole_block();
  running = cpu;
  current.icount = icount;
}

static __attribute__((noinline)) void check_limits(void *return_address) {
  static int64_t synced_icount;
  if (!has_reached_limit(running) && current.icount - synced_icount < MOST_STEPS_BETWEEN_SYNCS) return;
  synced_icount = current.icount;
  if (ask((struct request){.kind = SYNC}, NULL)->reply.interrupts == 0) return;
  /* The interrupt is to come before this block. */
  qemu.cpu_restore_state(running->state, return_address);
  qemu.cpu_loop_exit(running->state);
}

static void on_block(unsigned cpu_index, void *data) {
  struct block *block = data;
  bool is_as_expected = *current_cpu_of_thread == running->state && !block->may_be_shorter &&
                        *running->decrementer == current.decrementer - block->length;
  if (is_as_expected) count_whole_block();
  else count_block_slowly(block, __builtin_return_address(0));
  begin(block);
  if (running->steps_until_check <= 0) check_limits(__builtin_return_address(0));
}

/* QEMU 7.2 may charge the last instruction with what the CPU reads and writes to enter an interrupt's handler. */
static bool is_kernels(uint64_t address) { return current.block->ring == USER && (int64_t)address < 0; }

/* An instruction counts as at most one load and one store, however many accesses QEMU makes for it. */
static void on_access(unsigned cpu_index, uint32_t access, uint64_t address, void *data) {
  int index = (uintptr_t)data % MOST_IN_BLOCK, is_store = qemu.qemu_plugin_mem_is_store(access);
  /* QEMU executes an access to a device again, in a block of its own whose start it does not announce. */
  bool is_in_current = (uintptr_t)data / MOST_IN_BLOCK == (uintptr_t)current.block;
  if (is_kernels(address) || (is_in_current && current.last_access[is_store] >= index)) return;
  if (is_in_current) current.last_access[is_store] = index;
  running->counts[current.block->ring][access_counts[is_store]]++;
}

static void on_string_access(unsigned cpu_index, uint32_t access, uint64_t address, void *data) {
  if (!is_kernels(address)) string_accesses[current.block->ring][qemu.qemu_plugin_mem_is_store(access)] = true;
}

/*
 * QEMU 7.2 computes the flags for these instructions without first storing which operation set them, so an operand can
 * end up in EFLAGS and crash the guest. Rewinding to the instruction stores it.
 */
static void on_wide_exchange(unsigned cpu_index, void *data) {
  uint64_t ip = *running->ip;
  uint16_t decrementer = *running->decrementer;
  qemu.cpu_restore_state(running->state, __builtin_return_address(0));
  *running->ip = ip;
  *running->decrementer = decrementer;
}

static void drop_translations(void *state, uint64_t unused) { qemu.tb_flush(state); }

/* A callback for every access is slow, so blocks have none until a counter needs it, and are then translated again. */
void start_counting_memory(void) {
  if (!counts_memory) qemu.async_run_on_cpu(running->state, drop_translations, 0);
  counts_memory = true;
}

void instrument(void *translated) {
  /* It is never freed, being a small fraction of what QEMU keeps for the block. */
  struct block *block = calloc(1, sizeof *block);
  block->length = qemu.qemu_plugin_tb_n_insns(translated);
  block->ring = ring_of(*current_cpu_of_thread);
  qemu.qemu_plugin_register_vcpu_tb_exec_cb(translated, on_block, WRITES_REGISTERS, block);
  for (unsigned index = 0; index < block->length; index++) {
    void *instruction = qemu.qemu_plugin_tb_get_insn(translated, index);
    uint8_t bytes[2 * LONGEST_INSTRUCTION] = {0};
    size_t length = qemu.qemu_plugin_insn_size(instruction);
    if (length > LONGEST_INSTRUCTION) length = LONGEST_INSTRUCTION;
    copy_instruction(instruction, bytes, length);
    block->last = decode(bytes, length);
    block->branch_ring = block->last.is_system_call ? KERNEL : block->ring;
    if (block->last.kind >= RDMSR) trap(instruction, block->last, block->ring, index, block->bytes);
    if (block->last.is_wide_exchange)
      qemu.qemu_plugin_register_vcpu_insn_exec_cb(instruction, on_wide_exchange, WRITES_REGISTERS, NULL);
    if (counts_memory)
      qemu.qemu_plugin_register_vcpu_mem_cb(instruction, block->last.kind == REPEATED ? on_string_access : on_access, 0,
                                            LOADS_AND_STORES, (void *)((uintptr_t)block * MOST_IN_BLOCK + index));
    if (block->ring == KERNEL && index + 1 == block->length) watch_for_request(instruction, bytes);
    block->bytes += length;
    block->may_be_shorter = qemu.qemu_plugin_insn_vaddr(instruction) % PAGE_BYTES > PAGE_BYTES - LONGEST_INSTRUCTION;
  }
}
