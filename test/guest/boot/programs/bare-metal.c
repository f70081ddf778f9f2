/*
 * A Multiboot image for `skylake`, in 32-bit mode. Its command line chooses what it does, and it prints "name value"
 * lines. The addresses are from Intel's manuals.
 */
typedef unsigned int u32;
typedef unsigned long long u64;

enum { PMC0 = 0x4c1, EVTSEL0 = 0x186, GLOBAL_STATUS = 0x38e, GLOBAL_CTRL = 0x38f, STATUS_RESET = 0x390 };
enum { UNCORE_FIXED_CTRL = 0x394, UNCORE_FIXED = 0x395, UNCORE_GLOBAL_CTRL = 0xe01 };
enum { ON_IN_KERNEL = 0x420000, INTERRUPTS = 0x100000, VECTOR = 0x40 };
#define APIC(offset) (*(volatile u32 *)(0xfee00000 + (offset)))

__asm__(".text; .align 4; .long 0x1badb002, 0, -0x1badb002\n"
        ".globl _start; _start: mov $stack + 8192, %esp; push %ebx; call main\n"
        "on_gp: add $4, %esp; addl $2, (%esp); incl faults; iret\n"
        "on_pmi: pusha; mov %ecx, turns_left; call handle_pmi; popa; iret");
extern char on_gp[], on_pmi[];
char stack[8192];
volatile u32 faults, interrupts, turns_left;
static volatile u64 interrupted_at;

static void out(unsigned short port, char byte) { __asm__ volatile("outb %0, %1" ::"a"(byte), "d"(port)); }
static void outl(unsigned short port, u32 value) { __asm__ volatile("outl %0, %1" ::"a"(value), "d"(port)); }
static u32 inl(unsigned short port) {
  u32 value;
  __asm__ volatile("inl %1, %0" : "=a"(value) : "d"(port));
  return value;
}
static void wrmsr(u32 address, u64 value) { __asm__ volatile("wrmsr" ::"c"(address), "A"(value) : "memory"); }
static u64 rdmsr(u32 address) {
  u64 value;
  __asm__ volatile("rdmsr" : "=A"(value) : "c"(address) : "memory");
  return value;
}
static u64 rdtsc(void) {
  u64 value;
  __asm__ volatile("rdtsc" : "=A"(value));
  return value;
}

static void print(const char *name, u64 value) {
  while (*name) out(0x3f8, *name++);
  out(0x3f8, ' ');
  for (int shift = 60; shift >= 0; shift -= 4) out(0x3f8, "0123456789abcdef"[value >> shift & 15]);
  out(0x3f8, '\n');
}

void handle_pmi(void) {
  interrupted_at = rdtsc();
  interrupts++;
  APIC(0xb0) = 0;
}

static void set_up_interrupts(void) {
  static u64 gdt[] = {0, 0x00cf9a000000ffff, 0x00cf92000000ffff}, idt[256];
  struct __attribute__((packed)) {
    unsigned short limit;
    void *base;
  } gdtr = {sizeof gdt - 1, gdt}, idtr = {sizeof idt - 1, idt};
  for (int vector = 13; vector <= VECTOR; vector += VECTOR - 13) {
    u32 handler = (u32)(vector == VECTOR ? on_pmi : on_gp);
    idt[vector] = (u64)(handler & 0xffff0000 | 0x8e00) << 32 | 8 << 16 | (handler & 0xffff);
  }
  __asm__ volatile("lgdt %0; lidt %1; ljmp $8, $1f; 1:" ::"m"(gdtr), "m"(idtr));
  out(0x21, 0xff);
  out(0xa1, 0xff);
  APIC(0xf0) = 0x1ff;
  APIC(0x340) = VECTOR;
}

/*
 * Counts an event over a loop of 1,000 turns. A turn has 9 instructions, and a call and a return besides if its number
 * is odd. The loop crosses into a new page in the middle of an instruction. Outside the turns there are 5 instructions:
 * the WRMSR that starts the counter, a MOV, the JMP, and the MOV and XOR before the WRMSR that stops it.
 */
