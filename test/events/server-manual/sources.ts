import { readShared } from '../../support/shared';

export const manualText = () => readShared('manuals/skylake-sp-uncore.txt');

export const vendorEvents = () =>
  ['skylakex_uncore', 'skylakex_uncore_experimental'].flatMap(
    (name) => JSON.parse(readShared(`vendor/intel-perfmon/SKX/events/${name}.json`)).Events,
  );

export const vendorBox = (event) => event.Unit.replace(' LL', '').toLowerCase();

/** A listed event's encoding. The lists fold the PCU's occ_sel into the umask; perf gives fixed counters code 0xff. */
export function vendorFacts(event) {
  if (event.Counter === 'FIXED') return { code: 0xff, umask: 0, terms: {}, config1: '0x0', counters: [] };
  const umask = Number(event.UMask);
  const occupancy = event.Unit === 'PCU' ? umask >> 6 : 0;
  const terms = {
    ch_mask: Number(event.PortMask),
    fc_mask: Number(event.FCMask),
    umask_ext: Number(event.UMaskExt),
    occ_sel: occupancy,
  };
  return {
    code: Number(event.EventCode),
    umask: umask - (occupancy << 6),
    terms: Object.fromEntries(Object.entries(terms).filter(([, value]) => value !== 0)),
    config1: `0x${(BigInt(event.FILTER_VALUE) << 32n).toString(16)}`,
    counters: event.Counter.split(',').map(Number),
  };
}

/** The lines of a numbered section, without bold marks. The contents pages repeat each heading, so the last counts. */
function section(number) {
  const lines = manualText().replaceAll('**', '').split('\n');
  const rest = lines.slice(lines.findLastIndex((line) => line.startsWith(`${number} `)) + 1);
  const end = rest.findIndex((line) => /^[23](\.\d+)+ [A-Za-z]/.test(line));
  return (end < 0 ? rest : rest.slice(0, end)).filter((line) => line.trim() !== '');
}

const cellsOf = (line) => line.split('\t').map((cell) => cell.trim());

/** A pattern such as bxx1x, read from its right-hand end with x as 0. */
export const patternValue = (pattern) => parseInt(pattern.slice(1).replace(/x/gi, '0'), 2);

/** Where each box's events are, and how many events and unit masks it has. */
export const eventSections = {
  ubox: { number: '2.1.5', events: 5, masks: 9 },
  mesh: { number: '2.2.3', events: 49, masks: 250 },
  cha: { number: '2.2.10', events: 50, masks: 317 },
  imc: { number: '2.3.7', events: 45, masks: 389 },
  iio: { number: '2.4.5', events: 16, masks: 200 },
  irp: { number: '2.5.4', events: 30, masks: 49 },
  upi: { number: '2.6.6', events: 34, masks: 105 },
  m2m: { number: '2.7.5', events: 72, masks: 143 },
  m3upi: { number: '2.8.4', events: 62, masks: 361 },
  pcu: { number: '2.9.6', events: 24, masks: 0 },
};

/** A box's events as printed. A mask's `extra` is the cell for control bits above 31, where its table has one. */
export function manualEvents(box) {
  const lines = section(eventSections[box].number);
  const events = [];
  let hasExtra = false;
  for (const [index, line] of lines.entries()) {
    const code = /Event Code: *(\S+)/.exec(line);
    const cells = cellsOf(line);
    if (/^\W*Title:/.test(line)) events.push({ name: lines[index - 1].trim(), masks: [] });
    else if (code) events.at(-1).code = Number(code[1]);
    else if (cells[0] === 'Extension') hasExtra = cells[2].startsWith('xtra');
    else if (cells.length > 1) {
      events.at(-1).masks.push({ name: cells[0], pattern: cells[1], extra: hasExtra ? cells[2] : undefined });
    }
  }
  return events;
}

/** The derived metrics as printed, their formulas without spaces or the scan's TeX. */
export function manualMetrics() {
  return Object.entries({ cha: '2.2.9', imc: '2.3.6', upi: '2.6.5', pcu: '2.9.5' }).flatMap(([box, number]) =>
    section(number).flatMap((line) => {
      const [, name, formula] = /^(\w+):.*\t(.*)/.exec(line) ?? [];
      return name ? [{ box, name, formula: formula.replace(/\\text\{([^}]*)\}/g, '$1').replace(/[$\\\s]/g, '') }] : [];
    }),
  );
}

/** Tables 3-1 to 3-4, one for each of the CHA's queues. */
export function manualIdiOpcodes() {
  let queue;
  return section('3.1.1').flatMap((line) => {
    queue = /^Table 3-.*relevant to (\w+)/.exec(line)?.[1] ?? queue;
    const [value, name] = cellsOf(line);
    return value.startsWith('0x') ? [{ name, group: queue, value: Number(value) }] : [];
  });
}

/** Table 3-6 or 3-8: a row for each opcode value, a column for each message class. */
export function manualOpcodeGrid(number) {
  let heads = [];
  return section(number).flatMap((line) => {
    const [first, ...cells] = cellsOf(line);
    if (first === 'Opc') heads = cells;
    if (!/^[01]{4}$/.test(first)) return [];
    return cells
      .map((name, column) => ({ name, group: heads[column], value: parseInt(first, 2) }))
      .filter(({ name }) => /^\w/.test(name));
  });
}

/** Table 3-5, in the order of its codes. */
export const manualUpiClasses = () =>
  section('3.1.2')
    .map(cellsOf)
    .filter(([code, name]) => /^b[01]{4}$/.test(code) && name !== '---')
    .map(([code, name]) => [name.replace(' - ', '_').toUpperCase(), patternValue(code)]);
