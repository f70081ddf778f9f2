/*
 * Valgrind runs the child of a `clone` with CLONE_VM and CLONE_VFORK in a copy of its parent's memory. But glibc's
 * `posix_spawn` learns that the child could not execute its program from a variable on the parent's stack. So a child
 * that exits passes its copy of the parent's latest frames back in a file, and the parent applies the changes.
 *
 * The parent keeps Valgrind's lock until the child has executed a program or exited, so one such call runs at a time.
 */
#include "core.h"

#include "pub_tool_aspacemgr.h"
#include "pub_tool_libcfile.h"
#include "pub_tool_vki.h"
#include "pub_tool_vkiscnums.h"

enum { MOST_BYTES = 4096, SHARES_MEMORY = VKI_CLONE_VM | VKI_CLONE_VFORK };

static struct {
  enum { NONE, CLONING, IN_CHILD } state;
  Int file, bytes;
  UChar *frames;
  UChar before[MOST_BYTES];
} shared;

static void begin(ThreadId tid) {
  Addr stack = guest_register(tid, GUEST(RSP));
  const NSegment *area = VG_(am_find_nsegment)(stack);
  Long file = area && area->hasW ? host_syscall(__NR_memfd_create, (UWord) "vfork", 0, 0) : -1;
  if (file < 0) return;
  shared.state = CLONING;
  shared.file = VG_(safe_fd)(file);
  shared.frames = (UChar *)stack;
  shared.bytes = VG_MIN(MOST_BYTES, area->end + 1 - stack);
  VG_(memcpy)(shared.before, shared.frames, shared.bytes);
}

static void end(void) {
  if (shared.state != NONE) VG_(close)(shared.file);
  shared.state = NONE;
}

void share_stack_before_call(ThreadId tid, UInt number, UWord *arguments, UInt count) {
  if (shared.state == IN_CHILD && (number == __NR_exit || number == __NR_exit_group))
    VG_(write)(shared.file, shared.frames, shared.bytes);
  if (number == __NR_clone || number == __NR_fork || number == __NR_vfork) end();
  /* A child with no stack of its own would have overwritten the frames. */
  if (number == __NR_clone && (arguments[0] & SHARES_MEMORY) == SHARES_MEMORY && arguments[1]) begin(tid);
}

void share_stack_after_call(SysRes result) {
  if (shared.state != CLONING) return;
  if (!sr_isError(result) && sr_Res(result) == 0) {
    shared.state = IN_CHILD;
    return;
  }
  UChar after[MOST_BYTES];
  VG_(lseek)(shared.file, 0, VKI_SEEK_SET);
  Int bytes = VG_(read)(shared.file, after, shared.bytes);
  /* Another thread's system call may have written to the frames meanwhile. */
  for (Int at = 0; at < bytes; at++)
    if (after[at] != shared.before[at]) shared.frames[at] = after[at];
  end();
}
