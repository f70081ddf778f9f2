/*
 * The loop that the tests count. Each turn has 10 instructions: 3 loads, 2 stores and 3 branches (a call, a return and a
 * conditional one), a scalar double add (1 FLOP) and a 256-bit double FMA (8 FLOPs). It uses RCX and RAX.
 */
#define LOOP                         \
  "1: mov (%%rsp), %%rax\n"          \
  "mov 8(%%rsp), %%rax\n"            \
  "mov %%rax, -256(%%rsp)\n"         \
  "addsd %%xmm0, %%xmm0\n"           \
  "vfmadd231pd %%ymm1, %%ymm1, %%ymm1\n" \
  "nop\n"                            \
  "call 2f\n"                        \
  "dec %%rcx\n"                      \
  "jnz 1b\n"                         \
  ".subsection 1\n"                  \
  "2: ret\n"                         \
  ".previous\n"

/* The call overwrites the red zone, so compile with -mno-red-zone. */
static inline void loop(long turns) { __asm__ volatile(LOOP : "+c"(turns) : : "rax", "xmm0", "xmm1", "memory"); }
