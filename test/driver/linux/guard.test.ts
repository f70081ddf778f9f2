import { LinuxHost } from '../../../driver/linux/host';
import { DriverError, InputError, openDriver } from '../../../index';
import { builtInNames } from '../../../base/input/fixtures';
import { measure, outcomesOf, saying } from '../rig';
import { mockLinux, small } from './mock-linux';

function onHost(settings, use, options?) {
  const system = mockLinux(settings, options);
  const host = new LinuxHost(system);
  try {
    use(host.bus, system, host);
  } finally {
    host.close();
  }
}

const span = (first, count, step = 1) => Array.from({ length: count }, (_, index) => first + index * step);
const sorted = (numbers) => numbers.flat().sort((a, b) => a - b);

/** The addresses at which a write of what is there already reaches Linux. */
function writableAmong(settings, candidates, write) {
  let reached;
  onHost(settings, (bus, system, host) => {
    system.write = (_, bytes, position) => reached.push(position) && bytes.length;
    reached = [];
    for (const address of candidates) {
      try {
        write(bus, address);
      } catch (error) {
        if (!(error instanceof DriverError)) throw error;
      }
    }
    reached = [...reached];
    host.tracker.forget();
  });
  return reached;
}

const writableMsrs = (settings, candidates) =>
  writableAmong(settings, candidates, (bus, address) =>
    bus.writeMsr(0, address, address === 0xc001_0015 ? 0x0100_0000n : 0n),
  );

// The addresses are restated from the register sheets.
describe('the MSRs that can be written', () => {
  const LOW = span(0, 0x1000);
  const intelCore = (counters) => [span(0xc1, counters), span(0x186, counters), span(0x309, 3), 0x38d, 0x38f, 0x390];
  const skylakeCore = [...intelCore(4), span(0x4c1, 4), 0x391, 0x1a6, 0x1a7, 0x3f6, 0x3f7];

  test('none of the architectural branch records', () => {
    const candidates = [0x1d9, 0x38f, 0x14ce, 0x14cf, ...[0x1200, 0x1500, 0x1600].flatMap((first) => span(first, 32))];
    expect(writableMsrs({ extends: 'sapphirerapids', sockets: 1, cores: 2 }, candidates)).toEqual([0x38f]);
  });

  test('zen5', () => {
    // The last range has IBS's registers, which are the kernel's.
    const candidates = [
      ...[0, 0xc000_0000, 0xc001_0000].flatMap((first) => span(first, 0x1000)),
      ...span(0xc001_1030, 16),
    ];
    const counters = [span(0xc001_0200, 12), span(0xc001_0230, 12), span(0xc001_0240, 32), span(0xc001_0800, 16)];
    expect(writableMsrs(small.zen5, candidates)).toEqual(sorted([span(0xc000_0301, 3), 0xc001_0015, ...counters]));
  });

  test('skylake', () => {
    const cbos = span(0x700, 4, 0x10).flatMap((base) => [base, base + 1, base + 6, base + 7]);
    expect(writableMsrs('skylake', LOW)).toEqual(
      sorted([...skylakeCore, cbos, span(0x3b0, 4), 0x394, 0x395, 0xe01, 0xe02]),
    );
  });

  test.each([
    ['a P-core', 0, [...intelCore(8), span(0x4c1, 8), 0x30c, 0x329, 0x3f7]],
    ['an E-core', 8, [...intelCore(6), span(0x4c1, 6)]],
  ])('%s of alderlake has its own counters, and none of the uncore', (_, cpu, own) => {
    const unconfirmed = [];
    const written = writableAmong(
      'alderlake',
      [...span(0, 0x500), ...span(0x2000, 0x10), ...span(0x2fd0, 0x28)],
      (bus, address) => {
        try {
          bus.writeMsr(cpu, address, 0n);
        } catch (error) {
          if (error.code !== 'EPERM') throw error;
          unconfirmed.push(address);
        }
      },
    );
    expect(written).toEqual(sorted([...own, 0x391, 0x1a6, 0x1a7, 0x3f6]));
    const boxes = [0x2000, 0x2008, 0x2fd0, 0x2fd8].map((first) => span(first, 4));
    expect(unconfirmed).toEqual(sorted([...boxes, 0x2fde, 0x2fdf, 0x2ff0]));
  });

  test('the PCU of sapphirerapids, but not its UBox, whose addresses only PCM gives', () => {
    const unconfirmed = [];
    const written = writableAmong(
      { extends: 'sapphirerapids', sockets: 1, cores: 2 },
      span(0x2fc0, 32),
      (bus, address) => {
        try {
          bus.writeMsr(0, address, 0n);
        } catch (error) {
          if (error.code !== 'EPERM') throw error;
          unconfirmed.push(address);
        }
      },
    );
    expect(written).toEqual(sorted([0x2fc0, span(0x2fc2, 4), span(0x2fc8, 4)]));
    expect(unconfirmed).toEqual([0x2fd0, 0x2fd2, 0x2fd3, 0x2fd8, 0x2fd9, 0x2fde, 0x2fdf]);
  });

  test('nehalem, where 0x391 is an uncore register', () => {
    expect(writableMsrs(small.nehalem, LOW)).toEqual(sorted([...intelCore(4), 0x1a6, 0x3f6]));
  });

  test('without SMT there are eight counters', () => {
    expect(writableMsrs({ extends: 'haswell', smt: false }, span(0x186, 16))).toEqual(span(0x186, 8));
  });

  test('Knights Corner', () => {
    expect(writableMsrs('knc', LOW)).toEqual([0x20, 0x21, 0x28, 0x29, 0x2e, 0x2f]);
  });

  test("skylake-sp's read-only and free-running registers are not among them", () => {
    expect(writableMsrs(small.server, [0x300, 0x3f8, 0x3fc, 0x610, 0x620, 0x700, 0x702, 0xa45, 0xb00, 0xe01])).toEqual([
      0x700, 0xe01,
    ]);
  });
});

