/* The engine is a Valgrind tool that counts what a program executes. ../README.md explains how it works. */
#pragma once
#include "pub_tool_basics.h"

#include "libvex_guest_amd64.h"
#include "pub_tool_libcassert.h"
#include "pub_tool_libcbase.h"
#include "pub_tool_machine.h"
#include "pub_tool_mallocfree.h"
#include "pub_tool_tooliface.h"

#include "protocol.h"

#define GUEST(name) offsetof(VexGuestAMD64State, guest_##name)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NEVER_INLINE static __attribute__((noinline))

/*
 * Near a limit, a block runs as a second translation, in which each instruction is a block of its own. Valgrind knows
 * that translation by the block's address plus this tag. A program's addresses have at most 37 bits.
 */
#define SPLIT_TAG (0x57e9ul << 48)
ALWAYS_INLINE Addr untagged(Addr address) { return (address ^ SPLIT_TAG) >> 37 ? address : address ^ SPLIT_TAG; }

/* Stands in for the index of a count where there is nothing to count. */
enum { NO_COUNT = COUNTS };

enum instruction_kind {
  ORDINARY,
  CONDITIONAL, /* Jcc, LOOP or JRCXZ */
  JUMP,
  CALL,
  RETURN,
  INDIRECT_JUMP,
  INDIRECT_CALL,
  REPEATED, /* a string instruction with a `rep` prefix */
  SYSCALL,
  EMULATED,    /* CPUID, RDTSC, RDTSCP or RDPMC, which pmulab executes */
  UNSUPPORTED, /* one that raises SIGILL in Valgrind */
};

struct instruction {
  Addr address;
  UChar length, kind;
  UChar operation; /* the count of its floating-point operation, or NO_COUNT */
  Bool loads, stores, is_locked;
  Bool is_negated;      /* a Jcc such as JNZ, for which Valgrind tests the opposite condition */
  Bool is_near;         /* a Jcc with a displacement of four bytes */
  Bool jumps_to_next;   /* a Jcc whose target is the next instruction */
  Bool uses_no_memory;  /* Valgrind's translation accesses memory, but the instruction does not */
  Bool store_also_loads;
  UShort first_access, first_operation; /* how many of the block's accesses and operations precede this instruction */
};

struct access {
  UShort last_byte; /* as an offset from the first */
  UShort is_store;
};

/* A run of instructions that Valgrind translates as a unit. Only the last can be of another kind than ORDINARY. */
struct block {
  struct block *next; /* this and `key` make it a node of Valgrind's hash table */
  UWord key;
  Addr first_byte, last_byte, last_address;
  UWord only_line; /* the line of a block that lies in just one, and otherwise 0 */
  ULong length, loads, stores;
  UInt access_count, operation_count;
  const UChar *operations; /* the counts that its locked and floating-point instructions add 1 to */
  struct instruction *last;
  struct instruction *instructions;
  struct access accesses[];
};

/* Valgrind keeps a program below 128 GiB, so the number of a line or page fits. An empty entry is all zeros. */
struct entry {
  UInt number;
  Bool is_dirty;
  ULong last_use;
};

struct shortcut {
  UInt number, offset; /* the entry this many bytes into `entries` holds `number`, unless that is 0 */
};

enum { RECENT = 1 << 12 };

struct geometry {
  UInt sets, ways;
};

/* A set-associative cache or TLB. */
struct cache {
  struct shortcut recent[RECENT];
  struct geometry size;
  struct entry entries[] __attribute__((aligned(64)));
};

enum cache_name { L1D, L1I, L2, DATA_TLB, CODE_TLB, SECOND_LEVEL_TLB, PRIVATE_CACHES, L3 = PRIVATE_CACHES, CACHES };

enum { DIRECTION_ENTRIES = 1 << 14, TARGET_ENTRIES = 1 << 10, RETURN_ENTRIES = 32 };

struct predictor {
  UWord history, return_depth;
  Addr returns[RETURN_ENTRIES], targets[TARGET_ENTRIES];
  Char directions[DIRECTION_ENTRIES];
};

enum requester { LOAD, STORE, CODE, REQUESTERS };

