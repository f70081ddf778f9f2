/* The messages between pmulab and the supervisor. ../channel/protocol.ts mirrors this file. */
#pragma once
#include <stdint.h>

enum { COMMAND_FD = 3, EVENT_FD = 4 };

/* Every message, in either direction, is this header and then a payload of `bytes` bytes. */
struct header {
  uint32_t kind;
  int32_t tid;
  uint64_t a, b, bytes;
};

/* From pmulab. `a` and `b` are the header's fields. Those marked * get a REPLY, whose `a` is -errno on failure. */
enum command {
  LAUNCH,    /* start the program; the payload is `a` rules, then the watched path prefixes */
  WAIT,      /* send the next event, within `a` ns; `b` asks for IDLE events too */
  RESUME,    /* `a`: resume flags and signal; `b`: address of a stat result's UID; payload: new registers, if any */
  READ,      /* * read `b` bytes at address `a` */
  WRITE,     /* write the payload at address `a` */
  PATCH,     /* change byte `a` to `b` at each address in the payload, even in read-only code */
  READ_LINK, /* * read the link that the payload names, as the program's user */
  READ_FILE, /* * read the file that the payload names, as the program's user */
  INTERRUPT, /* interrupt the task's wait in the host kernel */
  SIGNAL,    /* send signal `b` to process `a`, or to its thread `tid`; payload: a siginfo, if any */
  FORWARD,   /* pass signal `a` on to the program, unless it has received it too */
  STEP,      /* * execute one instruction, with the registers in the payload */
  WATCH,     /* * watch for a file's last close, by a writer if `a` or else a reader; the reply is RELEASED's number */
  CPUID,     /* * execute the host's CPUID, leaf `a` and sub-leaf `b` */
  ABSENT,    /* fail every path that starts with the payload, without asking pmulab */
};

enum resume_flag {
  RESTORE_CALL = 1 << 8,  /* when the call returns, restore its original number and arguments */
  REPORT_RETURN = 1 << 9, /* then send RETURN */
  HAS_RESULT = 1 << 10,   /* the registers hold a result, which becomes EFAULT if a WRITE failed */
  SIGNAL_BITS = 0xff,
};

/*
 * To pmulab. `b` is always the CPU time that all tasks have used. An event marked * starts its payload with the task's
 * registers, and the task stays stopped until RESUME.
 */
enum event {
  REPLY,
  FAILED,   /* the payload says why the program cannot be run */
  STARTED,  /* `tid` is the first task */
  CALL,     /* * then strings: the descriptor's link and fdinfo, or each path and its directory's link */
  RETURN,   /* * a forwarded call has returned */
  FAULT,    /* * `a`: SIGILL, SIGSEGV or SIGBUS; then the faulting address and the instruction's bytes */
  CLONED,   /* * `a`: the new task, which also stays stopped until RESUME */
  EXECUTED, /* * `a`: the task's thread ID before the execve */
  ENDED,    /* `a`: the wait status */
  RELEASED, /* `a`: the number that WATCH returned */
  IDLE,     /* every task is blocked; `a`: whether one is blocked on pmulab's standard streams */
  TIMEOUT,
};

enum action { ALLOW, REFUSE, REPORT, REPORT_IF_WATCHED };
enum { NO_ARGUMENT = 0xff };

/* How to treat a system call. The first rule that applies decides. A call that has no rule is allowed. */
struct rule {
  uint64_t bits; /* the rule applies if argument `tested` has any of these bits set */
  uint16_t call;
  uint8_t tested, action, error;
  uint8_t descriptors; /* bit N is set if argument N is a descriptor */
  struct {
    uint8_t name, directory;
  } paths[2];
  uint16_t buffer_bytes;
  uint8_t buffer; /* the argument that points to `buffer_bytes` bytes, which are reported in place of the strings */
  uint8_t padding[3];
};
