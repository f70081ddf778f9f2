import fc from 'fast-check';
import { openDriver } from '../../index';
import { pmulab } from '../support/cli';
import { sum } from '../support/numbers';
import { measure, truthSince, valuesOf, watch } from './rig';
import {
  affordable,
  build,
  durations,
  expectUntouched,
  lacks,
  presetNames,
  runsOn,
  scenarios,
  shortDurations,
} from './scenarios';

const bytesOf = (value) => JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? `${each}n` : each));
const durationsOn = (name) => durations.map((ns) => affordable(name, ns));

test('the properties know every preset', () => {
  expect(
    pmulab('list machines -j')
      .json.map(({ name }) => name)
      .sort(),
  ).toEqual([...presetNames].sort());
});

test.each(presetNames)('%s: without multiplexing, totals equal the truth', (name) => {
  fc.assert(
    fc.property(scenarios(name), durationsOn(name), (scenario, ns) => {
      const { settings, request } = scenario;
      const machine = build(scenario);
      const truth = truthSince(machine, request.events, { cpus: request.cpus });
      const { counts, elapsedNs } = measure(machine, request, { ns });
      expect(elapsedNs).toBe(ns);
      expect(counts.map(({ event, status, value }) => [event, status, value])).toEqual(
        truth().map((count, n) => {
          const event = request.events[n];
          return lacks(settings, event) ? [event, 'not supported', undefined] : [event, 'counted', count];
        }),
      );
    }),
    runsOn(name),
  );
});

test.each(presetNames)('%s: extra reads change nothing, and laps add up', (name) => {
  const spans = fc.array(
    fc.oneof(
      shortDurations,
      fc.bigInt(1n, 10n ** 12n).map((ns) => affordable(name, ns)),
    ),
    { minLength: 1, maxLength: 4 },
  );
  fc.assert(
    fc.property(scenarios(name, { fits: false }), spans, (scenario, spans) => {
      const request = { ...scenario.request, turn: `${sum(spans) / 13n + 1n}ns` };
      const machine = build(scenario);
      const measurement = openDriver(machine.bus).start(request);
      const laps = spans.map((ns) => {
        machine.advance({ ns });
        measurement.read();
        return measurement.lap();
      });
      const { counts, metrics } = measurement.stop();
      expect({ counts, metrics, elapsedNs: sum(spans) }).toEqual(measure(build(scenario), request, { ns: sum(spans) }));
      const ofLaps = (n, key) => sum(laps.map((lap) => lap.counts[n][key]));
      counts.forEach(({ enabledNs, runningNs, value }, n) => {
        expect([ofLaps(n, 'enabledNs'), ofLaps(n, 'runningNs')]).toEqual([enabledNs, runningNs]);
        if (enabledNs > 0n && runningNs === enabledNs && laps.every((lap) => lap.counts[n].status === 'counted'))
          expect(ofLaps(n, 'value')).toBe(value);
      });
    }),
    runsOn(name, 2),
  );
});

test.each(presetNames)("%s: stop restores the machine, and another owner's counters never miss an event", (name) => {
  fc.assert(
    fc.property(scenarios(name, { fits: false, live: 8 }), durationsOn(name), (scenario, ns) => {
      const machine = build(scenario);
      const { bus, accesses } = watch(machine.bus);
      measure(machine, { ...scenario.request, turn: `${ns / 7n + 1n}ns` }, { ns }, bus);
      const made = accesses.length;
      machine.advance('1h');
      expect(accesses).toHaveLength(made);
      expectUntouched(machine, scenario);
    }),
    runsOn(name, 2),
  );
});

