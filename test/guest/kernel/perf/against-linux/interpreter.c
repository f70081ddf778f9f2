/*
 * Reads a block of memory, carries out the steps at its start, and writes the block out again with their results.
 * It uses no C library, so it executes the same instructions on every kernel, and their counts can be compared.
 */
#include <asm/unistd.h>

enum { END = -1, LOOP = -2, COPY = -3, PARSE = -4, MOST_BYTES = 1 << 28 };

/* `operation` is one of the above, or the number of a system call. Each argument is the address of its value. */
struct step {
  long operation, result, *arguments[6], immediates[6];
};

static long call(long number, long a, long b, long c, long d, long e, long f) {
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
  return number;
}

static long carry_out(long operation, long a, long b, long c, long d, long e, long f) {
  long number = 0;
  switch (operation) {
    case LOOP: /* A turn is two instructions, of which one is a branch. */
      __asm__ volatile("1: dec %0; jnz 1b" : "+r"(a));
      return 0;
    case COPY: /* Copies `c` words of 32 bits from `b` to `a`, unless `d` is an error. */
      for (; d >= 0 && number < c; number++) ((volatile int *)a)[number] = ((volatile int *)b)[number];
      return number;
    case PARSE:
      for (char *digit = (char *)a; *digit >= '0'; digit++) number = 10 * number + *digit - '0';
      return number;
    default:
      return call(operation, a, b, c, d, e, f);
  }
}

void _start(void) {
  long memory = call(__NR_mmap, 0x10000000, MOST_BYTES, 3, 0x32, -1, 0), size = 0, moved;
  while ((moved = call(__NR_read, 0, memory + size, 1 << 20, 0, 0, 0)) > 0) size += moved;
  for (struct step *step = (void *)memory; step->operation != END; step++) {
    long **at = step->arguments;
    step->result = carry_out(step->operation, *at[0], *at[1], *at[2], *at[3], *at[4], *at[5]);
  }
  while (size > 0 && (moved = call(__NR_write, 1, memory, size, 0, 0, 0)) > 0) memory += moved, size -= moved;
  call(__NR_exit, size != 0, 0, 0, 0, 0, 0);
}
