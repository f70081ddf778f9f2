import { present, range } from '../../base/collections';
import { Ratio } from '../../base/ratio';

export interface Equation {
  readonly unknowns: readonly number[];
  readonly sum: Ratio;
}

/**
 * Values, none negative, that satisfy every equation; or nothing, if there are none. This is the first phase of the
 * simplex method, in fractions: solvers in floating point would take a near miss for a fit.
 */
export function solveNonNegative(unknownCount: number, equations: readonly Equation[]): Ratio[] | undefined {
  const columns = range(unknownCount);
  let rows = equations.map(({ unknowns, sum }, index) => ({
    cells: [...columns.map((column) => (unknowns.includes(column) ? Ratio.one : Ratio.zero)), sum],
    // Each row starts out solved by a slack of its own, numbered after the real unknowns.
    solvedBy: unknownCount + index,
  }));
  type Row = (typeof rows)[number];
  const cell = (row: Row, column: number): Ratio => present(row.cells[column]);

  for (;;) {
    const slackRows = rows.filter(({ solvedBy }) => solvedBy >= unknownCount);
    // Always taking the lowest column and row that will do (Bland's rule) cannot cycle.
    const column = columns.find((each) => Ratio.sum(slackRows.map((row) => cell(row, each))).exceeds(Ratio.zero));
    if (column === undefined) {
      if (slackRows.some((row) => !cell(row, unknownCount).isZero)) return undefined;
      return columns.map((each) => rows.find(({ solvedBy }) => solvedBy === each)?.cells[unknownCount] ?? Ratio.zero);
    }
    const room = (row: Row): Ratio => cell(row, unknownCount).over(cell(row, column));
    const pivot = rows
      .filter((row) => cell(row, column).exceeds(Ratio.zero))
      .sort((a, b) => a.solvedBy - b.solvedBy)
      .reduce((best, row) => (room(best).exceeds(room(row)) ? row : best));
    const scaled = pivot.cells.map((value) => value.over(cell(pivot, column)));
    rows = rows.map((row) =>
      row === pivot
        ? { cells: scaled, solvedBy: column }
        : {
            ...row,
            cells: row.cells.map((value, index) => value.minus(cell(row, column).times(present(scaled[index])))),
          },
    );
  }
}
