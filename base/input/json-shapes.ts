// JSON Schema for the usual spellings of values, for editors. The readers also accept other letter cases, and
// check more.

export type JsonShape = Readonly<Record<string, unknown>>;

export const NUMBER = String.raw`[0-9.]+([eE][+-]?[0-9]+)?`;

export const either = (...shapes: JsonShape[]): JsonShape => ({
  anyOf: shapes.flatMap((shape) => shape.anyOf ?? shape),
});

/** In an `anyOf`, because zod drops the examples at the top level of a value that it transforms. */
export const text = (pattern: string, ...examples: string[]): JsonShape =>
  either({ type: 'string', pattern: `^\\s*(${pattern})\\s*$`, examples });

export const integer = (minimum: number, maximum?: number): JsonShape =>
  either({ type: 'integer', minimum, maximum }, text('0[xX][0-9a-fA-F]+|[0-9]+'));

export const amount = (maximum: number): JsonShape =>
  either({ type: 'number', minimum: 0, maximum }, text(`${NUMBER}\\s*(%|/\\s*${NUMBER})?`, '25%', '1/3'));

/** @param words such as `none`, which may stand in place of the list */
export const numberList = (...words: string[]): JsonShape =>
  either(
    { type: 'integer', minimum: 0 },
    text(['[0-9]+(-[0-9]+)?(\\s*,\\s*[0-9]+(-[0-9]+)?)*', ...words].join('|'), '0-3,8'),
    { type: 'array', items: { type: ['integer', 'string'] } },
  );
