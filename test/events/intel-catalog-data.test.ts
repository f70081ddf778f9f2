import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crossCheck } from '../support/shared';
import { lineages, offcoreFacts, offcoreTables, rowsByName, rowsOf, spellings } from './intel-manual/catalog';
import {
  manualRows,
  manualText,
  parseConfiguration,
  parts,
  tables,
  vendorFacts,
  vendorList,
} from './intel-manual/sources';

/**
 * How the scanned manual differs from the catalog: misread `fields` and `names`, rows whose printed values another
 * source has `overruled`, and `duplicates` that two tables list for one part.
 */
const repairs = JSON.parse(readFileSync(join(__dirname, 'intel-manual/repairs.json'), 'utf8'));

const allParts = Object.keys(parts);
const listedParts = allParts.filter((part) => parts[part].list);
const repeated = (items) => items.filter((item, index) => items.indexOf(item) !== index);
const architecturalName = (printed) => printed.toUpperCase().replaceAll(' ', '_');

/** Tables 2 to 18 with the scan's damage undone, and the repairs that this took. */
function repairedRows() {
  const used = new Set();
  const rows = manualRows()
    .filter(({ table }) => table > 1)
    .map(({ table, name, configuration }) => {
      const fields = repairs.fields.filter(({ printed }) => configuration.includes(printed));
      const parsed = parseConfiguration(
        fields.reduce((text, { printed, right }) => text.replace(printed, right), configuration),
      );
      const rename = repairs.names.find(
        (repair) =>
          repair.table === table &&
          repair.printed === name &&
          (repair.umask === undefined || Number(repair.umask) === parsed.facts.umask),
      );
      for (const repair of [...fields, rename]) used.add(repair);
      return { table, name: rename?.name ?? name, ...parsed };
    });
  return { rows, used };
}

const rowsFor = (rows, part) =>
  rows.filter((row) => tables.find(({ table }) => table === row.table).parts.includes(part));

describe("Intel's lists", () => {
  for (const part of listedParts) {
    crossCheck(`${part} has every event, with the list's values`, () => {
      const catalog = rowsByName(part);
      const expected = vendorFacts(part);
      expect(expected.size).toBeGreaterThanOrEqual(130);
      for (const [name, facts] of expected) {
        const pair = /^OFFCORE_RESPONSE(?:_0)?\.([^.]+)\.(.+)$/.exec(name);
        const found = pair ? offcoreFacts(part, pair[1], pair[2]) : catalog.get(name)?.facts;
        expect({ name, ...found }).toEqual({ name, ...facts });
      }
    });
  }
});