describe('the PCI registers that can be written', () => {
  const offsetsOf = (name) =>
    writableAmong(small.server, span(0, 0x100, 4), (bus, offset) => bus.writePci(name, offset, 0));

  test.each([
    ['3a:0a.2', [span(0xa0, 8, 4), span(0xd0, 6, 4), 0xf0, 0xf4, 0xf8]],
    ['0000:5d:12.1', [span(0xa0, 6, 4), span(0xd8, 3, 4), 0xf4, 0xf8]],
    ...['5d:12.0', '5d:12.4', '00:08.0', '3a:0a.0', '00:1f.0', 'nonsense'].map((name) => [name, []]),
  ])('of %s', (name, offsets) => expect(offsetsOf(name)).toEqual(sorted(offsets)));

  test.each([0x2042_1022n, 0x2046_8086n])('a function in the right place whose identity is %s has none', (identity) => {
    onHost(small.server, (bus, system) => {
      system.read = (_, bytes) => bytes.writeUInt32LE(Number(identity));
      expect(() => bus.writePci('0000:3a:0a.2', 0xd8, 0)).toThrow(
        new DriverError(
          'refusing to write offset 0xd8 of 0000:3a:0a.2: it is no counter register of this Intel Skylake-SP machine',
        ),
      );
    });
  });
});

test("the memory that can be written is the channels' counters, and none of the rest of their controller", () => {
  onHost(small.icelake, (bus) => {
    const base = 0xc880_0000n | (bus.readPci('0000:7e:00.1', 0xd8) << 12n);
    const reaches = (write) => (offset) => {
      try {
        return (bus[write](base + BigInt(offset), 0n), true);
      } catch (error) {
        if (!(error instanceof DriverError)) throw error;
        return false;
      }
    };
    const offsets = [0x2290, 0x2_080c, ...span(0x2_2800, 0x20, 4), 0x80_0000];
    expect(offsets.filter(reaches('writeMmio'))).toEqual([0x2_2800, ...span(0x2_2840, 4, 4), 0x2_2854]);
    expect(offsets.filter((offset) => offset % 8 === 0).filter(reaches('writeMmio64'))).toEqual([
      ...span(0x2_2808, 4, 8),
      0x2_2838,
    ]);
  });
});

