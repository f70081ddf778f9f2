/* How the engine talks to pmulab. ../protocol.ts mirrors this file. */
#pragma once
#include "pub_tool_basics.h"

/* ../build.ts defines the names from pmulab's list of execution counts: COUNT_instructions, and so on. */
enum { COUNT_NAMES, COUNTS };

/* Linux has never implemented this system call (tuxcall). Its arguments are a `message` and two words. */
enum { HYPERCALL = 184 };

enum message {
  /*
   * The first four are stops. Their arguments point to a `struct stop` and a `struct budget`, and they return when it
   * is the thread's turn. They return 1 if pmulab has filled in the budget. A thread that has none stops again before
   * its next instruction, which is how pmulab learns that a system call has returned.
   */
  STOP_BUDGET,      /* the thread has used up its budget, or has none yet */
  STOP_SYSCALL,     /* it is about to make a system call */
  STOP_EMULATE,     /* pmulab is to execute the instruction at RIP; the call fails if that raises a #GP */
  STOP_UNSUPPORTED, /* Valgrind cannot decode the instruction at RIP, and will raise SIGILL */
  THREADS_ENDING,   /* the other threads of the process must exit, so they must no longer wait for their turns */
  OUTPUT,           /* the arguments are the address and length of a text that Valgrind would have printed */
};

/* Linux's `user_regs_struct`. */
struct user_regs {
  ULong r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi;
  ULong orig_rax, rip, cs, eflags, rsp, ss, fs_base, gs_base, ds, es, fs, gs;
};

enum { MOST_LOCATED_FAULTS = 8 };

struct page_faults {
  ULong count;
  struct page_fault {
    ULong address, instruction;
  } first[MOST_LOCATED_FAULTS];
};

struct stop {
  struct user_regs registers; /* the program's; after STOP_EMULATE, pmulab has changed RAX to RDX and RIP */
  double counts[COUNTS];      /* what the thread has executed since its previous stop */
  struct page_faults page_faults;
  const ULong *live_counts; /* where the thread keeps its counts between stops */
};

/* The limit is reached when the sum of the counts, each times its weight, is at least `amount`. */
struct limit {
  double amount;
  double weights[COUNTS];
};

enum { MOST_EXACT_LIMITS = 16 };

struct budget {
  double exact_limits;
  double stops_at_page_fault;            /* if not 0, it also stops after a block that has faulted */
  struct limit loose;                    /* the thread stops soon after it reaches this */
  struct limit exact[MOST_EXACT_LIMITS]; /* it stops right after the instruction that reaches one of these */
};