/* The most that can be added to the sum of a limit: by the misses for one line, by a branch, and for each unit. */
struct bounds {
  double line[REQUESTERS], branch, unit;
};

/* The counts that have a weight in a limit. They are summed thousands of times before each sample. */
struct terms {
  UInt length;
  UChar counts[COUNTS];
};

/* An instruction that runs alone. */
struct step {
  Bool has_begun;
  Addr address;
  struct operand {
    UInt access, bytes;
  } operands[2];
  ULong counts_before[COUNTS];
};

struct recording {
  struct branch_ring ring;
  ULong mispredicts; /* of taken branches, as counted up to the last one */
  Long time;         /* of the last record, which is negative if that was before the last stop */
};

/* Each thread has caches and a predictor of its own, so that its counts do not depend on what else has run. */
struct thread {
  ULong counts[COUNTS]; /* since the last stop */
  struct cache *caches[PRIVATE_CACHES];
  UWord last_code_line;
  Addr repeating; /* the `rep` instruction that has made its first turn, if any */
  Bool has_budget;
  struct predictor predictor;
  struct budget budget;
  struct bounds bounds[MOST_EXACT_LIMITS];
  struct terms loose_terms, terms[MOST_EXACT_LIMITS];
  Long until_loose_check; /* in units */
  struct page_faults page_faults; /* since the last stop */
  struct step step;
  struct recording recording;
};

/* decode.c */
struct instruction decode(Addr address, UInt length);

/* instrument.c */
IRSB *instrument(VgCallbackClosure *closure, IRSB *in, const VexGuestLayout *layout, const VexGuestExtents *extents,
                 const VexArchInfo *host, IRType guest_word, IRType host_word);
void discard_block(Addr key, VexGuestExtents extents);
/* Recording slows a block down, so translations do it only from the time when a budget first needs it. */
extern Bool records_branches;

/* retire.c */
enum { MOST_ACCESSES = 4096 };
extern const struct block *unretired;
extern Addr access_addresses[MOST_ACCESSES];
void retire(const struct block *block);
/* For a block with a conditional branch. The index is its number of accesses, and the last serves for any number. */
enum { CONDITIONAL_VARIANTS = 4 };
extern void (*const retire_conditional[CONDITIONAL_VARIANTS])(const struct block *block, UWord is_taken);
void retire_branch(const struct block *block, Addr target);
void retire_turn(const struct block *block, UWord has_accessed, UWord is_last);
void retire_before(Addr address);

/* caches.c */
extern struct geometry geometries[CACHES];
void create_caches(struct thread *thread);
void free_caches(struct thread *thread);
void empty_cache(struct cache *cache);

/* page-faults.c */
void track_pages(void);
void unmap_pages_after_call(UInt number, const UWord *arguments, SysRes result);

/* vfork.c */
void share_stack_before_call(ThreadId tid, UInt number, UWord *arguments, UInt count);
void share_stack_after_call(SysRes result);

/* budget.c */
enum { MISS_UNITS = 8 };
extern Long unchecked_units;
void weigh_budget(struct thread *thread);
UWord check_budget(const struct block *block);

/* step.c */
void begin_step(struct thread *thread, const struct block *block);
struct last_instruction end_step(ThreadId tid, struct thread *thread);

/* branches.c */
void weigh_branches(const struct thread *thread);
void record_branch(const struct block *block, Addr target);
void take_branches(struct thread *thread, struct branch_ring *taken);

/* threads.c */
extern struct thread *running;
void request_stop(enum message message);
/* These two are for a block that has not begun: it is to run split, or all translations are to be made again. */
void request_split(void);
void request_discard(void);
void flush_tlbs(void);
void track_threads(void);
ULong guest_register(ThreadId tid, Int offset);
void set_guest_register(ThreadId tid, Int offset, ULong value);

/* startup.c */
extern const HChar *process_name;
void restore_start_state(ThreadId tid);

/* core.c */
Long host_syscall(UWord number, UWord first, UWord second, UWord third);
Long hypercall_unlocked(ThreadId tid, enum message message, void *first, void *second);
void cap_file_limit_after_call(ThreadId tid, UInt number, const UWord *arguments, SysRes result);
void capture_output(void);
