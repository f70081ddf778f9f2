/* The parts of Valgrind's core that its public headers omit. They are the same from version 3.19 to 3.27. */
#pragma once
#include "engine.h"

extern void VG_(release_BigLock)(ThreadId tid, Int status, const HChar *who);
extern void VG_(acquire_BigLock)(ThreadId tid, const HChar *who);
extern Bool VG_(is_exiting)(ThreadId tid);
extern void VG_(poll_signals)(ThreadId tid);
extern void VG_(synth_fault)(ThreadId tid);
extern SysRes VG_(am_mmap_anon_float_valgrind)(SizeT bytes);
extern Int VG_(safe_fd)(Int descriptor);
/* The file that the program gets when it opens /proc/self/cmdline. */
extern Int VG_(cl_cmdline_fd);
/* What the program is told of RLIMIT_NOFILE. Valgrind's own descriptors lie above the hard limit. */
extern Int VG_(fd_soft_limit), VG_(fd_hard_limit);
extern struct output_sink {
  Int fd;
} VG_(log_output_sink);

/* VgTs_Yielding: the thread can run, but does not hold the lock. */
enum { THREAD_YIELDING = 4 };
