/** The numbers of the x86-64 system calls that pmulab intercepts or makes. */
// prettier-ignore
export const syscallNumbers = {
  read: 0, write: 1, open: 2, close: 3, stat: 4, fstat: 5, lstat: 6, poll: 7, lseek: 8, mmap: 9, mprotect: 10, brk: 12, ioctl: 16,
  pread64: 17, pwrite64: 18, readv: 19, writev: 20, access: 21, select: 23, sched_yield: 24, madvise: 28,
  pause: 34, nanosleep: 35, getitimer: 36,
  alarm: 37, setitimer: 38, sendfile: 40, connect: 42, sendto: 44, bind: 49, clone: 56, execve: 59, fcntl: 72,
  flock: 73, truncate: 76, ftruncate: 77, getcwd: 79, chdir: 80, rename: 82, mkdir: 83, rmdir: 84, creat: 85, link: 86, unlink: 87, symlink: 88,
  readlink: 89, chmod: 90, chown: 92, fchown: 93, lchown: 94, gettimeofday: 96, sysinfo: 99, times: 100,
  ptrace: 101, getuid: 102, capget: 125, capset: 126,
  getgid: 104, setuid: 105, setgid: 106, geteuid: 107, getegid: 108, setreuid: 113, setregid: 114, getgroups: 115,
  setgroups: 116, setresuid: 117, getresuid: 118, setresgid: 119, getresgid: 120, rt_sigtimedwait: 128, utime: 132,
  mknod: 133, uselib: 134, statfs: 137, pivot_root: 155, prctl: 157, setrlimit: 160, chroot: 161, mount: 165,
  iopl: 172, ioperm: 173, setxattr: 188, lsetxattr: 189, getxattr: 191, lgetxattr: 192, listxattr: 194,
  llistxattr: 195, removexattr: 197, lremovexattr: 198, time: 201, futex: 202, sched_setaffinity: 203,
  sched_getaffinity: 204, io_setup: 206, getdents64: 217, restart_syscall: 219, semtimedop: 220, timer_create: 222,
  timer_settime: 223, timer_gettime: 224, timer_getoverrun: 225, timer_delete: 226, clock_gettime: 228,
  clock_nanosleep: 230, epoll_wait: 232, utimes: 235, mbind: 237, set_mempolicy: 238, get_mempolicy: 239,
  mq_timedsend: 242, mq_timedreceive: 243, inotify_add_watch: 254, migrate_pages: 256, openat: 257, mkdirat: 258,
  mknodat: 259, fchownat: 260, futimesat: 261, newfstatat: 262, unlinkat: 263, renameat: 264, linkat: 265,
  symlinkat: 266, readlinkat: 267, fchmodat: 268, faccessat: 269, pselect6: 270, ppoll: 271, unshare: 272, splice: 275,
  utimensat: 280, epoll_pwait: 281, timerfd_create: 283, timerfd_settime: 286, timerfd_gettime: 287, preadv: 295,
  pwritev: 296, perf_event_open: 298, fanotify_init: 300,
  prlimit64: 302, name_to_handle_at: 303, open_by_handle_at: 304, setns: 308,
  getcpu: 309, renameat2: 316, execveat: 322, copy_file_range: 326, preadv2: 327, pwritev2: 328, statx: 332, rseq: 334,
  io_uring_setup: 425, open_tree: 428, fsopen: 430, fspick: 433, clone3: 435, openat2: 437, faccessat2: 439,
  rt_sigaction: 13, rt_sigprocmask: 14, exit: 60, wait4: 61, getrusage: 98, tuxcall: 184, exit_group: 231,
  getpriority: 140, setpriority: 141, sched_setscheduler: 144, arch_prctl: 158, set_tid_address: 218, set_robust_list: 273,
  epoll_pwait2: 441, futex_waitv: 449, fchmodat2: 452,
} as const;

export type SyscallName = keyof typeof syscallNumbers;

export const syscallNames = new Map(
  Object.entries(syscallNumbers).map(([name, number]) => [number as number, name as SyscallName]),
);
