// Writes the catalog of an AMD part, from Linux's event list and libpfm4's tables. It takes names, encodings and
// formulas, and no descriptions.
//
//   node scripts/catalogs/amd.js linux/tools/perf/pmu-events/arch/x86/amdzen4 \
//     libpfm4/lib/events/amd64_events_fam19h_zen4.h > events/amd/catalog/zen4.json
const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');

const UNITS = { L3PMC: 'amd_l3', DFPMC: 'amd_df', UMCPMC: 'amd_umc' };
const TERMS = ['EnAllCores', 'EnAllSlices', 'SliceId', 'ThreadMask'];
/** The events of this file are second names for masks of other events. */
const SHORTHANDS = 'recommended.json';

/** perf's generic names, by the code and the mask that Linux's `events/amd/core.c` gives them. */
const GENERIC = [
  [0x76, 0, 'cycles', 'cpu-cycles'],
  [0xc0, 0, 'instructions'],
  [0xc2, 0, 'branches', 'branch-instructions'],
  [0xc3, 0, 'branch-misses'],
  [0x64, 0x09, 'cache-misses'],
  [0xa9, 0, 'stalled-cycles-frontend', 'idle-cycles-frontend'],
  [0x120, 0x01, 'ref-cycles'],
];

const hex = (number) => `0x${number.toString(16)}`;
const orNothing = (list) => (list.length > 0 ? list : undefined);

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return [...groups];
}

function eventOf(entry) {
  const [, family, mask] = /^([^.]+)\.?(.*)$/.exec(entry.EventName);
  const [unit, code] = [UNITS[entry.Unit] ?? 'cpu', Number(entry.EventCode ?? 0)];
  const umask = Number(entry.UMask ?? entry.RdWrMask ?? 0);
  const terms = orNothing(TERMS.filter((key) => key in entry).map((key) => [key.toLowerCase(), Number(entry[key])]));
  const generic = GENERIC.find((each) => unit === 'cpu' && each[0] === code && each[1] === umask);
  return { name: entry.EventName, family, mask, unit, code, umask, terms, aliases: generic?.slice(2) };
}

function familyOf([name, members]) {
  const [bare, masks] = [members.find(({ mask }) => !mask), members.filter(({ mask }) => mask)];
  const { code, terms } = members[0];
  if (members.some((each) => each.code !== code || String(each.terms) !== String(terms)))
    throw new Error(`the masks of ${name} differ in more than their unit mask`);
  return {
    name,
    aliases: bare?.aliases,
    code: hex(code),
    umask: bare && (bare.umask || masks.length > 0) ? hex(bare.umask) : undefined,
    terms: terms && Object.fromEntries(terms),
    masks: orNothing(masks.map(({ mask, umask, aliases }) => ({ name: mask, umask: hex(umask), aliases }))),
  };
}

const filesOf = (events) =>
  groupBy(events, ({ unit }) => unit).map(([unit, own]) => ({
    unit,
    events: groupBy(own, ({ family }) => family).map(familyOf),
  }));

/** perf's `d_ratio` gives 0 for a division by 0, where pmulab shows no value. */
const formulaOf = (expression) =>
  expression
    .replace(/cpu@([\w.]+)\\,cmask\\=(\w+)@/g, (_, event, threshold) => `${event}:c=${Number(threshold)}`)
    .replace(/d_ratio\(([^,]+), ([^()]+)\)/g, (_, ...sides) =>
      sides
        .slice(0, 2)
        .map((side) => (side.includes(' ') && !/^\([^()]*\)$/.test(side) ? `(${side})` : side))
        .join(' / '),
    );

function metricOf({ MetricName: name, MetricExpr, MetricGroup, ScaleUnit = '1' }) {
  const [, scale, unit] = /^([\d.]+(?:e-?\d+)?)(.*)$/.exec(ScaleUnit);
  const groups = MetricGroup?.split(';');
  return {
    name,
    groups,
    parent: groups?.find((group) => group.endsWith('_group'))?.replace(/_group$/, ''),
    formula: formulaOf(MetricExpr),
    scale: Number(scale) === 1 ? undefined : Number(scale),
    // Linux 6.12 says core clocks on Zen 4 too, although that event counts steps of 10 ns.
    unit: MetricExpr.includes('l3_xi_sampled_latency') ? 'ns' : unit,
  };
}

