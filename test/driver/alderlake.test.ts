// Two types of core in one measurement. The expected counts follow from the workload by hand.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createMachine, encodeEvent, openDriver } from '../../index';
import { programMachine, allCycles, run } from '../sim/program/support';
import { openFolder } from '../support/exec';
import { measure, outcomesOf, saying, startSampling, valuesOf } from './rig';

/** CPUs 0 and 1 are the threads of a P-core, and 2 to 4 are E-cores. */
const small = { extends: 'alderlake', cores: 1, e_cores: 3, clocks: { core: '1GHz', tsc: '1GHz' } };
const topdown = { frontend_bound: '20%', bad_speculation: '10%', frontend_latency: '50%' };
const workload = { ipc: 1.5, loads: '20%', topdown, memory: { read: '6.4GB/s', write: '3.2GB/s' } };
const machine = (settings = {}, options = {}) => createMachine({ ...small, ...settings }, { workload, ...options });
const metricsOf = ({ metrics }) => metrics.map(({ value, reason }) => reason ?? Number(value.toFixed(2)));

test('an event with no prefix is counted on every type that has it, and one with a prefix on that type', () => {
  const events = [
    ...['instructions', 'cpu_core/instructions/', 'cpu_atom/instructions/', 'cpu_atom::instructions:u'],
    ...[
      'cpu/event=0xc0/',
      'cpu_3/instructions/',
      'MEM_INST_RETIRED.ALL_LOADS',
      'MEM_UOPS_RETIRED.ALL_LOADS',
      'L1-dcache-loads',
    ],
  ];
  const model = machine({}, { workload: { ipc: 1.5, loads: '20%' } });
  const expected = [7500n, 3000n, 4500n, 4500n, 7500n, 1500n, 600n, 900n, 1500n];
  expect(valuesOf(measure(model, { events }, '1us'))).toEqual(expected);
  expect(events.map((event) => model.trueCount(event))).toEqual(expected);
});

test('each type gets its own encoding and counters, and a type that lacks the event is named', () => {
  expect(encodeEvent('alderlake', 'L2_REQUEST.MISS')).toMatchObject({
    pmu: 'cpu_core',
    config: 0x3f24n,
    counters: [0, 1, 2, 3],
    alsoOn: [{ pmu: 'cpu_atom', config: 0x0124n, counters: [0, 1, 2, 3, 4, 5] }],
  });
  expect(encodeEvent('alderlake', 'TOPDOWN_BE_BOUND.ALL')).toMatchObject({
    pmu: 'cpu_atom',
    notes: ['cpu_core has no such event, so its CPUs are left out'],
  });
  expect(() => encodeEvent('alderlake', 'cpu_core/TOPDOWN_BE_BOUND.ALL/')).toThrow('unknown event');
  expect(() => encodeEvent('alderlake', 'cpu_core::UNC_M_CLOCKTICKS')).toThrow('an event of uncore_imc');
  expect(() => encodeEvent('alderlake', 'TOPDOWN_BE_BOUND.ALL:c=999')).toThrow('too wide');
});

test("a sum names the measured CPUs that lack its event, unless the string or the row's CPUs choose the type", () => {
  const leftOutOf = (request) => {
    const { counts, metrics } = measure(machine(), { cpus: [1, 3, 4], ...request }, '1us');
    return (request.metrics ? metrics : counts).map(({ leftOut }) => leftOut?.map(({ box }) => box));
  };
  const loads = 'MEM_INST_RETIRED.ALL_LOADS';
  const events = [loads, 'MEM_UOPS_RETIRED.ALL_LOADS', `cpu_core/${loads}/`, 'instructions'];
  expect(leftOutOf({ events })).toEqual([['cpu_3', 'cpu_4'], ['cpu_1'], undefined, undefined]);
  expect(leftOutOf({ metrics: [`loads=${loads}`, 'retiring'] })).toEqual([['cpu_3', 'cpu_4'], undefined]);
  expect(leftOutOf({ events: loads, per: 'socket' })).toEqual([['cpu_3', 'cpu_4']]);
  expect(leftOutOf({ events: loads, per: 'cpu' })).toEqual([undefined]);
  expect(leftOutOf({ events: loads, cpus: [0, 1] })).toEqual([undefined]);
});

test('eight events fit at once on a P-core, although CPUID gives six counters', () => {
  const events = [1, 2, 3, 4, 5, 6, 7, 8].map((threshold) => `instructions:c=${threshold}`);
  const shares = (cpu) =>
    measure(machine(), { events, cpus: [cpu] }, '100ms').counts.map((each) => each.runningNs === each.enabledNs);
  expect([shares(0).every(Boolean), shares(2).every(Boolean)]).toEqual([true, false]);
});

