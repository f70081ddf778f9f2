import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crossCheck } from '../support/shared';
import { boxes, dotted, everyCounter, files, lookup, readData, rowsOf, spellings } from './server-manual/catalog';
import {
  eventSections,
  manualEvents,
  manualIdiOpcodes,
  manualMetrics,
  manualOpcodeGrid,
  manualText,
  manualUpiClasses,
  patternValue,
  vendorBox,
  vendorEvents,
  vendorFacts,
} from './server-manual/sources';

/** How the scanned manual differs from the catalog: what is `printed`, and what is `right`. */
const repairs = JSON.parse(readFileSync(join(__dirname, 'server-manual/repairs.json'), 'utf8'));
const metrics = readData('metrics');
const opcodes = readData('opcodes');

const repeated = (items) => items.filter((item, index) => items.indexOf(item) !== index);
const upper = (name) => name.toUpperCase();
const text = expect.stringMatching(/^\S.*\S$/);

/** The right reading of something printed at a place, noting in `used` the repair that gave it. */
function repaired(kind, place, printed, used) {
  const repair = repairs[kind].find((each) =>
    Object.entries({ ...place, printed }).every(([key, value]) => each[key] === value),
  );
  used?.add(repair);
  return repair?.right ?? printed;
}

const valueOf = (reading) => (reading.startsWith('b') ? patternValue(reading) : Number(reading));

/** What the manual, once repaired, says of each name of a box. */
function repairedRows(box, used) {
  return manualEvents(box).flatMap(({ name: printed, code, masks }) => {
    const event = repaired('events', { box }, printed, used);
    if (masks.length === 0) return [{ name: event, code }];
    return masks.map((mask) => {
      const name = dotted(event, repaired('masks', { box, event }, mask.name, used));
      const umask = valueOf(repaired('umasks', { box, name }, mask.pattern, used));
      const terms = {};
      if (box === 'upi' && Number(mask.extra)) terms.umask_ext = Number(mask.extra);
      if (box === 'iio' && mask.extra) {
        const [classes, ports] = mask.extra.split(' ');
        terms.fc_mask = patternValue(classes);
        terms.ch_mask = valueOf(repaired('portMasks', { box, name }, ports, used));
      }
      return { name, code, umask, terms };
    });
  });
}

function repairedMetrics(used) {
  return manualMetrics().map(({ box, name: printed, formula }) => {
    const name = repaired('metricNames', {}, printed, used);
    for (const repair of repairs.formulas.filter((each) => each.box === box && each.name === name)) {
      if (formula.includes(repair.printed)) used?.add(repair);
      formula = formula.replaceAll(repair.printed, repair.right);
    }
    return { box, name, formula };
  });
}

function repairedOpcodes(used) {
  const upiClasses = { 'RSP2- NoData': 'RSP_NODATA', 'RSP4 - Data': 'RSP_DATA' };
  const keys = (rows, groupOf) =>
    rows.map(({ name, group, value }) => `${groupOf(group)} ${upper(repaired('opcodes', {}, name, used))} ${value}`);
  return {
    idi: keys(manualIdiOpcodes(), (queue) => queue),
    upi: keys(manualOpcodeGrid('3.1.2'), (head) => upiClasses[head] ?? head),
    smi3: keys(manualOpcodeGrid('3.1.3'), (head) => head.slice(0, 3)),
  };
}

/** The names in a formula that are neither events of its box, nor its metrics, nor terms of the notation. */
function unknownNames(box, formula) {
  const terms = ['ROUND', 'TOTAL_INTERVAL', 'TSC_SPEED', 'MC_Chy_PCI_PMON_CTR_FIXED', 'INST_RETIRED.ANY'];
  const known = new Set([
    ...terms,
    ...metrics.filter((metric) => metric.box === `uncore_${box}`).map(({ name }) => name),
    ...rowsOf(box).map(({ names }) => names[0]),
    // An event whose umask the formula supplies.
    ...files[box].events.map(({ name }) => `${name}.`),
  ]);
  const bare = formula.replace(/(with:)?Cn_MSR_PMON_BOX_FILTER[01]\.\w*/g, '').replace(/\{[^}]*\}/g, '');
  return (bare.match(/\b[A-Za-z][\w.]*/g) ?? []).filter((name) => !known.has(name));
}

