import { catalogOf } from '../../events/catalogs';
import { parseEvent } from '../../events/parse-event';
import { createMachine, encodeEvent } from '../../index';
import { zen5 } from '../../pmu/amd/parts';
import { crossCheck } from '../support/shared';
import { upTo } from '../support/numbers';
import { linuxEncoding, linuxEntries, manualEvents, manualText, pack } from './zen5-manual/sources';

const catalog = catalogOf(zen5);
const squash = (text) => text.toLowerCase().replace(/[^a-z0-9]/g, '');

/** The unit and the config, less the L3's filter, with the string beside them so that a failure names it. */
function selected(text) {
  const { unit, config } = parseEvent(catalog, text);
  return [text, unit.name, config & 0x3f_ffff_ffffn];
}

crossCheck("every event of Linux's lists encodes to the value given there", () => {
  const events = linuxEntries().filter((entry) => entry.EventName);
  expect(events).toHaveLength(387);
  for (const entry of events) {
    expect(encodeEvent('zen5', entry.EventName)).toMatchObject({ event: entry.EventName, ...linuxEncoding(entry) });
  }
});

describe('the manual', () => {
  crossCheck('has the same event codes as the catalog, under its own names', () => {
    const events = manualEvents();
    expect(['cpu', 'amd_l3', 'amd_umc'].map((unit) => events.filter((e) => e.unit === unit).length)).toEqual([
      82, 3, 5,
    ]);
    // Each event is named a second time above its table, which the search for headings does not rely on.
    expect(events).toHaveLength(manualText().match(/PMCx\w+; \w*PMC=|^PMCxFFF$/gm).length);
    for (const { name, unit, code } of events) {
      expect(selected(`${name}:umask=0`)).toEqual([`${name}:umask=0`, unit, pack(code)]);
    }
    const ours = catalog.events.filter(({ unit }) => !['amd_df', 'msr'].includes(unit.name));
    expect(new Set(ours.map(({ unit, code }) => `${unit.name} ${code}`))).toEqual(
      new Set(events.map(({ unit, code }) => `${unit} ${code}`)),
    );
  });

  crossCheck('has no row of a unit mask that the parser here overlooks', () => {
    for (const { name, unit, fields, body } of manualEvents()) {
      if (unit === 'amd_umc') continue;
      const reserved = [...body.matchAll(/^(\d)(?::(\d))?\s+Reserved/gm)].map(([, high, low = high]) => ({
        high,
        low,
      }));
      const bits = [...fields, ...reserved].reduce((total, { high, low }) => total + (high - low + 1), 0);
      expect([name, bits]).toEqual([name, 8]);
    }
  });

  crossCheck('names unit mask bits that all encode', () => {
    const bits = manualEvents().flatMap((event) =>
      event.fields.filter(({ high, low }) => high === low).map((bit) => ({ event, bit })),
    );
    for (const { event, bit } of bits) {
      for (const text of [`${event.name}.${bit.name}`, `${event.name}:${bit.name}`]) {
        expect(selected(text)).toEqual([text, event.unit, pack(event.code, 1 << bit.low)]);
      }
    }
    expect(bits).toHaveLength(138);
  });

  crossCheck('enumerates values that all encode by number, and by a name that fits their meaning', () => {
    const values = manualEvents().flatMap((event) =>
      event.fields.flatMap((field) => field.values.map((value) => ({ event, field, ...value }))),
    );
    const misnamed = [];
    for (const { event, field, value, meaning } of values) {
      const umask = value << field.low;
      const text = `${event.name}:${field.name}=${value}`;
      expect(selected(text)).toEqual([text, event.unit, pack(event.code, umask)]);
      // A value of 0 leaves the choice to the rest of the mask.
      if (value === 0) continue;
      const prefix = `${event.name}.${field.name}`.toLowerCase();
      const names = catalog
        .withCode(parseEvent(catalog, text).unit, event.code)
        .filter((each) => each.umask === umask)
        .flatMap(({ aliases }) => aliases.filter((alias) => alias.toLowerCase().startsWith(prefix)))
        .map((alias) => squash(alias.split('.').at(-1)));
      const said = squash(meaning.replace('L1 DC and L2', 'all'));
      if (!names.some((name) => said.includes(name))) misnamed.push(text);
    }
    expect(misnamed).toEqual([]);
    expect(values).toHaveLength(164);
  });

  crossCheck('gives four UMC events a mask for the kind that is left out', () => {
    const masked = manualEvents().filter(({ body }) => body.includes('RdWrMask'));
    expect(masked).toHaveLength(4);
    for (const { name, code } of masked) {
      ['None', 'MaskWr', 'MaskRd'].forEach((word, value) => {
        for (const text of [`${name}:RdWrMask=${word}`, `${name}:RdWrMask=${value}`]) {
          expect(selected(text)).toEqual([text, 'amd_umc', pack(code, value)]);
        }
      });
    }
  });
});

