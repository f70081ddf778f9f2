/* Samples a loop whose every instruction is known, under the workload `program`. */
#include "events.h"

#include <asm/perf_regs.h>
#include <sched.h>
#include <stdlib.h>
#include <ucontext.h>

/*
 * Enables an event, runs a loop, and disables the event. The event sees one instruction before the loop. A turn is
 * five instructions, of which the second is a load and the last a branch. R8 counts the turns, from the first.
 */
void measure(int fd, long turns);
extern char step_0[], step_1[], step_2[], step_3[], step_4[];
__asm__("measure: mov %rsi, %r9; mov $0x2400, %esi; xor %edx, %edx; mov $16, %eax; syscall\n"
        "  xor %r8d, %r8d\n"
        "step_0: inc %r8\n"
        "step_1: mov (%rsp), %rax\n"
        "step_2: nop\n"
        "step_3: cmp %r9, %r8\n"
        "step_4: jne step_0\n"
        "  mov $0x2401, %esi; mov $16, %eax; syscall; ret");

static int step_at(u64 address) {
  char *steps[] = {step_0, step_1, step_2, step_3, step_4};
  for (int step = 0; step < 5; step++)
    if (address == (u64)steps[step]) return step;
  return -1;
}

#define USER .disabled = 1, .exclude_kernel = 1
#define WITH_TURN .sample_type = PERF_SAMPLE_IP | PERF_SAMPLE_REGS_USER, .sample_regs_user = 1 << PERF_REG_X86_R8

/* Prints the turn and the next step of each sample. */
static void sample(const char *name, int fd) {
  page *buffer = map(fd, 1);
  measure(fd, 1000);
  printf("%s:", name);
  EACH_RECORD(buffer) printf(" %llu.%d", words[2], step_at(words[0]));
  puts("");
}

/* At a period of one instruction the event is throttled, so the loop is not sampled to its end. */
static void throttle(void) {
  int fd = OPEN(0, USER, .config = PERF_COUNT_HW_INSTRUCTIONS, .sample_period = 1), throttles = 0;
  page *buffer = map(fd, 1);
  measure(fd, 1000);
  EACH_RECORD(buffer) throttles += record->type == PERF_RECORD_THROTTLE;
  SAY("throttled", "%d %d", throttles, count_of(fd) < 200);
}

static __thread char seen[256];
static __thread int own_fd;

static void on_signal(int number, siginfo_t *info, void *context) {
  greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
  int code = number == SIGTRAP || info->si_fd == own_fd ? info->si_code : -1;
  if (!*seen) sprintf(seen, "%lld.%d %d", registers[REG_R8], step_at(registers[REG_RIP]), code);
  ioctl(own_fd, PERF_EVENT_IOC_DISABLE, 0);
}

static void *await_signal(void *period) {
  own_fd = OPEN(0, USER, .config = PERF_COUNT_HW_INSTRUCTIONS, .sample_period = (long)period);
  fcntl(own_fd, F_SETFL, O_ASYNC);
  fcntl(own_fd, F_SETSIG, SIGIO);
  fcntl(own_fd, F_SETOWN_EX, &(struct f_owner_ex){F_OWNER_TID, gettid()});
  measure(own_fd, 1000000);
  return strdup(seen);
}

static void signals(void) {
  sigaction(SIGIO, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO}, NULL);
  sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO}, NULL);
  pthread_t threads[3];
  char *results[3];
  for (long index = 0; index < 3; index++) pthread_create(threads + index, NULL, await_signal, (void *)(3000002 + index));
  for (int index = 0; index < 3; index++) pthread_join(threads[index], (void **)results + index);
  SAY("signals", "%s, %s, %s", results[0], results[1], results[2]);
  own_fd = OPEN(0, USER, .config = PERF_COUNT_HW_INSTRUCTIONS, .sample_period = 1004, .sigtrap = 1, .remove_on_exec = 1);
  measure(own_fd, 1000);
  SAY("sigtrap", "%s", seen);
}

