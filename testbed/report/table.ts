import { type Columns, type TableSchema, schema } from './report-data';

type Column = Float64Array | Uint32Array | Uint8Array | BigUint64Array;
type Values<Name extends keyof TableSchema> = {
  readonly [Key in keyof TableSchema[Name]]: TableSchema[Name][Key] extends BigUint64ArrayConstructor ? bigint : number;
};

/** A growing table of typed columns: a million accesses as objects would take ten times the memory. */
export class Table<Name extends keyof TableSchema> {
  length = 0;
  private capacity = 1024;
  private readonly columns: [key: string, column: Column][];

  constructor(name: Name) {
    const types = Object.entries<new (length: number) => Column>(schema[name]);
    this.columns = types.map(([key, Type]) => [key, new Type(this.capacity)]);
  }

  push(values: Values<Name>): void {
    if (this.length === this.capacity) this.grow();
    for (const [key, column] of this.columns) column[this.length] = values[key as keyof Values<Name>];
    this.length++;
  }

  set<Key extends keyof Values<Name>>(key: Key, index: number, value: Values<Name>[Key]): void {
    for (const [name, column] of this.columns) if (name === key) column[index] = value;
  }

  finished(): Columns<Name> {
    return Object.fromEntries(
      this.columns.map(([key, column]) => [key, column.subarray(0, this.length)]),
    ) as unknown as Columns<Name>;
  }

  private grow(): void {
    this.capacity *= 2;
    for (const entry of this.columns) {
      const larger = new (entry[1].constructor as new (length: number) => Column)(this.capacity);
      new Uint8Array(larger.buffer).set(new Uint8Array(entry[1].buffer));
      entry[1] = larger;
    }
  }
}

/** A list with one item for each key, so that a table can hold an item's index in place of the item. */
export class Interned<Key, Item> {
  readonly items: Item[] = [];
  private readonly indices = new Map<Key, number>();

  indexOf(key: Key, make: () => Item): number {
    let index = this.indices.get(key);
    if (index === undefined) this.indices.set(key, (index = this.items.push(make()) - 1));
    return index;
  }
}

export class Texts extends Interned<string, string> {
  constructor() {
    super();
    this.of('');
  }

  of(text = ''): number {
    return this.indexOf(text, () => text);
  }
}
