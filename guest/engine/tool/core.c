/*
 * Changes what Valgrind's core does, without patching it. The linker sends the core's calls of a function F to
 * __wrap_F, and __real_F is the original. ../build.ts finds the functions to wrap by reading this file.
 */
#include "core.h"

#include "pub_tool_vki.h"
#include "pub_tool_vkiscnums.h"

enum { MAY_EXECUTE = 1 /* X_OK */, SI_SIGIO = -5, LEAST_MAPPING = 32 << 20 };

Long host_syscall(UWord number, UWord first, UWord second, UWord third) {
  Long result;
  __asm__ volatile("syscall"
                   : "=a"(result)
                   : "a"(number), "D"(first), "S"(second), "d"(third)
                   : "rcx", "r11", "memory");
  return result;
}

/* Valgrind runs one thread at a time, under a lock. Releasing it lets pmulab choose which thread is next. */
Long hypercall_unlocked(ThreadId tid, enum message message, void *first, void *second) {
  VG_(release_BigLock)(tid, THREAD_YIELDING, "hypercall");
  Long result = host_syscall(HYPERCALL, message, (UWord)first, (UWord)second);
  VG_(acquire_BigLock)(tid, "hypercall");
  return result;
}

/* The caller goes on to wait for the other threads, which may themselves be waiting for pmulab. */
void __real_vgPlain_nuke_all_threads_except(ThreadId tid, Int reason);
void __wrap_vgPlain_nuke_all_threads_except(ThreadId tid, Int reason) {
  __real_vgPlain_nuke_all_threads_except(tid, reason);
  host_syscall(HYPERCALL, THREADS_ENDING, 0, 0);
}

/* A split block is translated from the code at its address without the tag. */
Addr __real_vgPlain_redir_do_lookup(Addr address, Bool *is_wrap);
Addr __wrap_vgPlain_redir_do_lookup(Addr address, Bool *is_wrap) {
  /* Valgrind reads this whenever the address changes, but sets it only for its own redirections. */
  if (is_wrap) *is_wrap = False;
  return __real_vgPlain_redir_do_lookup(untagged(address), is_wrap);
}

/* Reading each library's symbols would take most of the time of a start, and the engine needs none. */
ULong __wrap_vgPlain_di_notify_mmap(Addr address, Bool allows_valgrind_files, Int descriptor) { return 0; }

/* Nor does it need the name and inode of each mapped file, which Valgrind gets by calls that pmulab intercepts. */
Bool __wrap_vgModuleLocal_am_resolve_filename(Int descriptor, HChar *name, Int room) { return False; }
Bool __wrap_vgModuleLocal_am_get_fd_d_i_m(Int descriptor, ULong *device, ULong *inode, UInt *mode) { return False; }

/* Checking the intermediate code of every block takes a sixth of the time of a translation. */
void __wrap_sanityCheckIRSB(const IRSB *block, const HChar *caller, Bool is_flat, IRType word) {}
Bool __wrap_isFlatIRSB(const IRSB *block) { return True; }

/* Valgrind optimises a block again after the engine has added its code, which finds next to nothing. */
IRSB *__wrap_cprop_BB(IRSB *block) { return block; }
void __wrap_do_deadcode_BB(IRSB *block) {}

/* pmulab intercepts every mmap, and Valgrind makes many for itself. So its memory is cut from a few large mappings. */
SysRes __real_vgPlain_am_mmap_anon_float_valgrind(SizeT bytes);
SysRes __wrap_vgPlain_am_mmap_anon_float_valgrind(SizeT bytes) {
  static Addr next, end;
  bytes = VG_PGROUNDUP(bytes);
  if (bytes > end - next) {
    SysRes mapped = __real_vgPlain_am_mmap_anon_float_valgrind(VG_MAX(bytes, LEAST_MAPPING));
    if (sr_isError(mapped) || bytes >= LEAST_MAPPING) return mapped;
    next = sr_Res(mapped);
    end = next + LEAST_MAPPING;
  }
  next += bytes;
  return (SysRes){._val = next - bytes};
}

/* Valgrind polls for signals often, by a call that pmulab intercepts. Ask first by one that it does not. */
Int __real_vgPlain_sigtimedwait_zero(const vki_sigset_t *wanted, vki_siginfo_t *info);
Int __wrap_vgPlain_sigtimedwait_zero(const vki_sigset_t *wanted, vki_siginfo_t *info) {
  UWord pending = 0;
  host_syscall(__NR_rt_sigpending, (UWord)&pending, sizeof pending, 0);
  return pending & wanted->sig[0] ? __real_vgPlain_sigtimedwait_zero(wanted, info) : -1;
}