test('a type that is not among the CPUs has no count, and not a count of 0', () => {
  const reading = measure(machine(), { events: 'cpu_atom/cycles/', metrics: 'cpu_atom.retiring', cpus: [0] }, '1us');
  expect([outcomesOf(reading)[0], ...metricsOf(reading)]).toEqual(
    Array(2).fill(saying('none of these CPUs has cpu_atom')),
  );
});

// A thread of the P-core has 3 slots a cycle, and an E-core has 5. Each retires 1.5 of them.
test.each([
  ['all CPUs', {}, {}, [20, 10, 34.29, 35.71]],
  ['the P-core', {}, { cpus: [0, 1] }, [20, 10, 20, 50]],
  ['an E-core', {}, { cpus: [4] }, [20, 10, 40, 30]],
  ['the E-cores by name', {}, { metrics: 'cpu_atom.TopdownL1' }, [20, 10, 40, 30]],
  ['a machine with the E-cores off', { e_cores: 0 }, {}, [20, 10, 20, 50]],
  ['Alder Lake-N', { signature: 0xb06e0, e_cores: 0 }, {}, [20, 10, 40, 30]],
  ['Raptor Lake, by CPU', { signature: 0xb0671 }, { cpus: [1, 2], per: 'cpu' }, [20, 20, 10, 10, 20, 40, 50, 30]],
])('top-down divides the slots of %s', (_, settings, request, shares) => {
  expect(metricsOf(measure(machine(settings), { metrics: 'TopdownL1', ...request }, '1s'))).toEqual(shares);
});

test('a formula with an event of one type takes its other events from that type too', () => {
  const metrics = ['p=MEM_INST_RETIRED.ALL_LOADS / instructions', 'e=MEM_UOPS_RETIRED.ALL_LOADS / instructions'];
  expect(metricsOf(measure(machine(), { metrics }, '1us'))).toEqual([0.2, 0.2]);
  const mixed = 'MEM_INST_RETIRED.ALL_LOADS / MEM_UOPS_RETIRED.ALL_LOADS';
  expect(() => measure(machine(), { metrics: mixed }, '1us')).toThrow('no type of core has all its events');
});

test("the bandwidth is that of both controllers, and Intel's names are each for one", () => {
  const events = ['UNC_MC0_RDCAS_COUNT_FREERUN', 'UNC_MC1_RDCAS_COUNT_FREERUN', 'uncore_imc_1/UNC_M_CAS_COUNT_RD/'];
  const reading = measure(machine(), { events, metrics: 'memory_bandwidth' }, '1s');
  const [first, second, programmed] = valuesOf(reading);
  expect([first + second, first > 0n, programmed]).toEqual([10n ** 8n, true, second]);
  expect(metricsOf(reading)).toEqual([6400, 3200, 9600]);
  expect(valuesOf(measure(machine({}, { workload: { ipc: 1 } }), { metrics: 'memory_bandwidth' }, '1s'))).toEqual([
    0n,
    0n,
  ]);
});

test('one event is sampled on both types', () => {
  const model = machine();
  const { sampling, samples } = startSampling(model.bus, { events: 'instructions', period: 700, cpus: [1, 2] });
  model.advance('1us');
  expect(sampling.stop()).toMatchObject([{ samples: 4n, value: 3000n }]);
  expect(samples.map(({ cpu }) => cpu).sort()).toEqual([1, 1, 2, 2]);
});

test('the total of a sampled event names the CPUs whose type lacks it, unless its prefix chose the type', () => {
  const events = ['MEM_INST_RETIRED.ALL_LOADS', 'cpu_core/instructions/'];
  const { sampling } = startSampling(machine().bus, { events, period: 700, cpus: [1, 2] });
  expect(sampling.stop().map(({ leftOut }) => leftOut)).toEqual([
    [{ box: 'cpu_2', reason: 'only cpu_core has MEM_INST_RETIRED.ALL_LOADS' }],
    undefined,
  ]);
});

test("a workload's rate with no prefix is for both types, and APERF follows each type's cycles", () => {
  const events = { 'branch-misses': 0.1, 'cpu_atom/cycles/': 0.5 };
  const reading = measure(machine({}, { workload: { events } }), { events: 'branch-misses,cycles,msr/aperf/' }, '1us');
  expect(valuesOf(reading)).toEqual([500n, 3500n, 3500n]);
});