/** Each name in one of libpfm4's tables, with its code and mask. A name without a mask has the default masks. */
function libpfmNames(path) {
  const source = readFileSync(path, 'utf8').replace(/"(?:[^"\\]|\\.)*"/g, (text) =>
    /^"\w+"$/.test(text) ? text : '""',
  );
  const valueOf = (record, key) => new RegExp(`\\.${key}\\s*=\\s*"?([\\w| ]+)`).exec(record)?.[1];
  const tables = new Map(
    [...source.matchAll(/(\w+)\[\]\s*=\s*\{(.*?)\n\};/gs)].map(([, name, body]) => [name, body.match(/\{.*?\}/gs)]),
  );
  const unit = path.endsWith('_l3.h') ? 'amd_l3' : 'cpu';
  return [...tables.values()].at(-1).flatMap((event) => {
    const [name, code] = [valueOf(event, 'name'), Number(valueOf(event, 'code'))];
    const masks = (tables.get(valueOf(event, 'umasks')) ?? []).map((mask) => ({
      name: `${name}.${valueOf(mask, 'uname')}`,
      umask: Number(valueOf(mask, 'ucode')),
      isDefault: valueOf(mask, 'uflags')?.includes('DFL'),
    }));
    const defaults = masks.filter(({ isDefault }) => isDefault);
    const hasBare = masks.length === 0 || defaults.length > 0;
    const bare = { name, umask: defaults.reduce((bits, { umask }) => bits | umask, 0) };
    return [...masks, ...(hasBare ? [bare] : [])].map((each) => ({ ...each, unit, code }));
  });
}

/** The listed event with the same encoding, or one with the same code and another mask, or else a raw config. */
function targetOf(events, { unit, code, umask }) {
  const sameCode = events.filter((each) => each.unit === unit && each.code === code);
  const same = sameCode.find((each) => each.umask === umask);
  if (same) return same.name;
  if (sameCode.length > 0) return `${sameCode[0].name}:umask=${hex(umask)}`;
  return hex((code >> 8) * 2 ** 32 + (umask << 8) + (code & 0xff));
}

/** JSON with one line for each event, metric and synonym. */
function text(value, depth = 0) {
  if (depth === 4 || value.name || typeof value !== 'object') return JSON.stringify(value);
  if (Array.isArray(value)) return `[\n${value.map((each) => text(each, depth + 1)).join(',\n')}\n]`;
  const members = Object.entries(value).map(([key, each]) => `"${key}":${text(each, depth + 1)}`);
  return `{\n${members.join(',\n')}\n}`;
}

const [folder, ...tables] = process.argv.slice(2);
if (!folder) throw new Error('usage: amd.js LINUX_FOLDER [LIBPFM_TABLE...]');
const entries = readdirSync(folder)
  .filter((file) => file.endsWith('.json'))
  .sort()
  .flatMap((file) => JSON.parse(readFileSync(join(folder, file), 'utf8')).map((entry) => ({ ...entry, file })));
const eventsIn = (isWanted) => entries.filter(({ EventName, file }) => EventName && isWanted(file)).map(eventOf);
const events = eventsIn((file) => file !== SHORTHANDS);
// Linux's list for Zen 4 repeats two metrics.
const metrics = new Map(entries.filter(({ MetricName }) => MetricName).map((entry) => [entry.MetricName, entry]));
console.log(
  text({
    files: filesOf(events),
    shorthands: filesOf(eventsIn((file) => file === SHORTHANDS)),
    metrics: [...metrics.values()].map(metricOf),
    synonyms: Object.fromEntries(tables.flatMap(libpfmNames).map((each) => [each.name, targetOf(events, each)])),
  }),
);
