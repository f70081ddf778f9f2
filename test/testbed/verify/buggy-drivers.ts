import { upTo } from '../../support/numbers';
import { smallDriver, wrapped, zen5Instructions } from './small-driver';

const zen5 = (settings = {}) => [{ extends: 'zen5', cores: 2, smt: false, umcs: 1, ...settings }];
const skylake = [{ extends: 'skylake', cores: 1 }];
const ENABLE = 1n << 22n;

const l3Lookups = (control) =>
  smallDriver({
    supports: { machines: zen5(), events: ['l3_lookup_state.all_coherent_accesses_to_l3'] },
    program: ({ set, msr }) => (set(0xc0010230, control), [msr(0xc0010231)]),
  });

/** The fabric's event 0x1F with mask 0x7FE. */
const dramReads = (settings, program) =>
  smallDriver({ supports: { machines: zen5(settings), events: ['amd_df/event=0x1f,umask=0x7fe/'] }, program });

/** Samples instructions on Skylake's counter 0. */
const sampler = (unmasks) => ({
  ...smallDriver({
    supports: { machines: skylake, events: ['instructions'] },
    program: ({ set, msr }) => (set(0x186, 0x4300c0n), [msr(0xc1)]),
  }),
  sample(bus, { cpus: [cpu], period }, onSample) {
    let [total, last] = [0n, 0n];
    const load = () => {
      const left = period - (total % period);
      bus.writeMsr(cpu, 0x4c1, (last = BigInt.asUintN(48, -(left < 2n ** 47n ? left : 2n ** 47n - 1n))));
    };
    const collect = () => {
      const before = total / period;
      total += wrapped(bus.readMsr(cpu, 0x4c1), last);
      return total / period - before;
    };
    const saved = bus.readMsr(cpu, 0x186);
    load();
    bus.writeMsr(cpu, 0x186, 0x5300c0n);
    const handler = bus.pmi.subscribe(() => {
      for (let periods = collect(); periods > 0n; periods--) onSample('instructions');
      bus.writeMsr(cpu, 0x390, bus.readMsr(cpu, 0x38e));
      load();
      if (unmasks) bus.writeMsr(cpu, 0x834, 0x400n);
    });
    return {
      stop() {
        handler.unsubscribe();
        collect();
        bus.writeMsr(cpu, 0x186, saved);
        bus.writeMsr(cpu, 0x834, 0x400n);
        return [total];
      },
    };
  },
});

const CHANNEL_0 = '0000:3a:0a.2';

