// The expected values are those of Linux's arch/x86/kvm/.
import { createMachine } from '../../index';
import { raisesGp } from '../support/faults';
import { bench, FAST, outcomesOf, saying, SLOW } from './rig';

const guest = (name, more = {}) => bench(name, { ...more, faults: ['kvm-guest', ...(more.faults ?? [])] });
const OFFCORE = 'OFFCORE_RESPONSE.DEMAND_DATA_RD.ANY_RESPONSE';

describe('what a guest sees', () => {
  test('on Intel: version 2, no AnyThread, no PEBS, no offcore registers and no uncore', () => {
    const { bus } = createMachine('skylake-sp', { faults: ['kvm-guest'] });
    expect(bus.cpuid(0, 0xa)).toEqual({ eax: 0x07300402, ebx: 0, ecx: 0, edx: 0x8603 });
    expect([bus.cpuid(0, 1).ecx >>> 31, bus.cpuid(0, 6), bus.pciFunctions()]).toEqual([
      1,
      { eax: 4, ebx: 0, ecx: 0, edx: 0 },
      [],
    ]);
    expect(bus.cpuid(0, 0x4000_0000)).toMatchObject({ ebx: 0x4b4d564b, ecx: 0x564b4d56, edx: 0x4d });
    const absent = [0x3f1, 0x600, 0x1a6, 0x3f6, 0x3f7, 0x391, 0x392, 0xe7, 0xe8, 0x700, 0x702, 0xe01, 0x3fd];
    expect(absent.filter((address) => !raisesGp(() => bus.readMsr(0, address)))).toEqual([]);
    const refused = [
      [0x186, 0x6300c0],
      [0x38d, 0x7],
      [0x390, 1n << 59n],
      [0x1d9, 0x1000],
    ];
    expect(refused.filter(([address, value]) => !raisesGp(() => bus.writeMsr(0, address, value)))).toEqual([]);
    expect([bus.readMsr(0, 0x606), bus.readMsr(0, 0x38f)]).toEqual([0n, 0xfn]);
  });

  test('on AMD: the core counters alone, which drop the guest and host bits', () => {
    const { bus } = createMachine('zen5', { faults: ['kvm-guest'] });
    expect([bus.cpuid(0, 0x8000_0000).eax, bus.cpuid(0, 0x8000_0022), bus.cpuid(0, 0x8000_0026).ebx]).toEqual([
      0x8000_0022,
      { eax: 1, ebx: 6, ecx: 0, edx: 0 },
      0,
    ]);
    const absent = [0xc001_0230, 0xc001_0240, 0xc001_0800, 0xc000_00e8, 0xc000_00e9];
    expect(absent.filter((address) => !raisesGp(() => bus.readMsr(0, address)))).toEqual([]);
    expect(raisesGp(() => bus.writeMsr(0, 0xc001_0015, 1 << 30))).toBe(true);
    bus.writeMsr(0, 0xc001_0200, 0x300_0003_00c0n);
    expect(bus.readMsr(0, 0xc001_0200)).toBe(0x3_00c0n);
  });
});

describe('the driver in a guest', () => {
  test.each(['zen5', 'skylake', 'skylake-sp', 'haswell', 'nehalem', 'goldmont', 'bonnell'])(
    'counts and samples core events on %s, and no access of its own faults',
    (name) => {
      const rig = guest(name, { faults: ['dirty-start', 'left-frozen'] });
      const errors = [];
      rig.machine.traffic.subscribe(({ error }) => error && errors.push(error));
      const { counts } = rig.measure({ events: [FAST, SLOW, 'msr/tsc/', 'msr/aperf/'] });
      expect(counts.map(({ value, status }) => value ?? status)).toEqual([2000n, 1000n, 1000n, 'not supported']);
      const { sampling, samples } = rig.sample({ events: FAST, period: 500, freeze: true });
      rig.run(1100);
      sampling.stop();
      expect([samples.length, errors]).toEqual([4, []]);
    },
  );

  test('says why it cannot count the rest', () => {
    const events = [OFFCORE, 'cpu/event=0x3c,any=1/', 'UNC_CHA_CLOCKTICKS', 'UNC_M_CAS_COUNT.RD', FAST];
    const rig = guest('skylake-sp');
    expect(outcomesOf(rig.measure({ events }))).toEqual([
      saying(/register that this virtual machine does not have/),
      saying(/no AnyThread bit in this virtual machine/),
      saying(/no uncore_cha counters/),
      saying(/no uncore_imc counters/),
      2000n,
    ]);
    expect(() => rig.sample({ events: OFFCORE, period: 100 })).toThrow('is not supported');
  });

  test("counts when the hypervisor's bit is hidden", () => {
    const overrides = (bus) => ({
      cpuid: (cpu, leaf, subleaf) => ({ ...bus.cpuid(cpu, leaf, subleaf), ...(leaf === 1 && { ecx: 0x8000 }) }),
    });
    expect(outcomesOf(guest('skylake', { overrides }).measure({ events: FAST }))).toEqual([2000n]);
  });
});