test('in a KVM guest, only what is the same on both types is counted, unless the host has one type', () => {
  const events = ['instructions', 'cpu_core/instructions/', 'L2_REQUEST.MISS', 'UOPS_RETIRED.SLOTS'];
  const outcomes = (settings) => outcomesOf(measure(machine(settings, { faults: ['kvm-guest'] }), { events }, '1us'));
  expect(outcomes({})).toEqual([7500n, ...Array(3).fill(saying('hides its CPUs. types of core'))]);
  expect(outcomes({ e_cores: 0 })).toEqual([3000n, 3000n, expect.any(BigInt), 3000n]);
});

test('a dead memory controller spoils the sum, and an idle one does not', () => {
  const events = ['UNC_MC_RDCAS_COUNT_FREERUN', 'UNC_MC_WRCAS_COUNT_FREERUN', 'UNC_MC_TOTAL_REQCOUNT_FREERUN'];
  const outcomes = (options) => outcomesOf(measure(machine({}, options), { events }, '1ms'));
  const dead = saying('uncore_imc_free_running_1: the box is dead');
  expect(outcomes({ faults: ['dead-box=uncore_imc_free_running_1'] })).toEqual([dead, dead, dead]);
  expect(outcomes({ workload: { ipc: 1 } })).toEqual([0n, 0n, 0n]);
});

test("a guest has none of a P-core's counters that CPUID leaves out, nor their old overflows", () => {
  const { bus, registers } = machine({}, { faults: ['dirty-start', 'nmi-watchdog', 'kvm-guest'], seed: 6917 });
  expect(registers.readMsr(0, 0x38e) & ~0xc000_0007_0000_003fn).toBe(0n);
  registers.writeMsr(0, 0x38f, 0xffn);
  bus.writeMsr(0, 0x38f, 1n);
  expect([bus.readMsr(0, 0x38f), registers.readMsr(0, 0x38f)]).toEqual([1n, 0xc1n]);
  expect(() => bus.readMsr(0, 0x18b)).not.toThrow();
  for (const access of [() => bus.readMsr(0, 0x18c), () => bus.writeMsr(0, 0x38f, 0x40n), () => bus.rdpmc(0, 6)])
    expect(access).toThrow('KVM has no');
});

test.each([
  [0, 6],
  [2, 5],
])('a program on CPU %i takes the cycles of a core %i wide, and its top-down shares add up', (cpu, width) => {
  const model = programMachine(small);
  const measurement = openDriver(model.bus).start({ events: 'cycles,instructions', metrics: 'TopdownL1' });
  run(model, undefined, cpu);
  const reading = measurement.stop();
  expect(valuesOf(reading).slice(0, 2)).toEqual([BigInt(allCycles(width)), 10_000n]);
  // 18 mispredictions and 2 far branches each waste 16 cycles.
  expect(reading.metrics[1].value).toBeCloseTo((100 * 320) / allCycles(width));
});

describe('a list of events', () => {
  const folder = openFolder();
  const saved = (name, entries) => (writeFileSync(join(folder, name), JSON.stringify(entries)), [join(folder, name)]);
  const own = { EventName: 'OWN.EVENT', EventCode: '0xc0', UMask: '0' };

  test("goes to the type that its entry or its file's name gives, and is refused with neither", () => {
    const pmuOf = (name, entry) => encodeEvent('alderlake', 'OWN.EVENT', { eventsFiles: saved(name, [entry]) }).pmu;
    expect(pmuOf('pipeline.json', { ...own, Unit: 'cpu_atom' })).toBe('cpu_atom');
    expect(pmuOf('alderlake_gracemont_core.json', own)).toBe('cpu_atom');
    expect(pmuOf('alderlake_goldencove_core.json', own)).toBe('cpu_core');
    expect(() => pmuOf('events.json', own)).toThrow('its type of core is unknown');
  });

  test('may have a metric of one name for each type', () => {
    const eventsFiles = saved(
      'metrics.json',
      ['cpu_core', 'cpu_atom'].flatMap((Unit) => [
        { MetricName: 'work', MetricExpr: 'instructions', Unit },
        { MetricName: 'twice', MetricExpr: '2 * work', Unit },
      ]),
    );
    const model = machine();
    const measurement = openDriver(model.bus, { eventsFiles }).start({ metrics: 'twice' });
    model.advance('1us');
    expect(measurement.stop().metrics).toMatchObject([
      { metric: 'cpu_core.twice', value: 6000 },
      { metric: 'cpu_atom.twice', value: 9000 },
    ]);
  });
});