test('of HWCR, only the bit that enables IRPERF may change', () => {
  onHost(small.zen5, (bus, { writes }) => {
    expect(() => bus.writeMsr(1, 0xc001_0015, 0x4300_0000n)).toThrow(
      new DriverError('refusing to write MSR 0xc0010015 of CPU 1: only the bits 0x40000000 of HWCR concern counters'),
    );
    expect(() => bus.writeMsr(2, 0xc001_0200, 0)).toThrow(DriverError);
    expect(() => bus.writeMsr(1, 0xc001_0200, -1)).toThrow(InputError);
    bus.writeMsr(1, 0xc001_0015, 0x4100_0000n);
    expect(writes).toEqual([[1, 0xc001_0015, 0x4100_0000n]]);
  });
});

const uncoreEvents = {
  zen5: ',msr/irperf/,fp_ret_sse_avx_ops.all,umc_cas_cmd.rd,l3_lookup_state.l3_miss',
  skylake: ',UNC_CBO_CACHE_LOOKUP.ANY_I,uncore_imc/data_reads/',
  'icelake-sp': ',topdown-retiring,UNC_M_CAS_COUNT.RD,UNC_UPI_CLOCKTICKS,UNC_CHA_CLOCKTICKS',
  sapphirerapids: ',topdown-retiring,UNC_M_CAS_COUNT.RD,UNC_UPI_CLOCKTICKS,UNC_CHA_CLOCKTICKS',
  'skylake-sp': ',UNC_M_CAS_COUNT.RD,UNC_UPI_CLOCKTICKS,UNC_CHA_CLOCKTICKS',
};

test.each(builtInNames('machine'))('on %s the driver counts and writes just as it does on the simulator', (name) => {
  const settings = { extends: name, cores: 2 };
  const run = (bus, machine) => {
    const writes = [];
    machine.traffic.subscribe(({ kind, ...rest }) => kind === 'write' && writes.push(rest));
    const measurement = openDriver(bus).start({ events: `cycles,instructions,branches${uncoreEvents[name] ?? ''}` });
    machine.advance('10ms');
    return { reading: measurement.stop(), writes };
  };
  const { machine } = mockLinux(settings);
  const direct = run(machine.bus, machine);
  expect(direct.reading.counts.map(({ status }) => status)).not.toContain('not counted');
  const system = mockLinux(settings);
  const host = new LinuxHost(system);
  const hosted = run(host.bus, system.machine);
  const reads = jest.spyOn(system, 'read');
  expect(host.close()).toEqual({ restored: 0, leftToOthers: [], failures: [] });
  expect(hosted).toEqual(direct);
  expect([system.openPaths, system.list(`${system.run}/pmulab`), reads.mock.calls]).toEqual([[], [], []]);
});

test('448 CPUs fit the usual limit of 1,024 open files', () => {
  const settings = { extends: 'skylake-sp', sockets: 8, cores: 28 };
  const use = (bus, system) => {
    const measurement = openDriver(bus).start({ events: 'cycles,UNC_M_CAS_COUNT.RD,UNC_UPI_CLOCKTICKS' });
    expect(system.openPaths.filter((path) => path.endsWith('cpuid'))).toEqual([]);
    system.machine.advance('1us');
    expect(measurement.stop().counts[0].value).toBe(448n * 2100n);
  };
  onHost(settings, use, { fileLimit: 1000 });
});

describe('the memory counters of a real Alder Lake, which no counter that may be written can check,', () => {
  const events = ['UNC_MC_RDCAS_COUNT_FREERUN', 'UNC_MC_WRCAS_COUNT_FREERUN'];
  function outcomes(options) {
    let reading;
    onHost('alderlake', (bus, { machine }) => (reading = measure(machine, { events }, '1ms', bus)), options);
    return outcomesOf(reading);
  }

  test('are dead if no controller has ever read', () => {
    const dead = saying('the box is dead');
    expect(outcomes({ workload: { ipc: 1 } })).toEqual([dead, dead]);
  });

  test('count 0 writes if there are reads', () => {
    // 6.4 GB/s for 1 ms, in lines of 64 bytes.
    expect(outcomes({ workload: { memory: { read: '6.4GB/s' } } })).toEqual([100_000n, 0n]);
  });
});
