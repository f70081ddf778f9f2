/*
 * How init talks to pmulab: by CPUID with this leaf in EAX. RBX is the call, RDX the address of a buffer, and RCX the
 * number of bytes to send from it. pmulab may fill the buffer, and returns a number in RAX. ../hypercalls.ts answers.
 */
#pragma once

enum { HYPERCALL_LEAF = 0x706d756c, HYPERCALL_BUFFER_BYTES = 65536 };

enum hypercall {
  CALL_LOADING,       /* sends the name of a module that is about to be loaded */
  CALL_WANTS_SYMBOLS, /* returns 1 if it does */
  CALL_SYMBOLS,       /* sends the next part of /proc/kallsyms */
  CALL_STARTED,       /* the command is about to run */
  CALL_OUTPUT,        /* sends standard output, and returns -1 if nobody reads it any more */
  CALL_ERROR,         /* the same for standard error */
  CALL_INPUT,         /* returns the number of bytes of standard input, 0 at its end, or -1 if there are none yet */
  CALL_SIGNAL,        /* returns a signal for the command, or 0 */
  CALL_WARNING,       /* sends a warning */
  CALL_FAILURE,       /* sends the reason why the command cannot be started, and does not return */
  CALL_NOT_STARTED,   /* the command's program cannot be run */
  CALL_ENDED,         /* sends the command's exit status as one byte, which ends the run */
};