__asm__(".text; .balign 4096; .skip 4096 - 7\n"
        "turn: add %ebp, stack; mov $0x12345678, %eax; lea stack, %esi; mov $3, %ecx; rep lodsb\n"
        "  test $1, %ebp; jz 1f; call leaf; 1: dec %ebp; jnz turn\n"
        "  mov $0x38f, %ecx; xor %eax, %eax; wrmsr; pop %esi; pop %ebp\n"
        "leaf: ret\n"
        "counted_loop: push %ebp; push %esi; mov $0x38f, %ecx; mov $1, %eax; xor %edx, %edx; wrmsr\n"
        "  mov $1000, %ebp; jmp turn");
void counted_loop(void);

static void count(const char *name, u32 event) {
  wrmsr(PMC0, 0);
  wrmsr(EVTSEL0, ON_IN_KERNEL | event);
  counted_loop();
  u64 value;
  __asm__ volatile("rdpmc" : "=A"(value) : "c"(0));
  print(name, value);
}

static void overflow_in_core(void) {
  wrmsr(PMC0, (1ULL << 48) - 100000);
  wrmsr(EVTSEL0, ON_IN_KERNEL | INTERRUPTS | 0xc4);
  __asm__ volatile("sti; wrmsr; mov $300000, %%ecx; 1: loop 1b; cli" ::"c"(GLOBAL_CTRL), "A"(1ULL) : "memory");
  wrmsr(GLOBAL_CTRL, 0);
  print("core-interrupts", interrupts);
  print("turns-left", turns_left);
  print("status", rdmsr(GLOBAL_STATUS));
  print("entry", APIC(0x340));
  wrmsr(STATUS_RESET, 1);
  APIC(0x340) = VECTOR;
}

/* The uncore's clock overflows after 3,200,000 cycles, while the CPU is halted. */
static void overflow_in_uncore(void) {
  wrmsr(UNCORE_FIXED, (1ULL << 48) - 3200000);
  wrmsr(UNCORE_FIXED_CTRL, 0x500000);
  wrmsr(UNCORE_GLOBAL_CTRL, 0x60000001);
  u64 start = rdtsc();
  __asm__ volatile("sti; hlt; cli" ::: "memory");
  print("uncore-tsc", interrupted_at - start);
}

/* The APIC's timer runs at 1 GHz, and here it is divided by 1. */
static void compare_clocks(void) {
  APIC(0x3e0) = 11;
  APIC(0x380) = -1;
  u64 tsc = rdtsc(), aperf = rdmsr(0xe8);
  __asm__ volatile("mov $2500000, %%ecx; 1: loop 1b" ::: "ecx");
  u32 ns = ~APIC(0x390);
  tsc = rdtsc() - tsc;
  aperf = rdmsr(0xe8) - aperf;
  print("ns", ns);
  print("tsc", tsc);
  print("aperf", aperf);
}

static void reach_devices(void) {
  outl(0xcf8, 0x80000000);
  print("bridge", inl(0xcfc));
  print("bridge-by-ecam", *(volatile unsigned short *)0xb0000002);
  outl(0xcf8, 0x8000f800);
  print("qemus-own", inl(0xcfc));
  volatile u32 *lines_read = (u32 *)(0xfed10000 + 0x5050);
  u32 before = *lines_read;
  __asm__ volatile("mov $2500000, %%ecx; 1: loop 1b" ::: "ecx");
  print("lines", *lines_read - before);
}

__attribute__((noinline)) void make_mistakes(void) {
  __asm__ volatile("wrmsr" ::"c"(EVTSEL0), "A"(1ULL << 40));
  __asm__ volatile("rdmsr" ::"c"(0xc9 - 1) : "eax", "edx");
  __asm__ volatile("rdpmc" ::"c"(9) : "eax", "edx");
}

void main(const u32 *info) {
  const char *line = (const char *)info[4];
  while (*line && *line++ != ' ') continue;
  set_up_interrupts();
  if (*line == 'h') __asm__ volatile("cli; hlt");
  if (*line == 's') __asm__ volatile("1: jmp 1b");
  if (*line == 'r') out(0xcf9, 6);
  if (*line == 'e') {
    while (*line) out(0x3f8, *line++);
    out(0xf4, 7);
  }
  wrmsr(GLOBAL_CTRL, 0);
  count("instructions", 0xc0);
  count("branches", 0xc4);
  count("not-taken", 0x10c4);
  count("loads", 0x81d0);
  count("stores", 0x82d0);
  overflow_in_core();
  overflow_in_uncore();
  compare_clocks();
  reach_devices();
  make_mistakes();
  print("faults", faults);
  out(0xf4, 0);
}
