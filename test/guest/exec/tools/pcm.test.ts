import { execTest } from '../../../support/exec';
import { upTo } from '../../../support/numbers';
import { attempt, errorsOf, expectWithinOnePercent, run, truthOf } from './support';

const pcmTest = execTest('pcm', 'pcm-memory', 'pcm-iio', 'pcm-power');
const SOCKETS = [0, 1];
// A run fails if the checker finds an error in it. PCM has warnings.
const direct = { options: ['--no-perf', '--check', '--fail-on', 'error'] };

/** A CSV of two header lines and one sample, by `group: column`. */
function sampleOf({ out }) {
  const [groups, names, values] = out.slice(-3).map((line) => line.split(','));
  return Object.fromEntries(names.map((name, index) => [`${groups[index]}: ${name}`, parseFloat(values[index])]));
}

describe('on skylake-sp', () => {
  pcmTest("pcm-memory gives each channel's bandwidth", () => {
    const truth = truthOf('skylake-sp');
    const channels = SOCKETS.flatMap((socket) =>
      upTo(6).flatMap((channel) =>
        Object.entries({ Read: 'RD', Write: 'WR' }).map(([column, mask]) => [
          `SKT${socket}: Ch${channel}${column}`,
          (64 * truth(`UNC_M_CAS_COUNT.${mask}`, { box: `uncore_imc_${channel}@S${socket}` })) / 1e6,
        ]),
      ),
    );
    expectWithinOnePercent(sampleOf(run('skylake-sp', 'pcm-memory 1 -i=1 -csv')), {
      ...Object.fromEntries(channels),
      'System: Read': 24_000,
      'System: Write': 12_000,
    });
  });

  pcmTest.each([
    ['the registers', direct],
    ['perf', {}],
  ])('pcm gives IPC, L3 misses, memory and UPI traffic, counting through %s', (_way, settings) => {
    const truth = truthOf('skylake-sp');
    const links = SOCKETS.flatMap((socket) =>
      upTo(3).map((link) => [
        `SKT${socket}dataIn: UPI${link}`,
        (64 * truth('UNC_UPI_RxL_FLITS.ALL_DATA', { box: `uncore_upi_${link}@S${socket}` })) / 9e6,
      ]),
    );
    expectWithinOnePercent(sampleOf(run('skylake-sp', 'pcm 1 -i=1 -csv', settings)), {
      ...Object.fromEntries(links),
      'System: IPC': 1.6,
      'System: INST': 96 * 2100 * 1.6,
      'System: TIME(ticks)': 2100,
      'System: L3MISS': truth('MEM_LOAD_RETIRED.L3_MISS') / 1e6,
      'Core77 (Socket 1): L3MISS': truth('MEM_LOAD_RETIRED.L3_MISS', { cpus: [77] }) / 1e6,
      'System: READ': 24,
      'System: WRITE': 12,
      'System: TotalUPIin': 0.25 * 36_000,
      'System: UncFREQ (Ghz)': 2.4,
    });
  });

  pcmTest("pcm-iio gives each port's traffic", () => {
    const truth = truthOf('skylake-sp');
    const rows = run('skylake-sp', 'pcm-iio 1 -i=1 -csv').out.map((line) =>
      /^Socket(\d),IIO Stack (\d)[^,]*,Part(\d)[^,]*,(\d+),(\d+),/.exec(line)?.slice(1).map(Number),
    );
    const [figures, truths] = [
      { READ: 0, WRITE: 0 },
      { READ: 1.6e9, WRITE: 0.8e9 },
    ];
    for (const [socket, stack, port, WRITE, READ] of rows.filter(Boolean)) {
      for (const [direction, bytes] of Object.entries({ READ, WRITE })) {
        const [event, box] = [`UNC_IIO_DATA_REQ_OF_CPU.MEM_${direction}.PART${port}`, `uncore_iio_${stack}@S${socket}`];
        figures[direction] += figures[`${event} ${box}`] = bytes;
        // The preset has four of the six stacks.
        if (stack < 4) truths[`${event} ${box}`] = 4 * truth(event, { box });
      }
    }
    expect(Object.keys(truths)).toHaveLength(2 + 2 * 4 * 4 * 2);
    expectWithinOnePercent(figures, truths);
  });

  /** The figures of a line of pcm-power by their labels, such as `S0P1 UPI Clocks`. */
  const powerOf = ({ out }) =>
    Object.fromEntries(
      out.flatMap((line) => {
        const [place, ...items] = line.split('; ');
        return items.map((item) => item.split(':')).map(([label, value]) => [`${place} ${label}`, parseFloat(value)]);
      }),
    );

  pcmTest('pcm-power gives the clocks, the power states and the watts', () => {
    const truth = truthOf('skylake-sp');
    const lines = (socket) => truth('UNC_M_CAS_COUNT.ALL', { cpus: [24 * socket] });
    const ofSocket = (socket) =>
      Object.entries({
        ' Uncore Freq': 2.4,
        ' Core Freq': 2.1,
        ' Core Power License 2': 100,
        'P2 UPI Clocks': 1.3e9,
        'P2 L0p Tx Cycles': 5,
        'P2 L1 Cycles': 1,
        'CH5 DRAMClocks': 1.2e9,
        'CH5 Rank1 CKE Off Residency': 5,
        ' PCUClocks': 2.4e9,
        ' core C0_1/C3/C6_7-state residency': 24,
        ' Watts': 30 + 24 * 5,
        ' DRAM Watts': 4 + 10e-9 * lines(socket),
        ' Thermal headroom below TjMax': 40,
      }).map(([label, value]) => [`S${socket}${label}`, value]);
    expectWithinOnePercent(
      powerOf(run('skylake-sp', 'pcm-power 1 -i=1 -p 1')),
      Object.fromEntries(SOCKETS.flatMap(ofSocket)),
    );
  });

  pcmTest("pcm-power's bug: without perf, its licence counters are set for no ring", () => {
    const result = attempt({ extends: 'skylake-sp', sockets: 1, cores: 1 }, 'pcm-power 1 -i=1', {
      options: ['--no-perf', '--check', '--fail-on', 'error', '-j'],
    });
    expect(errorsOf(result)).toEqual(['no-privilege-level']);
    expect(powerOf(result)).toMatchObject({ 'S0 Core Power License 2': -1 });
  });
});

pcmTest.each([
  ['skylake', 4000],
  ['haswell', 3400],
])('pcm on %s reads the memory traffic through MMIO', (machine, mhz) => {
  expectWithinOnePercent(sampleOf(run(machine, 'pcm 1 -i=1 -csv', direct)), {
    'System: IPC': 1.6,
    'System: INST': 8 * mhz * 1.6,
    'System: READ': 24,
    'System: WRITE': 12,
    'System: Proc Energy (Joules)': 10 + 4 * 15,
  });
});

pcmTest("pcm follows skylake's 32-bit memory counters through their wraps, but its bug: only to 27 GB/s", () => {
  const result = attempt('skylake', 'pcm 60 -i=1 -csv', { options: ['--check', '--fail-on', 'error', '-j'] });
  // It polls every 10 s. The cores' 33.6 GB/s are more than one turn of the counter in that time.
  const lostGb = (6 * 64 * 2 ** 32) / 1e9;
  expectWithinOnePercent(sampleOf(result), { 'System: READ': 60 * 24, 'Socket 0: IA': 60 * 33.6 - lostGb });
  expect(errorsOf(result)).toEqual(['wrap-missed-between-reads']);
});