describe("Intel's manual", () => {
  crossCheck('has 3,149 model-specific rows, and 10 architectural ones', () => {
    const rows = manualRows();
    const count = (table) => rows.filter((row) => row.table === table).length;
    expect(tables.map(({ table }) => [table, count(table)])).toEqual(tables.map(({ table, rows }) => [table, rows]));
    expect(count(1)).toBe(10);
    expect(rows.length - count(1)).toBe(3149);
  });

  for (const { table, parts: tableParts } of tables) {
    for (const part of tableParts) {
      crossCheck(`${part} has every row of table ${table}`, () => {
        const catalog = rowsByName(part);
        const vendor = vendorFacts(part);
        const rows = repairedRows().rows.filter((row) => row.table === table);
        const rulings = repairs.overruled.filter(
          (each) => each.table === table && (each.parts?.includes(part) ?? true),
        );
        expect(rows.map(({ name }) => name)).toEqual(expect.arrayContaining(rulings.map(({ name }) => name)));

        for (const { name, facts, level, fixed } of rows) {
          // The Knights Corner table sets AnyThread, which real tools leave clear.
          const expected = part === 'knc' ? { ...facts, any: 0 } : { ...facts };
          const ruling = rulings.find((each) => each.name === name);
          for (const field of ruling?.fields ?? []) {
            expected[field] = (ruling.values ?? vendor.get(name))[field];
            expect({ name, [field]: expected[field] }).not.toEqual({ name, [field]: facts[field] });
          }
          const row = catalog.get(name);
          expect({ name, ...row?.facts, level: row?.level, onFixed: row?.facts.fixed !== undefined }).toMatchObject({
            name,
            ...expected,
            level,
            onFixed: fixed,
          });
        }
      });
    }
  }

  crossCheck('needs every repair', () => {
    const { used } = repairedRows();
    expect([...repairs.fields, ...repairs.names].filter((repair) => !used.has(repair))).toEqual([]);
    for (const ruling of repairs.overruled) {
      const applies = tables.find(({ table }) => table === ruling.table).parts;
      expect(applies).toEqual(expect.arrayContaining(ruling.parts ?? []));
      expect(ruling.fields).not.toEqual([]);
    }
    expect(repeated(repairs.overruled.map(({ table, name }) => `${table} ${name}`))).toEqual([]);
  });

  crossCheck('repeats only the named duplicates', () => {
    const { rows } = repairedRows();
    const found = allParts.flatMap((part) => {
      const own = rowsFor(rows, part);
      return repeated(own.map(({ name }) => name)).map((name) => ({
        part,
        name,
        tables: own.filter((row) => row.name === name).map(({ table }) => table),
      }));
    });
    expect(found).toEqual(repairs.duplicates);
  });

  crossCheck('has its architectural events on each part whose CPUID offers them', () => {
    const withheld = {
      UNHALTED_REFERENCE_CYCLES: ['nehalem', 'westmere-sp', 'westmere-dp'],
      BRANCH_MISSES_RETIRED: ['nehalem'],
    };
    const rows = manualRows().filter((row) => row.table === 1 && row.configuration.startsWith('EventSel'));
    expect(rows).toHaveLength(7);
    for (const part of allParts) {
      const catalog = rowsByName(part);
      for (const row of rows) {
        const name = architecturalName(row.name);
        const { code, umask } = parseConfiguration(row.configuration).facts;
        const offered = part !== 'knc' && !withheld[name]?.includes(part);
        const plain = expect.objectContaining({ code, umask, cmask: 0, inv: 0, edge: 0, any: 0, counters: undefined });
        expect([part, name, catalog.get(name)?.facts]).toEqual([part, name, offered ? plain : undefined]);
      }
    }
  });

  crossCheck('has its fixed-counter events under each of their names', () => {
    const withoutSmt = ['silvermont', 'airmont', 'goldmont', 'goldmont-plus'];
    const rows = manualRows().filter((row) => row.table === 1 && row.configuration.startsWith('Addr'));
    expect(rows).toHaveLength(3);
    for (const part of listedParts) {
      const catalog = rowsByName(part);
      for (const row of rows) {
        const fixed = Number(/FIXED_CTR(\d)$/.exec(row.configuration)[1]);
        for (const name of row.name.split(' /')) {
          const any = name.endsWith('_ANY') ? 1 : 0;
          const expected = any && withoutSmt.includes(part) ? undefined : expect.objectContaining({ fixed, any });
          expect([part, name, catalog.get(name)?.facts]).toEqual([part, name, expected]);
        }
      }
    }
  });

  crossCheck('and the lists give every name in the catalog, so no misreading survives', () => {
    const { rows } = repairedRows();
    const architectural = manualRows()
      .filter(({ table }) => table === 1)
      .flatMap(({ name }) => name.split(' /').map(architecturalName));
    for (const part of allParts) {
      const known = new Set([...architectural, ...vendorFacts(part).keys(), ...rowsFor(rows, part).map((r) => r.name)]);
      expect([part, [...rowsByName(part).keys()].filter((name) => !known.has(name))]).toEqual([part, []]);
    }
  });
});

