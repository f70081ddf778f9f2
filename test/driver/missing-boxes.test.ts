// A sum without a box that should be there is not the total.
import { createMachine, openDriver } from '../../index';
import { bench, outcomesOf, saying } from './rig';

describe('on skylake-sp, with PCI functions hidden', () => {
  const outcome = (events, hidden, settings = {}) => {
    const overrides = (bus) => ({ pciFunctions: () => bus.pciFunctions().filter((name) => !hidden.test(name)) });
    return outcomesOf(bench('skylake-sp', { settings: { sockets: 2, ...settings }, overrides }).measure({ events }))[0];
  };

  test.each([
    ['one UPI link', 'UNC_UPI_CLOCKTICKS', /5d:0f\.0/, 'uncore_upi_1@S0'],
    ['both ends of a link', 'UNC_UPI_CLOCKTICKS', /:10\.0/, 'uncore_upi_2@S0'],
    ["a socket's links and its capabilities", 'UNC_UPI_CLOCKTICKS', /d7:(0e|0f|10)\.0|:1e\.3/, 'uncore_upi_0@S1'],
    ['an M3UPI', 'UNC_M3UPI_CLOCKTICKS', /d7:12\.1/, 'uncore_m3upi_0@S1'],
    ['an M2M', 'UNC_M2M_CLOCKTICKS', /ae:08\.0/, 'uncore_m2m_0@S1'],
    ['a channel', 'UNC_M_CAS_COUNT.RD', /ae:0a\.2/, 'uncore_imc_0@S1'],
    ['every channel of a socket', 'UNC_M_CAS_COUNT.RD', /ae:0[a-d]\./, 'uncore_imc_0@S1'],
  ])('%s leaves no sum', (_, events, hidden, box) => {
    expect(outcome(events, hidden)).toEqual(saying(new RegExp(`the PCI function of ${box} cannot be found`)));
  });

  test.each([
    ['the processor lacks', /^$/, { links: 2 }, 4000n],
    ['is not connected', /^$/, { trained_links: [1] }, 2000n],
  ])('a link that %s is no part of the sum', (_, hidden, settings, total) => {
    expect(outcome('UNC_UPI_CLOCKTICKS', hidden, settings)).toBe(total);
  });

  test('the M3UPI of a hidden link still counts', () => {
    expect(outcome('UNC_M3UPI_CLOCKTICKS', /5d:0f\.0/)).toBe(6000n);
  });
});

describe('a free-running counter that stays at 0', () => {
  const measure = (name, options, events) => {
    const machine = createMachine({ extends: name, sockets: 1, cores: 2 }, options);
    const measurement = openDriver(machine.bus).start({ events });
    machine.advance('10ms');
    return outcomesOf(measurement.stop());
  };
  const memory = ['DRAM_DATA_READS', 'DRAM_DATA_WRITES', 'DRAM_IO_REQUESTS'];

  test('is dead if the cores miss their last cache', () => {
    const dead = saying(/^uncore_imc_0: the box is dead: its counter stays at 0, although requests go to memory/);
    expect(measure('skylake', { faults: ['dead-box=uncore_imc_0'] }, memory)).toEqual([dead, dead, dead]);
  });

  test("is dead if its box's clock stays at 0 too", () => {
    const faults = ['dead-box=uncore_iio_free_running_1'];
    expect(measure('skylake-sp', { faults }, ['uncore_iio_free_running/event=0xff,umask=0x20/'])).toEqual([
      saying(/^uncore_iio_free_running_1: the box is dead/),
    ]);
  });

  test('counts 0 if nothing goes to memory, and the counter that showed this is restored', () => {
    const rig = bench('skylake', { workload: { cpus: 'none' } });
    expect(outcomesOf(rig.measure({ events: memory }, 1_000_000))).toEqual([0n, 0n, 0n]);
    expect(rig.writes()).not.toEqual([]);
    rig.expectRestored();
  });

  test('takes no counter that an event needs', () => {
    const rig = bench('skylake', { workload: { cpus: 'none' } });
    const measurement = rig.start({ events: memory });
    rig.run(1_000_000);
    measurement.add({ events: ['UNC_ARB_TRK_REQUESTS.ALL', 'UNC_ARB_TRK_REQUESTS.WRITES'] });
    rig.run(1_000_000);
    const added = measurement.stop().counts.slice(memory.length);
    expect(added.map(({ runningNs }) => runningNs)).toEqual([1_000_000n, 1_000_000n]);
  });
});
