import { InputError, quote, unknownName } from '../../base/input/input-error';

const INTEGER = /^(?:0x[0-9a-f]{1,40}|\d{1,49})$/i;

const isMapping = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** One JSON object, whose keys are validated as they are read. A schema library would dominate a long trace's time. */
export class JsonFields {
  constructor(private readonly record: Readonly<Record<string, unknown>>) {}

  /** @throws SyntaxError for text that is not JSON */
  static parse(text: string): JsonFields {
    const record: unknown = JSON.parse(text);
    if (!isMapping(record)) throw new InputError('each line of a trace is one JSON object');
    return new JsonFields(record);
  }

  /** The same object with its keys in lower case. */
  lowerCased(): JsonFields {
    return new JsonFields(
      Object.fromEntries(Object.entries(this.record).map(([key, item]) => [key.toLowerCase(), item])),
    );
  }

  has(key: string): boolean {
    return this.record[key] !== undefined;
  }

  text(key: string): string {
    const value = this.record[key];
    return typeof value === 'string' ? value : this.refuse(key, 'a string');
  }

  word(key: string): string {
    return this.text(key).trim().toLowerCase();
  }

  choice<T extends string>(key: string, choices: readonly T[]): T {
    if (choices.includes(this.record[key] as T)) return this.record[key] as T;
    const found = choices.find((choice) => choice.toLowerCase() === this.word(key));
    if (found === undefined) throw unknownName(key, this.text(key), choices);
    return found;
  }

  flag(key: string): boolean {
    const value = this.record[key] ?? false;
    return typeof value === 'boolean' ? value : this.refuse(key, 'true or false');
  }

  /** A string in hexadecimal or decimal, or a number small enough to be exact. */
  integer(key: string, bits: number): bigint {
    const value = this.record[key];
    const isWhole = typeof value === 'string' ? INTEGER.test(value) : Number.isSafeInteger(value);
    if (!isWhole) this.refuse(key, 'a whole number in a string, such as "0x4300c0"');
    const exact = BigInt(value as string | number);
    return BigInt.asUintN(bits, exact) === exact ? exact : this.refuse(key, `a whole number that fits in ${bits} bits`);
  }

  /** An integer of 32 bits at most. */
  index(key: string): number {
    const value = this.record[key];
    const number = typeof value === 'string' && INTEGER.test(value) ? Number(value) : value;
    return typeof number === 'number' && number >>> 0 === number
      ? number
      : this.refuse(key, 'a whole number that fits in 32 bits');
  }

  mapping(key: string): Readonly<Record<string, unknown>> {
    const value = this.record[key];
    return isMapping(value) ? value : this.refuse(key, 'an object');
  }

  /** @param read reads one item, which it finds under the list's key */
  list<T>(key: string, read: (item: JsonFields) => T): T[] {
    const value = this.record[key];
    if (!Array.isArray(value)) this.refuse(key, 'a list');
    return value.map((item: unknown) => read(new JsonFields({ [key]: item })));
  }

  private refuse(key: string, wanted: string): never {
    const value = this.record[key];
    if (value === undefined) throw new InputError(`"${key}" is missing`);
    const given = typeof value !== 'object' ? quote(JSON.stringify(value)) : value ? 'a list or an object' : 'null';
    throw new InputError(`"${key}" must be ${wanted}, not ${given}`);
  }
}