describe('shape', () => {
  const byte = expect.stringMatching(/^0x[0-9a-f]{2}$/);
  const wide = expect.stringMatching(/^0x[0-9a-f]{1,10}$/);
  const text = expect.stringMatching(/^\S.*[^\s.]$/);
  const fullName = expect.stringMatching(/^[A-Z0-9_]+(\.[A-Z0-9_]+)*$/);

  test('each part belongs to one lineage', () => {
    expect(lineages.flatMap((lineage) => lineage.parts).sort()).toEqual([...allParts].sort());
  });

  test.each(lineages.map((lineage) => [lineage.parts[0], lineage]))('the %s lineage is well formed', (_, lineage) => {
    const allowed = {
      name: expect.any(String),
      parts: expect.arrayOf(expect.stringMatching(`^(${lineage.parts.join('|')})$`)),
      code: byte,
      umask: byte,
      cmask: expect.any(Number),
      inv: 1,
      edge: 1,
      any: 1,
      config1: wide,
      counters: expect.arrayOf(expect.any(Number)),
      fixed: expect.any(Number),
      precise: true,
      level: expect.stringMatching(/^(user|kernel)$/),
      aliases: expect.arrayOf(fullName),
      description: text,
    };
    expect(lineage.unit).toBe('cpu');
    const names = lineage.events.map(({ name }) => name);
    expect(names).toEqual([...new Set(names)].sort());
    for (const event of lineage.events) {
      expect(event).toEqual({
        name: expect.stringMatching(/^\w+$/),
        description: text,
        code: byte,
        masks: event.masks,
      });
      for (const mask of event.masks) {
        const keys = ['name', 'umask', ...(mask.name === '' ? [] : ['description']), ...Object.keys(mask)];
        expect(mask).toEqual(Object.fromEntries(keys.map((key) => [key, allowed[key]])));
        expect(mask.parts).not.toEqual([]);
      }
    }
  });

  test.each(allParts)('%s has unique names, and fields within range', (part) => {
    const rows = rowsOf(part);
    expect(rows.length).toBeGreaterThanOrEqual(53);
    expect(repeated(rows.flatMap(spellings).map((name) => name.toUpperCase()))).toEqual([]);
    const general = [...Array(parts[part].counters).keys()];
    const faults = {
      cmask: ({ cmask }) => !Number.isInteger(cmask) || cmask < 0 || cmask > 255,
      counters: ({ counters }) =>
        counters &&
        (counters.length === 0 ||
          counters.length === general.length ||
          String(general.filter((counter) => counters.includes(counter))) !== String(counters)),
      fixed: ({ fixed, code, umask, counters }) =>
        fixed !== undefined && (![0, 1, 2].includes(fixed) || code !== 0 || umask !== fixed + 1 || counters),
    };
    for (const [field, isFaulty] of Object.entries(faults)) {
      expect([field, rows.filter(({ facts }) => isFaulty(facts))]).toEqual([field, []]);
    }
    expect(rows.map(({ name }) => name)).toEqual(expect.arrayOf(fullName));
  });

  test('Knights Corner keeps its L2 and snoop events on counter 0, as Linux does', () => {
    for (const { name, facts } of rowsOf('knc')) {
      expect([name, facts.counters]).toEqual([name, facts.code >= 0xc3 ? [0] : undefined]);
    }
  });

  test('each part with offcore registers has one offcore table', () => {
    const expected = allParts.filter((part) => part !== 'knc' && part !== 'bonnell');
    expect(offcoreTables.flatMap((table) => table.parts).sort()).toEqual(expected.sort());
  });

  test.each(offcoreTables.map((table) => [table.parts[0], table]))(
    'the %s offcore table is well formed',
    (part, table) => {
      const { requests, responses, exceptions } = table;
      const requestBits = /^(nehalem|westmere)/.test(part) ? 0xffn : 0xffffn;
      expect(repeated([...requests, ...responses].flatMap(spellings).map((name) => name.toUpperCase()))).toEqual([]);
      for (const row of [...requests, ...responses]) {
        expect(row).toMatchObject({ name: fullName, bits: wide, description: text });
        expect([undefined, '0x1a6', '0x1a7']).toContain(row.msr);
        expect(BigInt(row.bits)).not.toBe(0n);
      }
      expect(requests.flatMap(spellings).filter((name) => name.includes('.'))).toEqual([]);
      expect(requests.filter(({ bits }) => BigInt(bits) & ~requestBits)).toEqual([]);
      expect(responses.filter(({ bits }) => BigInt(bits) & requestBits)).toEqual([]);
      for (const { request, response, config1 } of exceptions) {
        const bitsOf = (rows, name) => BigInt(rows.find((row) => row.name === name).bits);
        expect(BigInt(config1)).not.toBe(bitsOf(requests, request) | bitsOf(responses, response));
      }
    },
  );
});

crossCheck("no description shares seven words in a row with Intel's text", () => {
  function runs(prose) {
    const words = prose.toLowerCase().match(/[a-z0-9]+/g) ?? [];
    return words.slice(6).map((_, index) => words.slice(index, index + 7).join(' '));
  }
  const vendorProse = listedParts.flatMap(vendorList).flatMap((e) => [e.BriefDescription, e.PublicDescription]);
  const theirs = new Set([manualText(), ...new Set(vendorProse)].flatMap(runs));
  expect(theirs.size).toBeGreaterThan(10_000);

  const ours = [
    ...lineages.flatMap(({ events }) =>
      events.flatMap((event) => event.masks.map((mask) => `${event.description}: ${mask.description ?? ''}`)),
    ),
    ...offcoreTables.flatMap(({ requests, responses }) =>
      requests.flatMap((request) => responses.map((response) => `${request.description}: ${response.description}`)),
    ),
  ];
  expect([...new Set(ours.flatMap(runs).filter((run) => theirs.has(run)))]).toEqual([]);
});
