/*
 * Solves equations of the form "these unknowns add up to this sum" with the first phase of the simplex method. Each
 * equation gets a slack variable, which holds the part of its sum that is still unexplained. Each step brings in an
 * unknown that lowers the total slack, and raises it until some variable reaches 0. If no unknown lowers the total, the
 * equations have a solution exactly when every slack is 0. Floats would take a near miss for a fit, so we use
 * fractions.
 */
import { present, range } from '../../base/collections';
import { Ratio } from '../../base/ratio';

export interface Equation {
  readonly unknowns: readonly number[];
  readonly sum: Ratio;
}

/** Returns non-negative values that satisfy every equation, or undefined if there are none. */
export function solveNonNegative(unknownCount: number, equations: readonly Equation[]): Ratio[] | undefined {
  const columns = range(unknownCount);
  let rows = equations.map(({ unknowns, sum }, index) => ({
    cells: [...columns.map((column) => (unknowns.includes(column) ? Ratio.one : Ratio.zero)), sum],
    // Each row starts out solved by its own slack variable. Those are numbered after the real unknowns.
    solvedBy: unknownCount + index,
  }));
  type Row = (typeof rows)[number];
  const cell = (row: Row, column: number): Ratio => present(row.cells[column]);

  for (;;) {
    const slackRows = rows.filter(({ solvedBy }) => solvedBy >= unknownCount);
    // Always taking the lowest eligible column and row (Bland's rule) guarantees that the loop ends.
    const column = columns.find((each) => Ratio.sum(slackRows.map((row) => cell(row, each))).gt(Ratio.zero));
    if (column === undefined) {
      if (slackRows.some((row) => !cell(row, unknownCount).equals(0))) return undefined;
      return columns.map((each) => rows.find(({ solvedBy }) => solvedBy === each)?.cells[unknownCount] ?? Ratio.zero);
    }
    const room = (row: Row): Ratio => cell(row, unknownCount).div(cell(row, column));
    const pivot = rows
      .filter((row) => cell(row, column).gt(Ratio.zero))
      .sort((a, b) => a.solvedBy - b.solvedBy)
      .reduce((best, row) => (room(best).gt(room(row)) ? row : best));
    const scaled = pivot.cells.map((value) => value.div(cell(pivot, column)));
    rows = rows.map((row) =>
      row === pivot
        ? { cells: scaled, solvedBy: column }
        : {
            ...row,
            cells: row.cells.map((value, index) => value.sub(cell(row, column).mul(present(scaled[index])))),
          },
    );
  }
}