/* Restores the siginfo of a signal from pmulab. See ../../exec/channel/sendable-siginfo.ts. */
void __real_vgPlain_sigframe_create(ThreadId, Bool, Addr, const vki_siginfo_t *, void *, void *, UInt, void *, void *);
void __wrap_vgPlain_sigframe_create(ThreadId tid, Bool is_on_other_stack, Addr top, const vki_siginfo_t *sent,
                                    void *context, void *handler, UInt flags, void *mask, void *restorer) {
  vki_siginfo_t info = *sent;
  if (info.si_code == SI_SIGIO && info.si_errno < 0) {
    info.si_code = -info.si_errno;
    info.si_errno = 0;
    if (info.si_signo == VKI_SIGTRAP) VG_(memmove)(info._sifields._pad, info._sifields._pad + 2, 4 * sizeof(UWord));
  }
  __real_vgPlain_sigframe_create(tid, is_on_other_stack, top, &info, context, handler, flags, mask, restorer);
}

/* Returns the errno with which Linux would refuse a script's interpreter, or 0. */
static Int check_interpreter(const HChar *path) {
  HChar line[256] = "";
  Long file = host_syscall(__NR_open, (UWord)path, VKI_O_RDONLY | VKI_O_NONBLOCK, 0);
  if (file < 0) return 0;
  host_syscall(__NR_read, file, (UWord)line, sizeof line - 1);
  host_syscall(__NR_close, file, 0, 0);
  HChar *rest, *interpreter = VG_(strncmp)(line, "#!", 2) == 0 ? line + 2 + VG_(strspn)(line + 2, " \t") : NULL;
  if (!interpreter || *interpreter == '\n' || !VG_(strtok_r)(interpreter, " \t\n", &rest)) return 0;
  return -host_syscall(__NR_access, (UWord)interpreter, MAY_EXECUTE, 0);
}

/*
 * Valgrind checks a program before execve, since it cannot go on if the call fails. Its own check overlooks a missing
 * interpreter, and refuses a setuid program, which gains nothing here.
 */
Int __wrap_vgPlain_check_executable(Bool *is_setuid, const HChar *path, Bool allows_setuid) {
  if (is_setuid) *is_setuid = False;
  /* Linux has already accepted the program that Valgrind loads at its start. */
  if (!running) return 0;
  return -host_syscall(__NR_access, (UWord)path, MAY_EXECUTE, 0) ?: check_interpreter(path);
}

/* Valgrind's temporary files stay in memory, because the program's TMPDIR may not be writable. */
Int __wrap_vgPlain_mkstemp(const HChar *name, HChar *path) {
  *path = '\0';
  Long descriptor = host_syscall(__NR_memfd_create, (UWord)name, 0, 0);
  return descriptor < 0 ? -1 : VG_(safe_fd)(descriptor);
}

Int __wrap_vgPlain_unlink(const HChar *path) { return *path && host_syscall(__NR_unlink, (UWord)path, 0, 0) ? -1 : 0; }

/* A crash must not leave a vgcore file in the user's folder. */
void __wrap_vgPlain_make_coredump(ThreadId tid, const vki_siginfo_t *info, ULong most_bytes) {}

/* Valgrind insists on being started by its launcher, and must not be misled by the program's environment. */
HChar *__real_vgPlain_getenv(const HChar *name);
HChar *__wrap_vgPlain_getenv(const HChar *name) {
  if (VG_(strcmp)(name, "VALGRIND_LAUNCHER") == 0) return (HChar *)"pmulab";
  return VG_(strcmp)(name, "VALGRIND_LIB") == 0 ? NULL : __real_vgPlain_getenv(name);
}

/* Valgrind's output goes to pmulab. No descriptor has this number, so the program's own are unaffected. */
void capture_output(void) { VG_(log_output_sink).fd = 1 << 30; }

Int __real_vgPlain_write(Int descriptor, const void *bytes, Int length);
Int __wrap_vgPlain_write(Int descriptor, const void *bytes, Int length) {
  if (descriptor != VG_(log_output_sink).fd) return __real_vgPlain_write(descriptor, bytes, length);
  host_syscall(HYPERCALL, OUTPUT, (UWord)bytes, length);
  return length;
}

/* Root may raise the hard limit on open files, which Valgrind refuses. Cap the request, as pmulab does off the engine. */
void cap_file_limit_after_call(ThreadId tid, UInt number, const UWord *arguments, SysRes result) {
  Bool is_own_prlimit = number == __NR_prlimit64 && arguments[0] == 0 && arguments[3] == 0;
  if (!(is_own_prlimit || number == __NR_setrlimit) || !sr_isError(result) || sr_Err(result) != VKI_EPERM) return;
  if (is_own_prlimit) arguments++;
  if ((Int)arguments[0] != VKI_RLIMIT_NOFILE) return;
  const struct vki_rlimit *wanted = (const struct vki_rlimit *)arguments[1];
  VG_(fd_soft_limit) = VG_MIN(wanted->rlim_cur, (UWord)VG_(fd_hard_limit));
  set_guest_register(tid, GUEST(RAX), 0);
}
