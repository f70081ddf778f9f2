import { present } from '../../base/collections';
import { InputError, unknownName } from '../../base/input/input-error';
import { hex, parseInteger, setBitPositions } from '../../base/numbers';
import {
  configMask,
  controlField,
  controlFor,
  filterField,
  openFilterBits,
  termName,
  termNames,
  type UnitType,
} from '../../pmu/unit';
import type { Catalog } from '../catalog';
import type { NamedValue } from '../catalog-file';
import { type EventSpec, isMerge } from '../event-spec';
import type { CatalogEvent } from '../family';
import { withFilter } from './filter-value';

const SWITCH_WORDS = new Map([
  ['y', 1n],
  ['t', 1n],
  ['n', 0n],
  ['f', 0n],
]);

/** A one-bit value, which libpfm4 also takes as y, n, t or f. */
export const parseSwitch = (text: string): bigint => SWITCH_WORDS.get(text.toLowerCase()) ?? parseInteger(text);

export const valueNamed = (values: readonly NamedValue[], word: string): NamedValue | undefined =>
  values.find(({ name }) => name.toLowerCase() === word.toLowerCase());

/** An event while its string is being read: each syntax adds terms and modifiers to one of these. */
export class Draft {
  label: string | undefined;
  box: number | undefined;
  usr: boolean | undefined;
  os: boolean | undefined;
  /** The rings in a whole register value. They hold unless a modifier names a ring. */
  writtenRings: { usr?: boolean; os?: boolean } = {};
  /** Control bits that are no part of perf's config. */
  extraControl = 0n;
  config1: bigint | undefined;
  oncePerCore = false;
  /** The catalog's entry that it started from. */
  private named: CatalogEvent | undefined;
  private readonly words: NamedValue[] = [];
  private readonly given = new Map<string, bigint>();

  constructor(
    readonly catalog: Catalog,
    readonly unit: UnitType,
    public config = 0n,
  ) {}

  static from(catalog: Catalog, event: CatalogEvent, config = event.config): Draft {
    const draft = new Draft(catalog, event.unit, config);
    draft.named = event;
    draft.config1 = event.config1;
    draft.writtenRings = { usr: event.level === 'user' || undefined, os: event.level === 'kernel' || undefined };
    return draft;
  }

  /** A value is a number or, for some terms, a word such as an opcode's name. */
  setWritten(name: string, text: string): void {
    const field = controlField(this.unit, name) ?? filterField(this.unit, name);
    const known = this.namedValues(termName(this.unit, name));
    if (known.length === 0 || !/^[a-z]/i.test(text))
      return this.setTerm(name, field?.width === 1 ? parseSwitch(text) : parseInteger(text));
    const chosen = text.split('+').map((word) => {
      const value = valueNamed(known, word.trim());
      if (!value)
        throw unknownName(
          `${termName(this.unit, name)} value`,
          word,
          known.map((each) => each.name),
        );
      return value;
    });
    if (chosen.length > 1 && !chosen.every(({ adds }) => adds))
      throw new InputError(`${termName(this.unit, name)} takes one value`);
    this.words.push(...chosen);
  }

  /** The words for a term's values or, without a term, those that stand alone. */
  namedValues(term?: string): NamedValue[] {
    return this.catalog.contents.values?.filter((value) => value.unit === this.unit.name && value.term === term) ?? [];
  }

  addWord(word: NamedValue): void {
    this.words.push(word);
  }

  setTerm(name: string, value: bigint): void {
    const { unit } = this;
    const [term, inFilter] = [termName(unit, name), filterField(unit, name)];
    // In perf, the high bits of a UPI mask go on into the extension.
    const wide = term === 'umask' && value > 0xffn ? controlField(unit, 'umask_wide') : undefined;
    const inControl = wide ?? controlField(unit, name);
    const earlier = this.given.get(term);
    if (earlier !== undefined && earlier !== value)
      throw new InputError(`${term} is given twice, as ${earlier} and ${value}`);
    this.given.set(term, value);
    if (inControl) {
      this.config = inControl.write(this.config, value);
    } else if (inFilter) {
      this.config1 = inFilter.write(this.config1 ?? 0n, value);
      // Naming a filter that has a switch turns it on.
      for (const { mask, shift, switch: enable } of unit.filters ?? [])
        if (enable && inFilter.isSet(mask << BigInt(shift))) this.config |= enable.mask;
    } else {
      throw unknownName(`${unit.name} term`, name, termNames(unit));
    }
  }

