import { either } from './support';

const on = 'skylake-sp';
const CHANNEL = 'pci 3a:0a.2';
const cha = (control, filter0 = 0, filter1 = '0x3b') =>
  `w 0xe00 0x10003; w 0xe05 ${filter0}; w 0xe06 ${filter1}; w 0xe01 ${control}; sleep 0.001; r 0xe08`;
const l3 = (control) => `w 0xc0010231 0; w 0xc0010230 ${control}; advance 1000; r 0xc0010231`;
const FROZEN_READ = `${CHANNEL} f4.l=30100 a0.l a4.l f4.l=30000`;
const SAMPLE = 'w 0x704 0xffffffff0000; w 0x703 0x500000; w 0x700 0x6000000000000001; sleep 0.001';
const ACKNOWLEDGE = 'w 0x701 1; w 0x834 0x400; w 0x704 0xf00000000000';

export const uncoreCases = [
  {
    rule: 'write-exceeds-width',
    severity: 'warning',
    on: 'skylake',
    says: /44 bits/,
    bad: 'w 0x706 0xffffffff0000 !',
    good: 'w 0x706 0xfffffff0000',
  },
  {
    rule: 'write-exceeds-width',
    severity: 'warning',
    on,
    bad: `${CHANNEL} a4.l=ffffffff !`,
    good: `${CHANNEL} a4.l=ffff`,
  },
  {
    rule: 'wrap-missed-between-reads',
    severity: 'error',
    inTrace: 'warning',
    on: ['skylake', '--workload', '{"memory":{"read":"20GB/s"}}'],
    ...either((wait) => `devmem 0xfed15050 32; sleep ${wait}; devmem 0xfed15050 32 !`, 15, 13),
  },
  {
    rule: 'wrap-missed-between-reads',
    severity: 'warning',
    on: 'skylake',
    ...either((wait) => `devmem 0xfed15054 32; sleep ${wait}; devmem 0xfed15054 32 !`, 15, 5),
  },
  {
    rule: 'wrap-missed-between-reads',
    severity: 'error',
    inTrace: 'warning',
    on,
    says: /36 bits/,
    ...either((wait) => `r 0xa45; sleep ${wait}; r 0xa45 !`, 60, 10),
  },
  {
    rule: 'counter-saturated',
    severity: 'error',
    on: 'zen5',
    ...either(
      (start) => `w 0xc0010809 ${start}; w 0xc0010808 0x80000000; sleep 1; r 0xc0010809 !`,
      '0xffffffff0000',
      0,
    ),
  },

  {
    rule: 'reserved-bit-set',
    severity: 'error',
    on: 'zen5',
    says: /enable is bit 31/,
    bad: 'w 0xc0010800 0x40000a !',
    good: 'w 0xc0010800 0x8000000a',
  },
  {
    rule: 'reserved-bit-set',
    severity: 'error',
    on: 'zen5',
    says: /another unit: ex_ret_instr on cpu/,
    ...either(l3, '0x4300c0 !', '0x0300c0000040ff04'),
  },
  {
    rule: 'reserved-bit-set',
    severity: 'error',
    on,
    says: /bit 16/,
    bad: `${CHANNEL} d8.l=430304 !`,
    good: `${CHANNEL} d8.l=420304`,
  },
  {
    rule: 'reserved-bit-set',
    severity: 'warning',
    on,
    says: /bit 9/,
    bad: 'w 0xe05 0x200 !',
    good: 'w 0xe05 0x1e20100',
  },
  { rule: 'must-be-one-clear', severity: 'note', on, bad: 'w 0xe00 3 !', good: 'w 0xe00 0x10003' },
  {
    rule: 'unknown-event',
    severity: 'warning',
    on: 'zen5',
    says: /floating-point/,
    ...either(l3, '0x0300c0000040ff00 !', '0x0300c0000040ff04'),
  },
  {
    rule: 'unknown-event',
    severity: 'warning',
    on,
    says: /another unit: UNC_CHA_TOR_INSERTS/,
    // PCM's two steps are harmless.
    bad: `${CHANNEL} d8.l=402135 !`,
    good: `${CHANNEL} d8.l=400000 d8.l=400304`,
  },
  {
    rule: 'field-truncated',
    severity: 'warning',
    on,
    says: /thresh has 5 bits/,
    bad: 'w 0x711 0x20404080 !',
    good: 'w 0x711 0x1f404080',
  },
  {
    rule: 'field-truncated',
    severity: 'warning',
    on: 'zen5',
    says: /RdWrMask has 2 bits/,
    bad: 'w 0xc0010800 0x8000ff0a !',
    good: 'w 0xc0010800 0x8000010a',
  },
  { rule: 'edge-without-threshold', severity: 'warning', on, ...either(cha, '0x442136 !', '0x1442136') },

  {
    rule: 'address-belongs-to-other-model',
    severity: 'error',
    on,
    says: /GLOBAL_CTRL on skylake/,
    bad: 'w 0xe01 0x2000000f !',
    good: 'w 0xe01 0x400000',
  },
  {
    rule: 'address-belongs-to-other-model',
    severity: 'error',
    on,
    says: /CBO_0_PERFEVTSEL0/,
    bad: 'w 0x700 0x408f34 !',
    good: 'w 0x700 0x2000000000000000',
  },
  {
    rule: 'address-belongs-to-other-model',
    severity: 'error',
    on: 'skylake',
    says: /GLOBAL_CTL on skylake-sp/,
    bad: 'w 0x700 0x2000000000000000 !',
    good: 'w 0xe01 0x20000000',
  },
  {
    rule: 'write-to-non-pmu-device',
    severity: 'error',
    on,
    says: /3a:0a.2/,
    bad: 'pci 3a:0a.0 d8.l=400304 !',
    good: 'pci 3a:0a.0 80.l',
  },
  {
    rule: 'write-to-non-pmu-device',
    severity: 'warning',
    on,
    says: /uncore_m2m.*is for uncore_imc/,
    bad: 'pci 3a:08.0 d8.l=400000 !',
    good: 'pci 3a:08.0 22c.l=0',
  },
  { rule: 'control-value-in-counter', severity: 'error', on, bad: 'w 0xa41 0x400001 !', good: 'w 0xa48 0x400001' },
  {
    rule: 'boxes-never-read',
    severity: 'warning',
    on,
    says: /uncore_cha_1@S0 are never read/,
    ...either((more) => `w 0xe01 0x400000; w 0xe11 0x400000 !; sleep 1; r 0xe08${more}`, '', '; r 0xe18'),
  },

  {
    rule: 'filter-inherited',
    severity: 'warning',
    on,
    says: /never written/,
    ...either((filter) => `${filter}w 0xe01 0x402135 !; sleep 1; r 0xe08`, '', 'w 0xe06 0x3b; '),
  },
  ...[
    ['0x401134', ['0', '0x3b'], ['0x1e20000', '0x3b'], /nothing in state/],
    ['0x402135', ['0', '0x40430'], ['0', '0x40432'], /rem or loc/],
    ['0x402135', ['0', '0x40403'], ['0', '0x40433'], /nm or not_nm/],
    ['0x402135', ['0', '0x60433'], ['0', '0x40433'], /opcode 0x302/],
    ['0x402135', ['0', '0x30433'], ['0', '0x12d40433'], /opcode 0x182/],
    ['0x482135', ['5', '0x3b'], ['0x28', '0x3b'], /thread 5/],
  ].map(([control, bad, good, says]) => ({
    rule: 'filter-matches-nothing',
    severity: 'error',
    on,
    says,
    ...either((filters) => cha(`${control} !`, ...filters), bad, good),
  })),
  {
    rule: 'filter-matches-nothing',
    severity: 'error',
    on,
    says: /fc_mask is 0/,
    bad: 'w 0xa68 0x1000400483 !',
    good: 'w 0xa68 0x701000400483',
  },
  {
    rule: 'filter-matches-nothing',
    severity: 'error',
    on,
    says: /data and nondata/,
    ...either((upper) => `pci 5d:0e.0 354.l=${upper} 350.l=400804 !`, 18, 8),
  },
  {
    rule: 'filter-matches-nothing',
    severity: 'error',
    on: 'zen5',
    says: /whole upper half/,
    ...either(l3, '0x40ff04 !', '0x0300c0000040ff04'),
  },
  {
    rule: 'filter-changed-under-live-counter',
    severity: 'error',
    on,
    bad: `${cha('0x402135', 0, '0x40433')}; w 0xe06 0x40033 !; sleep 1; r 0xe08`,
    good: `${cha('0x402135', 0, '0x40433')}; w 0xe00 0x10100; r 0xe08; w 0xe06 0x40033; w 0xe00 0x10000; sleep 1; r 0xe08`,
  },
  {
    rule: 'filter-conflict',
    severity: 'error',
    on,
    // The state and the thread are different bits of one register.
    bad: 'w 0xe05 0x20000; w 0xe01 0x401134; w 0xe05 0x1e20000; w 0xe02 0x400334 !; sleep 1',
    good: 'w 0xe06 0x3b; w 0xe05 0x20000; w 0xe01 0x401134; w 0xe05 0x20028; w 0xe02 0x482135; sleep 1',
  },
  {
    rule: 'l3-partial-coverage',
    severity: 'warning',
    on: 'zen5',
    says: /only source 0/,
    ...either(l3, '0x030080000040ff04 !', '0x0303c00000403fac'),
  },
  {
    rule: 'l3-partial-coverage',
    severity: 'note',
    on: 'zen5',
    says: /only core 2/,
    ...either(l3, '0x030048000040ff04 !', '0x0300c0000040ff04'),
  },

  { rule: 'write-to-read-only', severity: 'error', on, bad: 'w 0xb00 0 !', good: 'r 0xb00' },
  { rule: 'zero-written-to-w1c', severity: 'warning', on, bad: `${CHANNEL} f8.l=0 !`, good: `${CHANNEL} f8.l=1f` },
  {
    rule: 'status-left-pending',
    severity: 'warning',
    on,
    says: /UNIT_STATUS/,
    inTrace: false,
    ...either(
      (unit) =>
        `w 0xe08 0xffffffff0000; w 0xe01 0x500000; sleep 0.001; r 0x701; w 0x701 8; ${unit}w 0xe08 0xf00000000000 !; w 0x700 0x2000000000000000; sleep 0.001`,
      '',
      'w 0xe07 1; ',
    ),
  },
  {
    rule: 'pmi-not-rearmed',
    severity: 'error',
    on,
    ...either(
      (steps) => `${SAMPLE}; r 0x701; ${steps} !; w 0x700 0x6000000000000001; sleep 0.001`,
      ACKNOWLEDGE.replace('w 0x834 0x400; ', ''),
      ACKNOWLEDGE,
    ),
  },
  {
    rule: 'overflow-freezes-socket',
    severity: 'warning',
    on,
    bad: `${CHANNEL} d8.l=500304 !`,
    good: `${CHANNEL} d8.l=400304`,
  },
  {
    rule: 'overflow-freezes-socket',
    severity: 'note',
    on,
    bad: 'w 0xe08 0xf00000000000; w 0xe01 0x500000 !',
    good: 'w 0x704 0xf00000000000; w 0x703 0x500000',
  },

  {
    rule: 'enabled-but-frozen',
    severity: 'error',
    on: 'skylake',
    says: /bit 29/,
    ...either((enable) => `w 0x700 0x408f34 !; ${enable}sleep 1; r 0x706`, '', 'w 0xe01 0x20000000; '),
  },
  {
    // PCM's 0 neither freezes nor unfreezes.
    rule: 'enabled-but-frozen',
    severity: 'error',
    on,
    ...either(
      (thaw) => `w 0x700 0x8000000000000000; w 0xe01 0x400000 !; w 0x700 ${thaw}; sleep 1; r 0xe08`,
      0,
      '0x2000000000000000',
    ),
  },
  {
    // Lifting the freeze on the way out is too late.
    rule: 'enabled-but-frozen',
    severity: 'error',
    on,
    ...either(
      (more) =>
        `w 0x700 0x8000000000000000; w 0xe01 0x400000 !; sleep 1; r 0xe08; w 0x700 0x2000000000000000; ${more}w 0xe01 0`,
      '',
      'sleep 1; r 0xe08; ',
    ),
  },
  {
    rule: 'enabled-but-frozen',
    severity: 'error',
    on,
    says: /frz is set/,
    ...either((unit) => `w 0xe00 0x10103; w 0xe01 0x400000 !; w 0xe00 ${unit}; sleep 1; r 0xe08`, '0x10102', '0x10002'),
  },
  {
    rule: 'left-frozen-at-exit',
    severity: 'warning',
    on,
    says: /socket 0 is left frozen by an overflow/,
    ...either(
      (thaw) => `${SAMPLE.replace('0x500000', '$& !')}; r 0x701; w 0x701 1; r 0x704; w 0x703 0${thaw}`,
      '',
      '; w 0x700 0x2000000000000000',
    ),
  },
  {
    rule: 'left-frozen-at-exit',
    severity: 'note',
    on,
    bad: `${CHANNEL} f4.l=30100 !`,
    good: `${CHANNEL} f4.l=30100 f4.l=30000`,
  },
  {
    // Nothing is read, so only the model knows of the overflow.
    rule: 'left-frozen-at-exit',
    severity: 'warning',
    inTrace: false,
    on,
    ...either((thaw) => `${SAMPLE.replace('0x500000', '$& !')}${thaw}`, '', '; w 0x700 0x2000000000000000'),
  },
  {
    rule: 'freeze-bits-misused',
    severity: 'warning',
    on,
    bad: 'w 0x700 0xa000000000000000 !',
    good: 'w 0x700 0x2000000000000000',
  },
  {
    rule: 'counter-written-while-measuring',
    severity: 'warning',
    on,
    ...either((unit) => `${cha('0x400000')}; w 0xe00 ${unit} !; sleep 1; r 0xe08`, '0x10002', '0x10003'),
  },
  {
    rule: 'reset-wipes-controls',
    severity: 'error',
    on,
    bad: 'w 0xe01 0x400000; w 0xe00 0x10003 !; sleep 1; r 0xe08',
    good: 'w 0xe01 0x400000; w 0xe00 0x10002; sleep 1; r 0xe08',
  },

  {
    rule: 'access-to-absent-box',
    severity: 'warning',
    on,
    says: /uncore_cha_24/,
    bad: 'w 0xf81 0x400000 !',
    good: 'w 0xf71 0x400000',
  },
  {
    rule: 'access-to-absent-box',
    severity: 'error',
    inTrace: false,
    on,
    bad: 'pci 02:0a.2 d8.l=400304 !',
    good: `${CHANNEL} d8.l=400304`,
  },
  {
    rule: 'shared-register-two-owners',
    severity: 'warning',
    on: 'zen5',
    ...either((cpu) => `w 0xc0010230 0x0300c0000040ff04; w${cpu} 0xc0010230 0x0300c0000040ff04 !`, 1, 8),
  },
  {
    rule: 'shared-counter-read-twice',
    severity: 'warning',
    on,
    ...either((cpu) => `w 0x703 0x400000; w24 0x703 0x400000; sleep 1; r 0x704; r${cpu} 0x704 !`, 48, 24),
  },
  {
    rule: 'all-ones-read',
    severity: 'warning',
    on: `${on} --fault dead-box=uncore_imc_0 --seed 2`,
    bad: `${CHANNEL} d8.l=400304; sleep 1; ${CHANNEL} a0.l !`,
    good: `${CHANNEL} d8.l=400304 d8.l`,
  },

  {
    rule: 'event-on-wrong-counter',
    severity: 'error',
    on,
    bad: 'w 0xe06 0x3b; w 0xe02 0x402136 !',
    good: 'w 0xe06 0x3b; w 0xe01 0x402136',
  },
  {
    rule: 'event-on-wrong-counter',
    severity: 'error',
    on: 'skylake',
    bad: 'w 0xe01 0x20000000; w 0x3b3 0x400180 !',
    good: 'w 0xe01 0x20000000; w 0x3b2 0x400180',
  },
  {
    rule: 'event-on-wrong-counter',
    severity: 'note',
    on,
    bad: 'pci 5d:12.1 d8.l=4001a7 !',
    good: 'pci 5d:12.1 e0.l=4001a7',
  },

  {
    rule: 'split-read-while-running',
    severity: 'warning',
    on,
    ...either(
      (reads) => `pci 5d:0e.0 354.l=0 350.l=400001; sleep 1; pci 5d:0e.0 ${reads} !`,
      '31c.l 318.l',
      '31c.l 318.l 31c.l',
    ),
  },
  {
    rule: 'upper-half-never-read',
    severity: 'error',
    inTrace: 'warning',
    on: [on, '--workload', '{"memory":{"read":"240GB/s"}}'],
    ...either(
      (read) => `${CHANNEL} a0.l a4.l f4.l=30003 d8.l=400304; sleep 30; ${read} !`,
      `${CHANNEL} a0.l`,
      FROZEN_READ,
    ),
  },
  {
    rule: 'upper-half-never-read',
    severity: 'note',
    on,
    ...either((read) => `${CHANNEL} d8.l=400304; sleep 1; ${read} !`, `${CHANNEL} a0.l`, FROZEN_READ),
  },
  {
    rule: 'upper-half-not-written',
    severity: 'warning',
    on: `${on} --fault dirty-start`,
    says: /holds 0xffff/,
    ...either((zero) => `${CHANNEL} ${zero} !; ${CHANNEL} d8.l=400304; sleep 1`, 'a0.l=0', 'a0.l=0 a4.l=0'),
  },
  {
    rule: 'upper-half-not-written',
    severity: 'warning',
    on,
    says: /CTL0/,
    ...either(
      (upper) =>
        `pci 5d:0e.0 354.l=1 350.l=401804; sleep 1; pci 5d:0e.0 350.l=0; pci 5d:0e.0 ${upper}350.l=400805 !; sleep 1`,
      '',
      '354.l=0 ',
    ),
  },
];