describe("Intel's lists", () => {
  const listed = { ubox: 12, pcu: 25, cha: 1191, iio: 392, irp: 76, imc: 409, m2m: 434, upi: 149, m3upi: 620 };

  crossCheck('have 3,308 events, all in the nine boxes', () => {
    expect(vendorEvents().map(vendorBox)).toEqual(expect.arrayOf(expect.stringMatching(`^(${boxes.join('|')})$`)));
    expect(vendorEvents()).toHaveLength(3308);
  });

  for (const box of boxes) {
    crossCheck(`${box} has every event, with the list's values`, () => {
      const find = lookup(box, 'fullNames');
      const events = vendorEvents().filter((event) => vendorBox(event) === box);
      expect(events).toHaveLength(listed[box]);
      for (const event of events) {
        expect([event.EventName, find(event.EventName)]).toEqual([event.EventName, vendorFacts(event)]);
      }
    });
  }
});

describe("Intel's manual", () => {
  for (const [box, counts] of Object.entries(eventSections)) {
    crossCheck(`prints ${counts.events} ${box} events with ${counts.masks} unit masks`, () => {
      const events = manualEvents(box);
      expect(new Set(events.map(({ code }) => code)).size).toBe(counts.events);
      expect(events).toHaveLength(counts.events);
      expect(events.flatMap(({ masks }) => masks)).toHaveLength(counts.masks);
      expect(repeated(repairedRows(box).map(({ name }) => name))).toEqual([]);
    });

    for (const owner of box === 'mesh' ? ['cha', 'm2m', 'm3upi'] : [box]) {
      crossCheck(`${owner} has every row of section ${counts.number}`, () => {
        const find = lookup(owner, 'names');
        for (const row of repairedRows(box)) {
          expect({ name: row.name, ...find(row.name) }).toEqual(expect.objectContaining(row));
        }
      });
    }
  }

  crossCheck('has 387 events and 1,823 unit masks in all', () => {
    const events = Object.keys(eventSections).flatMap(manualEvents);
    expect([events.length, events.flatMap(({ masks }) => masks).length]).toEqual([387, 1823]);
  });

  crossCheck('has the 70 metrics, with the same formulas once repaired', () => {
    const printed = repairedMetrics();
    expect(printed).toHaveLength(70);
    expect(metrics.map(({ box, name, formula }) => [box, name, formula?.replaceAll(' ', '')])).toEqual(
      printed.map(({ box, name, formula }) => {
        const runs = unknownNames(box, formula.replace('RANKx', 'RANK0').replaceAll('with:', ' with:')).length === 0;
        return [`uncore_${box}`, name, runs ? formula : undefined];
      }),
    );
  });

  crossCheck('has the same opcodes and message classes', () => {
    for (const [table, expected] of Object.entries(repairedOpcodes())) {
      const found = opcodes[table].map((row) => `${row.queue ?? row.class} ${upper(row.name)} ${Number(row.value)}`);
      expect(found.sort()).toEqual(expected.sort());
    }
    expect(opcodes.upiClasses.map(({ name, value }) => [name, Number(value)])).toEqual(manualUpiClasses());
  });

  crossCheck('needs every repair', () => {
    const used = new Set();
    for (const box of Object.keys(eventSections)) repairedRows(box, used);
    repairedMetrics(used);
    repairedOpcodes(used);
    const all = Object.values(repairs).flat();
    expect(all.filter((repair) => !used.has(repair) || upper(repair.printed) === upper(repair.right))).toEqual([]);
    const values = [...repairs.umasks, ...repairs.portMasks];
    expect(values.filter(({ printed, right }) => valueOf(printed) === valueOf(right))).toEqual([]);
    // 59 damaged patterns, and the four LLC_VICTIMS.TOTAL masks that Intel has since changed.
    expect([repairs.umasks.length, repairs.portMasks.length]).toEqual([59 + 4, 20]);
  });
});

