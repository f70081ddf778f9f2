import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { readShared, sharedFolder } from '../../support/shared';

const LINUX = 'vendor/linux-amdzen5';

/** Every event and metric of Linux's lists. */
export const linuxEntries = () =>
  readdirSync(join(sharedFolder, LINUX))
    .filter((file) => file.endsWith('.json'))
    .flatMap((file) => JSON.parse(readShared(`${LINUX}/${file}`)));

export const manualText = () => readShared('manuals/amd-zen5-counters.txt').replaceAll('\\_', '_');

const UNITS = { '': 'cpu', L3: 'amd_l3', UMC: 'amd_umc' };
const FIELD_ROW = /^(\d)(?::(\d))?\s+(?:<p>)?(?:<b>|\*\*)?(\w+)[^\t]*?Read-write/;
const VALUE_ROW = /^([0-9A-F]{1,2})h\s+(?!Reserved)(.+)/;

function fieldsIn(body) {
  const fields = [];
  // The scan runs the rows of one table together.
  for (const line of body.replace(/\.(\d \*\*)/g, '.\n$1').split('\n')) {
    const [, high, low = high, name] = FIELD_ROW.exec(line) ?? [];
    if (name) fields.push({ name, high: Number(high), low: Number(low), values: [] });
    const [, value, meaning] = VALUE_ROW.exec(line) ?? [];
    if (value) fields.at(-1).values.push({ value: parseInt(value, 16), meaning: meaning.trim() });
  }
  return fields;
}

/** The manual's events, each with the named bits and fields of its unit mask. */
export function manualEvents() {
  const text = manualText();
  const headings = [...text.matchAll(/(L3|UMC)?PMCx([0-9A-F]+) \[[^\]]*\][\s*]*\(\s*(?:<code>)?[\w:]*::(\w+)/g)];
  return headings.map((heading, index) => {
    const body = text.slice(heading.index, headings[index + 1]?.index);
    const unit = UNITS[heading[1] ?? ''];
    // A UMC table shows the whole control register, not the unit mask.
    const fields = unit === 'amd_umc' ? [] : fieldsIn(body);
    return { unit, code: parseInt(heading[2], 16), name: heading[3], fields, body };
  });
}

/** The rows of the two tables of formulas, with the typesetting taken out. */
export function manualTables() {
  const [, first, second] = manualText().split(/^\*Table 1: .*|^Table 2: .*|^### 1\.3 .*/m);
  const rows = (table) =>
    table
      .split('\n')
      .map((line) => line.trim().split('\t'))
      .filter((cells) => cells.at(-1).includes('Event'))
      .map((cells) => ({ title: cells[0], formula: cells.at(-1).replace(/\\text\{([^}]*)\}|\$/g, '$1') }));
  return [rows(first), rows(second)];
}

/** perf's raw config. Only the core and the fabric have the upper parts of the code and the mask. */
export const pack = (code, umask = 0) =>
  (BigInt(code >> 8) << 32n) | BigInt(((umask >> 8) << 24) | ((umask & 0xff) << 8) | (code & 0xff));

/** A Linux event's unit and raw config. */
export function linuxEncoding(entry) {
  const at = (key, position) => BigInt(entry[key] ?? 0) << position;
  const filter = at('EnAllSlices', 46n) | at('EnAllCores', 47n) | at('SliceId', 48n) | at('ThreadMask', 56n);
  return {
    pmu: { L3PMC: 'amd_l3', UMCPMC: 'amd_umc' }[entry.Unit] ?? 'cpu',
    config: pack(Number(entry.EventCode), Number(entry.UMask ?? entry.RdWrMask ?? 0)) | filter,
  };
}
