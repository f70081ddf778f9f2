/*
 * Undoes what starting through Valgrind has changed, before the program's first instruction.
 *
 * The stack holds argc, then the pointers of argv and of the environment, each ending in NULL, and then the auxiliary
 * vector. pmulab has put the program's path before its true argv[0], and Valgrind has added a library to LD_PRELOAD.
 */
#include "core.h"

#include "pub_tool_libcfile.h"
#include "pub_tool_libcproc.h"
#include "pub_tool_vki.h"
#include "pub_tool_vkiscnums.h"

const HChar *process_name;

static HChar **end_of_vectors(HChar **environment) {
  while (*environment++) continue;
  while (environment[0]) environment += 2;
  return environment + 2;
}

static void remove_pointer(HChar **at, HChar **end) { VG_(memmove)(at, at + 1, (end - at - 1) * sizeof *at); }

/* Valgrind's library comes first in the list. It would add thousands of instructions to every process. */
static void remove_preload(HChar **environment, HChar **end) {
  static const HChar name[] = "LD_PRELOAD=";
  for (HChar **variable = environment; *variable; variable++) {
    if (VG_(strncmp)(*variable, name, sizeof name - 1) != 0) continue;
    const HChar *colon = VG_(strchr)(*variable, ':');
    if (colon) VG_(memmove)(*variable + sizeof name - 1, colon + 1, VG_(strlen)(colon));
    else remove_pointer(variable--, end);
  }
}

static void rewrite_cmdline(HChar **arguments) {
  host_syscall(__NR_ftruncate, VG_(cl_cmdline_fd), 0, 0);
  VG_(lseek)(VG_(cl_cmdline_fd), 0, VKI_SEEK_SET);
  for (; *arguments; arguments++) VG_(write)(VG_(cl_cmdline_fd), *arguments, VG_(strlen)(*arguments) + 1);
}

/* Valgrind calls this for every thread. */
void restore_start_state(ThreadId tid) {
  static Bool is_done;
  if (is_done) return;
  is_done = True;
  UWord *argc = (UWord *)guest_register(tid, GUEST(RSP));
  HChar **arguments = (HChar **)(argc + 1), **end = end_of_vectors(arguments + *argc + 1);
  remove_pointer(arguments, end);
  --*argc;
  VG_(client_envp) = arguments + *argc + 1;
  remove_preload(VG_(client_envp), end);
  rewrite_cmdline(arguments);
  host_syscall(__NR_prctl, VKI_PR_SET_NAME, (UWord)process_name, 0);
}
