import { readShared } from '../../support/shared';

/** Each part's vendor list, and its number of general counters with SMT off. */
export const parts = {
  skylake: { list: 'SKL/events/skylake', counters: 8 },
  'skylake-sp': { list: 'SKX/events/skylakex', counters: 8 },
  broadwell: { list: 'BDW/events/broadwell', counters: 8 },
  haswell: { list: 'HSW/events/haswell', counters: 8 },
  'haswell-e': { list: 'HSX/events/haswellx', counters: 8 },
  ivybridge: { list: 'IVB/events/ivybridge', counters: 8 },
  'ivybridge-e': { list: 'IVT/events/ivytown', counters: 8 },
  sandybridge: { list: 'SNB/events/sandybridge', counters: 8 },
  'westmere-sp': { list: 'WSM-EP-SP/events/WestmereEP-SP', counters: 4 },
  'westmere-dp': { list: 'WSM-EP-DP/events/WestmereEP-DP', counters: 4 },
  nehalem: { list: 'NHM-EP/events/NehalemEP', counters: 4 },
  knl: { list: 'KNL/events/knightslanding', counters: 2 },
  knc: { counters: 2 },
  'goldmont-plus': { list: 'GLP/events/goldmontplus', counters: 4 },
  goldmont: { list: 'GLM/events/goldmont', counters: 4 },
  airmont: { list: 'SLM/events/Silvermont', counters: 2 },
  silvermont: { list: 'SLM/events/Silvermont', counters: 2 },
  bonnell: { list: 'BNL/events/bonnell', counters: 2 },
};

/** The manual's tables of model-specific events. Tables 5 and 7 only add to the table before them. */
export const tables = [
  { table: 2, rows: 276, parts: ['skylake'] },
  { table: 3, rows: 334, parts: ['broadwell'] },
  { table: 4, rows: 331, parts: ['haswell', 'haswell-e'] },
  { table: 5, rows: 3, parts: ['haswell-e'] },
  { table: 6, rows: 282, parts: ['ivybridge', 'ivybridge-e'] },
  { table: 7, rows: 6, parts: ['ivybridge-e'] },
  { table: 8, rows: 285, parts: ['sandybridge'] },
  { table: 9, rows: 306, parts: ['westmere-sp'] },
  { table: 10, rows: 304, parts: ['westmere-dp'] },
  { table: 11, rows: 288, parts: ['nehalem'] },
  { table: 12, rows: 77, parts: ['knl'] },
  { table: 13, rows: 53, parts: ['knc'] },
  { table: 14, rows: 99, parts: ['goldmont-plus'] },
  { table: 15, rows: 86, parts: ['goldmont'] },
  { table: 16, rows: 73, parts: ['airmont'] },
  { table: 17, rows: 73, parts: ['silvermont'] },
  { table: 18, rows: 273, parts: ['bonnell'] },
];

export const manualText = () => readShared('manuals/intel-core-events.txt');

export const vendorList = (part) =>
  parts[part].list ? JSON.parse(readShared(`vendor/intel-perfmon/${parts[part].list}_core.json`)).Events : [];

/** A vendor list by name, in the catalog's terms. */
export function vendorFacts(part) {
  const events = vendorList(part);
  const firstFixed = events.some((event) => event.Counter === 'Fixed counter 0') ? 0 : 1;
  const numbers = (text) => text.split(',').map(Number);

  function placement(event) {
    const fixedNumber = /^Fixed counter (\d)$/.exec(event.Counter)?.[1];
    if (fixedNumber !== undefined) {
      const fixed = Number(fixedNumber) - firstFixed;
      return { code: 0, umask: fixed + 1, fixed };
    }
    const counters = numbers(event.CounterHTOff ?? event.Counter);
    return {
      code: numbers(event.EventCode)[0],
      umask: numbers(event.UMask)[0],
      counters: counters.length === parts[part].counters ? undefined : counters,
    };
  }

  function facts(event) {
    const msrs = numbers(event.MSRIndex);
    // Nehalem has a single offcore register, so naming it restricts nothing.
    const tied = msrs.length === 1 && [0x1a6, 0x1a7].includes(msrs[0]) && part !== 'nehalem';
    return {
      ...placement(event),
      cmask: Number(event.CounterMask),
      inv: Number(event.Invert),
      edge: Number(event.EdgeDetect),
      any: Number(event.AnyThread ?? 0),
      config1: msrs[0] === 0 ? undefined : Number(event.MSRValue),
      precise: event.PEBS !== '0',
      msr: tied ? msrs[0] : undefined,
    };
  }

  return new Map(events.map((event) => [event.EventName, facts(event)]));
}

/** Every row as printed. A row is a name on one line, then its configuration and description on the next. */
export function manualRows() {
  const rows = [];
  const lines = manualText().split('\n');
  let table;
  lines.forEach((line, index) => {
    table = Number(/^Table (\d+):/.exec(line)?.[1] ?? table);
    if (!table || !line.endsWith('\t') || /^Event (Name|Mask Mnemonic)\t/.test(line)) return;
    rows.push({ table, name: line.trim(), configuration: lines[index + 1].split('\t')[0] });
  });
  return rows;
}

const settings = [
  ['code', /^EventSel=([0-9A-F]{2})H$/, 16],
  ['umask', /^UMask=([0-9A-F]{2})H$/, 16],
  ['cmask', /^CMask=(\d+)$/, 10],
  ['inv', /^Invert=(1)$/, 10],
  ['edge', /^EdgeDetect=(1)$/, 10],
  ['any', /^AnyThread=(1)$/, 10],
  ['config1', /^MSR_PEBS_(?:FRONTEND|LD_LAT_THRESHOLD)=0x([0-9A-F]+)$/, 16],
];
const flags = ['Architectural', 'Fixed', 'Precise', 'USR=0', 'USR=1', 'OS=0', 'OS=1'];

/** Throws on any term that it does not know, so that no damage passes unnoticed. */
export function parseConfiguration(text) {
  const terms = text.split(',').map((term) => term.trim());
  const facts = { cmask: 0, inv: 0, edge: 0, any: 0, config1: undefined, precise: terms.includes('Precise') };
  for (const term of terms.filter((each) => !flags.includes(each))) {
    const setting = settings.find(([, pattern]) => pattern.test(term));
    if (!setting) throw new Error(`Unreadable term "${term}" in "${text}"`);
    const [field, pattern, radix] = setting;
    facts[field] = parseInt(pattern.exec(term)[1], radix);
  }
  const level = terms.includes('OS=0') ? 'user' : terms.includes('USR=0') ? 'kernel' : undefined;
  return { facts, level, fixed: terms.includes('Fixed') };
}
