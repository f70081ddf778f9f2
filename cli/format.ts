import { hex } from '../base/numbers';

/** One object on one line. A `bigint` is a register value, so it is written in hexadecimal. */
export const jsonLine = (record: object): string =>
  JSON.stringify(record, (_, value: unknown) => (typeof value === 'bigint' ? hex(value) : value));

/** A user's label may hold anything, and must not move a terminal's cursor. */
const printable = (text: string): string => text.replace(/\p{Cc}/gu, ' ');

/**
 * Lines with aligned columns. A column that is empty in every row takes no room.
 * @param alignment a letter a column: `l` for left, `r` for right
 * @param widths least widths, which this widens, so that a later table of the same run lines up with this one
 */
export function alignColumns(rows: readonly (readonly string[])[], alignment: string, widths: number[] = []): string[] {
  for (const row of rows) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  return rows.map((row) =>
    row
      .flatMap((cell, column) => {
        const width = widths[column] ?? 0;
        return width === 0
          ? []
          : [alignment[column] === 'r' ? printable(cell).padStart(width) : printable(cell).padEnd(width)];
      })
      .join('  ')
      .trimEnd(),
  );
}