/** For each kind of bug that has shipped: the property that catches it, and a driver with the bug or without. */
export const buggyDrivers = {
  'width: a wrap adds one too few': [
    'exact-count',
    (bug) => zen5Instructions({ gain: (now, last) => wrapped(now, last) - BigInt(bug && now < last) }),
  ],
  'width: a counter that saturates is left to run': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: { machines: zen5(), events: ['umc_cas_cmd.rd'] },
        program({ bus, cpu, set }) {
          let total = 0n;
          set(0xc0010801, 0n);
          set(0xc0010800, 0x8000010an);
          const drain = () => {
            const count = bus.readMsr(cpu, 0xc0010801);
            if (count < 2n ** 47n) return total + count;
            bus.writeMsr(cpu, 0xc0010801, 0n);
            return (total += count);
          };
          return [bug ? () => bus.readMsr(cpu, 0xc0010801) : drain];
        },
      }),
  ],
  'width: 32 bits in memory space are taken for 48': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: { machines: skylake, events: ['DRAM_DATA_READS'] },
        program: ({ bus }) => [() => bus.readMmio(0xfed15050n)],
        gain: (now, last) => BigInt.asUintN(bug ? 48 : 32, now - last),
        pollMs: 100,
      }),
  ],
  'host arithmetic: a control goes through a number': [
    'exact-count',
    (bug) => l3Lookups(bug ? BigInt(Number(0x0300c0000040ff04n)) : 0x0300c0000040ff04n),
  ],
  "layout: the last generation's unit mask": [
    'exact-count',
    (bug) => dramReads({}, ({ set, msr }) => (set(0xc0010240, bug ? 0x40fe1fn : 0x740fe1fn), [msr(0xc0010241)])),
  ],
  'address: memory controllers at half their stride': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: { machines: zen5({ umcs: 2 }), events: ['umc_cas_cmd.rd'], maxDuration: '1min' },
        program: ({ set, msr }) =>
          upTo(2).map((umc) => {
            const control = 0xc0010800 + umc * (bug ? 4 : 8);
            set(control + 1, 0n);
            set(control, 0x8000010an);
            return msr(control + 1);
          }),
      }),
  ],
  'filters: the L3 counts for one thread': [
    'exact-count',
    (bug) => l3Lookups(bug ? 0x010040000040ff04n : 0x0300c0000040ff04n),
  ],
  'interrupts: the APIC is never unmasked': ['sample-count', (bug) => sampler(!bug)],
  'merge pairs: FLOPs on one counter': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: { machines: zen5(), events: ['fp_ret_sse_avx_ops.all'] },
        program({ set, msr }) {
          set(0xc0010201, 0n);
          set(0xc0010203, 0n);
          if (!bug) set(0xc0010202, 0xf004000ffn);
          set(0xc0010200, 0x430f03n);
          return [msr(0xc0010201)];
        },
      }),
    { workload: 'dgemm' },
  ],
  'freeze: the global enable is taken for granted': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: { machines: [{ extends: 'goldmont', cores: 1 }], events: ['instructions'], faults: ['left-frozen'] },
        program({ bus, cpu, set, msr }) {
          if (!bug) bus.writeMsr(cpu, 0x390, bus.readMsr(cpu, 0x38e));
          if (!bug) set(0x38f, (old) => old | 1n);
          set(0x186, 0x4300c0n);
          return [msr(0xc1)];
        },
      }),
  ],
  'state: a read clears the counter': [
    'exact-count',
    (bug) => zen5Instructions({ afterRead: ({ bus, cpu }) => bug && bus.writeMsr(cpu, 0xc0010201, 0n) }),
  ],
  'state: the counter is left running': ['restored', (bug) => zen5Instructions({ restores: !bug })],
  "other owners: the watchdog's counter is borrowed": [
    'owners-undisturbed',
    (bug) =>
      zen5Instructions({
        supports: { faults: ['nmi-watchdog'], maxDuration: '1us' },
        program({ bus, cpu, set, msr }) {
          const control = upTo(6)
            .map((index) => 0xc0010200 + 2 * index)
            .find((address) => bug || (bus.readMsr(cpu, address) & ENABLE) === 0n);
          set(control, 0x4300c0n);
          return [msr(control + 1)];
        },
      }),
  ],
  'other owners: a counter that was taken is put back': [
    'owners-undisturbed',
    (bug) => {
      const driver = zen5Instructions({ supports: { faults: ['foreign-rewrite'], maxDuration: '1s' } });
      const start = (bus, request) => {
        const isTaken = () => bus.readMsr(request.cpus[0], 0xc0010200) !== 0x4300c0n;
        let mayWrite = () => true;
        const writeMsr = (...write) => mayWrite() && bus.writeMsr(...write);
        const session = driver.start({ ...bus, writeMsr }, request);
        mayWrite = () => bug || !isTaken();
        return { stop: () => (isTaken() ? (session.stop(), [{ reason: 'its counter was taken' }]) : session.stop()) };
      };
      return { ...driver, start };
    },
  ],
  'discovery: the fabric is reached through CPU 0': [
    'counts-when-it-can',
    (bug) =>
      dramReads({ offline: [0] }, ({ bus, cpu, set, msr }) => {
        bus.cpuid(bug ? 0 : cpu, 0x80000022);
        set(0xc0010240, 0x740fe1fn);
        return [msr(0xc0010241)];
      }),
  ],
  'refusals: a failed write is ignored': [
    'exact-count',
    (bug) =>
      zen5Instructions({
        supports: { faults: ['lockdown'] },
        program({ set, msr }) {
          try {
            set(0xc0010200, 0x4300c0n);
          } catch (error) {
            if (!bug) throw error;
          }
          return [msr(0xc0010201)];
        },
      }),
  ],
  'refusals: half a set-up is left behind': [
    'restored',
    (bug) => zen5Instructions({ supports: { faults: ['fail-access'] }, rollsBack: !bug }),
    { faults: ['fail-access=3'] },
  ],
  'errata: counter 3 beside transactions': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: { machines: skylake, events: ['instructions'], faults: ['tfa-pmc3'] },
        program: ({ set, msr }) => (set(bug ? 0x189 : 0x188, 0x4300c0n), [msr(bug ? 0xc4 : 0xc3)]),
      }),
  ],
  'torn reads: the low half, then the high': [
    'exact-count',
    (bug) =>
      smallDriver({
        supports: {
          machines: [{ extends: 'skylake-sp', cores: 1, smt: false, sockets: 1, channels: [0] }],
          events: ['UNC_M_CAS_COUNT.RD'],
          faults: ['access-time'],
        },
        program({ bus, setPci }) {
          setPci(CHANNEL_0, 0xd8, 0x400304n);
          const [low, high] = [0xa0, 0xa4].map((offset) => () => bus.readPci(CHANNEL_0, offset));
          const whole = () => {
            const [before, middle] = [high(), low()];
            return high() === before ? (before << 32n) | middle : whole();
          };
          return [bug ? () => low() | (high() << 32n) : whole];
        },
      }),
    { faults: ['access-time'] },
  ],
};
