/* Takes a fault and many signals, and rewrites its own code. It exits with 0 if it sees what it would on silicon. */
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

extern char faulting[], after_fault[], __executable_start[], etext[];
static volatile long signals, strays, loaded;

static void on_fault(int signal, siginfo_t *info, void *context) {
  greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
  if (registers[REG_RIP] != (greg_t)faulting || registers[REG_RCX] != 2 || info->si_addr != (void *)8) _exit(1);
  registers[REG_RIP] = (greg_t)after_fault;
}

static void on_signal(int signal, siginfo_t *info, void *context) {
  char *rip = (char *)((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
  strays += rip < __executable_start || rip >= etext;
  signals++;
}

int main(void) {
  sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, NULL);
  sigaction(SIGALRM, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO}, NULL);
  __asm__ volatile("mov $1, %%ecx; add %0, %%ecx; faulting: mov 8, %%ecx; after_fault:" ::"m"((int){1}) : "rcx");

  /* mov (%rdi), %eax; add $N, %eax; ret */
  unsigned char *code = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (int addend = 1; addend < 4; addend++) {
    memcpy(code, (unsigned char[]){0x8b, 0x07, 0x83, 0xc0, addend, 0xc3}, 6);
    if (((int (*)(int *))code)(&(int){10}) != 10 + addend) return 2;
  }

  ualarm(100, 100);
  while (signals < 30) loaded += loaded + 1;
  return strays ? 3 : 0;
}
