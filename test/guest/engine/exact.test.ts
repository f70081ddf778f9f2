// Every expected count here is worked out by hand from the program's assembly.
import { openFolder } from '../../support/exec';
import { assembled, built, engineTest, EXIT, loopProgram, MACHINES, onEngine, perfStat } from './support';

const folder = openFolder();
const TURNS = 100_000;
const basic = ['instructions:u', 'branches:u', 'loads', 'stores'];
const countsOf = (...counts) => Object.fromEntries(counts.map((count, index) => [basic[index], count]));

engineTest('perf').each(MACHINES)('perf stat counts a loop, a forked child and a pipeline on %s', (machine) => {
  const loop = loopProgram(folder, TURNS);
  // Both processes run 2 × 1,000 + 6 instructions after the fork, of which 1,001 are branches. The parent also runs 2
  // before the fork, and 6 to wait.
  const forking = assembled(
    folder,
    'forking',
    `mov $57, %eax; syscall
     mov $1000, %ecx; 1: dec %ecx; jnz 1b
     test %eax, %eax; jz 2f
     mov %eax, %edi; xor %esi, %esi; xor %edx, %edx; xor %r10d, %r10d; mov $61, %eax; syscall
     2: ${EXIT}`,
  );
  // The writer sends 200 single bytes through a pipe, and the reader takes them one by one. Each runs 4 instructions
  // after the fork, 4 before its loop, 4 in each turn and 5 to exit. The parent runs 5 before the fork and 6 to wait.
  const piping = assembled(
    folder,
    'piping',
    `lea -8(%rsp), %rdi; mov $22, %eax; syscall; mov $57, %eax; syscall
     xor %r12d, %r12d; test %eax, %eax; setz %r12b; mov %eax, %r13d
     mov -8(%rsp,%r12,4), %edi; lea -16(%rsp), %rsi; mov $1, %edx; mov $200, %ebx
     1: mov %r12d, %eax; syscall; dec %ebx; jnz 1b
     test %r13d, %r13d; jz 2f
     mov %r13d, %edi; xor %esi, %esi; xor %edx, %edx; xor %r10d, %r10d; mov $61, %eax; syscall
     2: ${EXIT}`,
  );
  const flops = machine === 'zen5' ? { flops: 9 * TURNS } : { scalarDouble: TURNS, double256: 2 * TURNS };
  const runs = [
    [loop, basic],
    [loop, ['instructions:k', ...Object.keys(flops)]],
    [forking, basic],
    [piping, basic],
  ];
  expect(perfStat(machine, runs)).toEqual([
    countsOf(10 * TURNS + 4, 3 * TURNS, 3 * TURNS, 2 * TURNS),
    { 'instructions:k': 500, ...flops },
    countsOf(2 * 2006 + 2 + 6, 2 * 1001, 0, 0),
    countsOf(2 * (4 + 4 + 4 * 200 + 2 + 3) + 5 + 6, 2 * 201, 2, 0),
  ]);
});

engineTest('perf')('the instructions that Valgrind translates in unusual ways count as on a processor', () => {
  const program = (name, code) => assembled(folder, name, `${code}\n${EXIT}`);
  const memory = program(
    'memory',
    `mov (%rsp), %rax; mov (%rsp), %rax   # two loads, though the first is dead
     andq $0, -8(%rsp)                    # a load and a store, though the result is known
     lock incq -8(%rsp); xchg %rax, -8(%rsp)
     bt %rax, %rbx; lea 8(%rsp), %rax; nopl (%rax)   # no access
     push %rax; pop %rax
     vmovdqu -64(%rsp), %ymm0; fldt -64(%rsp)`,
  );
  const repeats = program(
    'repeats',
    `lea -4096(%rsp), %rdi; mov $100, %ecx; rep stosb
     rep stosb                            # RCX is 0, so it stores nothing
     lea -4096(%rsp), %rsi; lea -2048(%rsp), %rdi; mov $100, %ecx; rep movsb
     lea -4096(%rsp), %rdi; mov $100, %ecx; repne scasb   # it ends at the first byte`,
  );
  const branches = program(
    'branches',
    `xor %eax, %eax; jz 1f; 1: jnz 2f; 2:   # taken and not, each to the next instruction
     xor %eax, %eax; jz 3f; nop; 3:         # taken, and Valgrind knows it
     mov $3, %ecx; 4: loop 4b               # taken twice of three times
     jrcxz 5f; nop; 5:
     lea 6f(%rip), %rax; call *%rax; jmp 7f; 6: ret; 7:`,
  );
  const faulting = program('faulting', 'nop; push %rax; pop %rax; xor %eax, %eax; mov (%rax), %rax');
  const floats = program(
    'floats',
    `addss %xmm0, %xmm0; vfmadd213ss %xmm0, %xmm0, %xmm0; sqrtss %xmm0, %xmm0
     mulps %xmm0, %xmm0; vmaxps %xmm0, %xmm0, %xmm0
     divpd %xmm0, %xmm0
     vsubps %ymm0, %ymm0, %ymm0; vfnmsub231ps (%rsp), %ymm0, %ymm0; vaddps %ymm0, %ymm0, %ymm0; vmulps %ymm0, %ymm0, %ymm0
     xorps %xmm0, %xmm0; paddd %xmm0, %xmm0`,
  );
  const runs = [
    [memory, ['instructions:u', 'loads', 'stores', 'locked']],
    [repeats, basic],
    [branches, ['instructions:u', 'branches:u', 'taken', 'conditional', 'returns']],
    [faulting, basic],
    [floats, ['scalarSingle', 'single128', 'double128', 'single256']],
  ];
  expect(perfStat('skylake', runs)).toEqual([
    { 'instructions:u': 12 + 3, loads: 8, stores: 4, locked: 2 },
    countsOf(11 + 3, 0, 2, 2),
    { 'instructions:u': 14 + 3, 'branches:u': 10, taken: 8, conditional: 7, returns: 1 },
    countsOf(4, 0, 1, 1),
    // Intel counts an FMA twice.
    { scalarSingle: 4, single128: 2, double128: 1, single256: 5 },
  ]);
});