describe('the event files', () => {
  const units = [...boxes, 'iio-free-running'];

  test.each(units)('%s uses each name once, ignoring case', (box) => {
    expect(files[box].unit).toBe(`uncore_${box.replaceAll('-', '_')}`);
    expect(repeated(rowsOf(box).flatMap(({ fullNames }) => fullNames.map(upper)))).toEqual([]);
    expect(repeated(files[box].events.flatMap(spellings).map(upper))).toEqual([]);
  });

  test.each(Object.keys(files))('%s describes every row, with known keys only', (name) => {
    const byte = expect.stringMatching(/^0x[0-9a-f]{2}$/);
    const eventKeys = ['name', 'manual', 'units', 'description', 'code', 'counters', 'masks'];
    const maskKeys = ['name', 'manual', 'umask', 'terms', 'config1', 'deprecated', 'aliases', 'description'];
    for (const event of files[name].events) {
      expect(event).toMatchObject({ name: expect.stringMatching(/^\w+$/), description: text, code: byte });
      expect(eventKeys).toEqual(expect.arrayContaining(Object.keys(event)));
      expect(event.masks).not.toEqual([]);
      for (const mask of event.masks) {
        expect(mask).toMatchObject({ name: expect.stringMatching(/^(\w+(\.\w+)?)?$/), umask: byte });
        expect(maskKeys).toEqual(expect.arrayContaining(Object.keys(mask)));
        if (mask.name) expect(mask).toMatchObject({ description: text });
      }
      expect([event.name, repeated(event.masks.map((mask) => mask.description))]).toEqual([event.name, []]);
    }
  });

  test.each(units)('%s keeps every field within its register', (box) => {
    const widths = { iio: { ch_mask: 8, fc_mask: 3 }, upi: { umask_ext: 24 }, pcu: { occ_sel: 2 } }[box] ?? {};
    const faults = {
      terms: ({ terms }) => Object.entries(terms).some(([key, value]) => !(value > 0 && value < 2 ** widths[key])),
      config1: ({ config1, code }) =>
        config1 !== '0x0' && !(box === 'cha' && [0x35, 0x36].includes(code) && /^0x\w{1,6}330{8}$/.test(config1)),
      counters: ({ counters, code }) =>
        counters.some((counter) => !everyCounter(box).includes(counter)) || (counters.length === 0) !== (code === 0xff),
    };
    for (const [field, isFaulty] of Object.entries(faults)) {
      expect([field, rowsOf(box).filter(({ facts }) => isFaulty(facts))]).toEqual([field, []]);
    }
  });

  test.each(['cha', 'm2m', 'm3upi'])('%s leaves the mesh codes to the mesh file', (box) => {
    const meshCodes = files.mesh.events.map(({ code }) => code);
    expect(files[box].events.filter(({ code }) => meshCodes.includes(code))).toEqual([]);
  });

  test("only three of Intel's old names mean something else under libpfm4's prefixes", () => {
    const clashes = boxes.flatMap((box) => {
      const find = lookup(box, 'fullNames');
      return rowsOf(box).flatMap(({ names, facts }) =>
        (files[box].prefixes ?? [])
          .flatMap((prefix) => names.map((name) => prefix + name))
          .filter((name) => JSON.stringify(find(name) ?? facts) !== JSON.stringify(facts)),
      );
    });
    expect(clashes).toEqual(['UNC_C_LLC_VICTIMS.LOCAL', 'UNC_C_TOR_INSERTS.IRQ', 'UNC_C_TOR_OCCUPANCY.IRQ']);
  });

  test.each([
    ['imc', 'uncore_imc/clockticks', 0x00, 0x00],
    ['imc', 'uncore_imc/cas_count_read', 0x04, 0x03],
    ['imc', 'uncore_imc/cas_count_write', 0x04, 0x0c],
    ['imc', 'UNC_M_DCLOCKTICKS', 0xff, 0x00],
    ['pcu', 'UNC_P_FREQ_BAND0_CYCLES', 0x0b, 0x00],
    ['pcu', 'UNC_P_FREQ_BAND3_CYCLES', 0x0e, 0x00],
    ['iio-free-running', 'uncore_iio_free_running/ioclk', 0xff, 0x10],
    ['iio-free-running', 'uncore_iio_free_running/bw_in_port3', 0xff, 0x23],
    ['iio-free-running', 'uncore_iio_free_running/bw_out_port0', 0xff, 0x24],
    ['iio-free-running', 'uncore_iio_free_running/util_in_port1', 0xff, 0x32],
    ['iio-free-running', 'uncore_iio_free_running/util_out_port3', 0xff, 0x37],
  ])('%s has %s, as Linux or libpfm4 encodes it', (box, name, code, umask) => {
    expect(lookup(box, 'fullNames')(name)).toMatchObject({ code, umask });
  });
});

