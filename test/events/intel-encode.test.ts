import { encodeEvent } from '../../index';
import { crossCheck, readShared } from '../support/shared';
import { manualRows, parseConfiguration, parts, vendorList } from './intel-manual/sources';
import { vendorEvents } from './server-manual/sources';

const numbers = (text) => text.split(',').map(Number);
const at = (value, bit) => BigInt(Number(value ?? 0)) << BigInt(bit);
const packed = (code, umask, { edge, any, inv, cmask } = {}) =>
  at(code, 0) | at(umask, 8) | at(edge, 18) | at(any, 21) | at(inv, 23) | at(cmask, 24);
const settingsOf = (event) => ({
  edge: event.EdgeDetect,
  any: event.AnyThread,
  inv: event.Invert,
  cmask: event.CounterMask,
});

/** Every event whose encoding is not the expected one, so that a failure shows them all. */
function mismatches(machine, expected) {
  const show = (value) =>
    JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? `0x${each.toString(16)}` : each));
  return expected.flatMap(([name, wanted]) => {
    const encoded = { config1: 0n, ...encodeEvent(machine, name) };
    const got = Object.fromEntries(Object.keys(wanted).map((key) => [key, encoded[key]]));
    return show(got) === show(wanted) ? [] : [`${name}: ${show(got)}, not ${show(wanted)}`];
  });
}

function coreEncodings(list, counterColumn, secondOnly = 0n) {
  // The oldest lists number the fixed counters from 1.
  const firstFixed = list.some((event) => event.Counter === 'Fixed counter 0') ? 0 : 1;
  return list.map((event) => {
    const named = /^Fixed counter (\d)$/.exec(event.Counter)?.[1];
    const fixed = named === undefined ? undefined : Number(named) - firstFixed;
    // Linux takes a value that only the second offcore register can hold under mask 2, whatever the list says.
    const listedMask = secondOnly && BigInt(event.MSRValue) & secondOnly ? 2 : numbers(event.UMask)[0];
    const [code, umask] = fixed === undefined ? [numbers(event.EventCode)[0], listedMask] : [0, fixed + 1];
    const config1 = Number(numbers(event.MSRIndex)[0]) === 0 ? 0n : BigInt(event.MSRValue);
    const counters = fixed === undefined ? numbers(event[counterColumn] ?? event.Counter) : [];
    return [event.EventName, { pmu: 'cpu', config: packed(code, umask, settingsOf(event)), config1, counters, fixed }];
  });
}

describe("Intel's core lists", () => {
  const lists = { ...Object.fromEntries(Object.keys(parts).map((part) => [part, part])), kabylake: 'skylake' };
  for (const [machine, part] of Object.entries(lists).filter(([, part]) => parts[part].list)) {
    crossCheck(`every event of ${machine} encodes to the listed value`, () => {
      const list = vendorList(part);
      expect(list.length).toBeGreaterThan(100);
      expect(mismatches(machine, coreEncodings(list, 'Counter', part === 'knl' ? 0x4900n : 0n))).toEqual([]);
      if (parts[part].counters === 8)
        expect(mismatches({ extends: machine, smt: false }, coreEncodings(list, 'CounterHTOff'))).toEqual([]);
    });
  }

  crossCheck("every event of knc, which has no list, encodes to the manual's value without AnyThread", () => {
    const expected = manualRows()
      .filter(({ table }) => table === 13)
      .map(({ name, configuration }) => {
        const { facts } = parseConfiguration(configuration);
        // The manual gives this event another's code: see repairs.json.
        const code = name === 'L2_DATA_PF2_MISS' ? 0xfe : facts.code;
        return [name, { config: packed(code, facts.umask, { ...facts, any: 0 }), config1: 0n }];
      });
    expect(expected).toHaveLength(53);
    expect(mismatches('knc', expected)).toEqual([]);
  });
});

const fixedClock = { config: 0xffn, counters: [], fixed: 0 };

describe.each(['skylake', 'kabylake'])('the client uncore of %s', (machine) => {
  const unitOf = (name) => (name.startsWith('UNC_CBO') ? 'uncore_cbox' : 'uncore_arb');

  crossCheck("every event of Intel's list encodes to the listed value", () => {
    const expected = JSON.parse(readShared('vendor/intel-perfmon/SKL/events/skylake_uncore.json')).Events.map(
      (event) => [
        event.EventName,
        /fixed/i.test(event.Counter)
          ? fixedClock
          : {
              pmu: unitOf(event.EventName),
              config: packed(event.EventCode, event.UMask, settingsOf(event)),
              config1: 0n,
              counters: numbers(event.Counter),
            },
      ],
    );
    expect(expected.length).toBeGreaterThan(20);
    expect(mismatches(machine, expected)).toEqual([]);
  });

  crossCheck('every event of the manual encodes to the printed value', () => {
    const rows = readShared('manuals/skylake-client-uncore.txt')
      .split('\n')
      .map((line) => line.split('\t'));
    const expected = rows
      .filter(([name, code]) => name.startsWith('UNC_') && code?.startsWith('0x'))
      .map(([printed, code, umask, , counters]) => {
        const name = printed.replaceAll(' ', '');
        // The manual leaves out this threshold, which Intel's list has.
        const cmask = name.endsWith('CYCLES_WITH_ANY_REQUEST') ? 1 : 0;
        return [
          name,
          counters === 'Fixed'
            ? fixedClock
            : { pmu: unitOf(name), config: packed(code, umask, { cmask }), counters: numbers(counters) },
        ];
      });
    const linuxCodes = { 'BAR+0x5050': 1n, 'BAR+0x5054': 2n, 'BAR+0x5040': 3n, 'BAR+0x5044': 4n, 'BAR+0x5048': 5n };
    const memory = rows
      .filter(([name, offset]) => name.startsWith('DRAM_') && offset in linuxCodes)
      .map(([name, offset]) => [name, { pmu: 'uncore_imc', config: linuxCodes[offset], counters: [] }]);
    expect([expected.length, memory.length]).toEqual([20, 5]);
    expect(mismatches(machine, [...expected, ...memory])).toEqual([]);
  });
});

crossCheck('every event of both Skylake-SP uncore lists encodes to the listed value', () => {
  const expected = vendorEvents().map((event) => {
    const pmu = `uncore_${event.Unit.replace(' LL', '').toLowerCase()}`;
    if (event.Counter === 'FIXED') return [event.EventName, { pmu, ...fixedClock }];
    const config =
      packed(event.EventCode, event.UMask) | at(event.UMaskExt, 32) | at(event.PortMask, 36) | at(event.FCMask, 44);
    // Where the list gives a filtered event no value, the manual's values for "everything" apply.
    const [states, requests] = [0xf1n << 17n, 0x3bn << 32n];
    const open = { 0x1f: states | requests, 0x34: states, 0x35: requests, 0x36: requests }[Number(event.EventCode)];
    const listed = at(event.FILTER_VALUE, 32);
    const config1 = pmu === 'uncore_cha' ? open && (listed || open) : listed;
    return [event.EventName, { pmu, config, config1: config1 ?? 0n, counters: numbers(event.Counter) }];
  });
  expect(expected.length).toBeGreaterThan(3000);
  expect(mismatches('skylake-sp', expected)).toEqual([]);
});
