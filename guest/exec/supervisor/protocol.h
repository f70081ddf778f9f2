/* What the supervisor and pmulab say to each other. ../channel/protocol.ts is the other half. */
#pragma once
#include <stdint.h>

enum { COMMAND_FD = 3, EVENT_FD = 4 };

/* Every message, in either direction, is this and then `bytes` bytes. */
struct header {
  uint32_t kind;
  int32_t tid;
  uint64_t a, b, bytes;
};

/* Those marked * get a REPLY, with a negative errno in `a` if they fail. */
enum command {
  LAUNCH,    /* a rules, then the watched prefixes of paths as strings */
  WAIT,      /* for an event, at most a ns; b: IDLE is wanted */
  RESUME,    /* a: resume flags and signal; b: where the call leaves an owner's IDs; new registers, if any */
  READ,      /* * b bytes at a */
  WRITE,     /* at a */
  PATCH,     /* byte a becomes b at each address given, even in code */
  READ_LINK, /* * with the program's rights */
  READ_FILE, /* * likewise */
  INTERRUPT, /* ends a task's wait in the kernel */
  SIGNAL,    /* b to process a, or to its thread; a siginfo, if any */
  FORWARD,   /* signal a to the program, unless it got it too */
  STEP,      /* * one instruction, with the registers given */
  WATCH,     /* * for the last close of a file: gives a number for RELEASED */
  CPUID,     /* * the host's leaf a, sub-leaf b */
  ABSENT,    /* no path that begins so will ever exist */
};

enum resume_flag {
  RESTORE_CALL = 1 << 8,  /* when the call returns, put back its number and arguments */
  REPORT_RETURN = 1 << 9, /* and send RETURN */
  HAS_RESULT = 1 << 10,   /* the result becomes EFAULT if a WRITE failed */
  SIGNAL_BITS = 0xff,
};

/* `b` is always the CPU time that all tasks have used. Those marked * hold the task until RESUME, and give its registers. */
enum event {
  REPLY,
  FAILED,   /* why the program cannot be run */
  STARTED,  /* the first task */
  CALL,     /* * then strings: the descriptor's link and fdinfo, or each path and its directory's link */
  RETURN,   /* * */
  FAULT,    /* * a: SIGILL, SIGSEGV or SIGBUS; then the address, and the instruction's bytes */
  CLONED,   /* * a: the new task, which is held too */
  EXECUTED, /* * a: the thread ID that it had before */
  ENDED,    /* a: the wait status */
  RELEASED, /* a: WATCH's number */
  IDLE,     /* every task is blocked; a: one of them on our standard streams */
  TIMEOUT,
};

enum action { ALLOW, REFUSE, REPORT, REPORT_IF_WATCHED };
enum { NO_ARGUMENT = 0xff };

/* What to do about a system call. The first rule that applies decides, and without one the call is allowed. */
struct rule {
  uint64_t bits; /* the rule applies if the tested argument has any of these set */
  uint16_t call;
  uint8_t tested, action, error;
  uint8_t descriptors; /* a bit for each argument that is one */
  struct {
    uint8_t name, directory;
  } paths[2];
  uint8_t padding[6];
};
