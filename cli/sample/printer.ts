import { formatSeconds } from '../../base/duration';
import { hex, withCommas } from '../../base/numbers';
import type { Sample, Sampling } from '../../driver';
import type { CodeLocation } from '../../guest/exec/cpu/symbolizer';
import { alignColumns, jsonLine } from '../format';
import type { Output } from '../output';
import { describeCode, HottestFunctions } from './hottest';

/** Prints samples as they come. rxjs would defer an error in a subscriber, such as a closed pipe, so it is kept. */
export class SamplePrinter {
  printed = 0;
  readonly hottest = new HottestFunctions();
  /** Set while the counts are a program's own. A workload file does not say where its events happen. */
  locate: ((cpu: number) => CodeLocation) | undefined;
  private readonly widths = [12, 4, 20];
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly output: Output,
    private readonly options: { readonly json?: boolean; readonly quiet?: boolean },
  ) {}

  follow({ samples }: Sampling, events: readonly string[], namesFunctions: boolean): void {
    this.widths.push(Math.max(...events.map(({ length }) => length)));
    const { json, quiet } = this.options;
    if (!json && !quiet)
      this.output.line(this.row(['time', 'cpu', 'count', 'event', ...(namesFunctions ? ['function'] : [])]));
    if (!quiet || namesFunctions) samples.subscribe({ next: (each) => this.take(each), error: () => undefined });
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure.error;
  }

  private take(sample: Sample): void {
    if (this.failure) return;
    try {
      // An uncore's interrupt goes to a CPU that need not have caused the events.
      const code = sample.box === undefined ? this.locate?.(sample.cpu) : undefined;
      if (code) this.hottest.add(sample.event, code);
      if (!this.options.quiet) this.output.line(this.format(sample, code));
      this.printed++;
    } catch (error) {
      this.failure = { error };
    }
  }

  private format({ event, cpu, box, timeNs, count }: Sample, code: CodeLocation | undefined): string {
    const time = formatSeconds(timeNs);
    const address = code?.address === undefined ? undefined : hex(code.address);
    if (this.options.json)
      return jsonLine({ event, cpu, box, time: Number(time), count: String(count), ...code, address });
    const place = box === undefined ? event : `${event} in ${box}`;
    return this.row([time, String(cpu), withCommas(count), place, ...(code ? [describeCode(code)] : [])]);
  }

  private row(cells: string[]): string {
    return alignColumns([cells], 'rrrll', this.widths).join();
  }
}