describe('the named filter values', () => {
  const widths = { idi: 10, upi: 4, smi3: 4, upiClasses: 3, smi3Classes: 4, states: 8 };

  test.each(Object.keys(opcodes))('%s is well formed', (table) => {
    const rows = opcodes[table];
    const group = (row) => row.queue ?? row.class;
    expect(rows).toEqual(expect.arrayOf(expect.objectContaining({ description: text })));
    expect(rows.filter(({ value }) => !(Number(value) < 2 ** widths[table]))).toEqual([]);
    expect(repeated(rows.flatMap((row) => spellings(row).map((name) => `${group(row)} ${upper(name)}`)))).toEqual([]);
    expect(repeated(rows.map((row) => `${group(row)} ${Number(row.value)}`))).toEqual([]);
    const classes = opcodes[`${table}Classes`]?.map(({ name }) => name) ?? [undefined];
    expect(rows.filter((row) => !classes.includes(row.class))).toEqual([]);
  });

  test('the states are the bits of filter 0, from bit 17 up', () => {
    const names = ['LLC_I', 'SF_S', 'SF_E', 'SF_H', 'LLC_S', 'LLC_E', 'LLC_M', 'LLC_F'];
    expect(opcodes.states.map(({ name, value }) => [name, Number(value)])).toEqual([
      ...names.map((name, bit) => [name, 1 << bit]),
      ['LLC_ANY', 0xf1],
    ]);
  });

  test("each UPI class has the umask of that class's header match", () => {
    const find = lookup('upi', 'names');
    for (const { name, umask } of opcodes.upiClasses) {
      expect([name, Number(umask)]).toEqual([name, find(`RxL_BASIC_HDR_MATCH.${name}`).umask]);
    }
  });
});

describe('the metrics', () => {
  test('are 70, each named once in its box, and described', () => {
    expect(new Set(metrics.map(({ box, name }) => `${box} ${upper(name)}`)).size).toBe(70);
    expect(metrics).toEqual(expect.arrayOf(expect.objectContaining({ unit: text, description: text })));
    expect(metrics.filter(({ name, variable }) => name.includes('x') !== (variable !== undefined))).toEqual([]);
  });

  test('have a formula, but for four that give the reason', () => {
    expect(metrics.filter(({ formula, broken }) => !formula === !broken)).toEqual([]);
    expect(metrics.filter(({ broken }) => broken).map(({ name }) => name)).toEqual([
      'CYC_INGRESS_BLOCKED',
      'PCT_LINK_CRC_RETRY_CYCLES',
      'PCT_CYC_FREQ_CURRENT_LTD',
      'PCT_CYC_FREQ_OS_LTD',
    ]);
  });

  test.each(metrics.filter(({ formula }) => formula))('$box $name names only what exists', (metric) => {
    const { from, to } = metric.variable ?? { from: 0, to: 0 };
    for (let x = from; x <= to; x++) {
      expect(unknownNames(metric.box.replace('uncore_', ''), metric.formula.replace('RANKx', `RANK${x}`))).toEqual([]);
    }
    expect(metric.formula.split('(')).toHaveLength(metric.formula.split(')').length);
    for (const [, fields, values] of metric.formula.matchAll(/\{([^}]*)\}=\{([^}]*)\}/g)) {
      expect(values.split(',')).toHaveLength(fields.split(',').length);
    }
  });
});

crossCheck("no description shares seven words in a row with Intel's text", () => {
  function runs(prose) {
    const words = prose.toLowerCase().match(/[a-z0-9]+/g) ?? [];
    return words.slice(6).map((_, index) => words.slice(index, index + 7).join(' '));
  }
  const vendorProse = vendorEvents().flatMap((event) => [event.BriefDescription, event.PublicDescription]);
  const theirs = new Set([manualText(), ...new Set(vendorProse)].flatMap(runs));
  expect(theirs.size).toBeGreaterThan(10_000);

  const ours = [
    ...Object.values(files).flatMap(({ events }) =>
      events.flatMap((event) => event.masks.map((mask) => `${event.description}: ${mask.description ?? ''}`)),
    ),
    ...[...metrics, ...Object.values(opcodes).flat()].map(
      ({ description, broken }) => `${description} ${broken ?? ''}`,
    ),
  ];
  expect([...new Set(ours.flatMap(runs).filter((run) => theirs.has(run)))]).toEqual([]);
});
