import { present } from '../../pmu/base/collections';
import { InputError, unknownName } from '../../pmu/base/input-error';
import { hex, setBitPositions } from '../../pmu/base/numbers';
import { configMask, controlFor, openFilterBits, type UnitType } from '../../pmu/unit';
import { type EventSpec, isMerge } from '../event-spec';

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
  private readonly given = new Map<string, bigint>();

  constructor(
    readonly unit: UnitType,
    public config = 0n,
  ) {}

  setTerm(name: string, value: bigint): void {
    const { terms, termAliases = {}, control } = this.unit;
    const lower = name.toLowerCase();
    const term = Object.hasOwn(termAliases, lower) ? present(termAliases[lower]) : lower;
    if (!terms.includes(term))
      throw unknownName(`${this.unit.name} term`, name, [...terms, ...Object.keys(termAliases)]);
    const earlier = this.given.get(term);
    if (earlier !== undefined && earlier !== value)
      throw new InputError(`${term} is given twice, as ${earlier} and ${value}`);
    this.given.set(term, value);
    this.config = present(control.fields[term]).write(this.config, value);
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
    // Naming a ring leaves the other out, as in perf. Switching one off leaves the other in.
    const named = this.usr === undefined && this.os === undefined ? this.writtenRings : this;
    const usr = named.usr ?? named.os !== true;
    const os = named.os ?? named.usr !== true;
    if (!usr && !os) throw new InputError('both user and kernel counting are off, so nothing would be counted');
    const config = this.withWholeFilter();
    const event = {
      text,
      label: this.label ?? text,
      unit,
      box,
      config,
      usr,
      os,
      control: controlFor(unit, config, { usr, os }) | this.extraControl,
    };
    // Merge is written with its enable bit alone.
    return isMerge(event) ? { ...event, control: controlFor(unit, config, { usr: false, os: false }) } : event;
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