engineTest().each(MACHINES)('eight threads each count their own loop, by read and by RDPMC, on %s', (machine) => {
  const { out } = onEngine(machine, [built(folder, 'threads')]);
  const loops = [1, 2, 3, 4, 5, 6, 7, 8].map((index) => 10 * TURNS * index);
  expect(out).toEqual(loops.map((loop) => `${loop + 4} ${loop + 5}`));
});

engineTest('taskset')('threads that take turns on one CPU still count only their own loops', () => {
  const { out } = onEngine('skylake', ['taskset', '-c', '3', built(folder, 'threads')]);
  expect(out.map((line) => parseInt(line))).toEqual([1, 2, 3, 4, 5, 6, 7, 8].map((index) => 10 * TURNS * index + 4));
});

engineTest('/usr/include/papi.h').each([
  ['skylake', { PAPI_TOT_INS: 10, PAPI_BR_INS: 3, PAPI_LD_INS: 3, PAPI_SR_INS: 2, PAPI_DP_OPS: 9 }],
  [
    'zen5',
    {
      ...{ RETIRED_INSTRUCTIONS: 10, RETIRED_BRANCH_INSTRUCTIONS: 3, 'RETIRED_SSE_AVX_FLOPS:ANY': 9 },
      ...{ 'LS_DISPATCH:LD_DISPATCH': 3, 'LS_DISPATCH:STORE_DISPATCH': 2 },
    },
  ],
])('PAPI counts the loop on %s', (machine, perTurn) => {
  // PAPI 7.0 does not know Zen 5, which encodes these events as Zen 3 does.
  const env = machine === 'zen5' ? { LIBPFM_FORCE_PMU: 'amd64_fam19h_zen3' } : {};
  const { out, stderr } = onEngine(machine, [built(folder, 'papi', '-lpapi'), ...Object.keys(perTurn)], [], { env });
  // PAPI_DP_OPS includes the 512-bit operations, of which Skylake truly has none.
  expect(stderr).toBe('');
  expect(out).toEqual(Object.values(perTurn).map((count) => String(count * TURNS)));
});

engineTest('likwid-perfctr')('likwid-perfctr counts the loop, and a few instructions of its own', () => {
  const events = [
    'INSTR_RETIRED_ANY:FIXC0',
    'BR_INST_RETIRED_ALL_BRANCHES:PMC0',
    'MEM_INST_RETIRED_ALL_LOADS:PMC1',
    'MEM_INST_RETIRED_ALL_STORES:PMC2',
    'FP_ARITH_INST_RETIRED_256B_PACKED_DOUBLE:PMC3',
  ];
  const { out } = onEngine(
    'skylake',
    `likwid-perfctr -M 0 -C 2 -g ${events} -O ${loopProgram(folder, 1e6)}`.split(' '),
  );
  const extra = [10e6 + 4, 3e6, 3e6, 2e6, 2e6].map((count, index) => {
    const line = out.find((each) => each.startsWith(events[index].replace(':', ',')));
    return Number(line?.split(',')[2]) - count;
  });
  // LIKWID counts all of CPU 2, where its child also runs before it executes the loop.
  expect(extra.map((count) => count >= 0 && count < 10_000)).toEqual([true, true, true, true, true]);
  expect(extra[4]).toBe(0);
});

engineTest('wrmsr', 'rdmsr', 'taskset').each([
  ['zen5', '0xc0010200 0x4100c0', '0xc0010201'],
  ['skylake', '0x186 0x4100c0', '0xc1'],
])("a CPU's counter sees whatever runs there, and nothing while it idles, on %s", (machine, control, counter) => {
  // The program moves itself to CPU 5, and then runs its loop and exits.
  const moving = assembled(
    folder,
    'moving',
    `push $0x20; xor %edi, %edi; mov $8, %esi; mov %rsp, %rdx; mov $203, %eax; syscall
     mov $5000, %ecx; 1: dec %ecx; jnz 1b; ${EXIT}`,
  );
  const read = `rdmsr -p 5 -u ${counter}`;
  const { out } = onEngine(machine, `wrmsr -p 5 ${control}; sleep 3600; ${read}; ${moving}; ${moving}; ${read}`);
  expect(out).toEqual(['0', String(2 * (1 + 2 * 5000 + 3))]);
});
