import { InputError } from '../../base/input/input-error';
import { filtersOf } from '../../pmu/filter';
import type { Field } from '../../pmu/layout';
import { controlField, type UnitType } from '../../pmu/unit';
import type { Catalog } from '../catalog';
import type { CatalogEvent } from '../family';
import { SHORT_TERMS } from '../resolve/modifiers';

/** What the full parser makes of a name. */
interface Named {
  readonly config: bigint;
  readonly control: bigint;
  readonly usr: boolean;
  readonly os: boolean;
}

/** The effect of the modifiers after a name. */
interface Suffix {
  readonly bits: bigint;
  /** The bits of a config that it leaves as they are. */
  readonly kept: bigint;
  readonly usr?: boolean;
  readonly os?: boolean;
}

const NO_SUFFIX: Suffix = { bits: 0n, kept: -1n };
const RINGS: Readonly<Record<string, Pick<Suffix, 'usr' | 'os'> | undefined>> = {
  u: { usr: true },
  k: { os: true },
  uk: { usr: true, os: true },
  ku: { usr: true, os: true },
  'u=1': { usr: true },
  'k=1': { os: true },
  'u=0': { usr: false },
  'k=0': { os: false },
};
const TERM = /^(c|cmask|i|inv|e|edge|t)(?:=(\d{1,3}|0x[0-9a-f]{1,2}))?$/;
const KEYS = ['c', 'cmask', 'i', 'inv', 'e', 'edge', 't', 'u', 'k', 'uk', 'ku'];
/** Where the first of those modifiers begins. */
const SUFFIX = new RegExp(`:(?:${KEYS.join('|')})(?:[=:]|$)`);
const NAME = /^(?:\w+::)?([\w.-]+)((?::[\w.]+)*)$/;
const LONGEST_NAME = 256;
const MOST_REMEMBERED = 65_536;

function remember<V>(memory: Map<string, V | null>, key: string, value: V | undefined): V | undefined {
  if (memory.size === MOST_REMEMBERED) memory.clear();
  memory.set(key, value ?? null);
  return value;
}

/**
 * A short cut for the commonest strings: a core event by name, then thresholds and rings. Names and modifiers are each
 * worked out once, and then only combined. Whatever is not plainly of that form is left to the full parser.
 */
export class CommonForms<N extends Named> {
  private readonly unit: UnitType;
  private readonly names = new Map<string, { named: N; fixedBits: bigint } | null>();
  private readonly modifiers = new Map<string, Suffix | null>();
  private readonly ringBits: readonly bigint[];

  constructor(
    private readonly catalog: Catalog,
    private readonly parse: (name: string) => N,
  ) {
    this.unit = catalog.part.core;
    const [usr = 0n, os = 0n] = [this.unit.control.fields.usr?.mask, this.unit.control.fields.os?.mask];
    this.ringBits = [0n, usr, os, usr | os];
  }

  match(text: string): (Named & { readonly named: N }) | undefined {
    const cut = typeof text === 'string' ? text.search(SUFFIX) : 0;
    const name = cut < 0 ? text : cut === 0 ? '' : text.slice(0, cut);
    let known = this.names.get(name);
    if (known === undefined) known = remember(this.names, name, this.learnName(name));
    const suffix = known && (cut < 0 ? NO_SUFFIX : this.suffixFrom(text, cut + 1));
    if (!known || !suffix) return undefined;
    const { named, fixedBits } = known;
    const rings = suffix.usr === undefined && suffix.os === undefined ? named : suffix;
    const [usr, os] = [rings.usr ?? rings.os !== true, rings.os ?? rings.usr !== true];
    if (!usr && !os) return undefined;
    const config = (named.config & suffix.kept) | suffix.bits;
    return {
      named,
      config,
      usr,
      os,
      control: config | fixedBits | (this.ringBits[Number(usr) + 2 * Number(os)] ?? 0n),
    };
  }

  private suffixFrom(text: string, start: number): Suffix | undefined {
    const colon = text.indexOf(':', start);
    const token = colon < 0 ? text.slice(start) : text.slice(start, colon);
    let own = this.modifiers.get(token);
    if (own === undefined) own = remember(this.modifiers, token, this.learnModifier(token));
    if (!own || colon < 0) return own ?? undefined;
    const rest = this.suffixFrom(text, colon + 1);
    if (!rest || (own.kept | rest.kept) !== -1n) return undefined;
    return { bits: own.bits | rest.bits, kept: own.kept & rest.kept, usr: rest.usr ?? own.usr, os: rest.os ?? own.os };
  }

  private learnModifier(token: string): Suffix | undefined {
    if (Object.hasOwn(RINGS, token)) return { ...NO_SUFFIX, ...RINGS[token] };
    const [, key, digits] = TERM.exec(token) ?? [];
    const field: Field | undefined =
      key === undefined ? undefined : controlField(this.unit, SHORT_TERMS.get(key) ?? key);
    if (!field || (digits === undefined && field.width > 1) || Number(digits) >= 2 ** field.width) return undefined;
    return { bits: field.encode(Number(digits ?? 1)), kept: ~field.mask };
  }

  private learnName(written: string): { named: N; fixedBits: bigint } | undefined {
    const { catalog } = this;
    const [, name, masks = ''] = (written.length < LONGEST_NAME && NAME.exec(written)) || [];
    if (name === undefined) return undefined;
    const events = (masks === '' ? [''] : masks.split(':').slice(1)).map((mask) =>
      catalog.event(mask === '' ? name : `${name}.${mask}`),
    );
    if (!events.every((event) => this.isPlain(event, name))) return undefined;
    try {
      const named = this.parse(written);
      return { named, fixedBits: named.control & ~named.config & ~(this.ringBits[3] ?? 0n) };
    } catch (error) {
      if (error instanceof InputError) return undefined;
      throw error;
    }
  }

  /** Whether modifiers change only its control, and none of their words could be a mask of its own. */
  private isPlain(event: CatalogEvent | undefined, name: string): boolean {
    const { catalog, unit } = this;
    if (event?.unit !== unit || event.config1 !== undefined || filtersOf(unit, event.config).length > 0) return false;
    const { code, family } = event;
    const hasOwnMeaning = (key: string): boolean =>
      family.fields.some((field) => field.name.toLowerCase() === key) ||
      [name, family.name].some((head) => catalog.event(`${head}.${key}`));
    const isSpecial = code === unit.pairing?.mergeCode || (code === 0 && (unit.fixed?.length ?? 0) > 0);
    return !isSpecial && !KEYS.some(hasOwnMeaning);
  }
}
