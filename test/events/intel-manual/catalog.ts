import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const read = (name) => JSON.parse(readFileSync(join(__dirname, `../../../events/intel/catalog/${name}.json`), 'utf8'));

export const lineages = ['nehalem', 'sandybridge', 'silvermont', 'bonnell', 'knc'].map(read);
export const offcoreTables = read('offcore').tables;

const hex = (text) => (text === undefined ? undefined : Number(text));

/** One part's rows, with the file's defaults filled in. */
export function rowsOf(part) {
  const { events } = lineages.find((lineage) => lineage.parts.includes(part));
  return events.flatMap((event) =>
    event.masks
      .filter((mask) => mask.parts?.includes(part) ?? true)
      .map((mask) => ({
        name: mask.name === '' ? event.name : `${event.name}.${mask.name}`,
        aliases: mask.aliases ?? [],
        level: mask.level,
        facts: {
          code: hex(mask.code ?? event.code),
          umask: hex(mask.umask),
          cmask: mask.cmask ?? 0,
          inv: mask.inv ?? 0,
          edge: mask.edge ?? 0,
          any: mask.any ?? 0,
          config1: hex(mask.config1),
          counters: mask.counters,
          fixed: mask.fixed,
          precise: mask.precise ?? false,
        },
      })),
  );
}

export const spellings = (row) => [row.name, ...(row.aliases ?? [])];

export const rowsByName = (part) => new Map(rowsOf(part).flatMap((row) => spellings(row).map((name) => [name, row])));

/** What a request and a response compose to, or undefined if the part lacks either. */
export function offcoreFacts(part, requestName, responseName) {
  const table = offcoreTables.find(({ parts }) => parts.includes(part));
  const request = table?.requests.find(({ name }) => name === requestName);
  const response = table?.responses.find(({ name }) => name === responseName);
  if (!request || !response) return undefined;
  const exception = table.exceptions.find((pair) => pair.request === requestName && pair.response === responseName);
  return {
    code: 0xb7,
    umask: 0x01,
    cmask: 0,
    inv: 0,
    edge: 0,
    any: 0,
    config1: Number(exception?.config1 ?? BigInt(request.bits) | BigInt(response.bits)),
    counters: table.counters,
    precise: false,
    msr: hex(request.msr ?? response.msr),
  };
}
