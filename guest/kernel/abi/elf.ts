import { present, range } from '../../../base/collections';

/** A range of bytes in the file, and the virtual address at which it is linked. */
export interface ElfRange {
  readonly offset: number;
  readonly address: number;
  readonly bytes: number;
}

export interface ElfSymbol {
  readonly name: string;
  readonly start: number;
  readonly bytes: number;
}

const MAGIC = '\x7fELF\x02\x01';
const X86_64 = 62;
const segments = { load: 1, note: 4, unwindIndex: 0x6474_e550, executable: 1 } as const;
const sections = { program: 1, symbols: 2, dynamicSymbols: 11, executable: 4 } as const;
const [SYMBOL_BYTES, STT_OBJECT, STT_FUNC] = [24, 1, 2];
const [NOTE_HEADER_BYTES, NT_GNU_BUILD_ID] = [12, 3];
/** The `.eh_frame_hdr` header that every linker writes: version 1, with a table of signed 32-bit offsets. */
const USUAL_UNWIND_INDEX = 0x3b03_1b01;

const padded = (bytes: number): number => Math.ceil(bytes / 4) * 4;

/** Reads the code, the symbols and the build ID of a 64-bit ELF file. A damaged file causes a RangeError. */
export class Elf {
  readonly entry: number;
  /** The executable segments. */
  readonly loaded: readonly ElfRange[];
  private readonly segments: readonly (ElfRange & { readonly type: number; readonly flags: number })[];

  static of(file: Buffer): Elf | undefined {
    return file.toString('latin1', 0, MAGIC.length) === MAGIC && file.readUInt16LE(18) === X86_64
      ? new Elf(file)
      : undefined;
  }

  private constructor(private readonly file: Buffer) {
    this.entry = this.long(24);
    this.segments = this.table(32, 54).map((at) => ({
      type: file.readUInt32LE(at),
      flags: file.readUInt32LE(at + 4),
      offset: this.long(at + 8),
      address: this.long(at + 16),
      bytes: this.long(at + 32),
    }));
    this.loaded = this.segments.filter(({ type, flags }) => type === segments.load && flags & segments.executable);
  }

  /** The executable sections or, if the file has none, the executable segments, which may also hold constants. */
  code(): readonly ElfRange[] {
    const { file } = this;
    const found = this.table(40, 58)
      .filter((at) => at + 64 <= file.length)
      .filter((at) => file.readUInt32LE(at + 4) === sections.program && this.long(at + 8) & sections.executable)
      .map((at) => ({ address: this.long(at + 16), offset: this.long(at + 24), bytes: this.long(at + 32) }));
    return found.length > 0 ? found : this.loaded;
  }

  /** The functions and the labels in code, by address. Among several at one address, a function comes last. */
  symbols(): ElfSymbol[] {
    return this.symbolsWhere((type, flags) => type <= STT_FUNC && (flags & sections.executable) !== 0).sort(
      (a, b) => a.start - b.start || a.bytes - b.bytes,
    );
  }

  /** The address of each variable, relative to the first segment. */
  variables(): Map<string, number> {
    const first = this.segments.find(({ type }) => type === segments.load)?.address ?? 0;
    return new Map(this.symbolsWhere((type) => type === STT_OBJECT).map(({ name, start }) => [name, start - first]));
  }

  /** The last function that begins at or before `address`, found by a binary search of `.eh_frame_hdr`. */
  functionBefore(address: number): { readonly start: number; readonly end: number } | undefined {
    const { file } = this;
    const index = this.segments.find(({ type }) => type === segments.unwindIndex);
    if (!index || file.readUInt32LE(index.offset) !== USUAL_UNWIND_INDEX) return undefined;
    const field = (row: number, column: number): number => file.readInt32LE(index.offset + 12 + row * 8 + column * 4);
    let [low, high] = [0, file.readUInt32LE(index.offset + 8)];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (index.address + field(middle, 0) <= address) low = middle + 1;
      else high = middle;
    }
    if (low === 0) return undefined;
    const [start, frame] = [index.address + field(low - 1, 0), index.address + field(low - 1, 1)];
    const home = this.segments.find(
      (each) => each.type === segments.load && frame >= each.address && frame < each.address + each.bytes,
    );
    return home && { start, end: start + file.readUInt32LE(home.offset + frame - home.address + 12) };
  }

  /** The contents of each GNU build ID note. */
  *buildIds(): Generator<Buffer> {
    for (const { type, offset, bytes } of this.segments) {
      const notes = this.file.subarray(offset, offset + bytes);
      for (let at = 0; type === segments.note && at + NOTE_HEADER_BYTES < notes.length;) {
        const [name, idBytes] = [at + NOTE_HEADER_BYTES, notes.readUInt32LE(at + 4)];
        const id = name + padded(notes.readUInt32LE(at));
        if (notes.readUInt32LE(at + 8) === NT_GNU_BUILD_ID && notes.toString('latin1', name, id) === 'GNU\0')
          yield notes.subarray(id, id + idBytes);
        at = id + padded(idBytes);
      }
    }
  }

  private symbolsWhere(isWanted: (type: number, sectionFlags: number) => boolean): ElfSymbol[] {
    const { file } = this;
    const headers = this.table(40, 58);
    const ofType = (type: number): number | undefined => headers.find((at) => file.readUInt32LE(at + 4) === type);
    const table = ofType(sections.symbols) ?? ofType(sections.dynamicSymbols);
    if (table === undefined) return [];
    const names = this.long(present(headers[file.readUInt32LE(table + 40)]) + 24);
    return range(this.long(table + 32) / SYMBOL_BYTES)
      .map((index) => this.long(table + 24) + index * SYMBOL_BYTES)
      .flatMap((at) => {
        const [type, section] = [file.readUInt8(at + 4) & 0xf, headers[file.readUInt16LE(at + 6)]];
        if (section === undefined || !isWanted(type, this.long(section + 8))) return [];
        const name = names + file.readUInt32LE(at);
        return {
          name: file.toString('utf8', name, file.indexOf(0, name)),
          start: this.long(at + 8),
          bytes: this.long(at + 16),
        };
      });
  }

  private long(at: number): number {
    return Number(this.file.readBigUInt64LE(at));
  }

  /** The file offset of each entry in a table. The arguments say where the ELF header describes that table. */
  private table(offsetAt: number, sizeAt: number): number[] {
    const [offset, size] = [this.long(offsetAt), this.file.readUInt16LE(sizeAt)];
    return range(this.file.readUInt16LE(sizeAt + 2)).map((index) => offset + index * size);
  }
}
