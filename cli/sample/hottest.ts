import { basename } from 'node:path';
import { cached, groupBy } from '../../base/collections';
import { withCommas } from '../../base/numbers';
import type { CodeLocation } from '../../guest/exec/cpu/symbolizer';
import { alignColumns, jsonLine, printable } from '../format';

const MOST_ROWS = 10;

interface FunctionSamples extends Pick<CodeLocation, 'symbol' | 'file'> {
  readonly event: string;
  samples: number;
}

export const describeCode = ({ symbol, file }: CodeLocation): string =>
  printable(file === undefined ? symbol : `${symbol} (${basename(file)})`);

/** Counts each event's samples by function. */
export class HottestFunctions {
  private readonly functions = new Map<string, FunctionSamples>();

  add(event: string, { symbol, file }: CodeLocation): void {
    cached(this.functions, `${event}\0${symbol}\0${file ?? ''}`, () => ({ event, symbol, file, samples: 0 })).samples++;
  }

  /** Every function, the hottest of each event first. */
  jsonLines(): string[] {
    return this.byEvent().flatMap(([, all]) =>
      all.map((each) =>
        jsonLine({ 'hottest-of': each.event, symbol: each.symbol, file: each.file, samples: each.samples }),
      ),
    );
  }

  tables(): string[] {
    return this.byEvent().flatMap(([event, all]) => {
      const sum = (some: readonly FunctionSamples[]): number => some.reduce((total, { samples }) => total + samples, 0);
      const row = (samples: number, name: string): string[] => [
        `${((100 * samples) / sum(all)).toFixed(2)}%`,
        withCommas(samples),
        name,
      ];
      const [shown, rest] = [all.slice(0, MOST_ROWS), all.slice(MOST_ROWS)];
      const rows = shown.map((each) => row(each.samples, describeCode(each)));
      if (rest.length > 0) rows.push(row(sum(rest), `${withCommas(rest.length)} more`));
      return [
        '',
        `The hottest functions for ${printable(event)}:`,
        '',
        ...alignColumns([['share', 'samples', 'function'], ...rows], 'rrl'),
      ];
    });
  }

  private byEvent(): [string, FunctionSamples[]][] {
    return [...groupBy(this.functions.values(), ({ event }) => event)].map(([event, all]) => [
      event,
      all.sort((a, b) => b.samples - a.samples),
    ]);
  }
}
