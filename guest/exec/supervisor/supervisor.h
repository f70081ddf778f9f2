/* The supervisor runs a program under ptrace and seccomp, and lets pmulab handle its system calls and faults. */
#pragma once
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "protocol.h"

#define NS_PER_SECOND 1000000000

typedef struct user_regs_struct registers;

enum task_state {
  RUNNING,   /* running, or blocked in the kernel */
  HELD,      /* stopped until pmulab resumes it */
  STOPPED,   /* stopped by job control */
  UNCLAIMED, /* new, and its parent's clone event has not arrived yet */
};

struct task {
  struct task *next;
  struct task *leader; /* of its thread group; Linux reports a leader's end after those of its threads */
  pid_t tid;
  enum task_state state;
  bool write_failed;
  bool is_paused; /* it was found in pause(), and has not stopped since */
  /* These are about the whole process, and are set only in the leader. */
  clockid_t cpu_clock;
  uint64_t cpu_ns;
  enum { UNREAD, QUIET, DISTURBED } signals;
  /* The system call in progress. */
  registers entry;
  uint64_t flags, owner_at;
};

/* channel.c */
const char *receive(struct header *command);
void send_event(enum event kind, pid_t tid, uint64_t a, const void *payload, size_t bytes);
_Noreturn void give_up(const char *what);
void *resized(void *memory, size_t bytes);

/* tasks.c */
extern struct task *tasks;
extern int task_count;
extern uint64_t total_cpu_ns;
struct task *find_task(pid_t tid);
struct task *add_task(pid_t tid, enum task_state state);
void remove_task(struct task *task);
void count_cpu_time(struct task *leader);
void count_all_cpu_time(void);
uint64_t clock_ns(clockid_t clock);
_Noreturn void end_all(void);

/* inspect.c */
size_t read_memory(pid_t tid, uint64_t address, void *data, size_t bytes);
bool write_memory(pid_t tid, uint64_t address, const void *data, size_t bytes);
void patch_byte(pid_t tid, uint64_t address, uint8_t from, uint8_t to);
size_t descriptor_link(pid_t tid, int descriptor, char link[PATH_MAX]);
size_t read_task_file(pid_t tid, const char *name, char *text, size_t room);

/* rules.c */
void set_rules(const char *payload, size_t count, size_t bytes);
const struct rule *rule_for(const registers *call);
bool is_watched(const char *path);
void note_absent(const char *prefix);
bool is_absent(const char *path);
int install_filter(void);
uint64_t argument(const registers *call, int index);

/* launch.c */
extern pid_t first_pid;
extern bool is_another_user; /* the program's user is not pmulab's */
void drop_privileges(uid_t user, gid_t group);
void launch(char **command);

/* calls.c */
bool on_call(struct task *task, registers *call);
bool on_return(struct task *task, registers *now);
void resume(struct task *task, uint64_t flags, uint64_t owner_at, const registers *changed);

/* stops.c */
bool on_status(pid_t tid, int status);
bool step(struct task *task, registers *state);

/* idle.c */
enum activity { BUSY, BLOCKED, BLOCKED_ON_STREAM };
enum activity activity(void);
/* The calls that send a signal to one thread. The filter stops each of them, and `note_call` is then called. */
enum { PIDFD_SEND_SIGNAL = 424 }; /* older headers lack it */
static const uint16_t THREAD_SIGNAL_CALLS[] = {SYS_tkill, SYS_tgkill, SYS_rt_tgsigqueueinfo, PIDFD_SEND_SIGNAL};
enum { THREAD_SIGNAL_CALL_COUNT = sizeof THREAD_SIGNAL_CALLS / sizeof *THREAD_SIGNAL_CALLS };
void note_call(const registers *call);

/* poll.c */
uint64_t poll_until(bool (*is_ready)(void), uint64_t end_ns);

/* wait.c */
void send_next_event(uint64_t timeout_ns, bool wants_idle);
void forward_signal(int signal);
int watch_file(const char *path, bool by_writer);

/* commands.c */
_Noreturn void run_commands(char **command);
