import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const readData = (name) =>
  JSON.parse(readFileSync(join(__dirname, '../../../events/intel/server', `${name}.json`), 'utf8'));

/** The programmable counters of each box. */
const counterCounts = { ubox: 2, pcu: 4, cha: 4, iio: 4, irp: 2, imc: 4, m2m: 4, upi: 4, m3upi: 3 };
export const boxes = Object.keys(counterCounts);
export const everyCounter = (box) => Array.from({ length: counterCounts[box] ?? 0 }, (_, index) => index);

export const files = Object.fromEntries([...boxes, 'mesh', 'iio-free-running'].map((name) => [name, readData(name)]));

export const dotted = (event, mask) => (mask ? `${event}.${mask}` : event);
export const spellings = (entry) => [entry.name, ...(entry.manual ?? [])];

/** One row for each mask that a box has, its share of the mesh events included. */
export function rowsOf(box) {
  const { unit, prefix } = files[box];
  return [files[box], files.mesh].flatMap((file) =>
    file.events.flatMap((event) =>
      event.masks
        .filter((mask) => (mask.units ?? event.units ?? file.units ?? [unit]).includes(unit))
        .map((mask) => {
          const names = spellings(event).flatMap((first) => spellings(mask).map((second) => dotted(first, second)));
          const aliases = (file.aliasUnit ?? unit) === unit ? (mask.aliases ?? []) : [];
          const code = Number(mask.code ?? event.code);
          return {
            names,
            fullNames: [...names.map((name) => prefix + name), ...aliases],
            facts: {
              code,
              umask: Number(mask.umask),
              terms: mask.terms ?? {},
              config1: mask.config1 ?? '0x0',
              counters: mask.counters ?? event.counters ?? (code === 0xff ? [] : everyCounter(box)),
            },
          };
        }),
    ),
  );
}

/** A lookup, ignoring case, of a box's encodings by their short `names` or their `fullNames`. */
export function lookup(box, kind) {
  const index = new Map(rowsOf(box).flatMap((row) => row[kind].map((name) => [name.toUpperCase(), row.facts])));
  return (name) => index.get(name.toUpperCase());
}
