import { InputError } from '../../base/input/input-error';
import { type IntelPart, responseBits } from '../../pmu/intel/design';
import type { Composer } from '../catalog';
import type { CatalogEvent, EventFamily } from '../family';
import { unknownWord } from '../resolve/unknown-word';
import tables from './catalog/offcore.json';
import { generatedList } from './generated-list';

/** A request type or a response type: some bits of the offcore-response register. */
interface Piece {
  readonly name: string;
  readonly bits: string;
  readonly aliases?: readonly string[];
  readonly description: string;
}

export interface OffcoreTable {
  readonly parts: readonly string[];
  readonly counters?: readonly number[];
  readonly requests: readonly Piece[];
  readonly responses: readonly Piece[];
  /** Pairs whose listed value is not the sum of their pieces. */
  readonly exceptions: readonly { readonly request: string; readonly response: string; readonly config1: string }[];
}

/** libpfm4's responses that mean more on a server than on the client whose table it extends. */
const serverResponses: readonly (Piece & Pick<OffcoreTable, 'parts'>)[] = tables.serverResponses;

/** A sibling's table: the pieces of its own list, and then those of its kin that the list does not contradict. */
function withListedPieces(kin: OffcoreTable, list: string): OffcoreTable {
  const { offcore } = generatedList(list);
  if (!offcore) return kin;
  const merged = (own: Readonly<Record<string, string>>, theirs: readonly Piece[]): Piece[] => [
    ...Object.entries(own).map(([name, bits]) => ({
      description: name,
      ...theirs.find((piece) => piece.name === name),
      name,
      bits,
    })),
    ...theirs.filter(({ name }) => !(name in own) && !offcore.lacks.includes(name)),
  ];
  return {
    ...kin,
    requests: merged(offcore.requests, kin.requests),
    responses: [
      ...serverResponses.filter(({ parts }) => parts.includes(list)),
      ...merged(offcore.responses, kin.responses),
    ],
    exceptions: Object.entries(offcore.exceptions).map(([pair, config1]) => {
      const [request = '', ...response] = pair.split('.');
      return { request, response: response.join('.'), config1 };
    }),
  };
}

export function offcoreTable({ events, lists }: IntelPart): OffcoreTable | undefined {
  const kin = (tables.tables as readonly OffcoreTable[]).find(({ parts }) => parts.includes(events));
  // A part that has no kin's table starts from an empty one.
  const first = kin ?? (lists.length > 0 ? { parts: [], requests: [], responses: [], exceptions: [] } : undefined);
  return first && lists.reduce(withListedPieces, first);
}

const NAME = /^(?:offcore_response(?:_([01]))?|ocr)(?:\.(.+))?$/i;
const FAMILY: EventFamily = {
  name: 'OFFCORE_RESPONSE',
  spellings: ['OFFCORE_RESPONSE'],
  members: [],
  bare: undefined,
  fields: [],
};

const namesOf = ({ name, aliases = [] }: Piece): string[] => [name, ...aliases];
const find = (pieces: readonly Piece[], name: string): Piece | undefined =>
  pieces.find((piece) => namesOf(piece).some((each) => each.toLowerCase() === name.toLowerCase()));
/**
 * Intel's `SUPPLIER.SNOOP` is complete as listed, even where its second half is no snoop bit, as in
 * `L3_HIT.SPL_HIT`.
 */
const isWhole = ({ name }: Piece): boolean => name.includes('.');
export const unionOf = (pieces: readonly Piece[]): bigint =>
  pieces.reduce((bits, piece) => bits | BigInt(piece.bits), 0n);

/** Offcore-response events: any requests with any responses, in Intel's spellings and libpfm4's. */
export class OffcoreComposer implements Composer {
  constructor(
    private readonly part: IntelPart,
    private readonly table: OffcoreTable,
  ) {}

  get code(): number | undefined {
    return this.part.design.offcore?.registers[0]?.code;
  }

