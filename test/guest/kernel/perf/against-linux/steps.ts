// Writes the input of interpreter.c, and finds the results in its output.
const BASE = 0x1000_0000;
const STEP_BYTES = 112;
export const [END, LOOP, COPY, PARSE] = [-1, -2, -3, -4];

/** A place in the interpreter's memory. As an argument, data stands for its address, and a step for its result. */
class Place {
  constructor(steps, fields) {
    Object.assign(this, { steps, ...fields });
  }

  get bytes() {
    return this.steps.output.subarray(this.offset, this.offset + (this.data?.length ?? STEP_BYTES));
  }

  get result() {
    return Number(this.bytes.readBigInt64LE(8));
  }
}

export class Steps {
  places = [];
  /** The interpreter's output, which the caller sets before it asks for results. */
  output;

  add(operation, ...args) {
    return this.place({ operation, args });
  }

  /** @param contents a buffer, a text, or a number of zeros */
  data(contents) {
    const data = typeof contents === 'number' ? Buffer.alloc(contents) : Buffer.from(contents);
    return this.place({ data });
  }

  /** The address at which a step leaves its result. */
  addressOf(step) {
    return () => BASE + step.offset + 8;
  }

  input() {
    this.add(END);
    const [code, data] = [this.places.filter(({ args }) => args), this.places.filter(({ args }) => !args)];
    let size = 0;
    for (const place of [...code, ...data]) {
      place.offset = size;
      size += place.data ? (place.data.length + 8) & ~7 : STEP_BYTES;
    }
    const memory = Buffer.alloc(size);
    const put = (offset, value) => memory.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), offset);
    for (const place of data) place.data.copy(memory, place.offset);
    for (const { offset, operation, args } of code) {
      put(offset, operation);
      for (let index = 0; index < 6; index++) {
        const [argument, immediate] = [args[index] ?? 0, offset + 64 + 8 * index];
        put(offset + 16 + 8 * index, BASE + (argument.args ? argument.offset + 8 : immediate));
        if (argument.data) put(immediate, BASE + argument.offset);
        else if (!argument.args) put(immediate, typeof argument === 'function' ? argument() : argument);
      }
    }
    return memory;
  }

  place(fields) {
    const place = new Place(this, fields);
    this.places.push(place);
    return place;
  }
}