test('the fabric has an event for each block, direction and socket, and no other', () => {
  const sockets = { local_socket: 0x700, remote_socket: 0xb00, local_or_remote_socket: 0xf00 };
  const block = (reads, writes, n, code) =>
    Object.entries(sockets).flatMap(([socket, high]) => [
      [`${socket}_${reads}_${n}`, 'amd_df', pack(code, high | 0xfe)],
      [`${socket}_${writes}_${n}`, 'amd_df', pack(code, high | 0xff)],
    ]);
  const expected = [
    ...upTo(12).flatMap((n) => block('read_data_beats_dram', 'write_data_beats_dram', n, 0x01f + 0x40 * n)),
    ...upTo(16).flatMap((n) =>
      block('inbound_data_beats_cfi', 'outbound_data_beats_cfi', n, (n < 8 ? 0x41e : 0x41f) + 0x40 * (n % 8)),
    ),
    ...upTo(8).flatMap((n) =>
      block('upstream_read_data_beats_io', 'upstream_write_data_beats_io', n, 0x81f + 0x40 * n),
    ),
    ...upTo(6).flatMap((n) => [
      [`local_socket_inbound_data_beats_link_${n}`, 'amd_df', pack(0xd5f + 0x40 * n, 0xf3f)],
      [`local_socket_outbound_data_beats_link_${n}`, 'amd_df', pack(0xd5f + 0x40 * n, 0xf3e)],
    ]),
  ];
  expect(expected.map(([name]) => selected(name))).toEqual(expected);
  expect(catalog.events.filter(({ unit }) => unit.name === 'amd_df')).toHaveLength(228);
});

test('no name or alias means two encodings', () => {
  const wrong = catalog.events.flatMap(({ name, aliases, unit, config }) =>
    [name, ...aliases].filter((text) => {
      const parsed = parseEvent(catalog, text);
      return parsed.unit !== unit || parsed.config !== config;
    }),
  );
  expect(wrong).toEqual([]);
  const families = [...new Set(catalog.events.map(({ family }) => family))];
  expect(families.flatMap((family) => family.spellings.filter((name) => catalog.family(name) !== family))).toEqual([]);
});

test('no two metrics share a name, and none hides an event or a group', () => {
  const names = catalog.metrics.flatMap(({ name, aliases = [] }) => [name, ...aliases]).map((n) => n.toLowerCase());
  const groups = catalog.metrics.flatMap(({ groups = [] }) => groups).map((group) => group.toLowerCase());
  const clashes = (name, index) => names.indexOf(name) !== index || groups.includes(name) || catalog.family(name);
  expect(names.filter(clashes)).toEqual([]);
});

test('every event that is not a clock can be given a rate', () => {
  const clocks = /^(tsc|aperf|mperf|umc_mem_clk|ls_not_halted.*|merge)$/i;
  const wrong = catalog.events
    .filter(({ name }) => !clocks.test(name))
    .filter(({ name, unit }) => {
      const machine = createMachine(
        { extends: 'zen5', cores: 1, smt: false },
        { workload: { events: { [name]: 0.375 } } },
      );
      machine.advance({ cycles: 1001 });
      return machine.trueCount(name) !== (unit.name === 'amd_umc' ? 12n : 1n) * 375n;
    });
  expect(wrong.map(({ name }) => name)).toEqual([]);
});

crossCheck('descriptions share no run of seven words with the manual or with Linux', () => {
  const runs = (text) => {
    const words = text.toLowerCase().match(/[a-z0-9]+/g) ?? [];
    return words.slice(6).map((_, index) => words.slice(index, index + 7).join(' '));
  };
  const sources = [manualText().replace(/<[^>]*>/g, ' '), ...linuxEntries().flatMap(Object.values)];
  const theirs = new Set(sources.flatMap(runs));
  const ours = [...catalog.events, ...catalog.metrics];
  expect(theirs.size).toBeGreaterThan(5000);
  expect(ours.filter(({ description }) => !description).map(({ name }) => name)).toEqual([]);
  expect(ours.flatMap(({ description }) => runs(description)).filter((run) => theirs.has(run))).toEqual([]);
});