describe('a failure of any one access restores the machine', () => {
  const run = (scenario, failAt) => {
    const machine = build(scenario);
    const { bus, accesses } = watch(machine.bus, { failAt });
    try {
      return { machine, accesses, reading: measure(machine, { ...scenario.request, turn: '1us' }, '2500ns', bus) };
    } catch (error) {
      return { machine, error };
    }
  };
  const check = (scenario, failAt, clean) => {
    const { machine, reading, error } = run(scenario, failAt);
    // A failure while restoring is cured by a second attempt, and then the results stand.
    if (error) expect(error.message).toBe('injected (EIO)');
    else expect(valuesOf(reading)).toEqual(valuesOf(clean.reading));
    expectUntouched(machine, scenario);
  };

  const small = {
    settings: { extends: 'zen5', cores: 1, smt: false, umcs: 3, fabric_counters: 16 },
    writes: [
      [0, 0xc0000301, 0x20n],
      [0, 0xc0010200, 0x300c2n],
      [0, 0xc0010203, 99n],
      [0, 0xc001020a, 0x4300c0n],
    ],
    request: {
      events: ['r0f03', 'r0103', 'cycles', 'branches', 'l3_lookup_state', 'amd_umc_1/umc_mem_clk/', 'irperf'],
    },
  };
  const client = {
    settings: { extends: 'skylake', cores: 1, smt: false },
    writes: [
      [0, 0x38d, 0x3c0n],
      [0, 0x1a6, 0x10004n],
      [0, 0x3f1, 1n],
      [0, 0x706, 99n],
    ],
    request: {
      events: [
        'cycles',
        'OFFCORE_RESPONSE.DEMAND_RFO.ANY_RESPONSE',
        'cpu/event=0xcd,umask=1,ldlat=8/',
        'UNC_CBO_CACHE_LOOKUP.ANY_I',
        'DRAM_DATA_READS',
      ],
    },
  };
  test.each([small, client])('in turn, on a small $settings.extends', (scenario) => {
    const clean = run(scenario, -1);
    expect(clean.accesses.length).toBeGreaterThan(100);
    clean.accesses.forEach((_, failAt) => check(scenario, failAt, clean));
  });

  test.each(presetNames)('at random, on %s', (name) => {
    fc.assert(
      fc.property(scenarios(name, { fits: false, live: 3 }), fc.noBias(fc.nat()), (scenario, pick) => {
        const clean = run(scenario, -1);
        check(scenario, pick % (clean.accesses.length + 1), clean);
      }),
      runsOn(name, 3),
    );
  });
});

test.each(presetNames)('%s: the same seed gives the same bytes', (name) => {
  fc.assert(
    fc.property(scenarios(name, { fits: false, live: 3 }), shortDurations, (scenario, ns) => {
      const run = () => {
        const machine = build(scenario);
        const { bus, accesses } = watch(machine.bus);
        return bytesOf([measure(machine, scenario.request, { ns }, bus), accesses, machine.snapshot()]);
      };
      expect(run()).toBe(run());
    }),
    runsOn(name, 4),
  );
});

test.each(presetNames)('%s: every line of a breakdown is true, and the lines add up', (name) => {
  fc.assert(
    fc.property(
      scenarios(name),
      fc.constantFrom('cpu', 'core', 'socket', 'box'),
      shortDurations,
      (scenario, per, ns) => {
        const machine = build({ ...scenario, headStartNs: 0n });
        const { events, cpus } = scenario.request;
        const { counts } = measure(machine, { events, cpus, per }, { ns });
        for (const event of events.filter((each) => !lacks(scenario.settings, each))) {
          const lines = counts.filter((line) => line.event === event);
          expect(new Set(lines.map(({ location }) => location.label)).size).toBe(lines.length);
          expect(sum(valuesOf({ counts: lines }))).toBe(machine.trueCount(event, { cpus }));
          for (const { value, location } of lines)
            expect(value).toBe(
              machine.trueCount(event, per === 'box' ? { box: location.label } : { cpus: location.cpus }),
            );
        }
      },
    ),
    runsOn(name, 2),
  );
});

test.each(presetNames)('%s: events come and go, and each counts exactly while it is wanted', (name) => {
  const steps = fc.array(fc.tuple(fc.nat(), shortDurations), { maxLength: 8 });
  fc.assert(
    fc.property(scenarios(name), steps, (scenario, steps) => {
      const { cpus } = scenario.request;
      const events = scenario.request.events.filter((event) => !lacks(scenario.settings, event));
      fc.pre(events.length > 0);
      const machine = build(scenario);
      const measurement = openDriver(machine.bus).start({ events: [events[0]], cpus });
      const [active, expected] = [new Set([events[0]]), { [events[0]]: 0n }];
      for (const [pick, ns] of steps) {
        const event = events[pick % events.length];
        measurement[active.has(event) ? 'remove' : 'add']({ events: [event] });
        if (!active.delete(event)) active.add(event);
        const truth = truthSince(machine, [...active], { cpus });
        machine.advance({ ns });
        const gains = truth();
        [...active].forEach((each, n) => (expected[each] = (expected[each] ?? 0n) + gains[n]));
      }
      expect(Object.fromEntries(measurement.stop().counts.map(({ event, value }) => [event, value]))).toEqual(expected);
      expectUntouched(machine, scenario);
    }),
    runsOn(name, 2),
  );
});
