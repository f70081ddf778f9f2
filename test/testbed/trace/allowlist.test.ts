import { join } from 'node:path';
import { createMachine } from '../../../index';
import { pmulab, root, scratchFolder } from '../../support/cli';
import { readAll, samplePath } from './support';

const save = scratchFolder();
const path = join(save.folder, 'run.jsonl');
const entriesOf = (commandLine) =>
  pmulab(`allowlist -j ${commandLine}`).json.flatMap((each) =>
    each.msr ? [[Number(each.msr), BigInt(each['write-mask'])]] : [],
  );
const listOf = (entries) => save('list', entries.map(([msr, mask]) => `${msr} ${mask}\n`).join(''));
const bitsOf = (mask) => Array.from({ length: 64 }, (_, bit) => 1n << BigInt(bit)).filter((bit) => mask & bit);

test("a script's list is in msr-safe's format", () => {
  const script = save('a.sh', 'wrmsr 0xc1 0\nwrmsr 0x186 0x4100c0\nwrmsr -p 1 0x186 0x42003c\nrdmsr 0x38e\nrdpmc 0\n');
  expect(pmulab(`allowlist --machine skylake ${script}`)).toMatchObject({
    status: 0,
    err: [],
    out: [
      '# MSR      Write mask',
      '0x000000C1 0x00000000FFFFFFFF # "IA32_PMC0"',
      '0x00000186 0x00000000004300FC # "IA32_PERFEVTSEL0"',
      '0x0000038E 0x0000000000000000 # "IA32_PERF_GLOBAL_STATUS"',
      expect.stringMatching(/^# Outside msr-safe's reach, the run also uses RDPMC/),
      expect.stringMatching(/^# .* --any-state/),
    ],
  });
});

test.each([
  [
    'a bit that is changed among others',
    'zen5',
    'rdmsr 0xc0010015\nwrmsr 0xc0010015 0x41000000',
    [[0xc0010015, 1n << 30n]],
  ],
  ['bits that are cleared', 'zen5', 'wrmsr 0xc0000301 0', [[0xc0000301, 0x3fn]]],
  ['a write that changes nothing', 'skylake', 'wrmsr 0x38d 0', [[0x38d, 1n]]],
  ['bits that act', 'skylake', 'wrmsr 0x390 0x100000002', [[0x390, 0x1_0000_0002n]]],
  ['a status that would be written back', 'skylake', 'wrmsr 0xe02 1', [[0xe02, 0xbn]]],
  ['a bit that faults', 'skylake', 'wrmsr 0x38d 0x10000', [[0x38d, 0x10000n]]],
  [
    'an alias',
    'zen5',
    'wrmsr 0xc0010000 0x76\nwrmsr 0xc0010200 0x100',
    [
      [0xc0010000, 0x76n],
      [0xc0010200, 0x176n],
    ],
  ],
])('the mask for %s', (_, machine, text, expected) => {
  expect(entriesOf(`--machine ${machine} ${save('a.sh', text)}`)).toEqual(expected);
});

/** Makes a trace's accesses on a new machine, and gives what each read returns and what each written register then holds. */
function outcomes(machineName, traffic, faults) {
  const machine = createMachine(machineName, { faults });
  return traffic.map(({ kind, cpu, address, value, timeNs }) => {
    machine.advance({ ns: timeNs - machine.bus.clock.nowNs() });
    try {
      if (kind === 'read') return machine.bus.readMsr(cpu, address);
      machine.bus.writeMsr(cpu, address, value);
      return machine.registers.readMsr(cpu, address);
    } catch (error) {
      return error.code;
    }
  });
}

describe.each([
  ['zen5', '-M ipc -e l3_lookup_state.all_coherent_accesses_to_l3'],
  ['skylake', '-e cycles:u,L2_RQSTS.MISS,OFFCORE_RESPONSE.DEMAND_DATA_RD.ANY_RESPONSE,UNC_CLOCK.SOCKET'],
  ['knc', '-e cycles'],
  ['skylake-sp', '-e UNC_CHA_TOR_INSERTS.IA_MISS_DRD -M memory_bandwidth_read'],
])('on %s, the list for %s', (preset, targets) => {
  const machine = JSON.stringify({ extends: preset, cores: 1, sockets: 1 });
  const request = `--machine ${machine} ${targets} -C 0 --duration 1ms`;

  test('is the same from the plan and from its trace, and gives the same results', () => {
    // With no fault at all, the driver would leave out the checks that it makes on a host.
    const expected = pmulab(`stat -j ${request} --fault late-pmi --trace ${path}`);
    expect(expected.out.join()).not.toMatch(/not counted/);
    const list = save('printed', pmulab(`allowlist ${request}`).out.join('\n'));
    expect(entriesOf(path)).toEqual(entriesOf(request));
    expect(pmulab(`stat -j ${request} --fault allowlist=${list}`)).toEqual(expected);
  });

  test('has no line and, outside the counts, no bit to spare', () => {
    pmulab(`stat ${request} --trace ${path}`);
    const traffic = readAll(path).traffic.filter(({ space }) => space === 'msr');
    const under = (entries) => outcomes(machine, traffic, [`allowlist=${listOf(entries)}`]).join();
    const [entries, expected] = [entriesOf(path), outcomes(machine, traffic, []).join()];
    expect(under(entries)).toBe(expected);
    const spare = entries.flatMap(([msr, mask]) => {
      const others = entries.filter(([each]) => each !== msr);
      const isCount = bitsOf(mask).length >= 32;
      const narrower = isCount ? [0n] : bitsOf(mask).map((bit) => mask ^ bit);
      const lists = [others, ...narrower.map((each) => [...others, [msr, each]])];
      return lists
        .filter((list) => under(list) === expected)
        .map((list) => [msr.toString(16), list.at(-1)[1].toString(16)]);
    });
    expect(spare).toEqual([]);
  });

  test('with --any-state, serves a machine that others have used', () => {
    const dirty = `stat -j ${request} --fault dirty-start --fault left-frozen`;
    const list = listOf(entriesOf(`${request} --any-state`));
    expect(pmulab(`${dirty} --fault allowlist=${list}`)).toEqual(pmulab(dirty));
  });
});

test('a count needs every bit, since any may be set when it is loaded', () => {
  const [[msr, mask]] = entriesOf(`--machine zen5 ${save('a.sh', 'wrmsr 0xc0010201 0')}`);
  const afterZeroing = (bits) => {
    const machine = createMachine('zen5', { faults: [`allowlist=${listOf([[msr, bits]])}`] });
    machine.registers.writeMsr(0, msr, 2n ** 48n - 1n);
    machine.bus.writeMsr(0, msr, 0);
    return machine.bus.readMsr(0, msr);
  };
  expect(afterZeroing(mask)).toBe(0n);
  expect(bitsOf(mask).map((bit) => afterZeroing(mask ^ bit))).toEqual(bitsOf(mask));
});

test.each([
  'sample --machine skylake -e instructions,L2_RQSTS.MISS -c 100000 -C 0 --duration 1ms --freeze',
  'sample --machine nehalem -e instructions -c 100000 -C 0 --duration 1ms --freeze',
  'stat --machine zen5 -e cycles,instructions -C 0 --fault nmi-watchdog --fault dirty-start',
  ...['zen5-overflow', 'skylake-sp-sampling', 'skylake-sp-unit-freeze'].map(
    (name) => `run --machine ${/zen5|skylake-sp/.exec(name)[0]} ${join(root, 'fixtures/scripts', name)}.sh`,
  ),
])('the list of its trace permits %s', (commandLine) => {
  const { out, err, status } = pmulab(`${commandLine} --trace ${path}`);
  expect(out.length).toBeGreaterThan(0);
  expect(pmulab(`${commandLine} --fault allowlist=${listOf(entriesOf(path))}`)).toMatchObject({ out, err, status });
});

test("of a kernel's log, a blind write gets every field, and the kernel's own MSRs are left out", () => {
  const { out } = pmulab(`allowlist --machine haswell ${samplePath('ftrace.txt')}`);
  expect(out).toContain('0x0000038F 0x000000070000000F # "IA32_PERF_GLOBAL_CTRL"');
  expect(out).toContain('# 0x000006E0 0xFFFFFFFFFFFFFFFF');
  expect(entriesOf(`--machine haswell ${samplePath('ftrace.txt')}`).map(([msr]) => msr)).toEqual([0xc1, 0x186, 0x38f]);
});

test('what msr-safe cannot reach is named', () => {
  const notesFor = (machine) => pmulab(`allowlist --machine ${machine} -M memory_bandwidth_read`).out.join('\n');
  expect(notesFor('skylake-sp')).toMatch(/^# Outside msr-safe's reach.* PCI configuration space.*0000:3a:0a\.2/m);
  expect(notesFor('skylake')).toMatch(/^# Outside msr-safe's reach.*\/dev\/mem/m);
});

test.each([
  ['--machine zen5', /give either a trace or script, or the events/],
  [`-e cycles ${samplePath('ftrace.txt')}`, /give either/],
  [samplePath('ftrace.txt'), /does not say what it was recorded on; give --machine/],
  ['-e cycles', /--machine is required/],
])('allowlist %s is refused', (rest, message) => {
  expect(pmulab(`allowlist ${rest}`)).toMatchObject({ status: 2, out: [], err: [expect.stringMatching(message)] });
});