  compose(name: string, tokens: readonly string[]): { event: CatalogEvent; rest: readonly string[] } | undefined {
    const [matched, register, dotted] = NAME.exec(name) ?? [];
    if (matched === undefined) return undefined;
    const [requests, responses, rest]: [Piece[], Piece[], string[]] = [[], [], []];
    const take = (kind: 'request' | 'response', written: string): void => {
      const pieces = this.table[`${kind}s`];
      const piece = find(pieces, written);
      if (!piece)
        throw unknownWord(
          `offcore ${kind}`,
          written,
          pieces.flatMap(namesOf),
          "'pmulab list events offcore' shows them all",
        );
      (kind === 'request' ? requests : responses).push(piece);
    };
    let raw: bigint | undefined;
    let isIntelSpelling = dotted !== undefined;
    for (const token of dotted === undefined ? tokens : [dotted, ...tokens]) {
      const [, kind, written = ''] = /^(request|response)\s*=\s*(.*)$/i.exec(token) ?? [];
      const [head = '', ...tail] = token.split('.');
      isIntelSpelling ||= kind !== undefined;
      if (kind !== undefined) {
        take(kind.toLowerCase() === 'request' ? 'request' : 'response', written);
      } else if (/^0x[0-9a-f]{1,16}$/i.test(token)) {
        raw = BigInt(token);
      } else if (find(this.table.responses, token) && !find(this.table.requests, token)) {
        take('response', token);
      } else if (find(this.table.requests, head) || token === dotted) {
        take('request', head);
        if (tail.length > 0) take('response', tail.join('.'));
      } else if (/^\w{6,}$/.test(token) && !/^(in_?tx|once_per_core|pinned|precise)/i.test(token)) {
        throw unknownWord(
          'offcore request or response',
          token,
          [...this.table.requests, ...this.table.responses].flatMap(namesOf),
        );
      } else {
        rest.push(token);
      }
    }
    if (raw !== undefined) {
      if (requests.length + responses.length > 0)
        throw new InputError('give the offcore register a number or names, not both');
      rest.push(`offcore_rsp=${raw}`);
    }
    // Intel lists the bare name with an empty register. libpfm4's numbered names default to everything.
    const isBare = register === undefined && requests.length + responses.length === 0;
    return { event: this.event(requests, responses, Number(register ?? 0), isIntelSpelling || isBare), rest };
  }

  all(): CatalogEvent[] {
    const { requests, responses } = this.table;
    const whole = responses.filter(
      (response) =>
        (isWhole(response) || this.withAnySnoop(BigInt(response.bits)) === BigInt(response.bits)) &&
        !this.lacksSupplier(BigInt(response.bits)),
    );
    const registers = this.part.design.offcore?.registers ?? [];
    return requests
      .flatMap((request) => whole.map((response) => this.event([request], [response], 0, true)))
      .filter(({ config1 = 0n }) => registers.some(({ valid }) => (config1 & ~valid) === 0n));
  }

  /**
   * Only the large cores need a snoop result with a supplier. They are known by their second register's own
   * event code.
   */
  private get needsSnoop(): boolean {
    const [first, second] = this.part.design.offcore?.registers ?? [];
    return first?.code !== second?.code && ((first?.valid ?? 0n) & responseBits.snoops) !== 0n;
  }

  private withAnySnoop(bits: bigint): bigint {
    const isSupplierAlone =
      (bits & responseBits.suppliers) !== 0n && (bits & (responseBits.any | responseBits.snoops)) === 0n;
    return this.needsSnoop && isSupplierAlone ? bits | responseBits.snoops : bits;
  }

  private lacksSupplier(bits: bigint): boolean {
    return this.needsSnoop && (bits & (responseBits.any | responseBits.suppliers)) === 0n;
  }

  private valueOf(requests: readonly Piece[], responses: readonly Piece[], isIntelSpelling: boolean): bigint {
    if (isIntelSpelling && requests.length + responses.length === 0) return 0n;
    const { table } = this;
    const isOnePair = requests.length === 1 && responses.length === 1;
    const listed =
      isOnePair &&
      table.exceptions.find(
        ({ request, response }) => request === requests[0]?.name && response === responses[0]?.name,
      );
    if (listed && isIntelSpelling) return BigInt(listed.config1);
    const orAny = (given: readonly Piece[], pieces: readonly Piece[], ...names: string[]): bigint =>
      unionOf(given.length > 0 ? given : names.flatMap((name) => find(pieces, name) ?? []).slice(0, 1));
    const request = orAny(requests, table.requests, 'ANY_REQUEST', 'ALL_REQUESTS');
    const given = orAny(responses, table.responses, 'ANY_RESPONSE', 'ANY_LOCATION');
    const response = responses.some(isWhole) ? given : this.withAnySnoop(given);
    if (request === 0n) throw new InputError('an offcore event needs a request, such as DEMAND_DATA_RD');
    if (this.lacksSupplier(response))
      throw new InputError('a snoop result matches nothing without a supplier beside it');
    return request | response;
  }

  private event(
    requests: readonly Piece[],
    responses: readonly Piece[],
    register: number,
    isIntelSpelling: boolean,
  ): CatalogEvent {
    const { core: unit, design } = this.part;
    const { registers = [] } = design.offcore ?? {};
    const asked = registers[register];
    if (!asked) throw new InputError('this part has one offcore-response register');
    const config1 = this.valueOf(requests, responses, isIntelSpelling);
    // Linux refuses a value that the code's own register cannot hold, even if the other register can.
    const { code, umask } = [asked, ...registers].find(({ valid }) => (config1 & ~valid) === 0n) ?? asked;
    const pieces = [...requests, ...responses];
    const mask = pieces.map(({ name }) => name).join('.');
    return {
      name: `${FAMILY.name}.${mask}`,
      aliases: [],
      wholeNames: [],
      mask,
      family: FAMILY,
      unit,
      code,
      umask,
      config: unit.control.fields.event.encode(code) | (unit.control.fields.umask?.encode(umask) ?? 0n),
      config1,
      counters: this.table.counters,
      precise: false,
      level: undefined,
      description: `Offcore requests: ${pieces.map(({ description }) => description).join('; ')}`,
    };
  }
}