  /** Takes the selection from a whole register value, and refuses bits that the register does not have. */
  addRegisterValue(value: bigint): void {
    const stray = value & ~this.unit.control.declaredMask;
    if (stray !== 0n) {
      throw new InputError(
        `${hex(value)} sets bits that the ${this.unit.name} control reserves: ${setBitPositions(stray).join(', ')}`,
      );
    }
    this.config |= value & configMask(this.unit);
  }

  finish(text: string): EventSpec {
    const { unit, box } = this;
    this.setWords();
    for (const { unit: owner, term, enables } of this.catalog.contents.modifiers ?? [])
      if (owner === unit.name && enables && this.given.has(term) && !this.given.has(enables)) this.setTerm(enables, 1n);
    // Naming a ring leaves the other out, as in perf. Switching one off leaves the other in.
    const named = this.usr === undefined && this.os === undefined ? this.writtenRings : this;
    const usr = named.usr ?? named.os !== true;
    const os = named.os ?? named.usr !== true;
    if (!usr && !os) throw new InputError('both user and kernel counting are off, so nothing would be counted');
    const config = this.withWholeFilter();
    const control = controlFor(unit, config, { usr, os }) | this.extraControl;
    const { label = text, config1, oncePerCore } = this;
    const counters = this.countersFor(control);
    const event = withFilter(
      { text, label, unit, box, config, config1, filter: 0n, counters, oncePerCore, usr, os, control },
      this.named?.config1,
    );
    // Merge is written with its enable bit alone.
    return isMerge(event) ? { ...event, control: controlFor(unit, config, { usr: false, os: false }) } : event;
  }

  private setWords(): void {
    const sums = new Map<string, number>();
    for (const { terms, adds } of this.words) {
      for (const [term, value] of Object.entries(terms)) {
        if (adds) sums.set(term, (sums.get(term) ?? 0) | value);
        else this.setTerm(term, BigInt(value));
      }
    }
    for (const [term, sum] of sums) this.setTerm(term, BigInt(sum));
  }

  private countersFor(control: bigint): readonly number[] | undefined {
    const { catalog, unit, named } = this;
    const { event, umask } = unit.control.fields;
    const isAsNamed =
      named !== undefined && named.code === event.read(control) && named.umask === (umask?.read(control) ?? 0);
    let counters = isAsNamed ? named.counters : catalog.countersFor(unit, control);
    for (const [term, only] of Object.entries(unit.termCounters ?? {})) {
      if (unit.control.fields[term]?.isSet(control))
        counters = only.filter((counter) => counters?.includes(counter) ?? true);
    }
    return counters;
  }

  /** Linux drops a filter that lacks its first field. Completing it makes `coreid=2` mean what it says. */
  private withWholeFilter(): bigint {
    const { openFilter = [], control } = this.unit;
    const [first, ...others] = openFilter;
    if (!first) return this.config;
    const isGiven = (term: string | undefined): boolean => term !== undefined && this.given.has(term);
    const narrowed = others.filter(({ term, unless }) => isGiven(unless) && !isGiven(term));
    const config = narrowed.reduce((bits, { term }) => present(control.fields[term]).write(bits, 0), this.config);
    if (present(control.fields[first.term]).isSet(config)) return config;
    if (isGiven(first.term)) throw new InputError(`${first.term}=0 selects nothing`);
    const isFiltered = others.some(({ term, unless }) => isGiven(term) || isGiven(unless));
    return isFiltered ? config | openFilterBits(this.unit, isGiven) : config;
  }
}
