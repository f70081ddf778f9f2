import { InputError, quote, unknownName } from '../../base/input/input-error';
import type { Part } from '../../pmu/part';
import pmus from './libpfm-pmus.json';

/** Resolves the word before libpfm4's `::`. A PMU that has `boxes` takes a box's number, or none for every box. */
export function resolvePrefix(part: Part, written: string): { unit: string; box: number | undefined } {
  const name = written.toLowerCase();
  const [, stem, digits] = /^(.*\D)(\d{1,9})$/.exec(name) ?? [];
  const pmu = pmus.find((each) => each.name === name || (each.boxes !== undefined && each.name === stem));
  const own = pmus.filter(({ parts }) => parts.includes(part.name));
  const ownNames = own.map((each) => each.name);
  if (!pmu) throw unknownName('PMU', written, ownNames);
  if (!own.includes(pmu)) {
    const advice = own[0] ? `write ${own[0].name}:: or leave the prefix out` : 'leave the prefix out';
    const owners = pmu.parts.length > 2 ? 'other parts' : pmu.parts.join(' and ');
    throw new InputError(`${quote(written)} is a PMU of ${owners}, not of ${part.name}; ${advice}`);
  }
  if (pmu.boxes === undefined || pmu.name === name) return { unit: pmu.unit, box: undefined };
  if (Number(digits) >= pmu.boxes)
    throw new InputError(`there is no ${written}; the last is ${pmu.name}${pmu.boxes - 1}`);
  return { unit: pmu.unit, box: Number(digits) };
}
