// The field bugs that show in register traffic. `bad` is the bug, with the line that gets the finding ending in `!`, and
// `good` is its fix. Where the count goes wrong, `prints` has the last thing that each version prints.
import { either } from '../testbed/check/support';

const SERVER = 'skylake-sp';
const CHANNEL = 'pci 3a:0a.2';
const MERGE = '0xf004000ff';
const [FREEZE, UNFREEZE] = ['w 0x700 0x8000000000000000', 'w 0x700 0x2000000000000000'];
const given = (machine, workload, ...more) => [machine, '--workload', JSON.stringify(workload), ...more];
const anyBut = (text) => expect.stringMatching(new RegExp(`^(?!${text}$)[0-9a-f]+$`));

export const namedBugs = [
  {
    bug: 'umc-saturates',
    rule: 'counter-saturated',
    severity: 'error',
    on: 'zen5',
    // The memory clock, at 3 GHz like the core's.
    ...either(
      (rebase) =>
        `w 0xc0010801 0xfffffffffff6; w 0xc0010800 0x80000000; ${rebase}advance 100; r 0xc0010801 !; advance 100; r 0xc0010801`,
      '',
      'r 0xc0010801; w 0xc0010801 0; ',
    ),
    prints: ['1ffffffffffff', 'c8'],
  },
  {
    bug: 'inherited-near-wrap',
    rule: 'count-inherited',
    severity: 'warning',
    on: 'skylake --fault dirty-start',
    ...either((zero) => `${zero}w 0x38f 0x200000000; w 0x38d 0x30 !; advance 3000; r 0x30a`, '', 'w 0x30a 0; '),
    prints: [anyBut('bb8'), 'bb8'],
  },
  {
    bug: 'legacy-sign-extend',
    rule: 'legacy-write-sign-extended',
    severity: 'warning',
    on: 'skylake',
    ...either((address) => `w ${address} 0x80000000 !; r 0xc1`, '0xc1', '0x4c1'),
    prints: ['ffff80000000', '80000000'],
  },
  {
    bug: 'shift32-status',
    rule: 'cleared-bit-that-was-not-set',
    severity: 'error',
    on: SERVER,
    says: /clears bit 7, and it is bit 39/,
    ...either(
      (bit) =>
        `${CHANNEL} a4.l=ffff a0.l=ffffff00 d8.l=500304; sleep 0.001; r 0x701; w 0x701 ${bit} !; ${CHANNEL} f8.l=2 d8.l=0; ${UNFREEZE}; r 0x701`,
      '0x80',
      '0x8000000000',
    ),
    prints: ['8000000000', '0'],
  },
  {
    bug: 'period-mask32',
    rule: 'programmed-differs-from-requested',
    severity: 'error',
    on: 'broadwell --period 0x100000100',
    ...either((preload) => `w 0x4c2 ${preload} !; w 0x187 0x5301c0; advance 10`, '0xffffffffff00', '0xfffeffffff00'),
  },
  {
    bug: 'cha-tid-8bit',
    rule: 'programmed-differs-from-requested',
    severity: 'error',
    says: /tid is 0x0, not 0x100/,
    on: `${SERVER} -e uncore_cha/event=0x35,umask=0x21,filter_tid=0x100,filter_rem,filter_loc,filter_all_op,filter_nm,filter_not_nm/`,
    ...either((tid) => `w 0xe05 ${tid}; w 0xe06 0x3b; w 0xe01 0x482135 !; sleep 0.001; r 0xe08`, 0, '0x100'),
  },
  {
    bug: 'df-old-layout',
    rule: 'field-truncated',
    severity: 'warning',
    on: 'zen5',
    says: /upper bits of its UnitMask/,
    // Interface 0: the report's interface 2 leads to no complex of this preset.
    ...either(
      (control) => `w 0xc0010241 0; w 0xc0010240 ${control} !; sleep 0.001; r 0xc0010241`,
      '0x40040fe1e',
      '0x40740fe1e',
    ),
    prints: ['0', anyBut(0)],
  },
  {
    bug: 'umc-stride',
    rule: 'same-event-twice-in-one-box',
    severity: 'warning',
    on: 'zen5',
    ...either(
      (second) => `w 0xc0010800 0x8000000a; w ${second} 0x8000000a !; sleep 0.001; r 0xc0010801; r ${second + 1}`,
      0xc0010804,
      0xc0010808,
    ),
  },
  {
    bug: 'm3upi-bdf',
    rule: 'write-to-non-pmu-device',
    severity: 'error',
    on: SERVER,
    says: /5d:12.1/,
    ...either((number) => `pci 5d:12.${number} a0.l=0 !`, 0, 1),
  },
  {
    bug: 'stale-filter',
    rule: 'filter-inherited',
    severity: 'warning',
    on: given(SERVER, { cpus: '5', memory: { read: '1GB/s' } }),
    says: /0x28/,
    ...either(
      (filter) => `w 0xe00 0x10003; w 0xe06 0x3b; w 0xe05 0x28; w 0xe01 0x482135; sleep 0.001; r 0xe08
        w 0xe00 0x10003; w 0xe06 0x3b; ${filter}w 0xe01 0x482135 !; sleep 0.001; r 0xe08`,
      '',
      'w 0xe05 0; ',
    ),
    // Only core 5 is running, so core 0 has nothing to count.
    prints: [anyBut(0), '0'],
  },
  {
    bug: 'shared-filter-wipe',
    rule: 'filter-changed-under-live-counter',
    severity: 'error',
    on: SERVER,
    ...either(
      (wipe) => `w 0xe06 0x40433; w 0xe01 0x402135; ${wipe}w 0xe02 0x400000; sleep 0.001; r 0xe08`,
      'w 0xe06 0 !; ',
      '',
    ),
    prints: ['0', anyBut(0)],
  },
  {
    bug: 'l3-one-thread',
    rule: 'l3-partial-coverage',
    severity: 'warning',
    says: /only thread 0, core 0/,
    on: given('zen5', { cpus: '3', memory: { read: '1GB/s' } }),
    ...either(
      (control) => `w 0xc0010231 0; w 0xc0010230 ${control} !; sleep 0.001; r 0xc0010231`,
      '0x010040000040ff04',
      '0x0300c0000040ff04',
    ),
    prints: ['0', anyBut(0)],
  },
  {
    bug: 'stale-status',
    rule: 'armed-with-stale-status',
    severity: 'warning',
    on: 'zen5',
    says: /bit 2 /,
    ...either(
      (clear) =>
        `w 0xc0000303 4; ${clear}w 0xc0010201 0xfffffffffc18; w 0xc0010200 0x530076 !; advance 1500; r 0xc0000300; w 0xc0000302 1`,
      '',
      'r 0xc0000300; w 0xc0000302 4; ',
    ),
    prints: ['5', '1'],
  },
  {
    bug: 'late-nmi',
    rule: 'reload-with-pmi-pending',
    severity: 'error',
    on: 'zen5 --fault late-pmi=5us',
    ...either(
      (account) => `w 0xc0010201 0xffffffffffff; w 0xc0010200 0x530076; advance 30; w 0xc0010200 0x130076
        ${account}w 0xc0010201 0xfffffffffc18 !; sleep 0.001`,
      '',
      'r 0xc0000300; w 0xc0000302 1; ',
    ),
  },
  {
    bug: 'lvtpc-mask',
    rule: 'pmi-not-rearmed',
    severity: 'error',
    on: 'skylake',
    ...either(
      (unmask) => `w 0x4c1 0xfffffffffc18; w 0x186 0x53003c; advance 1500
        r 0x38e; w 0x390 1; w 0x4c1 0xfffffffffc18 !; ${unmask}advance 1500`,
      '',
      'w 0x834 0x400; ',
    ),
    prints: ['1', 'pmi cpu=0'],
  },
  {
    // A tool that takes Merge for an event like any other leaves the FLOP events without theirs.
    bug: 'merge-half-flops',
    rule: 'large-event-without-merge',
    severity: 'error',
    on: 'zen5 --workload dgemm',
    bad: `w 0xc0010200 0x4300c0; w 0xc0010202 0x430076; w 0xc0010204 0x430f03 !; w 0xc0010206 0x430103
      w 0xc0010208 ${MERGE}; w 0xc001020a ${MERGE}; advance 1000; r 0xc0010205`,
    good: `w 0xc0010200 0x4300c0; w 0xc0010202 0x430076; w 0xc0010206 ${MERGE}; w 0xc0010204 0x430f03
      w 0xc001020a ${MERGE}; w 0xc0010208 0x430103; advance 1000; r 0xc0010205`,
    // 15 a cycle, of 32.
    prints: ['3a98', '7d00'],
  },
  {
    bug: 'left-frozen',
    rule: 'left-frozen-at-exit',
    severity: 'warning',
    on: SERVER,
    ...either((thaw) => `w 0xe01 0x400000; sleep 0.001; ${FREEZE} !; r 0xe08${thaw}`, '', `; ${UNFREEZE}`),
  },
  {
    bug: 'left-frozen',
    rule: 'enabled-but-frozen',
    severity: 'error',
    on: `${SERVER} --fault left-frozen`,
    ...either(
      (thaw) => `${thaw}w 0xe00 0x10103; w 0xe01 0x400000 !; w 0xe00 0x10000; sleep 0.001; r 0xe08`,
      '',
      `${UNFREEZE}; `,
    ),
    // 2,400,000 cycles.
    prints: ['0', '249f00'],
  },
  {
    bug: 'clear-on-read',
    rule: 'counter-written-while-measuring',
    severity: 'warning',
    on: SERVER,
    ...either(
      (clear) =>
        `${CHANNEL} f4.l=30003 d8.l=400304; sleep 0.001; ${CHANNEL} a0.l; ${clear}sleep 0.001; ${CHANNEL} a0.l`,
      `${CHANNEL} a0.l=0 a4.l=0 !; `,
      '',
    ),
  },
  {
    bug: 'uncore-enable-lost',
    rule: 'enabled-but-frozen',
    severity: 'error',
    on: 'skylake --fault lost-enable=1ms',
    ...either(
      (again) => `w 0xe01 0x20000000; w 0x394 0x400000; sleep 0.002
        r 0xe01; w 0xe01 0; r 0x395; w 0xe01 ${again}; sleep 0.001; r 0x395 !`,
      0,
      '0x20000000',
    ),
    // 1 ms at 3.2 GHz before the enable is lost, and another once it is set again.
    prints: ['30d400', '61a800'],
  },
  {
    // With this seed, firmware has counter 0.
    bug: 'firmware-owns',
    rule: 'overwrote-foreign-counter',
    severity: 'error',
    on: 'westmere-dp --fault firmware-counter --seed 4',
    says: /firmware/,
    ...either((number) => `r 0x186; w ${0x186 + number} 0x4301c0 !; advance 10`, 0, 1),
  },
  {
    bug: 'amd-cpuid-counts',
    rule: 'access-to-absent-box',
    severity: 'error',
    on: ['{"extends":"zen5","fabric_counters":4,"umcs":0}'],
    says: /DF_PERF_CTL4/,
    ...either((control) => `w ${control} 0xf40fe1f !`, '0xc0010248', '0xc0010246'),
  },
  {
    bug: 'wrong-domain',
    rule: 'shared-register-two-owners',
    severity: 'warning',
    on: 'zen5',
    bad: 'w 0xc0010240 0xf40fe1f; w8 0xc0010240 0xf40fe1f !; sleep 0.001; r 0xc0010241; r8 0xc0010241',
    good: 'w 0xc0010240 0xf40fe1f; sleep 0.001; r 0xc0010241',
  },
  {
    bug: 'cpu0-offline',
    rule: 'access-to-offline-cpu',
    severity: 'error',
    on: `${SERVER} --fault cpu-offline=0@0`,
    ...either((cpu) => `r${cpu} 0x702 !`, 0, 1),
  },
  {
    bug: 'phantom-channel',
    rule: 'access-to-absent-box',
    severity: 'warning',
    on: ['{"extends":"skylake-sp","cores":2,"dimms":[0,1,3,4]}'],
    ...either((channel) => `pci 3a:${channel} d8.l=400304 !`, '0b.2', '0a.6'),
  },
  {
    bug: 'lockdown',
    rule: 'continued-after-failed-write',
    severity: 'error',
    on: 'skylake --fault lockdown --ignore faulting-access',
    bad: 'w 0x38f 1; w 0x186 0x4300c0; sleep 0.001; r 0xc1 !',
    good: 'w 0x38f 1 && wrmsr 0x186 0x4300c0 && sleep 0.001 && rdmsr 0xc1',
  },
  {
    bug: 'tfa-pmc3',
    rule: 'erratum-exposed:tfa-pmc3',
    severity: 'error',
    on: 'skylake --fault tfa-pmc3',
    ...either((abort) => `r 0x10f; ${abort}w 0x189 0x43003c !; advance 1000; r 0xc4`, '', 'w 0x10f 1; '),
    prints: [anyBut('3e8'), '3e8'],
  },
  {
    bug: 'ht-leak',
    rule: 'erratum-exposed:ht-leak',
    severity: 'error',
    on: 'haswell --fault ht-leak',
    ...either((number) => `w 0x186 0x4381d0; w4 ${0x186 + number} 0x4320cc !; sleep 0.001; r4 ${0xc1 + number}`, 0, 1),
    prints: [anyBut(0), '0'],
  },
  {
    bug: 'bdw-pmc4-user',
    rule: 'erratum-exposed:bdw-pmc4-user',
    severity: 'error',
    on: given('{"extends":"broadwell","smt":false}', { ipc: 2 }, '--fault', 'bdw-pmc4-user'),
    ...either((number) => `w ${0x186 + number} 0x4100c0 !; advance 1000; r ${0xc1 + number}`, 4, 0),
    prints: ['0', '7d0'],
  },
  {
    bug: 'min-period',
    rule: 'period-below-minimum',
    severity: 'error',
    on: 'haswell --fault min-period',
    ...either((preload) => `w 0x4c2 ${preload} !; w 0x187 0x5301c0; advance 10`, '0xffffffffffff', '0xffffffffff80'),
  },
  {
    // The low half wraps between the two reads: 2,400 ticks pass in each access.
    bug: 'torn-read',
    rule: 'split-read-while-running',
    severity: 'warning',
    on: `${SERVER} --fault access-time=1us`,
    ...either(
      (reads) => `pci 5d:12.1 a4.l=0 a0.l=fffff000 d8.l=400001; pci 5d:12.1 ${reads} !`,
      'a0.l a4.l',
      'f4.l=30100 a0.l a4.l f4.l=30000',
    ),
    prints: ['00000001', '00000000'],
  },
];