/* Enables an event, and then calls lseek 20 times. R8 counts the calls, from the first. */
void make_calls(int fd);
__asm__("make_calls: mov $0x2400, %esi; xor %edx, %edx; mov $16, %eax; syscall; xor %r8d, %r8d; mov $-1, %edi\n"
        "1: inc %r8; mov $8, %eax; syscall; cmp $20, %r8; jne 1b; ret");

/* The enabling call adds 250 instructions on its return, and each further call 250 on entry and 250 on return. */
static void system_calls(void) {
  int fd = OPEN(0, .disabled = 1, .exclude_user = 1, .config = PERF_COUNT_HW_INSTRUCTIONS);
  page *counter = map(fd, 0);
  ioctl(fd, PERF_EVENT_IOC_ENABLE, 0);
  SAY("kernel count after enabling", "%u", (unsigned)(counter->offset + __builtin_ia32_rdpmc(counter->index - 1)));
  ioctl(fd, PERF_EVENT_IOC_DISABLE, 0);
  for (int is_return = 0; is_return < 2; is_return++) {
    *seen = '\0';
    own_fd = OPEN(0, .disabled = 1, .exclude_user = 1, .config = PERF_COUNT_HW_INSTRUCTIONS, .sigtrap = 1,
                  .remove_on_exec = 1, .sample_period = 250 + 9 * 500 + 250 * is_return + 100);
    make_calls(own_fd);
    SAY(is_return ? "signalled on the return of call" : "signalled on the entry of call", "%d", atoi(seen));
  }
}

static void switches(void) {
  int fd = OPEN(0, SOFTWARE(CONTEXT_SWITCHES), .context_switch = 1), moves = OPEN(0, SOFTWARE(CPU_MIGRATIONS));
  page *buffer = map(fd, 1);
  for (int index = 0; index < 3; index++) usleep(1000);
  sched_setaffinity(0, sizeof(cpu_set_t), &(cpu_set_t){{1 << 5}});
  SAY("switches", "%llu %llu", count_of(fd), count_of(moves));
  printf("switch records:");
  EACH_RECORD(buffer) printf(" %s", !(record->misc & PERF_RECORD_MISC_SWITCH_OUT) ? "in" : record->misc & PERF_RECORD_MISC_SWITCH_OUT_PREEMPT ? "preempted" : "out");
  puts("");
}

extern char touching[];
static __attribute__((noinline)) void touch(int fd, char *memory, int pages) {
  ioctl(fd, PERF_EVENT_IOC_ENABLE, 0);
  for (int index = 0; index < pages; index++) __asm__ volatile("touching: movb $1, 9(%0)" : : "r"(memory + index * PAGE));
  ioctl(fd, PERF_EVENT_IOC_DISABLE, 0);
}

static void page_faults(void) {
  char *memory = mmap(NULL, 100 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  int fd = OPEN(0, USER, SOFTWARE(PAGE_FAULTS));
  touch(-1, memory, 0);
  touch(fd, memory, 100);
  u64 first = count_of(fd);
  touch(fd, memory, 100);
  u64 again = count_of(fd);
  madvise(memory, 100 * PAGE, MADV_DONTNEED);
  fd = OPEN(0, USER, SOFTWARE(PAGE_FAULTS), .sample_period = 40, .sample_type = PERF_SAMPLE_IP | PERF_SAMPLE_ADDR);
  page *buffer = map(fd, 1);
  touch(fd, memory, 100);
  printf("page faults: %llu %llu", first, again);
  EACH_RECORD(buffer) printf(" %d+%llu", words[0] == (u64)touching, words[1] - (u64)memory);
  puts("");
}

int main(void) {
  setbuf(stdout, NULL);
  sample("instructions", OPEN(0, USER, WITH_TURN, .config = PERF_COUNT_HW_INSTRUCTIONS, .sample_period = 1001));
  sample("branches", OPEN(0, USER, WITH_TURN, .config = PERF_COUNT_HW_BRANCH_INSTRUCTIONS, .sample_period = 300));
  sample("loads", OPEN(0, USER, WITH_TURN, .type = PERF_TYPE_HW_CACHE, .sample_period = 300));
  throttle();
  signals();
  system_calls();
  switches();
  page_faults();
}
