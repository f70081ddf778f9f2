/* What the plugin's files share. All of it is used only by the one thread on which QEMU runs every CPU. */
#pragma once
#include "protocol.h"
#include "qemu.h"

/* decode.c */

enum instruction_kind {
  ORDINARY,
  CONDITIONAL, /* a branch that is counted as taken or as not taken */
  BRANCH,      /* any other branch */
  REPEATED,    /* a string instruction with a REP prefix, which QEMU executes again for each turn */
  PAUSE,
  PORT_ACCESS,
  RDMSR,
  WRMSR,
  RDPMC,
  CPUID_INSTRUCTION,
};

struct instruction {
  uint8_t kind, length;
  uint8_t count;        /* of a branch: which count it adds to if it is taken */
  bool is_locked, is_system_call, is_wide_exchange; /* the last is CMPXCHG8B or CMPXCHG16B */
};

struct instruction decode(const uint8_t *bytes, size_t length);

/* cpus.c */

/* In the order in which QEMU stores them. */
enum { RAX, RCX, RDX, RBX, RSP };

struct cpu {
  void *state;           /* QEMU's CPUState */
  uint64_t *registers;   /* its CPUX86State, which begins with the general registers */
  uint64_t *ip;          /* valid at the start of a block, and after `cpu_restore_state` */
  uint16_t *decrementer; /* QEMU subtracts a block's length from this as the block starts, and refunds what is not run */
  uint64_t counts[RINGS][COUNTS];
  int64_t steps_until_check;
  uint32_t limit_count;
  bool is_observed; /* whether it has a precise limit, or records branches */
  struct branch_filter branch_filter;
  uint64_t recorded_steps; /* its steps at the last branch record */
  struct branch_ring branches;
  struct limit limits[MOST_LIMITS];
};

static inline uint64_t steps_of(const struct cpu *cpu) {
  return cpu->counts[USER][COUNT_steps] + cpu->counts[KERNEL][COUNT_steps];
}

extern struct setup setup;
extern struct cpu *cpus;
/* The CPU that last started a block. */
extern struct cpu *running;

void find_cpus(void);
struct cpu *cpu_of(void *state);
enum ring ring_of(void *state);
bool allows_user_rdpmc(const struct cpu *cpu);
uint64_t flags_of(const struct cpu *cpu);
void copy_vectors(const struct cpu *cpu, uint8_t vectors[VECTORS][VECTOR_BYTES]);
uint64_t physical_address_of(const struct cpu *cpu, uint64_t address);
bool copy_from_guest(const struct cpu *cpu, uint64_t address, void *bytes, size_t length);

/* idle.c */

void take_over_idling(clock_reader **get_virtual_clock);

/* clock.c */

void take_over_clocks(void);
/* The instructions that QEMU has started on all CPUs, up to the end of the current block. */
int64_t icount_of(void *state);
uint64_t now_ns(void);
/* Lets the time of a slow instruction pass, and returns that time in steps. */
uint64_t wait_for(enum instruction_kind kind, int64_t icount);
void set_deadline(uint64_t ns);

/* channel.c */

struct answer {
  struct reply reply;
  uint8_t payload[MOST_PAYLOAD_BYTES];
};

/* Fills in the rest of the request, and acts on the interrupts, limits and deadline of the reply. */
struct answer *ask(struct request request, const void *payload);
/* Like `ask`, for an access to a register by the instruction at `ip`. */
const struct reply *ask_for_access(struct request request);
void say_goodbye(void);

/* limits.c */

/* Also sets `steps_until_check`. */
bool has_reached_limit(struct cpu *cpu);
bool has_precise_limit(const struct cpu *cpu);
bool may_reach_precise_limit(const struct cpu *cpu, enum ring ring, unsigned steps);

/* steps.c */

/* The first load and the first store of the instruction that is running alone. */
extern struct operand step_operands[2];
bool is_stepping(void);
/* Decides whether the instructions of the next block must run one at a time. */
bool choose_stepping(enum ring ring, unsigned block_length);
void note_access(struct operand operands[2], uint32_t access, uint64_t address);
void note_retired(uint64_t address, enum ring ring, uint8_t branch, bool is_locked);
void forget_retired(void);
/* NULL if it is not known. */
const struct last_instruction *describe_last_instruction(void);

/* branches.c */

/* The running CPU has just taken this branch. The kind is the index of its count. */
void record_branch(uint8_t kind, uint64_t from, enum ring from_ring, bool is_to_next);

/* interrupts.c */

void watch_interrupts(void);

/* blocks.c */

void instrument(void *block);
void start_counting_memory(void);
/* Counts the instructions that the current block has before this one. */
void count_up_to(unsigned index);
/* Counts an instruction that the plugin has executed in QEMU's place. */
void count_emulated(enum ring ring, uint64_t address);
/* Between blocks: counts the last one, and makes this CPU the running one. True if an interrupt is now due. */
bool end_block(void *state);
uint64_t block_address(void);

/* traps.c */

void trap(void *instruction, struct instruction decoded, enum ring ring, unsigned index, unsigned offset);

/* devices.c */

void add_devices(void);

/* shares.c */

void find_shares(void);
void watch_for_request(void *last_instruction, const uint8_t *bytes);
