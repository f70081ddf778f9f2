// The uncores of Coffee Lake, Cascade Lake and their kin. Addresses and IDs are those of Linux and of PCM.
import { createMachine, openDriver } from '../../index';
import { upTo } from '../support/numbers';
import { bench, measure, outcomesOf, saying, watch } from './rig';

describe('Coffee Lake and its kin', () => {
  const LOOKUPS = 'UNC_CBO_CACHE_LOOKUP.ANY_MESI';

  test.each([0x590d, 0x3e0f, 0x3e30, 0x3e34, 0x3ec2, 0x9b33, 0x9b61])('host bridge %d has the uncore', (id) => {
    const machine = createMachine({ extends: 'coffeelake', cores: 1, host_bridge: id }, { workload: 'stream' });
    const [reads] = outcomesOf(measure(machine, { events: 'DRAM_DATA_READS' }, '1ms'));
    expect([reads > 0n, reads]).toEqual([true, machine.trueCount('DRAM_DATA_READS')]);
  });

  test('eight CBos are summed, and the eighth is not at the address that enables HWP', () => {
    const machine = createMachine({ extends: 'coffeelake', cores: 8 }, { workload: 'stream' });
    const { bus, writes } = watch(machine.bus);
    const { counts } = measure(machine, { events: LOOKUPS }, '1ms', bus);
    expect([counts[0].value, counts[0].boxes.length]).toEqual([machine.trueCount(LOOKUPS), 8]);
    const written = new Set(writes().map(({ address }) => address));
    const controls = [...upTo(7).map((n) => 0x700 + 0x10 * n), 0xf70];
    expect([...written].sort()).toEqual([0xe01, ...controls, ...controls.map((each) => each + 6)].sort());
  });

  test('ten cores give no sum of eight CBos, and each known CBo can be counted', () => {
    const rig = bench('coffeelake', { settings: { cores: 10, signature: 0xa0655, host_bridge: 0x9b33 } });
    expect(outcomesOf(rig.measure({ events: [LOOKUPS, 'uncore_cbox_7/event=0x34,umask=0x8f/'] }))).toEqual([
      saying(/registers of uncore_cbox_8 are not known/),
      0n,
    ]);
  });
});

test.each([
  ['kabylake', 0x906e9, 'kabylake'],
  ['kabylake', 0x906ea, 'coffeelake'],
  ['kabylake', 0x806eb, 'coffeelake'],
  ['kabylake', 0xa0660, 'coffeelake'],
  ['skylake-sp', 0x50654, 'skylake-sp'],
  ['skylake-sp', 0x50655, 'cascadelake'],
  ['skylake-sp', 0x5065b, 'cascadelake'],
])('%s with signature %d is %s to the model and to the driver', (preset, signature, name) => {
  const machine = createMachine({ extends: preset, signature });
  expect([machine.spec.part.name, openDriver(machine.bus).part]).toEqual([name, name]);
});

test('Cooper Lake counts memory, but has no total of its six links, and its disputed M3UPI is never written', () => {
  const clocks = { memory: '1GHz', link: '1GHz' };
  const rig = bench('cascadelake', { settings: { sockets: 2, signature: 0x5065b, clocks } });
  const events = ['UNC_M_CLOCKTICKS', 'UNC_UPI_CLOCKTICKS', 'uncore_upi_2/event=1/', 'uncore_m3upi_2/event=1/'];
  expect(outcomesOf(rig.measure({ events }))).toEqual([12_000n, saying(/not known/), 2000n, saying(/cannot be found/)]);
  expect(rig.writes().filter(({ name }) => /:12\.[045]$/.test(name ?? ''))).toEqual([]);
});

describe('Cascade Lake-AP, with two dies in a package', () => {
  const settings = { sockets: 2, cores: 4, clocks: { core: '1GHz', uncore: '1GHz', memory: '1GHz' } };
  const events = ['UNC_CHA_CLOCKTICKS', 'UNC_M_CLOCKTICKS', 'cycles'];
  /** Shows the model's two sockets as one package. Leaf 0x1F's levels are the thread, the core and the die. */
  const onePackage = (lastLeaf) => (bus) => ({
    cpuid(cpu, leaf, subleaf = 0) {
      const own = bus.cpuid(cpu, leaf === 0x1f ? 0xb : leaf, Math.min(subleaf, 1));
      if (leaf === 0) return { ...own, eax: lastLeaf };
      if (leaf === 0xb && subleaf === 1) return { ...own, eax: own.eax + 1 };
      return leaf === 0x1f && subleaf === 2 ? { ...own, eax: own.eax + 1, ecx: 0x502 } : own;
    },
  });

  test('has the uncore of both dies counted', () => {
    const rig = bench('cascadelake', { settings, overrides: onePackage(0x1f) });
    expect(outcomesOf(rig.measure({ events }))).toEqual([8000n, 12_000n, 8000n]);
  });

  test('has no uncore total if CPUID hides the dies', () => {
    const rig = bench('cascadelake', { settings, overrides: onePackage(0x16) });
    expect(outcomesOf(rig.measure({ events }))).toEqual([saying(/2 UBoxes/), saying(/2 UBoxes/), 8000n]);
  });
});
